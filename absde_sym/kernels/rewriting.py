"""Rewrites that prepare expressions for printing: smoothing joins, guarding 0/0 and hoisting."""

from collections.abc import Sequence

import sympy as sp

from ..language.branches import Branch, on_join, on_side, oriented, switches
from ..language.integrals import peel
from ..language.joins.periodic import Nearest
from ..language.symbols import Value
from .printing import Blend, Guard, Step
from .scaling import can_leave_range

MAX_SWITCHES = 6
"""Each switch inside one nonlinear term doubles its blended form."""
_GENERAL_PLACE = sp.Rational(3, 8)
"""A place in an interval at which no symmetry makes an integrand vanish."""
STEP_RULE = sp.Dummy("step_rule")
"""The argument through which a kernel receives the function that weighs a switch."""


def blended(expr: sp.Expr, spatial: set[sp.Symbol]) -> sp.Expr:
    """Make `expr` linear in each step function of a `spatial` switch.

    A sum over grid points then integrates the kink to high order, once the engine corrects the
    step's weights near its join. That needs f(|s|) to become step·f(s) + (1 - step)·f(-s).
    """

    def rough(node: sp.Expr) -> list[sp.Expr]:
        return [s for s in switches([node]) if s.free_symbols & spatial] if node.has(Branch) else []

    keys = rough(expr)
    if not keys:
        return expr
    if expr.is_Add or (expr.is_Mul and sum(bool(rough(arg)) for arg in expr.args) == 1):
        return expr.func(*(blended(arg, spatial) for arg in expr.args))
    if isinstance(expr, Branch) and not rough(expr.args[0]):
        if not expr.args[0].free_symbols & spatial:
            return Branch(expr.args[0], *(blended(arg, spatial) for arg in expr.args[1:]))
        key, same = oriented(expr.args[0])
    elif len(keys) <= MAX_SWITCHES:
        key, same = keys[0], True
    else:
        return expr
    above, below, tie = on_side(expr, key, same), on_side(expr, key, not same), on_join(expr, key)
    sides = [blended(above, spatial), blended(below, spatial)] + ([] if tie == below else [tie])
    return Blend(Step(key if same else -key, STEP_RULE), *sides)


def guarded(expr: sp.Basic, fixed: set[sp.Symbol], slow: set[sp.Symbol] | None = None) -> sp.Basic:
    """Mark the denominators of quotients like (1 - exp(-t))/t, which lose their digits near 0/0.

    With `slow`, mark only those that hoisting would part from their numerators, as in (exp(t·x) - 1)/t.
    """
    if not expr.args:
        return expr
    args = [guarded(arg, fixed, slow) for arg in expr.args]
    if expr.is_Mul:
        known = [arg for arg in expr.args if arg.free_symbols <= fixed]
        below = [arg for arg in known if arg.is_Pow and arg.exp.is_Rational and arg.exp < 0]
        for arg in below:
            moving = arg.free_symbols
            sums = [each for each in known if each not in below and each.has(sp.Add) and each.has(*moving)]
            if slow is not None and (not moving <= slow or sp.Tuple(*sums).free_symbols <= slow):
                continue
            if sums and arg.base.func != Guard and not (arg.base.is_Add and arg.base.is_positive):
                scale = max(map(abs, sp.Tuple(1, *sums).atoms(sp.Rational)))
                args[expr.args.index(arg)] = Guard(arg.base, -arg.exp, sp.Mul(*sums) / scale) ** arg.exp
    return expr if tuple(args) == expr.args else expr.func(*args)


def hoist(exprs: Sequence[sp.Expr], fixed: set[sp.Symbol]) -> tuple[list[sp.Expr], dict[sp.Symbol, sp.Expr]]:
    """Replace the largest subexpressions in `fixed` symbols by names. Returns the rest and the names."""
    names: dict[sp.Expr, sp.Symbol] = {}

    def visit(node: sp.Expr) -> sp.Expr:
        if not node.args or not node.free_symbols:
            return node
        if node.free_symbols <= fixed:
            if node not in names:
                names[node] = sp.Dummy(f"h{len(names)}", real=True)
            return names[node]
        if node.is_Add or node.is_Mul:
            moving = [arg for arg in node.args if not arg.free_symbols <= fixed]
            steady = node.func(*(arg for arg in node.args if arg not in moving))
            return node.func(visit(steady), *map(visit, moving))
        return node.func(*map(visit, node.args))

    return [visit(expr) for expr in exprs], {name: expr for expr, name in names.items()}


def _at_one_node(integral: sp.Integral) -> sp.Expr:
    """The integrand somewhere inside. It is no smoother than the integral, and far cheaper to survey."""
    integrand, variable, low, high = peel(integral)
    # Integration smooths a kink in the variable, so both of its sides stand in for it.
    integrand = integrand.replace(
        lambda node: isinstance(node, Branch) and node.args[0].has(variable),
        lambda node: node.args[1] + node.args[2] / 3,
    )
    # The jumps of a periodic side are smoothed as well.
    integrand = integrand.xreplace({n: n.args[1] for n in integrand.atoms(Nearest) if n.has(variable)})
    if low.is_infinite:
        low = high - 1 if high.is_finite else sp.S.Zero
    if high.is_infinite:
        high = low + 1
    return integrand.xreplace({variable: low + (high - low) * _GENERAL_PLACE})


def _with_growth_undone(expr: sp.Basic, known: set[sp.Symbol]) -> sp.Basic:
    """Fix the unknowns in a term like log(exp(x) + exp(Y)), which grows like x, not like exp(x)."""
    if not expr.args or expr.free_symbols <= known:
        return expr
    factors = sp.Mul.make_args(expr)
    undoing = [f.args[0] for f in factors if f.func is sp.log or (f.is_Pow and (1 - f.exp).is_positive)]
    mixed = [base for base in undoing if not base.free_symbols <= known]
    if expr.has(Branch) or not any(map(can_leave_range, hoist(mixed, known)[1].values())):
        return expr.func(*(_with_growth_undone(arg, known) for arg in expr.args))
    unknown = expr.free_symbols - known
    (rest,), parts = hoist([expr], unknown)
    return rest.xreplace(dict.fromkeys([*unknown, *parts], _GENERAL_PLACE))


def explicit_parts(expr: sp.Basic, known: set[sp.Symbol]) -> list[sp.Expr]:
    """The largest subexpressions in the `known` symbols alone."""
    expr = expr.xreplace({value: sp.Dummy(real=True) for value in expr.atoms(Value)})
    while expr.has(sp.Integral):
        expr = expr.replace(lambda node: isinstance(node, sp.Integral), _at_one_node)
    return list(hoist([_with_growth_undone(expr, known)], known)[1].values())
