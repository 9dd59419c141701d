"""The right value and sign of a number that cancels inside a function, such as log(1 + exp(-30)).

SymPy's `evalf` rounds the argument of most functions to the digits that it is asked for, and takes signs and
comparisons from two. So it finds that number zero, or gives it a sign at random, and keeps the fact with the
expression. That can happen in a `Max` or `Abs`, before we see the problem, so `evalf` is wrapped in every
thread. The wrapper changes only a two-digit value whose sign interval arithmetic does not confirm.
"""

import functools
import math
from typing import Any

import sympy as sp
from sympy.core.cache import clear_cache

from .enclosure import Interval, Undefined, Unresolved, enclose

_GUARD_DIGITS = (15, 300)
"""Beyond those wanted. The second spans the range of a float, and more would make a hidden zero slow."""
_DEAR, _DEAR_GUARD_DIGITS = (sp.bessely, sp.besselk), (15, 60)
"""These take seconds at hundreds of digits."""
_TRACKED = (sp.exp, sp.sin, sp.cos)
"""SymPy follows the accuracy of these, as of sums, products and powers."""
_SIGN_DIGITS, _FLOAT_DIGITS = 2, 17
_OUTWARD = 1e-15
"""A few units in a float's last place."""
_NO_DIGITS = sp.Float._new(sp.Float(f"1e-{_GUARD_DIGITS[-1]}")._mpf_, 1)
"""One bit of precision is how SymPy marks a value that it cannot tell from zero."""


@functools.lru_cache(maxsize=4096)
def enclose_number(number: sp.Expr, digits: int = _FLOAT_DIGITS) -> Interval | None:
    """An interval that fixes so many digits of a real number, unless it may be zero."""
    found = None
    for guard in _DEAR_GUARD_DIGITS if number.has(*_DEAR) else _GUARD_DIGITS:
        try:
            found = enclose(number, {}, digits + guard)
        except Undefined:
            return None
        except Unresolved:
            continue
        if found.delta * 10**digits <= abs(found).a:
            break
    return found


def approximate(number: sp.Expr, digits: int) -> sp.Expr:
    """As `evalf`, which can have no digit right where the number cancels inside a function."""
    interval = enclose_number(number, digits) if _is_untracked(number) else None
    return number.evalf(digits) if interval is None else _middle(interval, digits)


def as_float(number: sp.Expr) -> float:
    return float(number if number.is_Number else approximate(number, _FLOAT_DIGITS))


def float_beyond(number: sp.Expr, side: int) -> float:
    """A float just above a real number, or with `side` -1 just below it."""
    interval = None if number.is_Number else enclose_number(number)
    value = float(number if interval is None else (interval.b if side > 0 else interval.a))
    if number == 0 or math.isinf(value):
        return value
    return value + side * max(_OUTWARD * abs(value), math.ulp(0))


def _middle(interval: Interval, digits: int) -> sp.Float:
    return sp.Float(sp.Float._new(interval.mid._mpi_[0], interval.ctx.prec), digits)


def _is_untracked(number: sp.Expr) -> bool:
    functions = number.atoms(sp.Function)
    return any(not isinstance(each, _TRACKED) for each in functions) and not number.has(sp.Integral)


def _confirmed(number: sp.Expr, rough: sp.Expr) -> sp.Expr:
    if rough.is_Float and rough._prec == 1 or (interval := enclose_number(number)) is None:
        return rough
    if 0 in interval:
        return _NO_DIGITS
    is_right = rough.is_Float and (rough.is_positive if interval.a > 0 else rough.is_negative)
    return rough if is_right else _middle(interval, _SIGN_DIGITS)


def confirm_signs_of_numbers() -> None:
    evalf = sp.Expr.evalf

    @functools.wraps(evalf)
    def checked(number: sp.Expr, n: int = 15, *args: Any, **options: Any) -> sp.Expr:
        value = evalf(number, n, *args, **options)
        is_for_a_sign = n == _SIGN_DIGITS and not (args or options) and number.is_number
        return _confirmed(number, value) if is_for_a_sign and _is_untracked(number) else value

    sp.Expr.evalf = sp.Expr.n = checked
    clear_cache()
