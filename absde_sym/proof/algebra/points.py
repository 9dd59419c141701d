"""Single points: choosing one in an interval, and certain signs there."""

from collections.abc import Mapping

import sympy as sp

from ...language.constants import approximate
from ...language.enclosure import Undefined, Unresolved, enclose
from ...language.limits import is_singular

Span = tuple[sp.Expr, sp.Expr]
Point = dict[sp.Symbol, sp.Expr]

LINE: Span = (-sp.oo, sp.oo)
_SIGN_DIGITS = 80
_MOST_PLACES = 4000
"""Python does not print an integer of many more digits."""


class OutOfRange(Exception):
    """No rational number of a usable length lies in an interval."""


def between(low: sp.Expr, high: sp.Expr, fraction: sp.Rational = sp.S.Half) -> sp.Rational:
    """A short rational point about that far through an open interval, or a few units into an infinite one."""
    if low.is_infinite and high.is_infinite:
        return 6 * fraction - 3
    if low.is_infinite:
        low = high - 3
    if high.is_infinite:
        high = low + 3
    length = approximate(high - low, 15)
    places = 3 - int(sp.floor(sp.log(length, 10).evalf(15)))
    if abs(places) > _MOST_PLACES:
        raise OutOfRange(f"a range has the length {length.evalf(3)}, too far from 1 to compute with.")
    point, scale = low + (high - low) * fraction, sp.Integer(10) ** places
    return sp.Rational(int(approximate(point * scale, 60 + abs(places))), 1) / scale


def sign_at(expr: sp.Expr, point: Mapping[sp.Symbol, sp.Expr]) -> int | None:
    """1 or -1 if interval arithmetic shows that sign. None says nothing: it does not mean zero."""
    # An integral is evaluated at the point, so it cannot be one of its coordinates.
    integrals = {s: at for s, at in point.items() if isinstance(at, sp.Basic) and at.has(sp.Integral)}
    if integrals:
        expr, point = expr.xreplace(integrals), {s: at for s, at in point.items() if s not in integrals}
    try:
        value = enclose(expr, point, _SIGN_DIGITS)
    except (Undefined, Unresolved):
        return None
    return 1 if value.a > 0 else -1 if value.b < 0 else None


def width(span: Span) -> sp.Expr:
    low, high = span
    return sp.oo if low.is_infinite or high.is_infinite else high - low


def compare(a: sp.Expr, b: sp.Expr) -> int | None:
    """The sign of a - b for two numbers, either of which may be infinite. None if it is not certain."""
    if a == b:
        return 0
    # SymPy does not know that a number such as erfinv(1/2) is finite, and simplifies that - oo to zero.
    for end, side in (a, 1), (b, -1):
        if end in LINE:
            return side if end > 0 else -side
    gap = a - b
    if gap.is_Rational:
        return 1 if gap > 0 else -1
    if not gap.is_number or is_singular(gap):
        return None
    return sign_at(gap, {}) or (0 if sp.simplify(sp.expand_log(gap, factor=True)) == 0 else None)
