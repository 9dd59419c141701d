"""One batch of fresh paths: the unit of work that a core or a worker gets."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...numerics.arrays import Array
from .correction import Control, Correction, Theta
from .mesh import COARSEST
from .model import PathModel
from .moments import Moments, Tally
from .remainder import Misfit, remainder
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

    def _samples(self, batch: Batch) -> dict[str, Array]:
        model, mesh, random = self.model, self.surrogate.mesh, stream(*batch.key)
        noise, every = model.state.noise(mesh, batch.paths, random), np.arange(len(mesh))
        x = model.state.simulate(mesh, noise, random)
        fields = self.surrogate.along(mesh, every, x, stream(*batch.key, 0))
        control, correct = (
            Control.of(self.surrogate, x, noise, fields, random),
            partial(Correction, model, self.theta),
        )
        best = correct(mesh, x, noise, fields, control, stream(*batch.key, 1))
        samples = dict(zip(("z0", "z0 shift"), best.z0()), y0=best.y0)
        if not batch.judges:
            return samples
        samples["step noise"] = control.step_noise(noise, mesh)
        if self.misfit is not None:
            samples["remainder"] = remainder(best, self.surrogate, self.misfit)
        del best
        if self.rival is not None:
            others = self.rival.along(mesh, every, x, stream(*batch.key, 0))
            samples["rival"] = (
                samples["y0"] - correct(mesh, x, noise, others, control, stream(*batch.key, 1)).y0
            )
            del others
        results = [samples["y0"]]
        for stride in 2, COARSEST:
            coarse, nodes = mesh.thinned(stride)
            shared, own, seen = noise.thinned(nodes), x[nodes], [fields[n] for n in nodes]
            if not model.state.exact:
                own = model.state.simulate(coarse, shared, random)
            if not model.state.exact or self.surrogate.jitters_data:
                seen = self.surrogate.along(coarse, nodes, own, random)
            results.append(correct(coarse, own, shared, seen, control.thinned(nodes), random).y0)
        fine, middle, rough = results
        # The second is the error of `fine` if that is a·Δt + b·Δt².
        return samples | {"halving": middle - fine, "steps": (5 * (middle - fine) - (rough - middle)) / 3}
