"""Kernels for the obstacles, and for the penalties that stand in for them."""

import sympy as sp

from ..engine.obstacles import FREE, SAME_DATE, Obstacles
from ..errors import ProblemError
from ..kernels.kernel import Kernel, Signature
from ..language.branches import Branch, branched, is_kink, on_join, on_side, readable, switches
from ..language.equation import Equation
from ..language.symbols import Value, t
from .slots import field_rows
from .switches import Located

_INSTANT = 5 * sp.Rational(repr(SAME_DATE))
"""Of T: the shortest stretch of time that the steps keep apart."""


def _lasting(obstacle: sp.Expr, equation: Equation) -> sp.Expr:
    """Where it jumps in time, its value at that very time starts an instant earlier.

    Steps see only the two sides of a breakpoint, and a reader of the breakpoint gets the earlier one. So
    `Eq(t, c)` would never act, and `t < c` would still act at c.
    """

    def is_timed_step(node: sp.Basic) -> bool:
        switch = node.args[0] if isinstance(node, Branch) else sp.S.Zero
        return switch.has(t) and not switch.has(*equation.x) and not is_kink(node)

    def earlier(step: Branch) -> sp.Expr:
        switch, above, below = step.args
        change = switch.diff(t) * _INSTANT * equation.T
        return Branch(switch + Branch(change, 0, change), above, below)

    obstacle = branched(obstacle)
    if equation.exercise is not None:
        return obstacle
    return obstacle.replace(is_timed_step, earlier)


def obstacle_data(equation: Equation) -> list[sp.Expr]:
    return [
        _lasting(side, equation)
        for each in equation.regimes
        for pair in each.obstacles
        for side in pair
        if side is not None
    ]


def _check_points(equation: Equation) -> None:
    """A diffusion meets a single point, and so an obstacle there holds Y, but no grid has that point."""
    for obstacle in obstacle_data(equation):
        for key in (key for key in switches([obstacle]) if key.has(*equation.x)):
            sides = {on_side(obstacle, key, True), on_side(obstacle, key, False)}
            if len(sides) == 1 and on_join(obstacle, key) not in sides:
                raise ProblemError(
                    f"An obstacle has a value of its own just where {readable(key)} = 0, which no grid sees. "
                    "Write a half-line, such as x >= 1, or a band."
                )


def compile_obstacles(equation: Equation) -> Obstacles | None:
    """Without the dates, which depend on the parameters."""
    if not equation.has_obstacles:
        return None
    if equation.exercise is None:
        _check_points(equation)
    rows = field_rows(equation)
    ys = {row: sp.Dummy("Y", real=True) for row in rows}
    moved = [
        each.reflected(tuple(ys[i, k] for i in range(equation.m))) for k, each in enumerate(equation.regimes)
    ]
    bounds = []
    for side, sign in enumerate((-1, 1)):
        for i, k in rows:
            bound = equation.regimes[k].obstacles[i][side]
            bounds.append(sp.Float(sign * FREE) if bound is None else _lasting(bound, equation))
    signature = Signature(equation.parameters, space=equation.x)
    with_y = Signature(equation.parameters, space=equation.x, fields=tuple(ys.values()))
    reflect = Kernel([moved[k][i] for i, k in rows], with_y, "obstacle")
    return Obstacles(Kernel(bounds, signature, "obstacle"), reflect, steady=not sp.Tuple(*bounds).has(t))


def _slope_jumps(expr: sp.Expr, key: sp.Expr) -> list[sp.Expr]:
    """The jumps of ∂expr/∂Y across the switch `key`, if that and the jump in `expr` read only Y(t)."""
    values = key.atoms(Value)
    if not values or not all(type(each) is Value and each.time == t and not each.is_z for each in values):
        return []
    names = {value: sp.Dummy(real=True) for value in values}
    gap = (on_side(expr, key, True) - on_side(expr, key, False)).xreplace(names)
    return [] if gap.has(Value, sp.Integral) else [gap.diff(name) for name in names.values()]


def compile_penalties(generator: Located, equation: Equation) -> Kernel:
    """Those jumps of ∂f/∂Y that do not themselves depend on the solution."""
    signature = Signature(equation.parameters, space=equation.x)
    jumps = (jump for expr, _ in generator for key in switches([expr]) for jump in _slope_jumps(expr, key))
    known = [jump for jump in jumps if jump != 0 and jump.free_symbols <= set(signature.symbols)]
    return Kernel(known, signature, "generator", strict=False)
