"""More passes for the dense output under kinks or a general state, made only when someone reads it."""

from math import prod

import numpy as np

from ...errors import SolverError
from ...numerics.arrays import Array
from ..analysis.analysis import Analysis
from ..grids.dense import Dense
from ..memory import MemoryLimit
from ..scheme import silent
from .estimates import SAFETY
from .passes import Pass, Passes

_Y_UNTIL = (0.95, 0.9, 0.9)
"""The share of [0, T] on which Y should meet the tolerance, in one, two and three dimensions."""
_Y_WORK = 2e8
"""What may be spent on that, at effort 1."""
_BOTH_UNTIL = (0.99, 0.9, 0.9)
_BOTH_WORK = 8e6
"""The same for Y and Z together. Along a moving kink Z converges too slowly to be worth more."""
_MAX_PASSES = 10
_REGION_WORK = 1e8
"""For the first two passes across the region, at effort 1. The tolerance is loosened to fit."""
_LOOSEST, _SAVING = 1e-2, 1.5
"""The loosest such tolerance, and the measured factor in work, for each axis, that one digit less saves."""
_OVERRUN = 4
"""The factor by which those passes may exceed their work, which was only forecast."""


def _excess(last: Pass, tol: float) -> tuple[float, float]:
    """The estimated error over the tolerance: of Y, and of Y and Z, each on its share of the time."""
    assert last.gap is not None
    T, d = last.dense.edges[0], last.dense.grid.d
    y, both = last.gap.until(_Y_UNTIL[d - 1] * T)[0], last.gap.until(_BOTH_UNTIL[d - 1] * T).max()
    return SAFETY * y / tol, SAFETY * both / tol


def needs_refining(last: Pass, tol: float) -> bool:
    return max(_excess(last, tol)) > 1


def refined(passes: Passes, tol: float, effort: float) -> tuple[Dense, Array]:
    """The best dense output within the effort, and its estimated errors."""
    best = passes.last
    assert best is not None
    # Errors are judged slab by slab, so none should straddle a time up to which they count.
    model, earlier = passes.analysis.model, np.inf
    passes.refinement.stops = _Y_UNTIL[model.d - 1] * model.T, _BOTH_UNTIL[model.d - 1] * model.T
    for _ in range(_MAX_PASSES):
        y, both = _excess(best, tol)
        limit = effort * (_Y_WORK if y > 1 else _BOTH_WORK)
        if max(y, both) <= 1 or passes.next_total > limit:
            break
        passes.refinement.refine(both, earlier / both, best.dense)
        try:
            with np.errstate(all="ignore"):
                best = passes.advance(2 * limit, silent)
        except SolverError:
            break
        earlier = both
    return best.dense, best.located_errors


def across_region(
    analysis: Analysis, narrow: Pass, tol: float, effort: float, memory: MemoryLimit
) -> tuple[Dense, Array]:
    """The same after passes that covered only the neighbourhood of x0, of which `narrow` is the best."""
    loose, saving = tol, _SAVING**analysis.model.d
    size = Passes(analysis, None, tol, memory).refinement.mesh.grid()[0].size
    work = 3 * narrow.work * size / prod(narrow.stats["grid"])
    limit = _OVERRUN * effort * _REGION_WORK
    while True:
        if loose >= _LOOSEST or work <= effort * _REGION_WORK:
            passes = Passes(analysis, None, loose, memory)
            try:
                with np.errstate(all="ignore"):
                    first = passes.advance(limit, silent)
                    passes.refinement.refine(1, np.inf, first.dense)
                    passes.advance(limit, silent)
                return refined(passes, tol, effort)
            except SolverError as fault:
                if loose >= _LOOSEST:
                    raise SolverError(
                        f"Y(0) and Z(0) stand, but the solution across the region was not found. {fault} "
                        "Or solve with a smaller region=..."
                    ) from None
            loose *= 10
        loose, work = min(10 * loose, max(_LOOSEST, tol)), work / saving
