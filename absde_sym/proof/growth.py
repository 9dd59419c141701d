"""Bound how fast an expression grows, to show that its Gaussian expectation exists."""

from enum import IntEnum

import sympy as sp

from ..kernels.enclosure import Undefined, Unresolved, enclose_over
from ..language.branches import Branch


class Growth(IntEnum):
    BOUNDED = 0
    LINEAR = 1
    POLYNOMIAL = 2
    EXPONENTIAL = 3
    UNKNOWN = 4


def _stays_from_zero(expr: sp.Expr, variables: set[sp.Symbol]) -> bool:
    if any(
        term.is_positive and not term.free_symbols & variables and (expr - term).is_nonnegative
        for term in sp.Add.make_args(expr)
    ):
        return True
    try:
        return 0 not in enclose_over(
            expr, {s: [0 if s.is_nonnegative else "-inf", "inf"] for s in expr.free_symbols}
        )
    except (Undefined, Unresolved):
        return False


def _of_product(factors: list[Growth]) -> Growth:
    return max(*factors, Growth.POLYNOMIAL if factors.count(Growth.LINEAR) > 1 else Growth.BOUNDED)


def _of_exponential(exponent: Growth) -> Growth:
    return {Growth.BOUNDED: Growth.BOUNDED, Growth.LINEAR: Growth.EXPONENTIAL}.get(exponent, Growth.UNKNOWN)


def _growth(expr: sp.Expr, variables: set[sp.Symbol]) -> Growth:
    if not expr.free_symbols & variables:
        return Growth.BOUNDED
    if expr.is_Symbol:
        return Growth.LINEAR
    if isinstance(expr, sp.Integral):
        # An inner Gaussian weight is a bounded factor, and integrates whatever else is tame.
        return _growth(expr.function, variables | {v for v, low, _ in expr.limits if low.is_infinite})
    if isinstance(expr, sp.sin | sp.cos | sp.tanh | sp.atan | sp.erf | sp.erfc | sp.Si | sp.asin | sp.acos):
        return Growth.BOUNDED
    inner = [_growth(arg, variables) for arg in (expr.args[1:] if isinstance(expr, Branch) else expr.args)]
    if expr.is_Add or isinstance(expr, Branch | sp.asinh):
        return max(inner)
    if expr.is_Mul:
        return _of_product(inner)
    if isinstance(expr, sp.exp):
        rising = [term for term in sp.Add.make_args(expr.args[0]) if not term.is_nonpositive]
        return _of_exponential(_growth(sp.Add(*rising), variables))
    if isinstance(expr, sp.sinh | sp.cosh):
        return _of_exponential(inner[0])
    if expr.is_Pow and inner[1]:
        steady = not inner[0] and expr.base.is_positive and _stays_from_zero(expr.base, variables)
        return _of_exponential(inner[1]) if steady else Growth.UNKNOWN
    if expr.is_Pow and expr.exp.is_positive:
        return _of_product(inner[:1] * (1 if (expr.exp <= 1) == sp.true else 2))
    if expr.is_Pow and expr.exp.is_negative and _stays_from_zero(expr.base, variables):
        return Growth.BOUNDED
    if isinstance(expr, sp.log) and inner[0] < Growth.UNKNOWN and _stays_from_zero(expr.args[0], variables):
        return min(inner[0], Growth.LINEAR)
    if isinstance(expr, sp.besselj) and expr.args[0].is_integer:
        return Growth.BOUNDED
    return Growth.UNKNOWN


def is_tame(expr: sp.Expr, variable: sp.Symbol) -> bool:
    """Whether `expr` certainly has no pole and grows at most like exp(c·|variable|)."""
    return _growth(expr, {variable}) < Growth.UNKNOWN
