"""Kernels for the obstacles, and for the penalties that stand in for them."""

import sympy as sp

from ..engine.obstacles import FREE, Obstacles
from ..kernels.kernel import Kernel, Signature
from ..language.branches import branched, on_side, switches
from ..language.equation import Equation
from ..language.symbols import Value, t
from .switches import Located


def obstacle_data(equation: Equation) -> list[sp.Expr]:
    return [
        branched(side)
        for each in equation.regimes
        for pair in each.obstacles
        for side in pair
        if side is not None
    ]


def compile_obstacles(equation: Equation) -> Obstacles | None:
    """Without the dates, which depend on the parameters."""
    if not equation.has_obstacles:
        return None
    rows = [(i, k) for i in range(equation.m) for k in range(len(equation.regimes))]
    ys = {row: sp.Dummy("Y", real=True) for row in rows}
    moved = [
        each.reflected(tuple(ys[i, k] for i in range(equation.m))) for k, each in enumerate(equation.regimes)
    ]
    bounds = [
        sp.Float(sign * FREE)
        if (bound := equation.regimes[k].obstacles[i][side]) is None
        else branched(bound)
        for side, sign in enumerate((-1, 1))
        for i, k in rows
    ]
    signature = Signature(equation.parameters, space=equation.x)
    with_y = Signature(equation.parameters, space=equation.x, fields=tuple(ys.values()))
    reflect = Kernel([moved[k][i] for i, k in rows], with_y, "obstacle")
    return Obstacles(Kernel(bounds, signature, "obstacle"), reflect, steady=not sp.Tuple(*bounds).has(t))


def compile_penalties(generator: Located, equation: Equation) -> Kernel:
    """Those jumps of ∂f/∂Y that do not themselves depend on the solution."""
    signature, found = Signature(equation.parameters, space=equation.x), []
    for expr, _ in generator:
        for key in switches([expr]):
            values = key.atoms(Value)
            if values and all(
                type(value) is Value and value.time == t and not value.is_z for value in values
            ):
                names = {value: sp.Dummy(real=True) for value in values}
                gap = (on_side(expr, key, True) - on_side(expr, key, False)).xreplace(names)
                slopes = (
                    (gap.diff(name) for name in names.values()) if not gap.has(Value, sp.Integral) else ()
                )
                found += [
                    slope for slope in slopes if slope != 0 and slope.free_symbols <= set(signature.symbols)
                ]
    return Kernel(found, signature, "generator", strict=False)
