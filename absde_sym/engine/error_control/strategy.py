"""What the regularity of a problem means for its passes.

The error of a pass is modelled as C·hᵖ, so a tolerance asks for a spacing h ∝ tol^(1/p). The factors
were fitted on benchmarks/reliability.py and the catalogue, to make the first pass just miss or just meet
the tolerance. They affect only the cost: the estimate comes from comparing passes.
"""

from dataclasses import dataclass

import numpy as np

from ..model import Kinks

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
    data_accuracy: float
    """The first grid interpolates the data to this many times the tolerance."""
    refinement: tuple[float, float, float]
    """The least factor between the spacings of two passes."""
    tightening: float
    """The factor between the local tolerances of two passes."""
    greatest_gain: float
    """Two passes can agree by chance, so a gap that falls faster than this is not believed."""
    first_safety: float
    """The estimate over the gap, while there is only one gap and so no rate."""
    ripples: bool = True
    final_grading: float = np.inf
    flicker: float = 5


def chosen(table: tuple[tuple[float, int], ...], tol: float) -> int:
    return next(value for least, value in table if tol >= least)


STRATEGIES = {
    Kinks.NONE: Strategy(
        orders=((0, 12),),
        stages=((1e-4, 4), (1e-8, 6), (0, 8)),
        extra_stages=2,
        spacing=(0.6, 0.6, 0.6),
        data_accuracy=1 / 30,
        refinement=(1.25, 1.25, 1.2),
        tightening=0.25,
        greatest_gain=np.inf,
        first_safety=2,
        ripples=False,
    ),
    Kinks.FIXED: Strategy(
        orders=((0, 12),),
        stages=((1e-5, 4), (0, 6)),
        extra_stages=0,
        spacing=(0.2, 0.4, 0.6),
        data_accuracy=1,
        refinement=(1.7, 1.4, 1.25),
        tightening=0.5,
        greatest_gain=60,
        first_safety=30,
    ),
    Kinks.AVERAGED: Strategy(
        orders=((3e-7, 8), (0, 12)),
        stages=((1e-5, 4), (0, 6)),
        extra_stages=0,
        spacing=(0.2, 0.4, 0.6),
        data_accuracy=1,
        refinement=(1.7, 1.4, 1.25),
        tightening=0.5,
        greatest_gain=8,
        first_safety=30,
        flicker=200,
    ),
    Kinks.MOVING: Strategy(
        orders=((3e-7, 8), (0, 12)),
        stages=((1e-5, 4), (0, 6)),
        extra_stages=0,
        spacing=(0.2, 0.4, 0.6),
        data_accuracy=1,
        refinement=(1.7, 1.4, 1.25),
        tightening=0.5,
        greatest_gain=8,
        first_safety=30,
        final_grading=2,
        flicker=200,
    ),
}
