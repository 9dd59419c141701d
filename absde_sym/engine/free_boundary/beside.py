"""The doubt in Z(0) when x0 lies beside the free boundary.

On an obstacle every pass gives the same Z, so that their agreement says nothing.
"""

import numpy as np

from ...numerics.arrays import Array
from ..analysis.analysis import Analysis
from ..grids.dense import Dense
from .complementarity import FORCE_ROUNDING
from .meshes import boundaries

_ROUNDED = 1e-3
"""In standard deviations. So near x0 the cells can be so small that rounding hides an obstacle's force."""
_SYMMETRY = 0.25
"""Two sites are mirror images if their distances from x0 differ by less than this share."""
_BLUR = 3
"""The stretch in which rounding hides the force may have sites out to this many times its radius."""


def _without_mirrored(sites: Array, start: float, deviation: float) -> Array:
    """A hidden force looks like a boundary, but follows the size of the cells, and so on both sides alike."""
    offsets = sites - start
    mirrored = (np.abs(np.add.outer(offsets, offsets)) < _SYMMETRY * np.abs(offsets)).any(axis=0)
    return sites[~(mirrored & (np.abs(offsets) < _ROUNDED * deviation))]


def _change(analysis: Analysis, fine: Dense, axis: int, before: Array, after: Array) -> float:
    """From the sites of the boundary on one axis, in two passes."""
    if not len(after):
        return 0.0
    start = analysis.start
    site = after[np.abs(after - start[axis]).argmin()]
    cell = fine.grid.spacing[axis] / fine.grid.warp.slope(np.array(site))
    moved = min(np.abs(before - site).min(initial=np.inf), analysis.deviation[axis])
    if (doubt := moved + cell - abs(site - start[axis])) <= 0:
        return 0.0
    axes = [np.array([at]) for at in start]
    axes[axis] = site + doubt * np.array([-1, 0, 1])
    z = fine.table(np.zeros(1), axes)[0, analysis.model.layout.all_z].reshape(-1, 3)
    return float((np.abs(np.diff(z)) / np.maximum(np.abs(z[:, 1:2]), 1)).max())


def _hidden(analysis: Analysis, fine: Dense, sites: Array) -> float:
    """On a line: the change in Z across the cells at x0 that are too small to place a boundary among them."""
    (start,), model, reach = analysis.start, analysis.model, _ROUNDED * analysis.deviation[0]
    field = fine.table(np.zeros(1), [start + reach * np.array([-1, 0, 1])])[0]
    y, z = field[: model.m, 1:2], field[model.layout.all_z]
    curvature, xi = np.abs(np.diff(z)).max(axis=1, keepdims=True) / reach, fine.grid.axis(0)
    rounding = FORCE_ROUNDING * (1 + np.abs(y)) * (fine.grid.warp.slope(xi) / fine.grid.spacing[0]) ** 2
    # The force that an obstacle exerts at its boundary is half the jump in the curvature.
    hidden = (rounding > curvature / 2) & (np.abs(xi - start) < reach)
    radii = _BLUR * np.max(np.abs(xi - start) * hidden, axis=1, keepdims=True)
    crosses = np.sum(np.abs(sites - start) < radii, axis=1, keepdims=True) % 2
    return float(np.max(crosses * curvature * radii / np.maximum(np.abs(z[:, 1:2]), 1)))


def beside_boundary(analysis: Analysis, coarse: Dense, fine: Dense) -> float:
    """By how much Z(0) would change if the boundary lay on the other side of x0, where it may."""
    model, start, worst = analysis.model, analysis.start, 0.0
    for axis in range(model.d * model.is_reflected):
        found = [
            boundaries(each, each.values[-1, model.components :], start, axis) for each in (coarse, fine)
        ]
        clear = [_without_mirrored(each, start[axis], analysis.deviation[axis]) for each in found]
        worst = max(worst, _change(analysis, fine, axis, *found), _change(analysis, fine, axis, *clear))
        if model.d == 1 and fine.grid.warp:
            worst = max(worst, _hidden(analysis, fine, found[1]))
    return worst
