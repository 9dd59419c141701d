"""The forward equation, and its simulation."""

from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from ...errors import NotFiniteError
from ...numerics.arrays import Array
from .matrix import Matrix
from .mesh import Mesh
from .tape import Tape, per_path


@dataclass(frozen=True, eq=False)
class Mark:
    """A family of `sympy.stats`. The `parameters` of a finite one are its values, then their chances."""

    family: str
    parameters: Array

    def draw(self, count: int, random: np.random.Generator) -> Array:
        if self.family == "finite":
            values, chances = self.parameters.reshape(2, -1)
            return random.choice(values, count, p=chances / chances.sum())
        if self.family == "Exponential":
            return random.exponential(1 / self.parameters[0], count)
        return getattr(random, self.family.lower())(*self.parameters, count)


@dataclass(frozen=True, eq=False)
class Source:
    """Jumps at a constant `rate`. `size` reads t, x and the marks."""

    rate: float
    size: Tape
    marks: tuple[Mark, ...]

    def draw(self, count: int, random: np.random.Generator) -> Array:
        return np.array([mark.draw(count, random) for mark in self.marks]).reshape(len(self.marks), count)

    def landing(self, clock: Array, x: Array, marks: Array) -> Array:
        return x + self.size({"t": clock, "x": x, "marks": marks})


@dataclass(frozen=True, eq=False)
class Jumps:
    """One jump of a source on each of some paths. Those in the first half of a step come before its move."""

    source: Source
    paths: Array
    marks: Array
    is_early: bool


def _jumped(clock: Array, x: Array, jumps: list[Jumps]) -> Array:
    x = x.copy() if jumps else x
    for each in jumps:
        when = per_path(clock, x.shape[1])[:, each.paths]
        x[:, each.paths] = each.source.landing(when, x[:, each.paths], each.marks)
    return x


@dataclass(frozen=True, eq=False)
class Noise:
    """For each step of a mesh, ΔW and the jumps."""

    brownian: Array
    jumps: list[list[Jumps]]

    def thinned(self, nodes: Array) -> "Noise":
        def placed(first: int, last: int) -> list[Jumps]:
            steps = ((n, each) for n in range(first, last) for each in self.jumps[n])
            return [replace(each, is_early=2 * n + (not each.is_early) < first + last) for n, each in steps]

        brownian = np.array([self.brownian[a:b].sum(axis=0) for a, b in pairwise(nodes)])
        return Noise(brownian, [placed(a, b) for a, b in pairwise(nodes)])


@dataclass(frozen=True, eq=False)
class State:
    """dV = drift dt + axes·diag(scales)·mixing·dW, where V is log X on the axes in `logs`, else X.

    So a diagonal diffusion costs O(d), and one with constant correlations is a single matrix product.
    `floors` are the axes with a square root at zero: a step may cross it, but nothing reads a value below it.
    `growth` has, for each axis, a and b in its drift a·x + b, or zeros if it has no such form.
    With regimes, the d axes are followed by an indicator of each.
    """

    x0: Array
    logs: Array
    floors: Array
    drift: Tape
    scales: Tape
    mixing: Matrix
    axes: Matrix
    growth: Array
    sources: tuple[Source, ...]
    tilt: Array
    """A column that is added to the drift of W."""
    exact: bool
    """Whether a step of any length has the exact law."""

    @property
    def d(self) -> int:
        return self.mixing.width

    @property
    def regimes(self) -> int:
        return max(len(self.x0) - self.d, 1)

    def in_regime(self, x: Array, regime: Array | int) -> Array:
        """With the rows of the indicators."""
        inside = np.arange(len(self.x0) - self.d)[:, None] == np.broadcast_to(regime, x.shape[1])
        return np.concatenate([x, inside])

    def _moved(self, x: Array, move: Array) -> Array:
        if self.logs.all():
            return x * np.exp(move)
        moved = x + move
        moved[self.logs] = x[self.logs] * np.exp(move[self.logs])
        return moved

    def _floored(self, x: Array) -> Array:
        return np.where(self.floors[:, None], np.maximum(x, 0), x) if self.floors.any() else x

    def _shock(self, clock: Array, x: Array, brownian: Array) -> Array:
        return self.axes @ (self.scales({"t": clock, "x": x}) * (self.mixing @ brownian))

    def _step(self, clock: Array, length: Array | float, raw: Array, brownian: Array) -> Array:
        """Euler's step with full truncation, and Heun's correction of the drift."""
        if self.tilt.any():
            brownian = brownian + length * self.tilt
        x = self._floored(raw)
        shock, drift = self._shock(clock, x, brownian), self.drift({"t": clock, "x": x})
        if self.drift.reads("x"):
            predicted = self._floored(self._moved(raw, length * drift + shock))
            drift = (drift + self.drift({"t": clock, "x": predicted})) / 2
        return self._moved(raw, length * drift + shock)

    def z(self, clock: Array, x: Array, gradient: Array) -> Array:
        """(∇u)σ from the gradient of one function."""
        if self.logs.any():
            gradient = gradient * (x if self.logs.all() else np.where(self.logs[:, None], x, 1))
        return self.mixing.T @ (self.scales({"t": clock, "x": x}) * (self.axes.T @ gradient))

    def noise(self, mesh: Mesh, paths: int, random: np.random.Generator) -> Noise:
        brownian = np.zeros((len(mesh) - 1, self.d, paths))
        jumps: list[list[Jumps]] = [[] for _ in brownian]
        for n in np.flatnonzero(mesh.lengths):
            random.standard_normal(out=brownian[n])
            brownian[n] *= np.sqrt(mesh.lengths[n])
            for is_early, source in product((True, False), self.sources):
                counts = random.poisson(source.rate * mesh.lengths[n] / 2, paths)
                hit = (np.flatnonzero(counts > k) for k in range(counts.max()))
                jumps[n] += [Jumps(source, each, source.draw(len(each), random), is_early) for each in hit]
        return Noise(brownian, jumps)

    def drifted(self, clock: Array, x: Array, length: Array | float) -> Array:
        """Moved by the drift alone."""
        return self._floored(self._step(clock, length, x, np.zeros((self.d, 1))))

    def shifted(self, clock: Array, x: Array, brownian: Array) -> Array:
        """Moved by the noise alone."""
        return self._moved(x, self._shock(clock, x, brownian))

    def simulate(
        self, mesh: Mesh, noise: Noise, random: np.random.Generator, start: Array | None = None
    ) -> Array:
        """X at each node: (nodes, axes, paths)."""
        paths = noise.brownian.shape[-1]
        states = np.empty((len(mesh), len(self.x0), paths))
        raw = per_path(self.x0[:, None], paths) if start is None else start
        states[0] = self._floored(raw)
        timed = any(tape.reads("t") for tape in (self.drift, self.scales, *(s.size for s in self.sources)))
        for n, length in enumerate(mesh.lengths[:-1]):
            if length:
                # A random time in the step integrates any change of the coefficients in time.
                clock = mesh.clock(n) + length * (random.random((1, paths)) if timed else 0)
                raw = _jumped(clock, raw, [each for each in noise.jumps[n] if each.is_early])
                raw = self._step(clock, length, raw, noise.brownian[n])
                raw = _jumped(clock, raw, [each for each in noise.jumps[n] if not each.is_early])
            states[n + 1] = self._floored(raw)
        if not np.isfinite(states[-1]).all():
            time = mesh.times[np.isfinite(states).all(axis=(1, 2)).argmin()]
            raise NotFiniteError(
                f"The state is not finite at t = {time:.6g} on a simulated path. Check that the drift, the "
                "diffusion and the jumps are defined, and grow at most linearly, wherever a step may land. "
                "If the drift is stiff, raise steps."
            )
        return states

    def mean_after(self, time: float, x: Array) -> Array:
        """E[X] after that time, on the axes with a drift of the form in `growth`."""
        if not self.growth.any():
            return x
        rate, offset = self.growth[:, :, None]
        span = np.divide(np.expm1(rate * time), rate, out=np.full(rate.shape, time), where=rate != 0)
        grown = np.exp(rate * time) * x
        return grown + span * offset if offset.any() else grown
