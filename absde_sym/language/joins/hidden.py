"""Kinks and jumps that a formula hides: under a root, or inside an inverse function.

Each rule is an identity for real values that brings the join into the open as `Abs` or `sign`, between
sides that continue smoothly past it.
"""

import sympy as sp

from ..symbols import Coordinate, Value, t, x
from .squares import square_factors

_STATE = (x, Coordinate, Value, sp.Dummy)
"""What varies at a fixed time. A dummy is the variable of an integral."""


def _changes_sign(expr: sp.Expr) -> bool:
    return expr.has(t, *_STATE) and not (expr.is_nonnegative or expr.is_nonpositive)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr | None:
    """(f²·g)**p = |f|**(2p)·g**p. None unless some f can change sign."""
    if exponent.is_integer or base.is_positive or not base.has(t, *_STATE):
        return None
    squares, rest = square_factors(base)
    if not any(_changes_sign(factor) for factor, _ in squares):
        return None
    odd = sp.Mul(*(factor for factor, count in squares if count % 2))
    even = sp.Mul(*(factor ** (count - count % 2) for factor, count in squares))
    return (sp.Abs(odd, evaluate=False) * even) ** (2 * exponent) * rest**exponent


def _acos(u: sp.Expr) -> sp.Expr | None:
    """acos(u) = 4·atan(√(1 - u)/(√2 + √(1 + u))), which has a kink where u touches 1 or -1."""
    bases = 1 - u, 1 + u
    roots = [_power(base, sp.S.Half) for base in bases]
    if roots == [None, None]:
        return None
    sine, cosine = (sp.sqrt(base) if root is None else root for base, root in zip(bases, roots))
    return 4 * sp.atan(sine / (sp.sqrt(2) + cosine))


def _quotient(u: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """A numerator and a denominator of `u` that have no common factor, where that can be told."""
    for tangent in u.atoms(sp.tan):
        constant, moving = u.as_independent(tangent, as_Add=True)
        slope = moving / tangent
        if not sp.Tuple(constant, slope).has(t, *_STATE):
            sine, cosine = sp.sin(*tangent.args), sp.cos(*tangent.args)
            return slope * sine + constant * cosine, cosine
    top, bottom = u.as_numer_denom()
    # A root in the denominator is the mark of the half-angle forms below, which have no pole.
    if not bottom.has(*_STATE) or any(not power.exp.is_Integer for power in bottom.atoms(sp.Pow)):
        return None
    if top.is_nonzero or not top.has(t, *_STATE):
        return top, bottom
    if all(isinstance(call, Value) for call in u.atoms(sp.Function)) and u.is_rational_function(*_moving(u)):
        return sp.fraction(sp.cancel(u))
    return None


def _moving(expr: sp.Expr) -> list[sp.Symbol]:
    return [symbol for symbol in expr.free_symbols if symbol.has(*_STATE)]


def _atan(u: sp.Expr) -> sp.Expr | None:
    """atan(n/d) = 2·sign(d)·atan(n/(√(n² + d²) + |d|)), which jumps where d changes sign."""
    quotient = _quotient(u)
    if quotient is None or not _changes_sign(quotient[1]):
        return None
    top, bottom = quotient
    side, size = sp.sign(bottom, evaluate=False), sp.Abs(bottom, evaluate=False)
    if top.is_positive or top.is_negative:
        return (side if top.is_positive else -side) * sp.pi / 2 - sp.atan(bottom / top)
    return 2 * side * sp.atan(top / (sp.sqrt(top**2 + bottom**2) + size))


def exposed(expr: sp.Basic) -> sp.Expr | None:
    """An equal expression that shows the joins which the outermost operation hides. None if it hides none."""
    if expr.is_Pow:
        return _power(*expr.args)
    if isinstance(expr, sp.acosh):
        root = _power((expr.args[0] - 1) / 2, sp.S.Half)
        return None if root is None else 2 * sp.asinh(root)
    if isinstance(expr, sp.asin | sp.acos):
        angle = _acos(expr.args[0])
        return angle if angle is None or isinstance(expr, sp.acos) else sp.pi / 2 - angle
    return _atan(expr.args[0]) if isinstance(expr, sp.atan) else None
