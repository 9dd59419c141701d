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
_FOLLOWED = 0.25
"""In standard deviations from x0: a few cells of the passes whose finest cells hide a force."""
_BLUR = 3
"""The stretch in which rounding hides the force may have sites out to this many times its radius."""


def _moves(before: Array, after: Array, start: float, deviation: float) -> set[tuple[float, float]]:
    """Sites of the boundary on one axis in the later of two passes, each with how far it moved.

    A hidden force looks like boundaries at rest around x0. So each earlier site nearby is followed too.
    """
    if not len(after):
        return set()
    nearest = after[np.abs(after - start).argmin()]
    moves = {(nearest, min(np.abs(before - nearest).min(initial=np.inf), deviation))}
    for earlier in before[np.abs(before - start) < _FOLLOWED * deviation]:
        site = after[np.abs(after - earlier).argmin()]
        moves.add((site, abs(site - earlier)))
    return moves


def _change(analysis: Analysis, fine: Dense, axis: int, site: float, moved: float) -> float:
    """In Z, over as far as the boundary would pass x0 if it moved so much again."""
    start = analysis.start
    cell = fine.grid.spacing[axis] / fine.grid.warp.slope(np.array(site))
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
        before, after = (
            boundaries(each, each.values[-1, model.components :], start, axis) for each in (coarse, fine)
        )
        for site, moved in _moves(before, after, start[axis], analysis.deviation[axis]):
            worst = max(worst, _change(analysis, fine, axis, site, moved))
        if model.d == 1 and fine.grid.warp:
            worst = max(worst, _hidden(analysis, fine, after))
    return worst
