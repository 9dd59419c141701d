"""`ErrorControl`: refine until the tolerance is met, or until it is clear that it will not be."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import SolverError
from ..analysis.analysis import Analysis, analysis_of
from ..memory import MemoryLimitError
from ..model import Model
from ..scheme import Outcome, Progress, Request
from .dense_output import across_region, needs_refining, refined
from .effort import LIMIT_REACHED, MORE_EFFORT, PATIENCE, TOO_SLOW, WORK_LIMIT, EffortExhausted, doubts_for
from .moving_frame import in_moving_frame
from .passes import Pass, Passes

_FALLBACK_TOL = 1e-3
"""Looser passes than this are hardly cheaper."""
_MAX_PASSES = 14
_GENERAL_PATIENCE = 1 / 4
"""In place of `PATIENCE`. A general state converges slowly until the grid's ends are enough cells away."""
_FORECAST_MARGIN = 0.3
"""Convergence may speed up, so the forecast work must exceed the limit by this over the share spent."""
_NO_GAIN = 1.5
"""Gaps that fall by less than this over two passes have stopped falling."""
_SMALL_GAP, _SMALL_RELATIVE_GAP = 1e-8, 1e-11
"""Gaps that stop falling below these, the second times the solution's size, are rounding error."""
_LARGE_GAP = {False: 0.01, True: 0.5}
"""Gaps that stop falling above this mean that there is no solution to converge to. The second is for a
general state with kinks, where a coefficient's jump leaves an error that depends on its place in a cell."""
_DIVERGING_GAP = {False: 0.5, True: 0.1}
"""The same for the last two gaps on giving up. Past a blow-up they vary at random, so less is enough if
the estimate leaves no digit."""
_SHARPENING_SHARE = 1 / 4
"""Of the work limit, for deciding a quantile. The pass that then confirms it needs the rest."""
_TOO_NARROW = "The data has a singularity or a feature too narrow for any grid. Widen or smooth it."
_LEAKS = (
    "A peak of the generator stops Y, or nearly, and is so narrow that small errors can carry Y through it. "
    "Widen the peak, or state the bound as an obstacle."
)
_UNDECIDED = (
    "The level of a VaR is too near the edge of an atom of its loss, or of a gap in the loss's law, to tell "
    "on which side the quantile lies. Move the level away from that edge, or use CVaR, which does not jump."
)
_TOO_SOON = (
    "An exercise date is so soon, and x0 so near its boundary, that no grid resolves Z(0). "
    "Move the date to 0 or further from it."
)


@dataclass(frozen=True)
class ErrorControl:
    tol: float
    effort: float

    @property
    def accuracy(self) -> float:
        return self.tol

    def solve(self, model: Model, request: Request) -> Outcome:
        whole = analysis_of(model, request.region)
        # The corners of a general state's region are far harder than x0, and seldom read.
        analysis = whole.at_start if whole.state.is_general and request.region is None else whole
        passes, best, reason = self._best(analysis, request)
        # Each exercise date leaves a layer that no refinement removes.
        deferred = not (reason or len(model.dates)) and needs_refining(best, self.tol)
        dense = best.dense
        errors = best.located_errors if best.start_only else best.errors
        refine = partial(refined, passes, self.tol, self.effort) if deferred else None
        if analysis is not whole:
            dense, errors = dense.at_start(), np.full((2, 2), np.inf)
            refine = partial(across_region, whole, best, self.tol, self.effort, request.memory)
        return Outcome(
            at_start=best.gap.at_start if best.gap else best.dense.at_origin(analysis.start),
            dense=dense,
            region=analysis.region,
            dynamics=analysis.coefficient_table,
            stats={"method": "collocation", "tol": self.tol, **best.stats},
            estimate=float(best.estimate),
            errors=errors,
            doubts=doubts_for(self.tol, best.estimate, reason),
            refine=refine,
        )

    def _best(self, analysis: Analysis, request: Request) -> tuple[Passes, Pass, str]:
        """If not even one pass fits in the effort, a loose result is better than none."""
        passes = Passes(*in_moving_frame(analysis), self.tol, request.memory)
        try:
            return passes, *self._converge(passes, request.progress)
        except (EffortExhausted, MemoryLimitError) as reached:
            if self.tol >= _FALLBACK_TOL or isinstance(reached, MemoryLimitError):
                raise SolverError(str(reached)) from None
        passes, best, _ = ErrorControl(_FALLBACK_TOL, self.effort)._best(analysis, request)
        missed = best.estimate > self.tol
        return passes, best, f"It lies beyond the effort limit. {MORE_EFFORT}" if missed else ""

    def _converge(self, passes: Passes, progress: Progress) -> tuple[Pass, str]:
        """The best pass and, unless it meets the tolerance, why no better one was made."""
        limit, best = self.effort * WORK_LIMIT, None
        for _ in range(_MAX_PASSES):
            try:
                last = passes.advance(limit, progress)
            except (EffortExhausted, MemoryLimitError) as reached:
                if best is None:
                    raise
                return best, _UNDECIDED if best.undecided > self.tol else str(reached)
            if not passes.refinement.mesh.resolved:
                return last, _TOO_NARROW
            if last.estimate <= self.tol:
                return last, ""
            if last.blind_spots.leak > self.tol:
                return last, _LEAKS
            best = last if best is None or last.estimate <= best.estimate else best
            if passes.look_closer():
                continue
            if last.undecided > self.tol:
                if passes.sharpen(_SHARPENING_SHARE * limit):
                    continue
                if last.gap:
                    return last, _UNDECIDED
            gaps = [gap.start if last.start_only else max(gap.start, gap.dense.max()) for gap in passes.gaps]
            if reason := self._reason_to_stop(passes, last, gaps, limit):
                return best, reason
            gain = gaps[-2] / (gaps[-1] + 1e-300) if len(gaps) > 1 else np.inf
            passes.refinement.refine(last.estimate / self.tol if gaps else 1, gain, last.dense)
        assert best is not None
        return best, f"{_MAX_PASSES} refinements did not reach it. Loosen tol."

    def _reason_to_stop(self, passes: Passes, last: Pass, gaps: list[float], limit: float) -> str:
        if gaps and last.unresolved > self.tol:
            return "The generator is singular in time, beyond what steps can follow. Loosen tol."
        if gaps and passes.refinement.unseen(last.blind_spots) > self.tol:
            return "The solution grazes a jump of the generator. Loosen tol, or smooth the jump."
        if gaps and last.estimate == passes.refinement.level_rounding:
            return "Rounding blurs the tail beyond a risk measure's level. Give it as a short decimal."
        if gaps and last.blurred > self.tol:
            return _TOO_SOON if passes.next_total > PATIENCE * limit else ""
        if len(gaps) >= 3 and min(gaps[-2:]) > gaps[-3] / _NO_GAIN:
            if min(gaps[-2:]) < max(_SMALL_GAP, _SMALL_RELATIVE_GAP * np.abs(last.dense.values[-1]).max()):
                return "Rounding error dominates, so refining no longer helps. Loosen tol, or rescale."
            large = _LARGE_GAP[passes.analysis.model.rough and passes.analysis.state.is_general]
            if passes.next_total > PATIENCE * limit and min(gap.start for gap in passes.gaps[-2:]) > large:
                raise _divergence(last)
        patience = _GENERAL_PATIENCE if passes.analysis.state.is_general else PATIENCE
        if gaps and passes.next_total > patience * limit:
            margin = max(_FORECAST_MARGIN * limit / passes.next_total, 1)
            if self._forecast(passes, last, gaps) > margin * limit:
                if len(gaps) > 1 and min(gaps[-2:]) > _DIVERGING_GAP[last.estimate >= 1]:
                    raise _divergence(last)
                return TOO_SLOW
        if passes.next_total > limit:
            return LIMIT_REACHED
        return ""

    def _forecast(self, passes: Passes, last: Pass, gaps: list[float]) -> float:
        """The work of the pass that would meet the tolerance, at the best rate over two or three passes."""
        recent = np.array(gaps[-4:]) + 1e-300
        gains = (recent[:-2] / recent[-1]) ** (1 / np.arange(len(recent) - 1, 1, -1))
        gain = gains.max() if len(gains) else passes.refinement.strategy.greatest_gain
        count = np.log(last.estimate / self.tol) / np.log(max(gain, 1.01))
        return float(last.work * passes.growth ** min(count, _MAX_PASSES))


def _divergence(last: Pass) -> SolverError:
    # Just before a blow-up the passes already differ, so its time is where they have no digit in common.
    errors = last.errors[:, 0]
    time = last.dense.edges[np.argmax(errors >= min(1, errors.max()))]
    return SolverError(
        f"Finer grids and wider domains keep changing the solution from about t = {time:.3g} down, so it may "
        "blow up there. Shorten T, or use data that grows more slowly. If distant data counts, widen region."
    )
