"""How far an obstacle's kinks and jumps stick out through Y between the grid's points.

Y is held only at the points, so a join that holds it from between two of them leaves an error of the first
order. That depends on the join's place in its cell, and successive passes can agree on it.
"""

import numpy as np

from ...errors import ProblemError
from ...numerics.arrays import Array
from ..analysis.analysis import Analysis
from ..kernel import Kernel
from ..states.space import Space

_SAMPLES = np.linspace(-1, 1, 17)
_ZOOMS = 3
"""Each narrows the search 8 times, which leaves a thousandth of a cell."""
_THINNEST = 1e-9
"""In length scales."""
_SUDDEN = 100
"""Times the change just beside it: a rise that no kink or cusp explains."""


def _in_cells(
    bounds: Kernel, space: Space, time: float, y: Array, axis: int, cells: tuple[Array, ...]
) -> Array:
    """For each Y and each cell, which reaches from the given point to the next on `axis`."""
    grid, following = space.grid, tuple(each + (j == axis) for j, each in enumerate(cells))
    first, last = (y[:, *ends, None] for ends in (cells, following))
    xi = [grid.axis(j)[each, None] + 0 * _SAMPLES for j, each in enumerate(cells)]
    low, high = (grid.axis(axis)[ends[axis], None] for ends in (cells, following))
    centres, radius = np.full(low.shape, 0.5), 0.5
    worst = np.zeros(first.shape[:2])
    for _ in range(_ZOOMS):
        shares = (centres + radius * _SAMPLES).clip(0, 1)
        xi[axis], between = low + shares * (high - low), first + shares * (last - first)
        lower, upper = bounds.at(time, *space.state.chart.to_x(xi)).reshape(2, *between.shape)
        excess = np.maximum(lower - between, between - upper)
        worst = np.fmax(worst, excess.max(axis=-1))
        centres = np.take_along_axis(shares, excess.max(axis=0).argmax(axis=-1)[:, None], axis=-1)
        radius *= _SAMPLES[1] - _SAMPLES[0]
    return worst


def check_spikes(analysis: Analysis, box: Array) -> None:
    """Refuse an obstacle that stands out in a band so thin that its two joins count as one."""
    model = analysis.model
    if model.obstacles is None or not model.obstacles.bounds.rough:
        return
    for line in (line for line in analysis.lines if line.data is model.generator_data):
        sites = line.joins(*box[:, line.axis])
        sites = np.append(sites, (sites[1:] + sites[:-1]) / 2)
        at = sites[:, None] + _THINNEST * analysis.length[line.axis] * np.arange(-2, 3)
        values = line.read(model.obstacles.bounds, at)
        heights = np.concatenate([part * sign for part, sign in zip(np.split(values, 2), (1, -1))])
        beside = np.abs(heights[..., [0, -1]] - heights[..., [1, -2]]).max(axis=-1)
        excess = heights[..., 2] - heights[..., [1, -2]].max(axis=-1)
        if np.any(excess > _SUDDEN * beside + _THINNEST * (1 + np.abs(heights[..., 2]))):
            raise ProblemError("An obstacle stands out in a band that is too thin for any grid. Widen it.")


def protrusion(bounds: Kernel, space: Space, time: float, y: Array) -> Array:
    """For each Y, the largest in any cell that holds a join, times the chance of coming there."""
    switches, worst = list[Array](), np.zeros(len(y))
    bounds.bind((np.float64(time),), space.x, space.shape, switches.append)()
    sides = np.array([np.broadcast_to(each > 0, space.shape) for each in switches]).reshape(-1, *space.shape)
    for axis in range(space.grid.d):
        cells = np.nonzero(np.diff(sides, axis=1 + axis).any(axis=0))
        if len(cells[0]):
            chances = np.broadcast_to(space.relevance, space.shape)[cells]
            worst = np.maximum(worst, (_in_cells(bounds, space, time, y, axis, cells) * chances).max(axis=1))
    return worst
