"""Which axes of a grid most need refining, when no chart can give the solution one scale on all."""

import numpy as np

from ...numerics.arrays import Array
from ..analysis.analysis import Analysis
from ..grids.dense import Dense

_DIFFERENCE = 8
"""The order of the differences that measure what a grid leaves unresolved."""
_TIMES = np.array([0.5, 0.2, 0.0])
"""Shares of T. Later on, a terminal kink is all that they would see."""
_SMOOTHER = 100
"""An axis that is this many times as well resolved as the worst gets the least refinement."""
_POWERS = 0.4, 1.15
"""The least and the most refinement, as powers of the usual factor."""
_LEAST_FACTOR = 1.12
"""With less, an axis could leave the same error in two passes."""


def by_axis(factor: float, last: Dense, analysis: Analysis) -> Array:
    """The factors that share out the usual one."""
    grid, model = last.grid, analysis.model
    if min(grid.shape) <= _DIFFERENCE:
        return np.full(grid.d, factor)
    y = last.table(model.T * _TIMES, [grid.axis(j) for j in range(grid.d)])[:, : model.m]
    nearness = np.exp(-sum((xi - at) ** 2 for xi, at in zip(grid.points(), analysis.start)) / (2 * model.T))
    weights = nearness / np.maximum(np.abs(y), 1)
    details = []
    for j, count in enumerate(grid.shape):
        inner = weights.take(np.arange(_DIFFERENCE // 2, count - _DIFFERENCE // 2), 2 + j)
        details.append(np.abs(np.diff(y, _DIFFERENCE, 2 + j) * inner).max() + 1e-14)
    lead = np.log(max(details) / np.array(details)) / np.log(_SMOOTHER)
    least, most = _POWERS
    worst = 1 + (most - 1) * min(lead.max(), 1)
    return np.maximum(factor ** np.maximum(worst - lead * (most - least), least), _LEAST_FACTOR)
