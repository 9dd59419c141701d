"""One Newton step from the surrogate to the θ-scheme's solution, taken along fresh paths.

The errors e = Y - Ŷ and Z - Ẑ solve a linear BSDE, up to terms of second order. Its recursion needs no
regression: on each path it gives numbers whose conditional means are those errors. So Ŷ(0) + E[e(0)] has no
regression bias if the generator is linear, and `remainder.py` estimates the bias that any other leaves.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from .changes import Changes, changes_at
from .generator import Linearisation, Paths
from .mesh import Mesh
from .model import PathModel
from .reading import Reading
from .regression import Replay
from .state import Noise
from .surrogate import Field, Surrogate, check_finite

Theta = tuple[float, float, float]


@dataclass(frozen=True)
class Control:
    """A martingale, summed from each node on, and the mean of its integrand Ẑ over each step."""

    martingale: Array
    z: list[Array]

    @staticmethod
    def of(
        surrogate: Surrogate, x: Array, noise: Noise, fields: list[Field], random: np.random.Generator
    ) -> "Control":
        lengths, moves = surrogate.mesh.lengths, np.zeros((len(x), *fields[0].y.shape))
        for n in np.flatnonzero(lengths[: len(x) - 1]).tolist():
            moves[n] = np.einsum("ijp,jp->ip", fields[n].z, noise.brownian[n])
            moves[n] += surrogate.compensated_jumps(n, lengths[n], x[n], fields[n].y, noise.jumps[n], random)
        return Control(np.cumsum(moves[::-1], axis=0)[::-1], [each.z for each in fields])

    def step_noise(self, noise: Noise, mesh: Mesh) -> Array:
        """Has about the variance that comes from holding Ẑ fixed over each step."""
        inner = [n for n in range(1, mesh.end) if mesh.lengths[n - 1] and mesh.lengths[n]]
        moves = (np.einsum("ijp,jp->ip", self.z[n] - self.z[n - 1], noise.brownian[n]) for n in inner)
        return sum(moves, np.zeros(self.martingale.shape[1:])) / np.sqrt(2)

    def thinned(self, nodes: Array) -> "Control":
        """The same martingale serves a coarser mesh, so that the two results differ by little noise."""
        means = [sum(self.z[a + 1 : b], self.z[a]) / (b - a) for a, b in zip(nodes, nodes[1:])]
        return Control(self.martingale[nodes], means)


def paths_of(
    model: PathModel,
    surrogate: Surrogate,
    x: Array,
    noise: Noise,
    fields: list[Field],
    control: Control,
    random: np.random.Generator,
) -> tuple[Paths, list[Changes]]:
    """The second is empty if the generator reads no U and no mark."""
    rows, y = None if model.generator.uses("z") else 0, np.array([each.y for each in fields])
    z = np.array([each.z.reshape(-1, x.shape[-1])[:rows] for each in fields])
    if not model.channels:
        return Paths(x, y, z, y[:, :0], y[:, :0], control.martingale), []
    changes = [
        changes_at(surrogate, model.channels, n, x[n], y[n], noise.jumps, random) for n in range(len(x))
    ]
    u, marks = np.array([each.u for each in changes]), np.array([each.marks for each in changes])
    return Paths(x, y, z, u, marks, control.martingale), changes


class Correction:
    """`y0` is (m, paths). `errors` has e, and Z - Ẑ and U - Û if the generator reads them, at each node."""

    def __init__(
        self,
        model: PathModel,
        theta: Theta,
        surrogate: Surrogate,
        x: Array,
        noise: Noise,
        fields: list[Field],
        control: Control,
        random: np.random.Generator,
        twin: "Correction | None" = None,
    ) -> None:
        """A `twin` has the same paths and random stream, but another fit."""
        self._twins = twin.linearisations if twin else {}
        self.model, self.noise, self.fields, self.random = model, noise, fields, random
        self.surrogate, self.mesh = surrogate, surrogate.mesh
        self.paths, self.changes = paths_of(model, surrogate, x, noise, fields, control, random)
        self.errors = {block: np.zeros(getattr(self.paths, block).shape) for block in ("y", "z", "u")}
        self.linearisations: dict[int, Linearisation] = {}
        self.first = int(self.mesh.lengths[0] == 0)
        self.mean_z: dict[int, Array] = {}
        """For the first two steps, numbers whose mean is that of Z over the step."""
        self._sweep(theta, control)
        self.y0 = self.paths.y[0] + self.errors["y"][0]

    def _generator(self, node: int) -> Array:
        field, count = self.fields[node], self.paths.x.shape[-1]
        reading = Reading.drawn(self.model.generator, self.mesh, node, count, self.random)
        own = Linearisation(
            reading, self.paths, Replay(field.projections, field.window), self._twins.get(node)
        )
        self.linearisations[node] = own
        value = own.value + own.change(self.errors)
        check_finite(value, "generator", self.mesh.times[node])
        return value

    def carry_over_date(self, node: int, errors: dict[str, Array]) -> None:
        """Where an obstacle holds Y, it has no error."""
        free = np.asarray(self.fields[node].side == 0)
        for each in errors.values():
            each[node] = each[node + 1] * np.repeat(free, each.shape[1] // len(free), axis=0)

    def _sweep(self, theta: Theta, control: Control) -> None:
        (theta1, theta2, theta3), y, e, of_z = theta, self.paths.y, self.errors["y"], self.errors["z"]
        f = self._generator(self.mesh.end)
        for n in reversed(range(self.mesh.end)):
            if not (h := self.mesh.lengths[n]):
                self.carry_over_date(n, self.errors)
                f = self._generator(n)
                continue
            move = y[n + 1] - y[n] - (control.martingale[n] - control.martingale[n + 1])
            move += e[n + 1]
            if of_z.size or n < self.first + 2:
                mean_z = ((move + (1 - theta2) * h * f) / h)[:, None] * self.noise.brownian[n] + control.z[n]
                if n < self.first + 2:
                    self.mean_z[n] = mean_z
                if of_z.size:
                    fitted = theta3 * self.paths.z[n] + (1 - theta3) * self.paths.z[n + 1]
                    np.subtract(mean_z.reshape(fitted.shape), fitted, out=of_z[n])
            if self.changes:
                self.errors["u"][n] = self.changes[n].errors(move + h * f)
            e[n] = move + h * f
            before, f = f, self._generator(n)
            e[n] += theta1 * h * (f - before)

    def z0(self) -> tuple[Array, Array]:
        """Z(0), extrapolated from the first two steps, and the size of that extrapolation."""
        first, second = self.mean_z[self.first], self.mean_z[self.first + 1]
        shift = (first - second) / 2
        if not self.first:
            return first + shift, shift
        free = np.asarray(self.fields[0].side == 0)[:, None]
        return np.where(free, first + shift, self.fields[0].z), shift * free
