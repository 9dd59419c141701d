"""What the regularity of a problem means for its passes.

The error of a pass is modelled as C·hᵖ, so a tolerance asks for a spacing h ∝ tol^(1/p). The factors
were fitted on benchmarks/reliability.py and the catalogue, to make the first pass just miss or just meet
the tolerance. They affect only the cost: the estimate comes from comparing passes.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..expectations.risk import RiskTerm
from ..model import Kinks, Model

REFERENCE_TOL = 1e-4
"""The tolerance at which the fitted sizes apply."""


@dataclass(frozen=True)
class Strategy:
    """A triple has one entry for each dimension."""

    orders: tuple[tuple[float, int], ...]
    """Of the differences: the first whose tolerance is not above the wanted one."""
    stages: tuple[tuple[float, int], ...]
    """Of the Radau method, chosen in the same way."""
    extra_stages: int
    """Added after the first pass. For a smooth solution that is cheaper than more steps."""
    spacing: tuple[float, float, float]
    """Of the first grid, in units of the length scale, at the reference tolerance."""
    data_accuracy: tuple[float, float, float]
    """The first grid interpolates the data to this many times the tolerance."""
    refinement: tuple[float, float, float]
    """The least factor between the spacings of two passes."""
    tightening: float
    """The factor between the local tolerances of two passes."""
    greatest_gain: float
    """Two passes can agree by chance, so a gap that falls faster than this is not believed."""
    first_safety: float
    """The estimate over the gap, while there is only one gap and so no rate."""
    node_spacing: tuple[float, float, float]
    """Between quadrature nodes, in standard deviations, at the reference tolerance."""
    node_order: int
    """The p of tol^(1/p) for that spacing. Away from kinks the trapezoid rule beats any power."""
    longest: float
    """The longest step of the first pass, as a share of T."""
    ripples: bool = True
    grading: float = 2
    final_grading: float = np.inf
    flicker: float = 5
    """These four are those of `Stepping`."""
    start_width: float = 0
    """If not zero, the grid is crowded within this many standard deviations of x0."""


def chosen(table: tuple[tuple[float, int], ...], tol: float) -> int:
    return next(value for least, value in table if tol >= least)


SMOOTH = Strategy(
    orders=((0, 12),),
    stages=((1e-4, 4), (1e-7, 6), (0, 8)),
    extra_stages=2,
    spacing=(0.6, 0.75, 0.9),
    data_accuracy=(1 / 30, 1 / 3, 1),
    refinement=(1.25, 1.15, 1.12),
    tightening=0.25,
    greatest_gain=np.inf,
    first_safety=2,
    node_spacing=(0.45, 0.55, 0.6),
    node_order=20,
    longest=4 / 3,
    ripples=False,
)
SMOOTH_WITHOUT_DELAY = replace(SMOOTH, stages=((1e-3, 4), (5e-6, 6), (5e-9, 8), (0, 10)))
"""On a line. With no breakpoint to cut the steps, more stages let one step cover much of [0, T]."""
FIXED_KINKS = Strategy(
    orders=((0, 12),),
    stages=((1e-5, 4), (0, 6)),
    extra_stages=0,
    spacing=(0.2, 0.4, 0.6),
    data_accuracy=(1, 1, 1),
    refinement=(1.7, 1.4, 1.25),
    tightening=0.5,
    greatest_gain=60,
    first_safety=30,
    node_spacing=(0.45, 0.62, 0.7),
    node_order=13,
    longest=0.6,
)
_KINKS_IN_VALUES = replace(FIXED_KINKS, orders=((3e-7, 8), (0, 12)), greatest_gain=8, flicker=200)
AVERAGED_KINKS = replace(_KINKS_IN_VALUES, spacing=(0.12, 0.4, 0.6), refinement=(1.4, 1.4, 1.25))
"""At loose tolerances a grid with quadrature is not crowded at kinks, so it must be finer."""
AVERAGED_KINKS_ALONE = replace(
    AVERAGED_KINKS,
    orders=((0, 12),),
    spacing=(0.4, 0.8, 0.9),
    refinement=(1.4, 1.15, 1.12),
)
"""With smooth data the solution is mostly smooth too, and the quadrature is what costs."""
RISK_ALONE = replace(AVERAGED_KINKS_ALONE, spacing=(0.4, 0.6, 0.8), refinement=(1.4, 1.3, 1.2))
"""A risk measure bends sharply where the worst losses change sides, so the grid must be finer."""
MOVING_KINKS = replace(_KINKS_IN_VALUES, final_grading=1, start_width=0.01)
"""Z converges slowly where a kink passes, so the start has a finer grid and shorter steps."""


def strategy_for(model: Model) -> Strategy:
    if model.kinks is Kinks.AVERAGED:
        if model.rough_data:
            return AVERAGED_KINKS
        has_risk = any(isinstance(term, RiskTerm) for term in model.program.all_terms())
        return RISK_ALONE if has_risk else AVERAGED_KINKS_ALONE
    if model.kinks is Kinks.NONE and model.d == 1 and not model.program.terms:
        return SMOOTH_WITHOUT_DELAY
    return {Kinks.NONE: SMOOTH, Kinks.FIXED: FIXED_KINKS, Kinks.MOVING: MOVING_KINKS}[model.kinks]
