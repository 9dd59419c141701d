"""One batch of fresh paths: the unit of work that a core or a worker gets."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...numerics.arrays import Array
from .correction import Correction, Theta
from .mesh import COARSEST
from .model import PathModel
from .moments import Moments, Tally
from .passage import outruns_noise, passed_over
from .remainder import Misfit, crossings, remainder
from .sample import ControlVariate, Sample
from .streams import stream
from .surrogate import Surrogate

_FIELDS, _CORRECTION = range(2)
"""The random streams that a fit and its rival share."""


@dataclass(frozen=True)
class Batch:
    """One that `judges` also measures the biases."""

    key: tuple[int, ...]
    paths: int
    judges: bool


@dataclass(frozen=True, eq=False)
class Estimator:
    """`misfit` is for a nonlinear problem, and `rival`, a poorer fit, for one that rests on projections."""

    model: PathModel
    theta: Theta
    surrogate: Surrogate
    misfit: Misfit | None
    rival: Surrogate | None

    def __call__(self, batch: Batch) -> Tally:
        with np.errstate(all="ignore"):
            return {name: Moments.of(values) for name, values in self._samples(batch).items()}

    def _samples(self, batch: Batch) -> dict[str, Array]:
        model, mesh, random = self.model, self.surrogate.mesh, stream(*batch.key)
        noise = model.state.noise(mesh, batch.paths, random)
        x = model.state.simulate(mesh, noise, random)
        fields = self.surrogate.along(x, stream(*batch.key, _FIELDS))
        control = ControlVariate.of(self.surrogate, x, noise, fields, random)
        sample = Sample(self.surrogate, x, noise, fields, control)
        correct = partial(Correction, model, self.theta)
        best = correct(sample, stream(*batch.key, _CORRECTION))
        z0, shift = best.z0()
        samples = {"y0": best.y0, "z0": z0, "z0 shift": shift}
        if not batch.judges:
            return samples
        samples["step noise"] = control.step_noise(noise, mesh)
        if self.misfit is not None:
            samples["remainder"] = remainder(best, self.misfit)
        if model.generator.has_steps:
            samples["crossings"] = crossings(best)
        if model.generator.uses("x") and outruns_noise(model.state, mesh, x):
            samples["passed"] = passed_over(best)
        if self.rival is not None:
            samples["rival"] = best.y0 - self._rival_y0(self.rival, sample, best, batch.key)
        middle, rough = (correct(sample.thinned(stride, random), random).y0 for stride in (2, COARSEST))
        samples["halving"] = middle - best.y0
        # The error of `best`, if that is a·Δt + b·Δt².
        samples["steps"] = (5 * (middle - best.y0) - (rough - middle)) / 3
        return samples

    def _rival_y0(self, rival: Surrogate, sample: Sample, best: Correction, key: tuple[int, ...]) -> Array:
        """With the same paths, control variate and random numbers."""
        poorer = replace(sample, surrogate=rival, fields=rival.along(sample.x, stream(*key, _FIELDS)))
        return Correction(self.model, self.theta, poorer, stream(*key, _CORRECTION), best).y0
