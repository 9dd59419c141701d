"""The sequence of passes: run the next one, and judge it against the last.

Each has a finer grid, a wider domain, finer quadrature and shorter steps than the one before, so the
difference between two measures all of those errors at once.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.interpolation import Resampler
from ...numerics.threads import threads_for
from ..analysis.analysis import Analysis
from ..collocation.blind_spots import BlindSpots
from ..collocation.integrator import Integrator
from ..collocation.newton import Draft
from ..expectations.value_at_risk import Undecided
from ..grids.dense import Dense
from ..grids.grid import Grid
from ..memory import MemoryLimit
from ..scheme import Progress
from .effort import LESS_MEMORY, MORE_EFFORT, EffortExhausted, Forecast
from .estimates import SAFETY, Gap, compare, estimate
from .refinement import Refinement
from .strategy import MOVING_KINKS

_WORKING_ARRAYS = 12
"""Of the size of Y, for each node of a slab, while it is being solved."""
_BAND_ARRAYS = 60
"""The same for the factors of a band matrix, for each pair of equations."""
_SLOW_GAIN = 5
"""Data with a root converges more slowly than this if the root's argument meets zero."""
_SLOWEST_SAFETY = 4
"""The error over the gap for a first-order method, on a grid refined by a quarter."""
_ATOM_ERROR = 0.2
"""Measured: of a quantile that falls on an atom, in cells. It does not fall steadily from pass to pass."""
_CHECKED_SHARE = {False: 1 / 12, True: 1}
"""Of the work limit, on one axis and on several, where the layer at T alone may rightly take more."""
_ROUNDING = 4e-15
_LEAST_GROWTH = 1.5
"""Of the work, from one pass to the next."""
_MOST_SHARPENINGS = 4
"""Measured: these decide a level on a line that is 1e-7 from an edge, at a tolerance of 1e-2."""
_SHARPENING_COST = 2
"""The factor in the work of a pass, for each axis."""


@dataclass(frozen=True)
class Pass:
    """`estimate` is that of the error wherever the tolerance is promised."""

    dense: Dense
    stats: dict[str, Any]
    work: float
    unresolved: float
    blurred: float
    """The error of Z(0) from the kink of an exercise date that is too soon for the grid."""
    blind_spots: BlindSpots
    undecided: float
    """The error from quantiles that may lie on the wrong side of a gap in their laws."""
    gap: Gap | None = None
    estimate: float = np.inf
    start_only: bool = False
    """Whether the tolerance is promised at the start alone."""

    @property
    def errors(self) -> Array:
        if not self.gap:
            return np.full((len(self.dense.edges), 2), np.inf)
        return np.maximum(SAFETY * self.gap.dense, self.undecided)

    @property
    def located_errors(self) -> Array:
        """The same by block. The blocks of a moving grid have no fixed place."""
        if self.gap and self.gap.blocks is not None and self.dense.velocity is None:
            return np.maximum(SAFETY * self.gap.blocks, self.undecided)
        return self.errors


class Passes:
    """`gaps` has those of all passes but the first. Only the last solution is kept.

    `velocity` is that of the frame in which `analysis` sees the problem, if it moves.
    """

    def __init__(self, analysis: Analysis, velocity: Array | None, tol: float, memory: MemoryLimit) -> None:
        self.analysis, self.velocity, self.memory = analysis, velocity, memory
        self.refinement = Refinement(analysis, tol)
        self.last: Pass | None = None
        self.gaps: list[Gap] = []
        self.spent, self.growth = 0.0, _LEAST_GROWTH
        self._opening: tuple[Grid, Draft] | None = None
        self._sharpenings = 0

    @property
    def next_total(self) -> float:
        """The work spent once the next pass is done, if it grows as the last did."""
        return self.spent + self.growth * (self.last.work if self.last else 0)

    def advance(self, limit: float, progress: Progress) -> Pass:
        new, last = self._run(limit, progress), self.last
        self.spent += new.work
        new.stats.update(passes=self.refinement.level + 1, work=int(self.spent))
        if last is not None:
            self.growth = max(new.work / last.work, _LEAST_GROWTH)
            new = self._judged(new, last)
        self.last = new
        return new

    def look_closer(self) -> bool:
        """If the last pass had a blind spot, begin again with settings that remove it."""
        assert self.last is not None
        if not self.refinement.remove(self.last.blind_spots):
            return False
        self._begin_again()
        return True

    def sharpen(self, budget: float) -> bool:
        """Begin again with more accurate probabilities, if such a pass fits in the `budget`."""
        assert self.last is not None
        work = self.last.work * _SHARPENING_COST**self.analysis.model.d
        if self._sharpenings == _MOST_SHARPENINGS or self.spent + work > budget:
            return False
        self.refinement.sharpen()
        self._sharpenings += 1
        self._begin_again()
        return True

    def _begin_again(self) -> None:
        self.last, self.gaps, self._opening = None, [], None

    def _from_gaps(self, gap: Gap, earlier: Gap | None) -> tuple[float, bool]:
        """The error that the last two gaps show, and whether it is that at the start alone."""
        model = self.analysis.model
        whole, at_zero = float(gap.dense.max()), float(gap.dense[-1].max())
        whole_before = float(earlier.dense.max()) if earlier else None
        kinked = model.may_kink and whole_before is not None and whole > max(whole_before / _SLOW_GAIN, 1e-10)
        strategy = MOVING_KINKS if kinked else self.refinement.strategy
        start_before = earlier.start if earlier else None
        found = estimate(gap.start, start_before, strategy.greatest_gain, strategy.first_safety)
        if earlier is None:
            # Passes cannot agree by chance all across the region.
            found = min(found, _SLOWEST_SAFETY * at_zero + SAFETY * gap.start)
        if model.rough or kinked:
            return found, True
        if self.analysis.is_narrow:
            at_zero_before = float(earlier.dense[-1].max()) if earlier else None
            return max(found, estimate(at_zero, at_zero_before, np.inf, SAFETY)), True
        return max(found, estimate(whole, whole_before, np.inf, SAFETY)), False

    def _judged(self, new: Pass, last: Pass) -> Pass:
        gap = compare(last.dense, new.dense, self.analysis)
        self.gaps.append(gap)
        found, start_only = self._from_gaps(gap, last.gap)
        if 0 not in self.refinement.mesh.joins:
            found *= self.analysis.resolution.walls.slowness
        if self.analysis.ranks_atoms:
            found = max(found, _ATOM_ERROR * float(np.max(new.dense.grid.spacing / self.analysis.deviation)))
        # One pass can take a quantile for decided by chance.
        undecided = max(new.undecided, last.undecided)
        found = max(found, undecided, new.blurred, self.refinement.level_rounding)
        return replace(
            new,
            gap=gap,
            undecided=undecided,
            estimate=max(found, new.unresolved, self.refinement.unseen(new.blind_spots), _ROUNDING),
            start_only=start_only,
        )

    def _opening_on(self, grid: Grid) -> Draft | None:
        """The last pass's first slab, held constant beyond its own grid. It halves the sweeps there."""
        if self._opening is None:
            return None
        (old, draft), self._opening = self._opening, None
        y = draft.y
        for j, count in enumerate(old.shape):
            at = np.minimum(np.maximum(old.index(j, grid.axis(j)), 0), count - 1)
            y = Resampler(at, count, self.refinement.order, mirror=False)(y, 2 + j)
        return Draft(draft.step, y)

    def _working_set(self, grid: Grid, stages: int) -> int:
        """The count of numbers that a pass needs besides the slabs that it stores."""
        model = self.analysis.model
        arrays = 2 * model.components + _WORKING_ARRAYS * model.m + 2 * len(model.program.terms)
        if model.d == 1:
            arrays += _BAND_ARRAYS * model.m**2
        return grid.size * (stages + 1) * arrays + (self.last.dense.values.size if self.last else 0)

    def _run(self, limit: float, progress: Progress) -> Pass:
        analysis, model, refinement = self.analysis, self.analysis.model, self.refinement
        first = 1 - self.last.dense.edges.item(1) / model.T if self.last else 1.0
        grid, depth = refinement.mesh.grid()
        stepping = refinement.stepping(grid, first)
        working = self._working_set(grid, stepping.stages)
        what = f"A grid of {' × '.join(map(str, grid.shape))} points"
        self.memory.check(working, what, LESS_MEMORY)
        task = f"pass {refinement.level + 1}"
        forecast = Forecast(limit - self.spent, limit * _CHECKED_SHARE[model.d > 1])

        def watch(done: float, work: float, stored: int) -> None:
            progress(task, done)
            self.memory.check(working + stored, what, LESS_MEMORY)
            if not forecast.keeps_budget(done, work, integrator.rejected + integrator.newton.troubles):
                time = (1 - done) * model.T
                raise EffortExhausted(
                    f"The effort limit rules out going on from t = {time:.6g}. {MORE_EFFORT}"
                )

        with threads_for(grid.size):
            space = analysis.space(grid, refinement.precision(depth, self.memory))
            integrator = Integrator(analysis, space, stepping, self._opening_on(grid))
            undecided = Undecided(integrator.context)
            dense = integrator.run(watch)
        self._opening = (grid, integrator.opening) if integrator.opening else None
        stats = {
            "steps": len(dense.edges) - 1,
            "stages": stepping.stages,
            "rejected": integrator.rejected,
            "sweeps": integrator.newton.sweeps,
            "grid": list(grid.shape),
            "dx": list(grid.spacing),
        }
        if self.velocity is not None:
            dense = replace(dense, velocity=self.velocity)
        if doubt := undecided.error:
            doubt /= max(float(np.abs(dense.at_origin(analysis.start)[: model.m]).min()), 1)
        work, blurred = integrator.context.work, integrator.blurred
        return Pass(dense, stats, work, integrator.unresolved, blurred, integrator.blind_spots, doubt)
