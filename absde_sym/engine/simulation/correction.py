"""One Newton step from the surrogate to the θ-scheme's solution, taken along fresh paths.

The errors e = Y - Ŷ and Z - Ẑ solve a linear BSDE, up to terms of second order. Its recursion needs no
regression: on each path it gives numbers whose conditional means are those errors. So Ŷ(0) + E[e(0)] has no
regression bias if the generator is linear, and `remainder.py` estimates the bias that any other leaves.
"""

import numpy as np

from ...numerics.arrays import Array
from .generator import Linearisation
from .model import PathModel
from .reading import Reading
from .regression import Replay
from .sample import ControlVariate, Sample
from .surrogate import check_finite

Theta = tuple[float, float, float]


class Correction:
    """`y0` is (m, paths). `errors` has e, and Z - Ẑ and U - Û if the generator reads them, at each node."""

    def __init__(
        self,
        model: PathModel,
        theta: Theta,
        sample: Sample,
        random: np.random.Generator,
        twin: "Correction | None" = None,
    ) -> None:
        """A `twin` has the same paths and random stream, but another fit."""
        self._twins = twin.linearisations if twin else {}
        self.model, self.random = model, random
        self.surrogate, self.mesh = sample.surrogate, sample.surrogate.mesh
        self.noise, self.fields = sample.noise, sample.fields
        self.paths, self.changes = sample.paths(model, random)
        self.errors = {block: np.zeros(getattr(self.paths, block).shape) for block in ("y", "z", "u")}
        self.linearisations: dict[int, Linearisation] = {}
        self.first = int(self.mesh.lengths[0] == 0)
        """The node at which the first step starts. An exercise date at 0 comes before it."""
        self.mean_z: dict[int, Array] = {}
        """For the first two steps, numbers whose mean is that of Z over the step."""
        self._sweep(theta, sample.control)
        self.y0 = self.paths.y[0] + self.errors["y"][0]

    def _generator(self, node: int) -> Array:
        field, count = self.fields[node], self.paths.x.shape[-1]
        reading = Reading.drawn(self.model.generator, self.mesh, node, count, self.random)
        replay = Replay(field.projections, field.window)
        own = Linearisation(reading, self.paths, replay, self._twins.get(node))
        self.linearisations[node] = own
        value = own.value + own.change(self.errors)
        check_finite(value, "generator", self.mesh.times[node])
        return value

    def carry_over_date(self, node: int, errors: dict[str, Array]) -> None:
        """Where an obstacle holds Y, it has no error."""
        free = np.asarray(self.fields[node].side == 0)
        for each in errors.values():
            each[node] = each[node + 1] * np.repeat(free, each.shape[1] // len(free), axis=0)

    def _sweep(self, theta: Theta, control: ControlVariate) -> None:
        theta1, theta2, theta3 = theta
        y, e, of_z = self.paths.y, self.errors["y"], self.errors["z"]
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
