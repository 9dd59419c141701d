"""One-sided limits: at a join, or of a formula like Black and Scholes's at the final time."""

import sympy as sp

from .branches import Branch, branched
from .equation import Equation, Vector
from .symbols import t

_SATURATED = {sp.erf: (1, -1), sp.erfc: (0, 2), sp.tanh: (1, -1), sp.atan: (sp.pi / 2, -sp.pi / 2)}


def is_singular(expr: sp.Expr) -> bool:
    return expr.has(sp.nan, sp.zoo, sp.AccumBounds) or any(
        node in (sp.oo, -sp.oo) for node in expr.replace(sp.Integral, lambda f, *_: f).atoms()
    )


def _leading(expr: sp.Expr, small: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    try:
        coefficient, power = sp.expand_mul(expr).leadterm(small)
    except (ValueError, NotImplementedError, sp.PoleError):
        return None
    return None if coefficient.has(small) or not power.is_number else (coefficient, power)


def _without_logs(switch: sp.Expr) -> sp.Expr:
    """An expression of the same sign: x - K for c·(log(x) - log(K)), if all three are positive."""
    factors = sp.Mul.make_args(sp.factor_terms(sp.expand_log(switch)))
    scale, core = sp.logcombine(sp.Mul(*(each for each in factors if not each.is_positive))).as_coeff_Mul()
    if not isinstance(core, sp.log):
        return switch
    top, bottom = core.args[0].as_numer_denom()
    return scale * (top - bottom) if top.is_positive and bottom.is_positive else switch


def one_sided(expr: sp.Expr, variable: sp.Symbol, at: sp.Expr, side: int) -> sp.Expr | None:
    """The limit of a branched `expr` from above (side 1) or below (-1), almost everywhere. None if unknown.

    Only limits that are approached boundedly are returned. A heat kernel also tends to zero almost
    everywhere, but does not take zero as its terminal value.
    """
    small = sp.Dummy(positive=True)
    arrive = {small: sp.S.Zero}
    bounded: dict[sp.Symbol, sp.Expr] = {}

    def settle(node: sp.Basic) -> sp.Basic:
        if not node.has(small) or node.is_Atom:
            return node
        first, *rest = map(settle, node.args)
        if isinstance(node, Branch):
            there = first.xreplace(arrive)
            if is_singular(there) or sp.expand(there) == 0:
                lead = _leading(first, small)
                return sp.nan if lead is None else Branch(lead[0], *rest)
        if type(node) in (*_SATURATED, sp.exp) and is_singular(first.xreplace(arrive)):
            lead = _leading(first, small)
            if (
                lead is None
                or lead[1] >= 0
                or (isinstance(node, sp.exp) and not sp.factor(lead[0]).is_nonpositive)
            ):
                return sp.nan
            stand_in = sp.Dummy(real=True)
            bounded[stand_in] = Branch(_without_logs(lead[0]), *_SATURATED.get(type(node), (0, 0)))
            return stand_in
        return node.func(first, *rest)

    value = settle(expr.xreplace({variable: at + side * small})).xreplace(arrive)
    return None if is_singular(value) else value.xreplace(bounded)


def terminal_data(equation: Equation) -> Vector:
    """Y on [T, T + S], branched. An `exact` that is singular at T stands for its limit there."""
    if equation.terminal is not None:
        return tuple(map(branched, equation.terminal))
    assert equation.exact is not None
    data = []
    for exact in map(branched, equation.exact):
        limit = one_sided(exact, t, equation.T, -1) if is_singular(exact.xreplace({t: equation.T})) else None
        data.append(exact if limit is None else Branch(t - equation.T, exact, limit))
    return tuple(data)
