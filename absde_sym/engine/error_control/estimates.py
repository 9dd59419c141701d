"""From the difference between two passes to an estimate of the finer one's error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ..analysis.analysis import Analysis
from ..grids.dense import Dense
from ..grids.grid import Grid

SAFETY = 2
"""The estimate over the gap, when the gaps fall at least by half."""
_FRACTIONS = np.array([1e-3, 0.3, 0.62, 1 - 1e-3])
"""Where in each slab the passes are compared."""
_MOST_POINTS = (4000, 150, 30)
"""On each axis, in one, two and three dimensions, at which they are compared."""
_POINTS_PER_CELL = 1.3
"""Of the finer grid. Those points then fall between the points of both grids."""
_BLOCKS = (96, 24, 10)
"""On each axis of a map of errors, in one, two and three dimensions."""
_NEIGHBOURS = np.linspace(-0.06, 0.06, 5)
"""In standard deviations from x0. One point can agree by chance, so these must agree too."""


@dataclass(frozen=True)
class Gap:
    """Differences between two passes: near (0, x0), and for Y and Z in each slab and then at t = 0."""

    start: float
    dense: Array
    edges: Array
    at_start: Array
    """The finer pass's Y(0) and Z(0)."""
    blocks: Array | None = None
    """On several axes: `dense` for each block of the finer grid."""

    def until(self, time: float) -> Array:
        """For Y and for Z, the largest across the region in the slabs that reach below `time`."""
        return self.dense[np.append(self.edges[1:], 0) < time].max(axis=0)


def _relative(coarse: Array, fine: Array) -> Array:
    return np.abs(coarse - fine) / np.maximum(np.abs(fine), 1)


def by_block(errors: Array, grid: Grid, axes: Sequence[Array]) -> Array:
    """From errors on the product of `axes`, the largest in each block of the grid and in its neighbours.

    A kink lies at other places in other passes, and two passes can agree at a point by chance.
    """
    for j, at in enumerate(axes):
        axis, count = j - grid.d, min(_BLOCKS[grid.d - 1], grid.shape[j])
        starts = grid.index(j, at).searchsorted(np.arange(count) * grid.shape[j] / count)
        # A wall lies half a cell before the first point.
        starts[0] = 0
        errors = np.maximum.reduceat(errors, starts.clip(0, len(at) - 1), axis=axis)
        errors = np.maximum.reduce([errors.take(np.arange(count) + k, axis, mode="clip") for k in (-1, 0, 1)])
    return errors


def compare(coarse: Dense, fine: Dense, analysis: Analysis) -> Gap:
    model, warp, edges, count = analysis.model, fine.grid.warp, fine.edges, len(_FRACTIONS)
    axes, near = [], []
    for j, (low, high) in enumerate(analysis.box.T):
        points = min(int(fine.grid.shape[j] * _POINTS_PER_CELL), _MOST_POINTS[model.d - 1])
        first, last = warp(low), warp(high)
        axes.append(warp.inverse(first + (last - first) / (points - 1) * np.arange(points)))
        around = analysis.start[j] + analysis.deviation[j] * _NEIGHBOURS
        near.append(np.minimum(np.maximum(around, low), high))
    times = np.zeros((len(edges), count))
    times[:-1] = edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * _FRACTIONS
    if model.d == 1:
        # One table for everything is quicker where the cost of each call counts.
        tables = [each.table(times.ravel(), [np.concatenate(near + axes)]) for each in (coarse, fine)]
        before, after = (table[-1, :, : len(_NEIGHBOURS)] for table in tables)
        gaps = _relative(*tables).reshape(len(edges), count, model.components, -1).max(axis=(1, 3))
        dense, blocks = np.maximum.reduceat(gaps, [0, model.m], axis=1), None
    else:
        tables = [each.table(np.zeros(1), near) for each in (coarse, fine)]
        before, after = (table.reshape(model.components, -1) for table in tables)
        slabs = (_relative(coarse.table(row, axes), fine.table(row, axes)).max(axis=0) for row in times)
        blocks = np.array(
            [by_block(np.maximum.reduceat(slab, [0, model.m]), fine.grid, axes) for slab in slabs]
        )
        dense = blocks.reshape(len(edges), 2, -1).max(axis=-1)
    start = after[:, after.shape[1] // 2].copy()
    return Gap(float(_relative(before, after).max()), dense, edges, start, blocks)


def estimate(gap: float, earlier: float | None, greatest_gain: float, first_safety: float) -> float:
    """If the errors fall by the factor q, the finer one is gap/(q - 1). No q above 2 is relied on."""
    if earlier is None:
        return first_safety * gap
    slowness = min(max(gap / max(earlier - gap, 1e-300), 1), 3)
    return max(SAFETY * gap * slowness, earlier / greatest_gain)
