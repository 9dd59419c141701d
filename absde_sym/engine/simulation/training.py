"""Fit the surrogate, by the θ-scheme with regressions for its conditional expectations.

Its errors reach Y(0) only at second order, since `correction.py` removes the first.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from ...errors import ProblemError, SolverError
from ...numerics.arrays import Array
from ...numerics.threads import on_all_cores
from .basis import Basis
from .changes import changes_at
from .features import Features
from .generator import Linearisation, Paths
from .mesh import COARSEST, STABLE, Mesh
from .model import PathModel
from .reading import Reading
from .regression import Regression
from .surrogate import Fit, Surrogate, check_finite

_SCATTER = 0.1
"""Of T. The paths start this long before 0, so that û has a gradient at x0."""
_MEMORY = 0.5
"""The share of a path's residual that goes on to the step before. With none the regressions' biases pile up,
and with all of it their noise does."""
_WINDOW = 0.25
"""At richness 1. The mean over it of a normal law's quantiles near 0.99 is 0.15% too large."""
_STIFF_PATHS = 0.01
"""The share of paths on which the generator may be too steep in Y for stable steps."""
_OUTLIER = 10.0
"""Times its 99th percentile: the most by which the martingale may miss the move of û in a step."""
_SAMPLE = 2048
"""Paths that place the knots."""
_BEYOND = 0.00135
"""The chance that a normal variable is more than three standard deviations above its mean."""
_CHUNK = 2048
"""Paths whose arrays fit in a core's cache."""


class StiffError(SolverError):
    """The steps are too long for an explicit scheme."""

    def __init__(self, steps: int, rate: float, time: float) -> None:
        super().__init__(steps, rate, time)
        self.steps = steps

    def __str__(self) -> str:
        return (
            "The generator's slope in Y is {1:.3g} at t = {2:.3g}, so a simulation needs at least {0} steps, "
            "or the solution blows up there. Raise steps or effort, or shorten T."
        ).format(*self.args)


@dataclass(frozen=True)
class Sizes:
    """`richness` scales the number of basis functions, and `paths` are those that they are fitted to."""

    steps: int
    paths: int
    richness: float


@dataclass(frozen=True)
class Slope:
    """Of the generator in Z: the first equation's mean over paths and times, and the mean of ∫|slope|² dt."""

    mean: Array
    energy: float


def _in_chunks(function: Callable[[Array], tuple[Array, ...]], x: Array) -> list[Array]:
    chunks = (np.ascontiguousarray(x[:, i : i + _CHUNK]) for i in range(0, x.shape[1], _CHUNK))
    return [np.concatenate(parts, axis=-1) for parts in zip(*on_all_cores(function, chunks))]


def _region(x: Array, x0: Array) -> Array:
    """From the state at each node up to T."""
    some = x[np.linspace(0, len(x) - 1, COARSEST + 1).astype(int), :, : 2 * _SAMPLE]
    ends = np.quantile(some, [_BEYOND, 1 - _BEYOND], axis=-1).reshape(-1, len(x0))
    return np.array([np.minimum(ends.min(axis=0), x0), np.maximum(ends.max(axis=0), x0)])


class _Training:
    def __init__(self, model: PathModel, mesh: Mesh, sizes: Sizes, random: np.random.Generator) -> None:
        self.model, self.mesh, self.sizes, self.random = model, mesh, sizes, random
        state, count = model.state, sizes.paths
        self.noise = state.noise(mesh, count, random)
        scatter = np.sqrt(_SCATTER * model.T) * random.standard_normal((model.d, count))
        start = state.shifted(mesh.clock(0), state.x0[:, None], scatter)
        if state.regimes > 1:
            start = state.in_regime(start[: model.d], random.integers(state.regimes, size=count))
        x = state.simulate(mesh, self.noise, random, start)
        y, martingale = np.zeros((2, len(mesh), model.m, count))
        z = np.zeros((len(mesh), model.m * model.d * model.generator.uses("z"), count))
        u = np.zeros((len(mesh), model.m * len(model.channels), count))
        marks = np.zeros((len(mesh), sum(each.marks for each in model.channels), count))
        self.slope = Slope(np.zeros(model.d), 0.0)
        self.paths = Paths(x, y, z, u, marks, martingale)
        self.unfixed = np.zeros(u.shape[1:], bool)
        """Where Û, at the node that was kept last, is the change at a jump that cannot happen."""
        window = _WINDOW / sizes.richness**0.5
        region = _region(x[: mesh.end + 1, : model.d], state.x0[: model.d])
        fits: list[Fit | None] = [None] * (mesh.end + 1)
        self.surrogate = Surrogate(state, model.data, mesh, model.T in model.dates, window, region, fits)

    def field(self, node: int, x: Array) -> list[Array]:
        def y_and_z(chunk: Array) -> tuple[Array, Array]:
            field = self.surrogate.at(node, chunk)
            return field.y, field.z

        return _in_chunks(y_and_z, x)

    def keep(self, node: int, y: Array, z: Array) -> None:
        self.paths.y[node] = y
        if self.paths.z.size:
            self.paths.z[node] = z.reshape(-1, z.shape[-1])
        if channels := self.model.channels:
            x, jumps = self.paths.x[node], self.noise.jumps
            own = changes_at(self.surrogate, channels, node, x, y, jumps, self.random)
            self.paths.u[node], self.paths.marks[node] = own.u, own.marks
            self.unfixed = np.tile(own.is_silent, (len(y), 1)) & (own.u != 0)

    def martingale_move(self, node: int) -> Array:
        """In the step after `node`, with the next node's û for this one's. The paths keep its sum."""
        length, x = self.mesh.lengths[node], self.paths.x[node]
        move = np.zeros(self.paths.y.shape[1:])
        if length:
            y, z = self.field(node + 1, x)
            move = np.einsum("ijp,jp->ip", z, self.noise.brownian[node])
            move += self.surrogate.compensated_jumps(
                node + 1, length, x, y, self.noise.jumps[node], self.random
            )
            # A wild gradient on one far path would otherwise feed on itself, from fit to fit.
            miss = self.paths.y[node + 1] - y - move
            most = _OUTLIER * np.quantile(np.abs(miss), 0.99, axis=1, keepdims=True)
            move += miss - np.clip(miss, -most, most)
        self.paths.martingale[node] = self.paths.martingale[node + 1] + move
        return move

    def basis(self, node: int) -> Basis:
        mesh, stop = self.mesh, self.mesh.stop_after(node)
        now, later = self.paths.x[[node, stop], :, :_SAMPLE]
        times = float(mesh.times[node]), float(mesh.times[stop])
        families = self.model.families_at(self.sizes.richness)
        features = Features.fitted(self.model.state, families, *times, now, later)
        slopes = None
        if node < mesh.end and (fit := self.surrogate.fits[node + 1]) and len(fit.y):
            slopes = fit.basis(now).slopes(fit.y[self.random.integers(len(fit.y))])
        return Basis.fitted(features, now, slopes, self.sizes.richness, self.random)

    def regression(self, basis: Basis, x: Array) -> Regression:
        (design,) = _in_chunks(lambda chunk: (basis(chunk).matrix,), x)
        return Regression(design, self.surrogate.window)

    def generator(self, node: int, regression: Regression) -> Array:
        reading = Reading.drawn(self.model.generator, self.mesh, node, self.sizes.paths, self.random)
        own = Linearisation(reading, self.paths, regression)
        check_finite(own.value, "generator", self.mesh.times[node])
        self.check_u(own)
        self.check_stability(node, own.slopes("y"))
        self.add_slope(self.mesh.lengths[node], own.slopes("z"))
        return own.value

    def check_u(self, generator: Linearisation) -> None:
        reads = [each.row for each in self.model.generator.reads if each.block == "u"]
        if generator.needs(self.unfixed) or self.unfixed[reads].any():
            raise ProblemError(
                "MonteCarlo does not support U in a regime in which its jump or switch cannot happen, since "
                "no path shows it there. Multiply it by its rate, or with d <= 3, solve on a grid."
            )

    def check_stability(self, node: int, of_y: Array) -> None:
        rate = np.quantile(np.abs(of_y).sum(axis=1).max(axis=0), 1 - _STIFF_PATHS)
        longest = self.mesh.lengths.max(where=self.mesh.times < self.model.T, initial=0)
        if COARSEST * longest * rate > STABLE:
            needed = COARSEST * ceil(min(self.model.T * rate / STABLE, np.iinfo(np.int32).max))
            raise StiffError(needed, rate, self.mesh.times[node])

    def add_slope(self, length: float, of_z: Array) -> None:
        self.slope = Slope(
            self.slope.mean + length / self.model.T * of_z[0, : self.model.d].mean(axis=-1),
            self.slope.energy + length * float(np.square(of_z).sum(axis=1).mean(axis=-1).max()),
        )

    def run(self, theta: float, progress: Callable[[float], None]) -> Surrogate:
        mesh, paths, fits = self.mesh, self.paths, self.surrogate.fits
        for node in reversed(range(mesh.end + 1, len(mesh))):
            self.keep(node, *self.field(node, paths.x[node]))
            if node + 1 < len(mesh):
                self.martingale_move(node)
        f = residual = np.zeros(paths.y.shape[1:])
        for node in reversed(range(mesh.end + 1)):
            x, length = paths.x[node], mesh.lengths[node]
            move = self.martingale_move(node)
            basis = self.basis(node)
            regression = self.regression(basis, x)
            if not length:
                self.keep(node, *self.field(node, x))
                residual = residual * (paths.y[node] == paths.y[node + 1])
                f = self.generator(node, regression)
                y = np.empty((0, len(basis)))
            else:
                target = paths.y[node + 1] + _MEMORY * residual - move + length * f
                y = regression.coefficients(target)
                paths.y[node] = y @ regression.design
                if paths.z.size or paths.u.size:
                    fits[node] = Fit(basis, y, y[:0])
                    self.keep(node, *self.field(node, x))
                before, f = f, self.generator(node, regression)
                target += theta * length * (f - before)
                y = regression.coefficients(target)
                paths.y[node] = y @ regression.design
                residual = target - paths.y[node]
                check_finite(residual**2, "solution", mesh.times[node])
            projections = np.concatenate(regression.kept)
            fits[node] = Fit(basis, y, projections) if len(y) or len(projections) else None
            progress(1 - node / (mesh.end + 1))
        return self.surrogate


def train(
    model: PathModel,
    sizes: Sizes,
    theta: float,
    random: np.random.Generator,
    progress: Callable[[float], None],
) -> tuple[Surrogate, Slope]:
    training = _Training(model, Mesh.of(model.T, model.horizon, model.dates, sizes.steps), sizes, random)
    return training.run(theta, progress), training.slope
