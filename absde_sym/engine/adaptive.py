"""Solve to a tolerance: refine everything together until two passes agree.

Each pass has a finer grid, a wider domain, finer quadrature and shorter slabs than the last, so the
difference between two passes measures all of those errors at once.
"""

from dataclasses import dataclass

import numpy as np

from ..errors import SolverError
from .breakpoints import breakpoints
from .dense import Dense
from .law import Precision
from .march import March, Pace
from .model import Array, Model
from .outcome import MemoryLimitError, Outcome, Request
from .survey import Survey

WORK_LIMIT = 6e8
"""Generator evaluations at grid points, for effort 1."""
_POLISH_WORK = 8e6
"""With rough data, what may be spent on the dense output once the start is accurate."""
_MAX_PASSES = 14
_FINEST_GRID = (200_000, 1200, 160)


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
    axes = [np.linspace(*survey.box[:, j], count) for j, count in enumerate(counts)]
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


class _Refinement:
    """The settings of successive passes."""

    def __init__(self, survey: Survey, tol: float) -> None:
        model = survey.model
        self.survey, self.tol, self.level = survey, max(tol, 1e-13), 0
        self.order = 8 if model.rough and tol > 3e-7 else 12
        self.deviations = float(np.sqrt(-2 * np.log(self.tol / 10)))
        box, _ = survey.extent(self.deviations)
        finest = (box[1] - box[0]) / _FINEST_GRID[model.d - 1]
        accuracy = max(tol, 1e-6) if model.rough else self.tol / (30 if model.d == 1 else 10)
        self.feature, self.resolved = survey.spacing(max(accuracy, 1e-13), self.order, box, finest)
        # Diffusion makes features as narrow as itself, and a strong drift needs a cell Péclet number near one.
        relative = (self.tol / 1e-4) ** (1 / 16) * (0.6 if not model.rough else (0.2, 0.4, 0.6)[model.d - 1])
        drift = survey.speed + np.array([np.abs(c).max() for c in self._drift()])
        self.spacing = np.minimum(
            self.feature, np.maximum(np.minimum(survey.deviation * relative, 2 / drift), finest)
        )
        self.nodes = 0.45 * (self.tol / 1e-4) ** (1 / 20)
        self.stages = 4 if tol >= (1e-5 if model.rough else 1e-4) else 6 if tol >= 1e-8 or model.rough else 8
        self.breaks = breakpoints(model, self.stages + (0 if model.rough else 1))

    def _drift(self) -> list[Array]:
        survey = self.survey
        return survey.frame.coefficients(survey.model.T / 2, list(survey.box.mean(axis=0)[:, None]))[0]

    def march(self) -> March:
        survey, level, rough = self.survey, self.level, self.survey.model.rough
        box, depth = survey.extent(self.deviations)
        tolerance = max(self.tol * (0.5**level if rough else 0.25**level), 1e-14)
        feature = float(2 * self.feature.min() * 0.8**level)
        precision = Precision(
            self.order, max(depth, self.deviations) + 3, self.nodes, feature, 4 + 2 * level, tolerance / 20
        )
        stages = self.stages + (2 if level and not rough else 0)
        pace = Pace(
            stages, tolerance, (1.2 if rough else 1) * 0.75**level, int((self.stages + 1) * 1.3**level)
        )
        return March(survey, survey.space(survey.grid(box, self.spacing), precision), pace, self.breaks)

    def refine(self, excess: float, stuck: bool) -> None:
        """Go to the next pass. `excess` is the last estimate in units of the tolerance."""
        model = self.survey.model
        if model.rough or model.state.affine is None:
            factor = (1.7, 1.4, 1.25)[model.d - 1]
        else:
            factor = float(
                np.clip(excess ** (1 / 12), 1.25 if model.d < 3 else 1.2, (2, 1.6, 1.3)[model.d - 1])
            )
        self.level, self.spacing = self.level + 1, self.spacing / factor
        self.nodes *= 0.8
        self.deviations = min(self.deviations + (3 if stuck else 0.5), 30)


def solve_adaptive(model: Model, tol: float, effort: float, request: Request) -> Outcome:
    survey = Survey(model, request.region)
    plan, gaps, spent, last_work = _Refinement(survey, tol), list[_Gap](), 0.0, 0.0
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
        stuck = len(recent) > 1 and recent[-1] > recent[-2] / 1.5
        if len(recent) == 3 and min(recent[1:]) > recent[0] / 1.5 and recent[-1] < 1e-8 and estimate > tol:
            reason = "Refinement no longer helps, because rounding error dominates. Loosen tol, or rescale the problem."
            break
        plan.refine(estimate / tol if level else 1, stuck)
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


def _run(plan: _Refinement, request: Request, budget: float) -> tuple[Dense, March]:
    model, survey = plan.survey.model, plan.survey
    grid = survey.grid(survey.extent(plan.deviations)[0], plan.spacing)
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

    march = plan.march()
    return march.run(watch), march
