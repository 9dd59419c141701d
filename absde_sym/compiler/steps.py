"""Where the data jumps with the state, compiled so that the engine can look for atoms there."""

from collections.abc import Sequence

import sympy as sp

from ..engine.model import Steps
from ..kernels.kernel import Kernel, Signature
from ..language.branches import Branch, is_kink, on_join, on_side, oriented
from ..language.equation import Equation
from ..language.symbols import E, RiskMeasure, Value, t
from .switches import is_computed, without_noise

_TYPICAL_VALUE = sp.Rational(5, 7)
"""For the solution in the height of a step. No symmetry makes the height vanish there."""


def _steps(exprs: Sequence[sp.Expr]) -> list[Branch]:
    return sorted((b for b in sp.Tuple(*exprs).atoms(Branch) if not is_kink(b)), key=sp.default_sort_key)


def _joins_two_times(switch: sp.Expr, equation: Equation) -> bool:
    """Whether it compares the path at two times. A mean or a risk measure is known at the present."""
    means = dict.fromkeys(switch.atoms(E, RiskMeasure), equation.x[0])
    path = switch.xreplace(means)
    return len({each.time for each in path.atoms(Value)} | ({t} if path.has(*equation.x) else set())) > 1


def _typical(expr: sp.Expr, equation: Equation) -> sp.Expr:
    """With x for each later state, and numbers for the solution."""
    values = sorted(expr.atoms(Value), key=sp.default_sort_key)
    numbers = {each: _TYPICAL_VALUE / (i + 1) for i, each in enumerate(values)}
    return without_noise(expr).xreplace(numbers | equation.states_as_x(expr))


def _placed(exprs: Sequence[sp.Expr], equation: Equation) -> Kernel:
    """Two rows for each step at a known place: its switch, and its squared height."""
    signature = Signature(equation.parameters, space=equation.x)
    known = set(signature.symbols)
    rows = []
    for expr in exprs:
        for key in dict.fromkeys(oriented(each.args[0])[0] for each in _steps([expr])):
            if is_computed(key) or _joins_two_times(key, equation):
                continue
            if (switch := _typical(key, equation)).has(*equation.x) and switch.free_symbols <= known:
                gaps = (on_side(expr, key, side) - on_join(expr, key) for side in (True, False))
                height = sp.Add(*(_typical(gap, equation) ** 2 for gap in gaps))
                is_plain = height.free_symbols <= known and not height.has(sp.Integral, sp.nan, sp.zoo)
                rows += [switch, height if is_plain else sp.S.One]
    return Kernel(rows, signature, "data", strict=False)


def compile_steps(terminal: Sequence[sp.Expr], running: Sequence[sp.Expr], equation: Equation) -> Steps:
    """`running` has what acts before T: the generator, the obstacles, and the rates and sizes of jumps."""
    return Steps(
        terminal=_placed(terminal, equation),
        running=_placed(running, equation),
        in_moves=any(_joins_two_times(each.args[0], equation) for each in _steps(running)),
    )
