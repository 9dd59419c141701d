"""`MonteCarlo`: its settings, and a solve with them."""

from dataclasses import dataclass
from math import ceil
from numbers import Integral
from typing import Any

import numpy as np

from ...errors import ProblemError, SolverError
from ...numerics.arrays import Array
from ...numerics.threads import threads_for
from ..scheme import Request
from ..theta.scheme import ThetaScheme
from .assessment import Assessment, z0_error
from .control import PILOT, Controller
from .costs import Costs, check_reversion, first_steps
from .mesh import COARSEST
from .model import PathModel
from .rounds import Round, Setting, Spread, on_cores
from .streams import stream
from .surrogate import Surrogate
from .tilt import tilted

DEFAULT_TOL = 1e-3
_LIMITS = {"paths": (100, 10**10), "steps": (COARSEST, 100_000), "seed": (0, 2**128)}
_JUDGING_SHARE = 8
"""Of a fixed number of paths, one in this many measures the biases."""
_CAUSES = {"sampling": "sampling", "steps": "the time steps", "regression": "the regression's bias"}
_LEAPS = (
    "The level of a VaR is near the edge of an atom of its loss, or of a gap in the loss's law. Move the "
    "level away from that edge, use CVaR, which does not jump, or use a grid."
)


@dataclass(frozen=True)
class Simulated:
    """`at_start` has Y(0) and then Z(0) row by row."""

    at_start: Array
    surrogate: Surrogate
    region: Array
    estimate: float
    stats: dict[str, Any]
    doubts: list[str]


def _check_digits(model: PathModel, errors: Assessment) -> None:
    if errors.total < 1:
        return
    cause = "The"
    if errors.largest == "steps" and not model.state.exact:
        cause = "The state's drift may be too stiff for Euler's steps, or the"
    elif any(each.level for each in model.generator.conditionals):
        cause = "A risk measure is fitted poorly if its loss has an atom or a gap: then use a grid. Or the"
    raise SolverError(
        f"The simulation found no digit of Y(0): its estimate is {errors.total:.1e}, most of it "
        f"from {_CAUSES[errors.largest]}. {cause} solution may blow up. Raise effort, or shorten T."
    )


@dataclass(frozen=True)
class MonteCarlo:
    """The θ-scheme with regression on simulated paths, in any dimension.

    Left to itself it chooses `paths` and `steps` to meet a tolerance. One `seed` gives one result, whatever
    the workers.
    """

    paths: int | None = None
    steps: int | None = None
    seed: int = 0
    theta: tuple[float, float, float] = (0.5, 0.5, 0.5)

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", ThetaScheme(self.theta).theta)
        for name, (least, most) in _LIMITS.items():
            value = getattr(self, name)
            if value is None and name != "seed":
                continue
            if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
                raise ProblemError(
                    f"{name} must be a whole number from {least} to the limit of {most:.3g}, not {value!r}."
                )
            object.__setattr__(self, name, int(value))

    def _fixed(self, setting: Setting) -> tuple[Round, Assessment]:
        assert self.paths is not None
        costs = setting.costs
        current = Round(setting, 0, costs.sizes(self.steps or first_steps(costs.model), 1.0, self.paths))
        judging = max(PILOT, self.paths // _JUDGING_SHARE)
        if self.paths - judging < 2:
            judging = self.paths
        return current, current.draw(judging, self.paths - judging)

    def _doubts(self, model: PathModel, last: Round, errors: Assessment, tol: float | None) -> list[str]:
        doubts, steps, misfit = [], last.estimator.surrogate.mesh.steps, last.estimator.misfit
        if steps < model.fewest_steps:
            doubts.append(
                f"The error of the time steps cannot be judged, since a risk measure or a kink spans a delay "
                f"of only {model.shortest_move:.3g}. Raise steps to {ceil(model.fewest_steps)}."
            )
        if tol is not None and errors.total > tol:
            cause = errors.largest
            remedy = "Raise effort or max_memory, or loosen tol."
            if self.paths or (self.steps and cause == "steps"):
                remedy = f"Raise {'steps' if cause == 'steps' else 'paths'}, or loosen tol."
            if cause == "regression" and misfit is not None and np.any(misfit.leap > misfit.gap):
                remedy = _LEAPS
            doubts.append(
                f"The error estimate is {errors.total:.1e}, above tol = {tol:g}, and most of it is from "
                f"{_CAUSES[cause]}. {remedy}"
            )
        if errors.is_erratic:
            doubts.append(
                "A few paths carry much of the variance, so the error estimate cannot be trusted. The "
                "result rests on rare events, or its variance is infinite. Tighten tol, or use a grid."
            )
        return doubts

    def solve(
        self, model: PathModel, request: Request, tol: float | None, effort: float, spread: Spread | None
    ) -> Simulated:
        """The engine's entry. Users call `solve(problem, scheme)`."""
        if tol is None and self.paths is None and self.steps is None:
            tol = DEFAULT_TOL
        if self.steps is None:
            check_reversion(model)
        # One BLAS thread sums in one order, and the batches fill the cores.
        with threads_for(0):
            costs = Costs(tilted(Costs(model, request.memory), stream(self.seed)), request.memory)
            setting = Setting(costs, self.seed, self.theta, spread or on_cores, request.progress)
            if self.paths is None:
                last, errors = Controller(setting, tol or DEFAULT_TOL, effort, self.steps).run()
            else:
                last, errors = self._fixed(setting)
        _check_digits(model, errors)
        surrogate = last.estimator.surrogate
        stats = {
            "method": "monte carlo",
            **({} if tol is None else {"tol": tol}),
            "seed": self.seed,
            "theta": list(self.theta),
            "steps": surrogate.mesh.steps,
            "paths": last.paths,
            "fitted_paths": last.sizes.paths,
            "basis": max(len(fit.basis) for fit in surrogate.fits if fit),
            "errors": errors.parts,
            "z0_error_estimate": z0_error(last.tally, errors, model.T),
        }
        region = surrogate.region if request.region is None else request.region
        at_start = np.concatenate([last.tally["y0"].mean, last.tally["z0"].mean.ravel()])
        doubts = self._doubts(model, last, errors, tol)
        return Simulated(at_start, surrogate, region, errors.total, stats, doubts)
