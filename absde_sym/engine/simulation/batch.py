"""One batch of fresh paths: the unit of work that a core or a worker gets."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...numerics.arrays import Array
from .correction import Control, Correction, Theta
from .mesh import COARSEST
from .model import PathModel
from .moments import Moments, Tally
from .passage import outruns_noise, passed_over
from .remainder import Misfit, crossings, remainder
from .streams import stream
from .surrogate import Surrogate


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

    def _on_longer_steps(
        self, stride: int, fine: Correction, control: Control, random: np.random.Generator
    ) -> Array:
        """Y(0) from the same noise."""
        state, (surrogate, nodes) = self.model.state, self.surrogate.thinned(stride)
        noise, x, fields = fine.noise.thinned(nodes), fine.paths.x[nodes], [fine.fields[n] for n in nodes]
        if not state.exact:
            x = state.simulate(surrogate.mesh, noise, random)
        if not state.exact or surrogate.jitters_data:
            fields = surrogate.along(x, random)
        own = control.thinned(nodes) if state.exact else Control.of(surrogate, x, noise, fields, random)
        return Correction(self.model, self.theta, surrogate, x, noise, fields, own, random).y0

    def _samples(self, batch: Batch) -> dict[str, Array]:
        model, mesh, random = self.model, self.surrogate.mesh, stream(*batch.key)
        noise = model.state.noise(mesh, batch.paths, random)
        x = model.state.simulate(mesh, noise, random)
        fields = self.surrogate.along(x, stream(*batch.key, 0))
        control = Control.of(self.surrogate, x, noise, fields, random)
        correct = partial(Correction, model, self.theta)
        best = correct(self.surrogate, x, noise, fields, control, stream(*batch.key, 1))
        samples = dict(zip(("z0", "z0 shift"), best.z0()), y0=best.y0)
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
            others = self.rival.along(x, stream(*batch.key, 0))
            poorer = correct(self.rival, x, noise, others, control, stream(*batch.key, 1), best)
            samples["rival"] = best.y0 - poorer.y0
            del others, poorer
        middle, rough = (self._on_longer_steps(each, best, control, random) for each in (2, COARSEST))
        # The second is the error of `best` if that is a·Δt + b·Δt².
        return samples | {
            "halving": middle - best.y0,
            "steps": (5 * (middle - best.y0) - (rough - middle)) / 3,
        }
