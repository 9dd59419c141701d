"""Fresh paths, and what a fit gives along them."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from .changes import Changes, changes_at
from .generator import Paths
from .mesh import Mesh
from .model import PathModel
from .state import Noise
from .surrogate import Field, Surrogate


@dataclass(frozen=True)
class ControlVariate:
    """A martingale, summed from each node on, and the mean of its integrand Ẑ over each step."""

    martingale: Array
    z: list[Array]

    @staticmethod
    def of(
        surrogate: Surrogate, x: Array, noise: Noise, fields: list[Field], random: np.random.Generator
    ) -> "ControlVariate":
        lengths, moves = surrogate.mesh.lengths, np.zeros((len(x), *fields[0].y.shape))
        for n in np.flatnonzero(lengths[: len(x) - 1]).tolist():
            moves[n] = np.einsum("ijp,jp->ip", fields[n].z, noise.brownian[n])
            moves[n] += surrogate.compensated_jumps(n, lengths[n], x[n], fields[n].y, noise.jumps[n], random)
        return ControlVariate(np.cumsum(moves[::-1], axis=0)[::-1], [each.z for each in fields])

    def step_noise(self, noise: Noise, mesh: Mesh) -> Array:
        """Has about the variance that comes from holding Ẑ fixed over each step."""
        inner = [n for n in range(1, mesh.end) if mesh.lengths[n - 1] and mesh.lengths[n]]
        moves = (np.einsum("ijp,jp->ip", self.z[n] - self.z[n - 1], noise.brownian[n]) for n in inner)
        return sum(moves, np.zeros(self.martingale.shape[1:])) / np.sqrt(2)

    def thinned(self, nodes: Array) -> "ControlVariate":
        """The same martingale serves a coarser mesh, so that the two results differ by little noise."""
        means = [sum(self.z[a + 1 : b], self.z[a]) / (b - a) for a, b in zip(nodes, nodes[1:])]
        return ControlVariate(self.martingale[nodes], means)


@dataclass(frozen=True)
class Sample:
    """`x` and `fields` are by node, from the first of the surrogate's mesh."""

    surrogate: Surrogate
    x: Array
    noise: Noise
    fields: list[Field]
    control: ControlVariate

    @staticmethod
    def drawn(surrogate: Surrogate, mesh: Mesh, start: Array, random: np.random.Generator) -> "Sample":
        """From each column of `start`, on the surrogate's mesh or a first part of it."""
        noise = surrogate.state.noise(mesh, start.shape[1], random)
        return Sample.along(surrogate, surrogate.state.simulate(mesh, noise, random, start), noise, random)

    @staticmethod
    def along(surrogate: Surrogate, x: Array, noise: Noise, random: np.random.Generator) -> "Sample":
        fields = surrogate.along(x, random)
        return Sample(surrogate, x, noise, fields, ControlVariate.of(surrogate, x, noise, fields, random))

    def thinned(self, stride: int, random: np.random.Generator) -> "Sample":
        """From the same noise, on steps that many times as long."""
        surrogate, nodes = self.surrogate.thinned(stride)
        state, noise = surrogate.state, self.noise.thinned(nodes)
        if not state.exact:
            return Sample.along(surrogate, state.simulate(surrogate.mesh, noise, random), noise, random)
        x = self.x[nodes]
        fields = surrogate.along(x, random) if surrogate.jitters_data else [self.fields[n] for n in nodes]
        return Sample(surrogate, x, noise, fields, self.control.thinned(nodes))

    def paths(self, model: PathModel, random: np.random.Generator) -> tuple[Paths, list[Changes]]:
        """What the generator reads. The list is empty if it reads no U and no mark."""
        x, martingale = self.x, self.control.martingale
        y = np.array([each.y for each in self.fields])
        z_rows = model.m * model.d * model.generator.uses("z")
        z = np.array([each.z.reshape(-1, x.shape[-1])[:z_rows] for each in self.fields])
        if not model.channels:
            return Paths(x, y, z, y[:, :0], y[:, :0], martingale), []
        changes = [
            changes_at(self.surrogate, model.channels, n, x[n], y[n], self.noise.jumps, random)
            for n in range(len(x))
        ]
        u, marks = np.array([each.u for each in changes]), np.array([each.marks for each in changes])
        return Paths(x, y, z, u, marks, martingale), changes
