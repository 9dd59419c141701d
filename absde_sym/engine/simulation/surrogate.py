"""The fitted solution û, with Ẑ = (∇û)σ, at each node of a mesh."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import NotFiniteError, crossed_obstacles
from ...numerics.arrays import Array
from .basis import Basis
from .mesh import Mesh
from .model import Data
from .state import Jumps, State
from .tape import Tape, per_path

_ROUNDING = 1e-12


def check_finite(values: Array, part: str, time: float) -> None:
    if not np.isfinite(values).all():
        raise NotFiniteError(
            f"The {part} is not finite at t = {time:.6g} on a simulated path. Check that it is defined "
            "wherever the state and the solution may go, and that the solution does not blow up. The fit can "
            "diverge too, if the generator is quadratic and the data steep or large: bound or rescale them."
        )


def _no_z(y: Array) -> Array:
    return np.zeros((len(y), 0, y.shape[1]))


@dataclass(frozen=True, eq=False)
class Fit:
    """Coefficients on a basis: of Y, where it is not data, and of the generator's projections."""

    basis: Basis
    y: Array
    projections: Array


@dataclass(frozen=True)
class Field:
    """Y as (m, paths) and Z as (m, d, paths). `side` is -1 or 1 where an obstacle holds Y, else 0."""

    y: Array
    z: Array
    projections: Array
    window: float
    side: Array | None = None


@dataclass(frozen=True, eq=False)
class Surrogate:
    """`fits` are by node, up to T. `reflects_at_end` says whether T is an exercise date.

    `window` is the one with which the quantiles of a VaR were fitted. `region` is the box that
    holds the paths of the fit, to three standard deviations on each axis.
    """

    state: State
    data: Data
    mesh: Mesh
    reflects_at_end: bool
    window: float
    region: Array
    fits: list[Fit | None]

    def is_date(self, node: int) -> bool:
        """Whether the obstacles act between this node and the next."""
        return node < self.mesh.end and not self.mesh.lengths[node]

    def since(self, node: int) -> "Surrogate":
        mesh = Mesh(self.mesh.times[node:], self.mesh.end - node)
        return replace(self, mesh=mesh, fits=self.fits[node:])

    @property
    def jitters_data(self) -> bool:
        """Whether the data after T depends on t, and so is read at random times."""
        timed = any(
            each is not None and each.reads("t") for each in (self.data.terminal, self.data.terminal_z)
        )
        return timed and len(self.mesh) > self.mesh.end + 2

    def thinned(self, stride: int) -> tuple["Surrogate", Array]:
        """On steps that many times as long, and the place of its nodes in this mesh."""
        mesh, nodes = self.mesh.thinned(stride)
        return replace(self, mesh=mesh, fits=[self.fits[n] for n in nodes[: mesh.end + 1]]), nodes

    def along(self, x: Array, random: np.random.Generator) -> list[Field]:
        """On paths from the first node."""

        def clock(n: int) -> Array | None:
            is_jittered = n > self.mesh.end and self.jitters_data
            return self.mesh.jittered(n, x.shape[-1], random) if is_jittered else None

        return [self.at(n, each, clock=clock(n)) for n, each in enumerate(x)]

    def _z(self, clock: Array, x: Array, gradients: list[Array]) -> Array:
        rows = [per_path(self.state.z(clock, x, each), x.shape[1]) for each in gradients]
        z = rows[0][None] if len(rows) == 1 else np.array(rows)
        # A norm has no gradient at its tip.
        return z if np.isfinite(z.sum()) else np.nan_to_num(z, posinf=0, neginf=0)

    def _given(self, tape: Tape, clock: Array, x: Array, with_z: bool) -> tuple[Array, Array]:
        trace, paths = tape.trace({"t": clock, "x": x}), x.shape[1]
        y = per_path(trace[-1], paths)
        if not with_z:
            return y, _no_z(y)
        gradients = tape.jacobian(trace, ["x"], paths).get("x", np.zeros((len(tape), *x.shape)))
        return y, self._z(clock, x, list(gradients))

    def obstacles(self, node: int, x: Array) -> tuple[Array, Array]:
        inputs = {"t": self.mesh.clock(node), "x": x}
        free = np.full((len(self.data.terminal), 1), np.inf)
        lower = per_path(self.data.lower(inputs) if self.data.lower else -free, x.shape[1])
        upper = per_path(self.data.upper(inputs) if self.data.upper else free, x.shape[1])
        if (crossed := np.argwhere(lower - upper > _ROUNDING * np.abs(upper))).size:
            i, path = crossed[0]
            equation = int(i) if len(lower) > 1 else None
            time = self.mesh.times[node]
            raise crossed_obstacles(
                lower[i, path], upper[i, path], time, x[: self.state.d, path].tolist(), equation, None
            )
        return lower, upper

    def reflected(self, node: int, x: Array, y: Array, z: Array) -> tuple[Array, Array, Array]:
        lower, upper = self.obstacles(node, x)
        side = (y > upper).astype(int) - (y < lower)
        for sign, tape in (-1, self.data.lower), (1, self.data.upper):
            if tape and z.size:
                z = np.where((side == sign)[:, None], self._given(tape, self.mesh.clock(node), x, True)[1], z)
        y = np.clip(y, lower, upper)
        check_finite(y, "obstacle", self.mesh.times[node])
        return y, z, side

    def at(self, node: int, x: Array, with_z: bool = True, clock: Array | None = None) -> Field:
        """`clock` replaces the time of a node after T."""
        clock = self.mesh.clock(node) if clock is None else clock
        fit = self.fits[node] if node <= self.mesh.end else None
        projections, side = np.empty((0, x.shape[1])), None
        if fit is not None:
            design, slopes, gradient = fit.basis(x)
            projections = fit.projections @ design
        if node >= self.mesh.end:
            y, z = self._given(self.data.terminal, clock, x, with_z)
            check_finite(y, "terminal data", self.mesh.times[node])
            if node > self.mesh.end and self.data.terminal_z and with_z:
                z = per_path(self.data.terminal_z({"t": clock, "x": x}), x.shape[1]).reshape(z.shape)
            if node == self.mesh.end and self.reflects_at_end:
                y, z, side = self.reflected(node, x, y, z)
        elif self.is_date(node):
            after = self.at(node + 1, x, with_z)
            y, z, side = self.reflected(node, x, after.y, after.z)
        else:
            assert fit is not None
            y = fit.y @ design
            z = self._z(clock, x, [gradient(slopes(row)) for row in fit.y]) if with_z else _no_z(y)
        return Field(y, z, projections, self.window, side)

    def compensated_jumps(
        self, node: int, length: float, x: Array, y: Array, jumps: list[Jumps], random: np.random.Generator
    ) -> Array:
        """The changes of û at the jumps of a step, less an unbiased estimate of their mean."""
        total, clock = np.zeros(y.shape), self.mesh.clock(node)
        for each in jumps:
            landing = each.source.landing(clock, x[:, each.paths], each.marks)
            total[:, each.paths] += self.at(node, landing, with_z=False).y - y[:, each.paths]
        for source in self.state.sources:
            landing = source.landing(clock, x, source.draw(x.shape[1], random))
            total -= source.rate * length * (self.at(node, landing, with_z=False).y - y)
        return total
