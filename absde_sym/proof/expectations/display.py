"""The PDE as a verdict shows it."""

import sympy as sp

from ...compiler.split import later_times
from ...language.branches import unbranched
from ...language.equation import Equation
from ...language.jumps import is_drawn
from ...language.symbols import E, t
from ..states.dynamics import exits
from .residual import diffusion_part


def _side(equation: Equation, regime: int, i: int) -> sp.Expr:
    own, xs = equation.regimes[regime], equation.x

    def unknown(j: int, *at: sp.Expr) -> sp.Expr:
        name = "u" + str(j) * bool(equation.rates) + f"_{i}" * (equation.m > 1)
        return sp.Function(name, real=True)(t, *at)

    u, f = unknown(regime, *xs), own.generator[i]
    landed = [(source, unknown(regime, *source.landing(xs))) for source in own.jumps]
    changes = [(source.rate, E(there) if source.marks else there) for source, there in landed]
    changes += [(unbranched(rate), unknown(j, *xs)) for j, rate in exits(equation, regime).items()]
    moves = (sp.Mul(rate, there - u, evaluate=rate in (0, 1)) for rate, there in changes)
    return sp.Add(unbranched(diffusion_part(own, u)), *moves, E(f) if later_times(f) or is_drawn(f) else f)


def displayed_pde(equation: Equation) -> list[sp.Eq]:
    """The PDE in an unknown u, or u0, u1, ... in the regimes, with the generator as the user wrote it."""
    sides = (_side(equation, j, i) for j in range(len(equation.regimes)) for i in range(equation.m))
    return [sp.Eq(side, 0, evaluate=False) for side in sides]
