"""`Extrapolation`: refine passes of second order until their extrapolated values agree."""

from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ...errors import NotFiniteError, SolverError
from ...numerics.arrays import Array
from ...numerics.threads import threads_for
from ..analysis.analysis import Analysis, analysis_of
from ..error_control.effort import (
    LESS_MEMORY,
    LIMIT_REACHED,
    PATIENCE,
    TOO_SLOW,
    WORK_LIMIT,
    EffortExhausted,
    doubts_for,
)
from ..error_control.estimates import SAFETY, estimate
from ..expectations.value_at_risk import Undecided
from ..grids.dense import Dense
from ..grids.grid import Grid
from ..memory import MemoryLimitError
from ..model import Model
from ..obstacles import FREE
from ..scheme import Outcome, Request, silent
from .beside import beside_boundary
from .dense_output import extrapolated, richardson
from .layers import penalty_of
from .meshes import Meshes
from .stepper import NoConvergence, Stepper

_TIGHTEST_PENALISED = 1e-8
_FIRST_SAFETY = 100
"""The estimate over the gap while there is only one, which could be small by chance."""
_GREATEST_ORDER = 3
"""The error that extrapolation leaves is not believed to fall faster than this power of the spacing."""
_LEAST_ORDER = 1.5
"""Without extrapolation. With the usual safety, that covers an error of first order too."""
_DENSE_WORK = 1e8
"""For the finest pass of a dense output on several axes, at effort 1."""
_RESTARTS, _MORE_STEPS = 3, 4
"""How often the passes begin again because their steps are too long, and the factor in the steps."""
_WORKING_ARRAYS = 40
"""Of the size of Y, during a step."""
_ROUNDING = 1e-12


def has_free_boundary(model: Model, tol: float) -> bool:
    return model.is_reflected or (
        model.obstacles is None and tol >= _TIGHTEST_PENALISED and penalty_of(model) > 0
    )


@dataclass(frozen=True)
class _Pass:
    dense: Dense
    start: Array
    """The field at (0, x0)."""
    work: float
    pulse: float
    unseen: float
    """The error from what the obstacles do between the points and the steps, and from undecided quantiles."""
    swept: float
    """That from what the solution sweeps through between two steps."""
    stats: dict[str, Any]


def _limit(meshes: Meshes, passes: list[_Pass]) -> tuple[Array, float]:
    """The field at the start, and its estimated error.

    On several axes the boundary's place in each cell leaves a noise, which extrapolation can magnify beyond
    what it removes. Then the last pass is taken as it is.
    """
    fineness, starts = np.array(meshes.fineness[: len(passes)]), np.array([each.start for each in passes])
    limits, size = richardson(list(starts), list(fineness)), np.maximum(np.abs(starts[-1]), 1)
    *earlier, gap = (np.abs(np.diff(limits, axis=0)) / size).max(axis=1).tolist()
    gain = (fineness[-1] / fineness[-2]) ** _GREATEST_ORDER
    found = estimate(gap, earlier[-1] if earlier else None, gain, _FIRST_SAFETY)
    gaps = (np.abs(starts[-3:-1] - starts[-1]) / size).max(axis=1)
    plain = SAFETY * float(np.max(gaps / ((fineness[-1] / fineness[-3:-1]) ** _LEAST_ORDER - 1)))
    return (starts[-1], plain) if meshes.analysis.model.d > 1 and plain < found else (limits[-1], found)


def _unseen(model: Model, errors: Array | float, start: Array) -> float:
    """Errors in each Y that arise away from x0, in the units of the tolerance for Y(0) and Z(0)."""
    y, z = np.abs(start[: model.m]), np.abs(start[model.layout.all_z]).reshape(model.m, -1).max(axis=1)
    return float(np.max(errors / np.minimum(np.maximum(y, 1), np.maximum(z, 1) * np.sqrt(model.T))))


def _numbers(analysis: Analysis, grid: Grid, steps: int) -> float:
    """About how many a pass holds: in its dense output, in one step, and in the history that delays read."""
    model = analysis.model
    dense = 4.5 * steps * (model.components + model.m) * grid.window(analysis.box, 0)[0].size
    remembered = min(analysis.longest_delay / model.T + 0.2, 1) if model.program.terms else 0
    return dense + grid.size * (_WORKING_ARRAYS * model.m + 3 * steps * remembered * model.components)


@dataclass(frozen=True)
class Extrapolation:
    tol: float
    effort: float

    @property
    def accuracy(self) -> float:
        return self.tol

    def solve(self, model: Model, request: Request) -> Outcome:
        whole = analysis_of(model, request.region)
        analysis = whole if model.d == 1 else whole.at_start
        meshes, passes = Meshes(analysis, self.tol), list[_Pass]()
        for restart in range(_RESTARTS + 1):
            try:
                error, reason = self._converge(meshes, passes, request, may_restart=restart < _RESTARTS)
                break
            except (NoConvergence, NotFiniteError) as fault:
                if restart == _RESTARTS:
                    raise (fault if isinstance(fault, NotFiniteError) else SolverError(str(fault))) from None
                meshes.steps *= _MORE_STEPS
                passes.clear()
        if analysis is whole:
            last, fineness = [each.dense for each in passes[-3:]], meshes.fineness[: len(passes)][-3:]
            dense, errors = extrapolated([each.at_start() for each in last], fineness, analysis)
            refine = partial(extrapolated, last, fineness, analysis)
        else:
            dense, errors = passes[-1].dense.at_start(), np.full((2, 2), np.inf)
            refine = partial(self._across_region, whole, meshes, passes, request)
        stats = {"passes": len(passes), "work": int(sum(each.work for each in passes))}
        at_start = _limit(meshes, passes)[0]
        passes[:] = (replace(each, dense=each.dense.at_start()) for each in passes)
        return Outcome(
            at_start=at_start,
            dense=dense,
            region=analysis.region,
            dynamics=analysis.coefficient_table,
            stats={"method": "extrapolation", "tol": self.tol, **passes[-1].stats, **stats},
            estimate=error,
            errors=errors,
            doubts=doubts_for(self.tol, error, reason),
            refine=refine,
        )

    def _across_region(
        self, analysis: Analysis, narrow: Meshes, passes: list[_Pass], request: Request
    ) -> tuple[Dense, Array]:
        """The dense output, from the finest three of these passes that are affordable on the whole domain."""
        meshes, request = Meshes(analysis, self.tol), replace(request, progress=silent)
        meshes.steps = max(meshes.steps, narrow.steps)

        def work(level: int) -> float:
            size = meshes.grid(level, request.memory)[0].size
            return passes[level].work * size / prod(passes[level].stats["grid"])

        last = max(2, sum(work(level) <= self.effort * _DENSE_WORK for level in range(len(passes))) - 1)
        while True:
            try:
                with np.errstate(all="ignore"):
                    denses = [self._run(meshes, last - k, request, np.inf).dense for k in range(3)][::-1]
                    return extrapolated(denses, meshes.fineness[last - 2 : last + 1], analysis)
            except MemoryLimitError:
                if last == 2:
                    raise
                last -= 1

    def _converge(
        self, meshes: Meshes, passes: list[_Pass], request: Request, may_restart: bool
    ) -> tuple[float, str]:
        """Fill in the passes. Returns the estimated error, and unless it meets the tolerance, why not."""
        limit, error = self.effort * WORK_LIMIT, np.inf
        for level, fineness in enumerate(meshes.fineness):
            try:
                passes.append(self._run(meshes, level, request, limit - sum(each.work for each in passes)))
                if level == 0 and not meshes.is_crowded and meshes.crowd(passes[0].dense):
                    passes[0] = self._run(meshes, level, request, limit)
            except (EffortExhausted, MemoryLimitError) as reached:
                if level < 3:
                    raise SolverError(str(reached)) from None
                return error, str(reached)
            if level < 2:
                continue
            if level == 2 and may_restart and passes[-1].swept > self.tol:
                raise NoConvergence("The steps are too long for the generator, and a finer grid is no help.")
            if level > 2:
                passes[-4] = replace(passes[-4], dense=passes[-4].dense.at_start())
            if (error := self._estimate(meshes, passes)) <= self.tol:
                return error, ""
            growth = passes[-1].work / passes[-2].work
            gain = (fineness / meshes.fineness[level - 1]) ** _GREATEST_ORDER
            needed = passes[-1].work * growth ** max(np.log(error / self.tol) / np.log(gain) - 1, 1)
            if level > 2 and needed > limit and passes[-1].work * growth > PATIENCE * limit:
                return error, TOO_SLOW
        return error, f"{len(passes)} refinements did not reach it. Loosen tol."

    def _estimate(self, meshes: Meshes, passes: list[_Pass]) -> float:
        found = _limit(meshes, passes)[1] * meshes.analysis.resolution.walls.slowness
        beside = beside_boundary(meshes.analysis, passes[-2].dense, passes[-1].dense)
        return max(found + passes[-1].unseen + passes[-1].swept, beside, passes[-1].pulse, _ROUNDING)

    def _run(self, meshes: Meshes, level: int, request: Request, limit: float) -> _Pass:
        analysis, model = meshes.analysis, meshes.analysis.model
        grid, precision = meshes.grid(level, request.memory)
        intervals = meshes.intervals(level)
        steps = sum(len(times) - 1 for times in intervals)
        what = f"{steps} steps on a grid of {' × '.join(map(str, grid.shape))} points"
        request.memory.check(_numbers(analysis, grid, steps), what, LESS_MEMORY)
        task = f"pass {level + 1}"

        def watch(done: float, work: float) -> None:
            request.progress(task, done)
            if work > limit:
                raise EffortExhausted(LIMIT_REACHED)

        with threads_for(grid.size):
            space = analysis.space(grid, precision)
            stepper = Stepper(analysis, space, intervals, self.tol, penalty_of(model))
            undecided = Undecided(stepper.context)
            dense = stepper.run(watch)
        if not np.abs(dense.values[-1]).max() < FREE / 2:
            raise NoConvergence(
                "The solution blows up, or the generator does at a jump of the data. Shorten T, or use a "
                "Lipschitz generator."
            )
        stats = {
            "steps": steps,
            "sweeps": stepper.solver.rounds,
            "grid": list(grid.shape),
            "dx": list(grid.spacing),
        }
        start = dense.at_origin(analysis.start)[: model.components]
        unseen = _unseen(model, stepper.unseen + stepper.releases.missed() + undecided.error, start)
        swept = _unseen(model, stepper.trace.missed(self.tol), start)
        return _Pass(dense, start, stepper.context.work, stepper.blind_spots.pulse, unseen, swept, stats)
