"""One-sided limits: at a join, or of a formula like Black and Scholes's at the final time."""

import sympy as sp

from .branches import Branch, branched
from .equation import Equation, Vector
from .joins.periodic import Nearest
from .symbols import RealFunction, t

_SATURATED = {sp.erf: (1, -1), sp.erfc: (0, 2), sp.tanh: (1, -1), sp.atan: (sp.pi / 2, -sp.pi / 2)}
"""Each function's limits at ∞ and at -∞."""
_NO_SERIES = ValueError, NotImplementedError, TypeError, RecursionError, sp.PoleError
"""How SymPy fails to expand. It recurses without end on a constant term that is a hidden zero."""


def is_singular(expr: sp.Basic) -> bool:
    """Whether `expr` holds an undefined or infinite value, other than as a limit of integration."""
    return expr.has(sp.nan, sp.zoo, sp.AccumBounds) or any(
        node in (sp.oo, -sp.oo) for node in expr.replace(sp.Integral, lambda f, *_: f).atoms()
    )


def _is_zero(expr: sp.Expr) -> bool | None:
    """Whether an expression without branches vanishes identically. None if neither answer is shown."""
    if expr.is_zero is not None and (expr.is_number or expr.is_nonzero):
        return bool(expr.is_zero)
    if sp.expand(expr) == 0:
        return True
    if expr.has(Nearest) and not expr.xreplace(dict.fromkeys(expr.atoms(Nearest), sp.pi)).free_symbols:
        # A function of steps alone can vanish on one step and not on another.
        return None
    symbols = sorted(expr.free_symbols, key=sp.default_sort_key)
    point = {s: sp.Rational(3 + 2 * i, 11) * (-1 if s.is_nonpositive else 1) for i, s in enumerate(symbols)}
    try:
        value = expr.xreplace(point).evalf(strict=True)
    except sp.PrecisionExhausted:
        value = sp.S.Zero
    if value.is_number and value.is_zero is False:
        return False
    return True if sp.simplify(expr) == 0 else None


def _leading(expr: sp.Expr, small: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """c and p with expr ~ c·small**p, for an expression without branches in `small`. Zero has p = ∞."""
    expr = sp.expand_mul(expr)
    if expr == 0:
        return expr, sp.oo
    try:
        coefficient, power = expr.leadterm(small)
    except _NO_SERIES:
        return None
    if coefficient.has(small) or is_singular(coefficient) or not power.is_number:
        return None
    return (coefficient, power) if coefficient.has(Branch) or _is_zero(coefficient) is False else None


def _approach(variable: sp.Symbol, at: sp.Expr, side: int, small: sp.Symbol) -> dict[sp.Symbol, sp.Expr]:
    return {variable: -side / small if at.is_infinite else at + side * small}


def beside(expr: sp.Expr, variable: sp.Symbol, at: sp.Expr, side: int) -> sp.Expr:
    """A branched `expr` just above (side 1) or below (-1) a point, which may be infinite.

    Each switch in `variable` is replaced by its sign there, or by NaN if that is not found.
    """
    small = sp.Dummy(positive=True)

    def chosen(switch: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr:
        if not switch.has(variable):
            return Branch(switch, above, below)
        lead = _leading(switch.xreplace(_approach(variable, at, side, small)), small)
        return sp.nan if lead is None else Branch(lead[0], above, below)

    return expr.replace(Branch, chosen)


def leading_term(
    expr: sp.Expr, variable: sp.Symbol, at: sp.Expr, side: int
) -> tuple[sp.Expr, sp.Expr] | None:
    """c and p with expr ~ c·y**p, where y is the distance from `at`, or 1/|variable| at infinity."""
    small = sp.Dummy(positive=True)
    near = beside(expr, variable, at, side).xreplace(_approach(variable, at, side, small))
    if is_singular(near) or any(branch.has(small) for branch in near.atoms(Branch)):
        return None
    return _leading(near, small)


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

    def choose(switch: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr:
        inner = next((n for n in sp.postorder_traversal(switch) if isinstance(n, Branch)), None)
        if inner is not None:
            sides = (choose(switch.xreplace({inner: each}), above, below) for each in inner.args[1:])
            return Branch(inner.args[0], *sides)
        if switch.has(*bounded) and not sp.cancel((above - below) / switch).is_number:
            # A switch that tends to zero keeps a sign that its limit does not show, and the branches differ.
            return sp.nan
        there = switch.xreplace(arrive)
        vanishes = True if is_singular(there) else _is_zero(there)
        if vanishes is False:
            return Branch(there, above, below)
        lead = _leading(switch, small) if vanishes else None
        return sp.nan if lead is None else Branch(lead[0], above, below)

    def settle(node: sp.Basic) -> sp.Basic:
        if not node.has(small) or node.is_Atom:
            return node
        first, *rest = map(settle, node.args)
        if isinstance(node, Branch):
            return choose(first, *rest)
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
    limit = value.xreplace(bounded)
    return None if is_singular(value) or is_singular(limit) else limit


def _removable(expr: sp.Expr, symbol: sp.Symbol, value: sp.Expr) -> sp.Expr | None:
    """The limit as `symbol` tends to `value`, if a series shows that both sides have the same finite one."""
    small = sp.Dummy(positive=True)
    stand_ins = {node: sp.Dummy(real=True) for node in expr.atoms(RealFunction)}
    if any(node.has(symbol) for node in stand_ins) or expr.has(sp.Integral):
        return None
    limits = []
    for side in 1, -1:
        near = expr.xreplace(stand_ins).xreplace({symbol: value + side * small})
        try:
            limits.append(sp.expand(near.series(small, 0, 1).removeO()))
        except _NO_SERIES:
            return None
    if limits[0] != limits[1] or limits[0].has(small) or is_singular(limits[0]):
        return None
    return limits[0].xreplace({stand_in: node for node, stand_in in stand_ins.items()})


def at_value(expr: sp.Basic, symbol: sp.Symbol, value: sp.Expr) -> sp.Basic:
    """A branched `expr` at one value of a parameter. (1 - exp(-r))/r at r = 0 stands for its limit."""
    plain = expr.xreplace({symbol: value})
    if not expr.args or not is_singular(plain):
        return plain
    limit = _removable(expr, symbol, value) if isinstance(expr, sp.Expr) else None
    return expr.func(*(at_value(arg, symbol, value) for arg in expr.args)) if limit is None else limit


def terminal_data(equation: Equation) -> Vector:
    """Y on [T, T + S], branched. At T itself it lies between any obstacles that act then."""
    data = given_data(equation)
    if not equation.has_obstacles:
        return data
    moved = equation.reflected(data)
    if equation.exercise is not None:
        # The dates are at most T, so T is one of them unless all are earlier.
        wait = branched(sp.Min(*(equation.T - date for date in equation.exercise)))
        moved = tuple(Branch(wait, own, other) for own, other in zip(data, moved))
    return tuple(Branch(t - equation.T, own, other) for own, other in zip(data, moved))


def given_data(equation: Equation) -> Vector:
    """`terminal`, or else `exact`, branched. An `exact` that is singular at T stands for its limit there."""
    if equation.terminal is not None:
        return tuple(map(branched, equation.terminal))
    assert equation.exact is not None
    data = []
    for exact in map(branched, equation.exact):
        limit = one_sided(exact, t, equation.T, -1) if is_singular(exact.xreplace({t: equation.T})) else None
        data.append(exact if limit is None else Branch(t - equation.T, exact, limit))
    return tuple(data)
