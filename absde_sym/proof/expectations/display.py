"""The PDE as a verdict shows it."""

import sympy as sp

from ...compiler.split import later_times
from ...language.branches import unbranched
from ...language.equation import Equation
from ...language.jumps import is_drawn
from ...language.symbols import E, t
from ..states.dynamics import exits
from .residual import diffusion_part

_MIN, _MAX = sp.Function("min"), sp.Function("max")
"""SymPy's own would reorder their arguments, and try to compare them."""
_DATE, _AFTER = sp.symbols("t_k t_k^+", real=True)


def _unknown(equation: Equation, regime: int, i: int) -> sp.FunctionClass:
    return sp.Function("u" + str(regime) * bool(equation.rates) + f"_{i}" * (equation.m > 1), real=True)


def _side(equation: Equation, regime: int, i: int) -> sp.Expr:
    own, xs = equation.regimes[regime], equation.x

    def unknown(j: int, *at: sp.Expr) -> sp.Expr:
        return _unknown(equation, j, i)(t, *at)

    u, f = unknown(regime, *xs), own.generator[i]
    landed = [(source, unknown(regime, *source.landing(xs))) for source in own.jumps]
    changes = [(source.rate, E(there) if source.marks else there) for source, there in landed]
    changes += [(unbranched(rate), unknown(j, *xs)) for j, rate in exits(equation, regime).items()]
    moves = (sp.Mul(rate, there - u, evaluate=rate in (0, 1)) for rate, there in changes)
    return sp.Add(unbranched(diffusion_part(own, u)), *moves, E(f) if later_times(f) or is_drawn(f) else f)


def _sides(equation: Equation, regime: int, i: int) -> list[sp.Expr]:
    side = _side(equation, regime, i)
    u = _unknown(equation, regime, i)
    xs = equation.x
    low, high = equation.regimes[regime].obstacles[i]
    if low is None and high is None:
        return [side]
    if equation.exercise is None:
        least = -side if low is None else _MIN(-side, u(t, *xs) - low)
        return [least if high is None else _MAX(least, u(t, *xs) - high)]
    chosen = u(_AFTER, *xs)
    for choose, obstacle in (_MAX, low), (_MIN, high):
        chosen = chosen if obstacle is None else choose(chosen, obstacle.xreplace({t: _DATE}))
    return [side, u(_DATE, *xs) - chosen]


def displayed_pde(equation: Equation) -> list[sp.Eq]:
    """The PDE in an unknown u, or u0, u1, ... in the regimes, with the generator as the user wrote it.

    With obstacles it is the variational inequality, or is followed by the choice at each date t_k.
    """
    rows = ((j, i) for j in range(len(equation.regimes)) for i in range(equation.m))
    return [sp.Eq(side, 0, evaluate=False) for row in rows for side in _sides(equation, *row)]
