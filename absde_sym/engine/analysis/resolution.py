"""How fine must a grid be for a problem's data, and where would crowding its points help?"""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ...numerics.polynomials import cell_weights
from ..grids.warp import Warp
from .analysis import Line, Survey

MAX_KNOTS = 8
_SCATTER = (np.arange(1, 257) * 0.6180339887498949) % 1
NARROWEST = 1e-5
"""A narrower feature fades in a time that float64 cannot tell from T."""
_PLACE = 0.381966
"""Where in its cell a point is tested. At one half, a wave that the grid aliases could pass."""


@dataclass(frozen=True)
class Needs:
    """Points `at` on one axis, and the `spacing` in ξ that interpolates the data around each."""

    at: Array
    spacing: Array

    def met_by(self, warp: Warp) -> float:
        """The largest uniform spacing that meets every need after this warp."""
        return float(np.min(self.spacing * warp.slope(self.at), initial=np.inf))

    def crowded(self, warp: Warp, spacing: float, strength: float) -> Warp:
        """`warp` with a knot added at each narrow feature that `spacing` would miss."""
        while len(warp.knots) < MAX_KNOTS and self.met_by(warp) < spacing / 2:
            worst = np.argmin(self.spacing * warp.slope(self.at))
            width = max(self.spacing[worst] / spacing, NARROWEST) * strength
            warp = Warp((*warp.knots, (float(self.at[worst]), float(width), strength)))
            if width <= NARROWEST * strength:
                break
        return warp


def _misfit(line: Line, at: Array, values: Array, spacing: Array, order: int) -> Array:
    """The error of interpolation in a cell placed around each point, unless a join or a wall is near."""
    offsets = np.arange(2 * order) - (order - 1 + _PLACE)
    nodes = at[:, None] + spacing[:, None] * offsets[order // 2 : -order // 2]
    around = line.read(line.data.values, nodes)
    error, size = np.abs(around @ cell_weights(np.array(_PLACE), order)[1] - values), np.abs(around)
    # Rounding a point moves the data by its slope, which across a narrow feature is large.
    rounding = 1e-14 * (size.max(axis=-1) + np.ptp(around, axis=-1) * np.abs(at) / spacing / 10)
    error = np.maximum(error - rounding, 0) / (1 + size.mean(axis=-1))
    usable = (nodes[:, 0] > line.frame.walls[0]) & (nodes[:, -1] < line.frame.walls[1])
    if len(line.data.joins):
        sides = line.read(line.data.joins, at[:, None] + spacing[:, None] * offsets) > 0
        usable &= (sides == sides[..., :1]).all(axis=(0, 2))
    return np.fmax.reduce(error * usable, axis=0, initial=0)


def _along(survey: Survey, line: Line, accuracy: float, order: int, box: Array) -> Needs:
    (low, high), deviation = box[:, line.axis], survey.deviation[line.axis]
    sites = [0.0, *line.marks(low, high)]
    offsets = deviation * 4.0 ** -np.arange(12) * [[-1], [1]]
    scatter = np.sort(low + (high - low) * _SCATTER[: 256 // survey.model.d**2])
    at = np.concatenate([scatter, sites, np.add.outer(sites, offsets).ravel()])
    at = at[(low < at) & (at < high)]
    is_source = line.data is survey.model.generator_data
    accuracy = max(accuracy, 1e-7) if is_source else accuracy
    values, weight = line.read(line.data.values, at), survey.relevance(line.axis, at) / accuracy
    spacing, active = np.full(len(at), 0.75 * deviation), np.arange(len(at))
    while len(active):
        excess = weight[active] * _misfit(line, at[active], values[:, active], spacing[active], order)
        active, excess = active[excess > 1], excess[excess > 1]
        spacing[active] *= np.clip(excess ** (-1 / order) * 0.97, 0.4, 0.9)
        active = active[spacing[active] > 1e-9 * deviation]
    if is_source:
        # Detail that fills a whole stretch cannot hide from the passes, which refine for it if it matters.
        around = np.clip(np.searchsorted(scatter, at)[:, None] + [-3, -2, 1, 2], 0, len(scatter) - 1)
        broad = spacing > spacing[around].min(axis=1) / 6
        # The stand-in for an integral has more detail than it, which on several axes costs too much.
        costly = survey.model.d > 1 and survey.model.program.kernel.setup
        spacing[broad] = np.maximum(spacing[broad], deviation / (3 if costly else 8))
    return Needs(at, spacing)


def needs(survey: Survey, accuracy: float, order: int, box: Array) -> list[Needs]:
    """For each axis, what interpolating the data between its kinks takes."""
    axes = [[Needs(np.zeros(1), np.array([0.75 * deviation]))] for deviation in survey.deviation]
    for line in survey.lines:
        axes[line.axis].append(_along(survey, line, accuracy, order, box))
    return [
        Needs(np.concatenate([each.at for each in axis]), np.concatenate([each.spacing for each in axis]))
        for axis in axes
    ]


def fixed_joins(survey: Survey, box: Array) -> Array:
    """In one dimension, the kinks and jumps of the data at T, and those of the generator that never move."""
    found = [np.empty(0)]
    for line in survey.lines:
        times = line.times[:1] if line.data is survey.model.terminal_data else line.times
        first, *later = (line.at_time(time).joins(*box[:, 0]) for time in times)
        found.append(first[[all(np.isclose(each, site).any() for each in later) for site in first]])
    sites = np.sort(np.concatenate(found))
    return sites[np.diff(sites, prepend=-np.inf) > 1e-9 * survey.deviation[0]]
