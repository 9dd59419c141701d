"""From the difference between two passes to an estimate of the finer one's error."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ..analysis.analysis import Analysis
from ..grids.dense import Dense

SAFETY = 2
"""The estimate over the gap, when the gaps fall at least by half."""
_FRACTIONS = np.array([1e-3, 0.3, 0.62, 1 - 1e-3])
"""Where in each slab the passes are compared."""
_MOST_POINTS = (4000, 150, 30)
"""The same on each axis, in one, two and three dimensions. They fall between the points of both grids."""
_NEIGHBOURS = np.linspace(-0.06, 0.06, 5)
"""In standard deviations from x0. One point can agree by chance, so these must agree too."""


@dataclass(frozen=True)
class Gap:
    """Differences between two passes: near (0, x0), and for Y and Z in each slab and then at t = 0."""

    start: float
    dense: Array
    ends: Array
    """The earlier end of each slab, and then 0."""

    def until(self, time: float) -> Array:
        """For Y and for Z, the largest across the region in the slabs that reach below `time`."""
        return self.dense[self.ends < time].max(axis=0)


def compare(coarse: Dense, fine: Dense, analysis: Analysis) -> Gap:
    model, m = analysis.model, analysis.model.m

    def gaps(times: Array, axes: list[Array]) -> Array:
        a, b = coarse.table(times, axes), fine.table(times, axes)
        return np.abs(a - b) / np.maximum(np.abs(b), 1)

    counts = [min(int(n * 1.3), _MOST_POINTS[model.d - 1]) for n in fine.grid.shape]
    warp = fine.grid.warp
    axes = [warp.inverse(np.linspace(low, high, n)) for low, high, n in zip(*warp(analysis.box), counts)]
    near = list(
        (analysis.start[:, None] + analysis.deviation[:, None] * _NEIGHBOURS).clip(*analysis.box[:, :, None])
    )
    within = fine.edges[:-1, None] + np.diff(fine.edges)[:, None] * _FRACTIONS
    times = np.append(within, np.zeros(len(_FRACTIONS)))
    if model.d == 1:
        # One table for both is quicker where the cost of each call counts.
        both = gaps(times, [np.concatenate([*near, *axes])])
        start, table = both[-1, :, : len(_NEIGHBOURS)], both[:, :, len(_NEIGHBOURS) :].max(axis=2)
    else:
        start = gaps(np.zeros(1), near)
        slabs = (gaps(each, axes) for each in times.reshape(-1, len(_FRACTIONS)))
        table = np.concatenate([each.reshape(*each.shape[:2], -1).max(axis=2) for each in slabs])
    by_slab = table.reshape(-1, len(_FRACTIONS), model.components).max(axis=1)
    dense = np.stack([by_slab[:, :m].max(axis=1), by_slab[:, m:].max(axis=1)], axis=1)
    return Gap(float(start.max()), dense, np.append(fine.edges[1:], 0.0))


def estimate(gap: float, earlier: float | None, greatest_gain: float, first_safety: float) -> float:
    """If the errors fall by the factor q, the finer one is gap/(q - 1). No q above 2 is relied on."""
    if earlier is None:
        return first_safety * gap
    slowness = min(max(gap / max(earlier - gap, 1e-300), 1), 3)
    return max(SAFETY * gap * slowness, earlier / greatest_gain)
