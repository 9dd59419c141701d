"""Single points: choosing one in an interval, and certain signs there."""

from collections.abc import Mapping

import sympy as sp

from ...kernels.enclosure import Undefined, Unresolved, enclose

Span = tuple[sp.Expr, sp.Expr]
Point = dict[sp.Symbol, sp.Expr]

LINE: Span = (-sp.oo, sp.oo)
_SIGN_DIGITS = 80


def between(low: sp.Expr, high: sp.Expr, fraction: sp.Rational = sp.S.Half) -> sp.Rational:
    """A short rational point about that far through an open interval, or a few units into an infinite one."""
    if low.is_infinite and high.is_infinite:
        return 6 * fraction - 3
    low, high = high - 3 if low.is_infinite else low, low + 3 if high.is_infinite else high
    point, width = low + (high - low) * fraction, (high - low).evalf(15)
    scale = sp.Integer(10) ** (3 - int(sp.floor(sp.log(width, 10).evalf(15))))
    return sp.Rational(int((point * scale).evalf(60 + abs(len(str(scale))))), 1) / scale


def sign_at(expr: sp.Expr, point: Mapping[sp.Symbol, sp.Expr]) -> int | None:
    """1 or -1 if interval arithmetic shows that sign. None says nothing: it does not mean zero."""
    try:
        value = enclose(expr, point, _SIGN_DIGITS)
    except (Undefined, Unresolved):
        return None
    return 1 if value.a > 0 else -1 if value.b < 0 else None


def compare(a: sp.Expr, b: sp.Expr) -> int | None:
    """The sign of a - b for two numbers, either of which may be infinite. None if it is not certain."""
    if a == b:
        return 0
    gap = a - b
    if gap.is_Rational or gap.is_infinite:
        return 1 if gap > 0 else -1
    if not gap.is_number:
        return None
    return sign_at(gap, {}) or (0 if sp.simplify(sp.expand_log(gap, factor=True)) == 0 else None)
