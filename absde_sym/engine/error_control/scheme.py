"""Solve to a tolerance: refine everything together until two passes agree.

Each pass has a finer grid, a wider domain, finer quadrature and shorter slabs than the last, so the
difference between two passes measures all of those errors at once.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import SolverError
from ...numerics.arrays import Array
from ..analysis.analysis import Survey
from ..grids.dense import Dense
from ..model import Model
from ..outcome import MemoryLimitError, Outcome, Request
from .refinement import Refinement

WORK_LIMIT = 6e8
"""Generator evaluations at grid points, for effort 1."""
_POLISH_WORK = 8e6
"""With rough data, what may be spent on the dense output once the start is accurate.
Less is spent once the first three quarters of [0, T] are accurate too."""
_MAX_PASSES = 14


class _Exhausted(SolverError):
    """The effort limit is reached."""


@dataclass(frozen=True)
class _Gap:
    """Differences between two passes: near (0, x0), and for Y and Z in each slab and then at t = 0."""

    start: float
    dense: Array
    promised: float
    """The largest of `dense` over the times at which the tolerance is pursued."""


def _compare(coarse: Dense, fine: Dense, survey: Survey) -> _Gap:
    model, m = survey.model, survey.model.m

    def gap(times: Array, axes: list[Array]) -> Array:
        a, b = coarse.table(times, axes), fine.table(times, axes)
        relative = (np.abs(a - b) / np.maximum(np.abs(b), 1)).reshape(len(times), model.components, -1)
        return np.stack([relative[:, :m].max(axis=(1, 2)), relative[:, m:].max(axis=(1, 2))], axis=1)

    counts = [min(int(n * 1.3), (4000, 150, 30)[model.d - 1]) for n in fine.grid.shape]
    warp = fine.grid.warp
    axes = [warp.inverse(np.linspace(low, high, n)) for low, high, n in zip(*warp(survey.box), counts)]
    within = fine.edges[:-1, None] + np.diff(fine.edges)[:, None] * np.array([1e-3, 0.3, 0.62, 1 - 1e-3])
    gaps = gap(np.append(within, 0.0), axes)
    dense = np.vstack([gaps[:-1].reshape(-1, 4, 2).max(axis=1), gaps[-1:]])
    # One point can agree by chance, so its neighbours must agree too.
    near = survey.start[:, None] + survey.deviation[:, None] * np.linspace(-0.06, 0.06, 5)
    start = float(gap(np.zeros(1), list(np.clip(near, *survey.box[:, :, None]))).max())
    last = model.T * (1 if not model.rough else 0.99 if model.d == 1 else 0.9)
    return _Gap(start, dense, float(dense[np.append(fine.edges[1:] < last, True)].max()))


def _estimate(gap: float, earlier: float | None, fastest: float = np.inf) -> float:
    """The finer pass's error: twice the gap, and more if the gaps shrink slowly.

    Two passes over rough data can agree by chance, so a gain beyond the `fastest` is not believed.
    """
    if earlier is None:
        return gap * (2 if fastest == np.inf else 30)
    slowness = float(np.clip(gap / max(earlier - gap, 1e-300), 1, 3))
    return max(2 * gap * slowness, earlier / fastest)


@dataclass(frozen=True)
class _Pass:
    """A solution with the estimates of its error: at the start, across the region, and slab by slab."""

    dense: Dense
    stats: dict[str, Any]
    unresolved: float
    estimate: float = np.inf
    dense_estimate: float = np.inf
    gap: _Gap | None = None
    rough: bool = False
    """Whether the tolerance is promised at the start alone."""

    @property
    def errors(self) -> Array:
        return 2 * self.gap.dense if self.gap else np.full((len(self.dense.edges), 2), np.inf)


def _judged(new: _Pass, last: _Pass, survey: Survey) -> _Pass:
    model, gap, earlier = survey.model, _compare(last.dense, new.dense, survey), last.gap
    dense = _estimate(gap.promised, earlier.promised if earlier else None)
    # A root that meets zero shows itself by slow convergence.
    kinked = model.may_kink and earlier is not None and gap.promised > max(earlier.promised / 5, 1e-10)
    fastest = 8 if model.moving_kinks or kinked else 60 if model.rough else np.inf
    start, rough = _estimate(gap.start, earlier.start if earlier else None, fastest), model.rough or kinked
    estimate = max(start, 0 if rough else dense, new.unresolved, 4e-15)
    return replace(new, estimate=estimate, dense_estimate=dense, gap=gap, rough=rough)


def _worth_polishing(best: _Pass, tol: float, work: float) -> bool:
    """Whether to go on for the sake of the dense output, if that brings the total work to `work`."""
    edges = best.dense.edges
    mostly = best.errors[np.append(edges[1:] < 0.75 * edges[0], True)].max() <= tol
    return best.dense_estimate > tol and work <= _POLISH_WORK * (0.4 if mostly else 1)


def _divergence(last: _Pass) -> SolverError:
    time = last.dense.edges[np.argmax(last.errors[:, 0] > 0.02)]
    return SolverError(
        f"Finer grids and wider domains keep changing the solution from about t = {time:.3g} down, so it may "
        "blow up there. Shorten T, or use data that grows more slowly."
    )


def _refine(plan: Refinement, tol: float, effort: float, request: Request) -> tuple[_Pass, str]:
    """The best pass, and why no better one was made."""
    survey, limit = plan.survey, effort * WORK_LIMIT
    passes, spent, work = list[_Pass](), 0.0, 0.0
    best = None
    for level in range(_MAX_PASSES):
        try:
            if spent + 1.5 * work > limit:
                raise _Exhausted("The effort limit was reached. Raise effort, or loosen tol.")
            new = _run(plan, request, limit - spent)
        except (_Exhausted, MemoryLimitError) as reached:
            if best is None:
                raise SolverError(str(reached)) from None
            return best, str(reached)
        growth, work = new.stats["work"] / (work or np.inf), new.stats["work"]
        spent += work
        new.stats.update(passes=level + 1, work=int(spent))
        if not plan.resolved:
            return new, "The data has a singularity or a feature too narrow for any grid. Widen or smooth it."
        passes.append(last := _judged(new, passes[-1], survey) if passes else new)
        best = last if best is None or last.estimate <= max(best.estimate, tol) else best
        polishing = best.estimate <= tol
        if polishing and not _worth_polishing(best, tol, (spent + growth * work) / effort):
            break
        if last.unresolved > tol and level:
            return best, "The generator is singular in time, beyond what steps can follow. Loosen tol."
        starts = [p.gap.start for p in passes[-3:] if p.gap]
        if spent > limit / 30 and len(starts) == 3 and min(starts[1:]) > max(starts[0] / 1.2, 0.01):
            raise _divergence(last)
        whole = polishing or not last.rough
        gaps = [max(p.gap.start, whole * p.gap.promised) for p in passes[-3:] if p.gap]
        rounding = max(1e-8, 1e-11 * np.abs(last.dense.values[-1]).max())
        if len(gaps) == 3 and rounding > min(gaps[1:]) > gaps[0] / 1.5 and not polishing:
            return best, "Rounding error dominates, so refining no longer helps. Loosen tol, or rescale."
        excess = (last.dense_estimate if polishing else last.estimate) / tol if level else 1
        plan.refine(excess, gaps[-2] / (gaps[-1] + 1e-300) if len(gaps) > 1 else np.inf)
    assert best is not None
    return best, f"{_MAX_PASSES} refinements did not reach it. Loosen tol."


def solve_adaptive(model: Model, tol: float, effort: float, request: Request) -> Outcome:
    survey = Survey(model, request.region)
    best, reason = _refine(Refinement(survey, tol), tol, effort, request)
    doubt = f"The tolerance {tol:g} was not reached: the estimated error is {best.estimate:.1e}. {reason}"
    stats, dynamics = {"method": "collocation", "tol": tol, **best.stats}, survey.frame.tabulate(survey.box)
    doubts = [] if best.estimate <= tol else [doubt]
    return Outcome(best.dense, survey.region, dynamics, stats, float(best.estimate), best.errors, doubts)


def _run(plan: Refinement, request: Request, budget: float) -> _Pass:
    model, grid = plan.survey.model, plan.grid()
    band = 60 * model.m**2 if model.d == 1 else 0
    working = grid.size * (plan.stages + 3) * (2 * model.components + 12 * model.m + band)
    what = f"A grid of {' × '.join(map(str, grid.shape))} points"
    request.check_memory(working, what, "Loosen tol or narrow the region")

    def watch(done: float, work: float, stored: int) -> None:
        request.progress(f"pass {plan.level + 1}", done)
        request.check_memory(working + stored, what, "Loosen tol or narrow the region")
        if work > budget:
            time = (1 - done) * model.T
            raise _Exhausted(f"The effort limit was reached at t = {time:.6g}. Raise effort, or loosen tol.")

    march = plan.march(grid)
    dense = march.run(watch)
    stats = {
        "steps": len(dense.edges) - 1,
        "stages": march.pace.stages,
        "rejected": march.rejected,
        "sweeps": march.sweeps,
        "grid": list(grid.shape),
        "dx": list(grid.spacing),
        "work": march.generator.work,
    }
    return _Pass(dense, stats, march.unresolved)
