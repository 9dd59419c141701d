"""Bound variables of integrals."""

from functools import cache

import sympy as sp


@cache
def _variable(name: str, height: int) -> sp.Dummy:
    # A fixed index makes the same integral compare equal in every process.
    return sp.Dummy(f"{name}{height or ''}", dummy_index=height + 1, real=True)


def peel(operator: sp.Expr) -> tuple[sp.Expr, sp.Symbol, sp.Expr, sp.Expr]:
    """The integrand, variable and limits of the outermost integration, or the like of a sum or a product."""
    *inner, (variable, low, high) = operator.limits
    integrand = operator.func(operator.function, *inner) if inner else operator.function
    return integrand, variable, low, high


def _height(expr: sp.Basic) -> int:
    own = len(expr.limits) if isinstance(expr, sp.Integral) else 0
    return own + max(map(_height, expr.args), default=0)


def rebound(expr: sp.Basic) -> sp.Basic:
    """Name each bound variable by its depth: nothing is captured, and equal integrals look equal."""
    if not expr.has(sp.Integral):
        return expr
    if not isinstance(expr, sp.Integral):
        return expr.func(*map(rebound, expr.args))
    integrand, variable, low, high = peel(expr)
    fresh = sp.Dummy(real=True)
    integrand = rebound(integrand.subs(variable, fresh))
    name = _variable("w" if low.is_infinite else "r", _height(integrand))
    # An enclosing call has already replaced its own variable by a fresh one, so `name` is not in use.
    return sp.Integral(integrand.xreplace({fresh: name}), (name, rebound(low), rebound(high)))
