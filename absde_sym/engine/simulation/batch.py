"""One batch of fresh paths: the unit of work that a core or a worker gets."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...numerics.arrays import Array
from .correction import Control, Correction, Theta
from .mesh import COARSEST, Mesh
from .model import PathModel
from .moments import Moments
from .surrogate import Field, Surrogate

Tally = dict[str, Moments]


def stream(*key: int) -> np.random.Generator:
    """The random numbers of one piece of work, which depend on nothing but its key."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(key[0], spawn_key=key[1:])))


@dataclass(frozen=True)
class Batch:
    """One that `judges` also measures the biases."""

    key: tuple[int, ...]
    paths: int
    judges: bool


@dataclass(frozen=True, eq=False)
class Estimator:
    """`rival` is a poorer surrogate on the same mesh, for a problem whose result depends on the fit."""

    model: PathModel
    theta: Theta
    surrogate: Surrogate
    rival: Surrogate | None

    @property
    def _jitters_data(self) -> bool:
        data = self.model.data
        timed = any(each is not None and each.reads("t") for each in (data.terminal, data.terminal_z))
        return timed and self.model.horizon > self.model.T

    def _fields(
        self, surrogate: Surrogate, mesh: Mesh, nodes: Array, x: Array, random: np.random.Generator
    ) -> list[Field]:
        def clock(n: int) -> Array | None:
            return mesh.jittered(n, x.shape[-1], random) if n > mesh.end and self._jitters_data else None

        return [surrogate.at(node, x[n], clock=clock(n)) for n, node in enumerate(nodes)]

    def __call__(self, batch: Batch) -> Tally:
        with np.errstate(all="ignore"):
            return {name: Moments.of(values) for name, values in self._samples(batch).items()}

    def _samples(self, batch: Batch) -> dict[str, Array]:
        model, mesh, random = self.model, self.surrogate.mesh, stream(*batch.key)
        noise, every = model.state.noise(mesh, batch.paths, random), np.arange(len(mesh))
        x = model.state.simulate(mesh, noise, random)
        fields = self._fields(self.surrogate, mesh, every, x, stream(*batch.key, 0))
        control, correct = Control.of(self.surrogate, x, noise, fields, random), partial(Correction, model, self.theta)
        best = correct(mesh, x, noise, fields, control, stream(*batch.key, 1))
        samples = dict(zip(("z0", "z0 shift"), best.z0()), y0=best.y0)
        if not batch.judges:
            return samples
        samples["step noise"] = best.step_noise
        if self.rival is not None:
            samples["remainder"] = best.remainder(self.surrogate)
            del best
            others = self._fields(self.rival, mesh, every, x, stream(*batch.key, 0))
            samples["rival"] = samples["y0"] - correct(mesh, x, noise, others, control, stream(*batch.key, 1)).y0
            del others
        results = [samples["y0"]]
        for stride in 2, COARSEST:
            coarse, nodes = mesh.thinned(stride)
            shared, own, seen = noise.thinned(nodes), x[nodes], [fields[n] for n in nodes]
            if not model.state.exact:
                own = model.state.simulate(coarse, shared, random)
            if not model.state.exact or self._jitters_data:
                seen = self._fields(self.surrogate, coarse, nodes, own, random)
            results.append(correct(coarse, own, shared, seen, control.thinned(nodes), random).y0)
        fine, middle, rough = results
        # The second is the error of `fine` if that is a·Δt + b·Δt².
        return samples | {"halving": middle - fine, "steps": (5 * (middle - fine) - (rough - middle)) / 3}
