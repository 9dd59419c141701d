"""Solve to a tolerance: refine everything together until two passes agree.

Each pass has a finer grid, a wider domain, finer quadrature and shorter slabs than the last, so the
difference between two passes measures all of those errors at once.
"""

from dataclasses import dataclass

import numpy as np

from ..errors import SolverError
from .dense import Dense
from .march import March
from .model import Array, Model
from .outcome import MemoryLimitError, Outcome, Request
from .refinement import Refinement
from .survey import Survey

WORK_LIMIT = 6e8
"""Generator evaluations at grid points, for effort 1."""
_POLISH_WORK = 8e6
"""With rough data, what may be spent on the dense output once the start is accurate."""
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
    axes = [warp.inverse(np.linspace(*warp(survey.box[:, j]), count)) for j, count in enumerate(counts)]
    within = fine.edges[:-1, None] + np.diff(fine.edges)[:, None] * np.array([1e-3, 0.3, 0.62, 1 - 1e-3])
    gaps = gap(np.append(within, 0.0), axes)
    dense = np.vstack([gaps[:-1].reshape(-1, 4, 2).max(axis=1), gaps[-1:]])
    # One point can agree by chance, so its neighbours must agree too.
    near = survey.start[:, None] + survey.deviation[:, None] * np.linspace(-0.06, 0.06, 5)
    start = float(gap(np.zeros(1), list(np.clip(near, *survey.box[:, :, None]))).max())
    last = model.T * (1 if not model.rough else 0.99 if model.d == 1 else 0.9)
    return _Gap(start, dense, float(dense[np.append(fine.edges[1:] < last, True)].max()))


def _estimate(gap: float, earlier: float | None, rough: bool) -> float:
    """The finer pass's error: twice the gap, and more if the gaps shrink slowly or suspiciously fast."""
    if earlier is None:
        return gap * (30 if rough else 2)
    slowness = float(np.clip(gap / max(earlier - gap, 1e-300), 1, 3))
    return max(2 * gap * slowness, earlier / 60 if rough else 0)


def solve_adaptive(model: Model, tol: float, effort: float, request: Request) -> Outcome:
    survey = Survey(model, request.region)
    plan, gaps, spent, last_work = Refinement(survey, tol), list[_Gap](), 0.0, 0.0
    best: tuple[Dense, March] | None = None
    estimate = dense_estimate = np.inf
    reason = f"{_MAX_PASSES} refinements did not reach it"
    for level in range(_MAX_PASSES):
        try:
            if spent + 1.5 * last_work > effort * WORK_LIMIT:
                raise _Exhausted("The effort limit was reached. Raise effort, or loosen tol.")
            dense, march = _run(plan, request, effort * WORK_LIMIT - spent)
        except (_Exhausted, MemoryLimitError) as limit:
            if best is None:
                raise SolverError(str(limit)) from None
            reason = str(limit)
            break
        growth, last_work = march.generator.work / (last_work or np.inf), march.generator.work
        spent += last_work
        if best is not None:
            gaps.append(_compare(best[0], dense, survey))
            earlier = gaps[-2] if len(gaps) > 1 else None
            dense_estimate = _estimate(gaps[-1].promised, earlier and earlier.promised, False)
            estimate = _estimate(gaps[-1].start, earlier and earlier.start, model.rough)
            estimate = max(estimate if model.rough else max(estimate, dense_estimate), 4e-15)
        best = dense, march
        if estimate <= tol and (dense_estimate <= tol or spent + growth * last_work > effort * _POLISH_WORK):
            break
        recent = [gap.start if model.rough else gap.promised for gap in gaps[-3:]]
        gain = recent[-2] / (recent[-1] + 1e-300) if len(recent) > 1 else np.inf
        rounding = 1e-8 * max(1.0, np.abs(dense.values[-1]).max() * 1e-3)
        if (
            len(recent) == 3
            and min(recent[1:]) > recent[0] / 1.5
            and recent[-1] < rounding
            and estimate > tol
        ):
            reason = "Refinement no longer helps, because rounding error dominates. Loosen tol, or rescale the problem."
            break
        plan.refine(estimate / tol if level else 1, gain)
    assert best is not None
    dense, march = best
    doubts = []
    if not plan.resolved:
        estimate, reason = (
            np.inf,
            "The data has a singularity or a feature too narrow for the finest grid. Widen or smooth it.",
        )
    if estimate > tol:
        doubts.append(
            f"The tolerance {tol:g} was not reached: the estimated error is {estimate:.1e}. {reason}"
        )
    stats = {
        "method": "collocation",
        "tol": tol,
        "passes": len(gaps) + 1,
        "steps": len(dense.edges) - 1,
        "stages": march.pace.stages,
        "rejected": march.rejected,
        "sweeps": march.sweeps,
        "grid": list(march.space.grid.shape),
        "dx": list(march.space.grid.spacing),
        "work": int(spent),
    }
    errors = 2 * gaps[-1].dense if gaps else np.full((len(dense.edges), 2), np.inf)
    return Outcome(
        dense, survey.region, survey.frame.tabulate(survey.box), stats, float(estimate), errors, doubts
    )


def _run(plan: Refinement, request: Request, budget: float) -> tuple[Dense, March]:
    model, grid = plan.survey.model, plan.grid()
    band = 60 * model.m**2 if model.d == 1 else 0
    working = grid.size * (plan.stages + 3) * (2 * model.components + 12 * model.m + band)
    what = f"A grid of {' × '.join(map(str, grid.shape))} points"
    request.check_memory(working, what, "Loosen tol or narrow the region")

    def watch(done: float, work: float, stored: int) -> None:
        request.progress(f"pass {plan.level + 1}", done)
        request.check_memory(working + stored, what, "Loosen tol or narrow the region")
        if work > budget:
            raise _Exhausted(
                f"The effort limit was reached at t = {(1 - done) * model.T:.6g}. Raise effort, or loosen tol."
            )

    march = plan.march(grid)
    return march.run(watch), march
