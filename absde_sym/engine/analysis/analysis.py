"""Look at a problem's data before solving: how far must the grid extend, and how stiff is it?"""

from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from ...errors import NotFiniteError, ProblemError
from ...numerics.arrays import Array
from ...numerics.heaviside import pointwise
from ...numerics.roots import roots
from ..expectations.generator import Evaluate, Generator
from ..expectations.history import Frozen
from ..grids.grid import Grid
from ..grids.warp import Warp
from ..model import Data, Kernel, Model
from ..states.diffusion import DiffusionFrame
from ..states.gaussian import GaussianFrame
from ..states.space import Space
from ..states.state import Frame
from ..states.transition import Precision
from .breakpoints import switch_times

_DEVIATIONS = np.concatenate([np.arange(0, 12, 0.5), np.arange(12, 41, 2)])
_TYPICAL = np.array([0.13, 0.55, 0.97])


def frame_of(model: Model) -> Frame:
    state = model.state
    if state.affine is not None and all(start > 0 for start, log in zip(state.x0, state.logs) if log):
        return GaussianFrame(model)
    if model.d > 1:
        raise ProblemError(f"A geometric Brownian motion needs a positive x0, not {state.x0.tolist()}.")
    return DiffusionFrame(model)


@dataclass(frozen=True)
class Line:
    """A line parallel to `axis` through `point`, on which `data` is read at `times`."""

    frame: Frame
    data: Data
    times: Array
    axis: int
    point: Array

    def read(self, kernel: Kernel, at: Array) -> Array:
        xi = [at if j == self.axis else np.array(c) for j, c in enumerate(self.point)]
        times = self.times.reshape(-1, *[1] * at.ndim)
        return kernel.at(times, *self.frame.chart.to_x(xi)).reshape(len(kernel) * len(self.times), *at.shape)

    def at_time(self, time: float) -> "Line":
        return replace(self, times=np.array([time]))

    def _roots(self, kernel: Kernel, samples: Array) -> Array:
        return roots(lambda at: self.read(kernel, at), samples)[:200] if len(kernel) else np.empty(0)

    def marks(self, low: float, high: float) -> Array:
        """Where the data may do something sudden."""
        return self._roots(self.data.marks, np.linspace(low, high, 258))

    def joins(self, low: float, high: float) -> Array:
        """Where the data has a kink or a jump. The marks reveal a window that falls between samples."""
        return self._roots(self.data.joins, np.union1d(np.linspace(low, high, 258), self.marks(low, high)))


class Survey:
    """`region` is the box in x where the solution is wanted, and `box` the one around it in ξ."""

    def __init__(self, model: Model, region: Array | None) -> None:
        self.model, self.frame = model, frame_of(model)
        self.region = self.frame.region(3.0)
        if region is not None:
            self.region = np.sort(np.vstack([region, model.state.x0]), axis=0)[[0, -1]]
        self.box = self.frame.chart.box(self.region)
        if not np.isfinite(self.box).all():
            raise ProblemError(
                f"The region {self.region.T.tolist()} leaves the values that the state can take. Narrow it."
            )
        self.start = np.array(self.frame.chart.to_xi(list(model.state.x0)))
        self._reach = self.frame.reach(self.box, _DEVIATIONS)
        usual = self.box if region is None else self.frame.chart.box(self.frame.region(3.0))
        self.deviation = np.minimum((usual[1] - usual[0]) / 6, np.sqrt(model.T))
        self.rate, self.growth, self.speed = self._sensitivities()
        self.lines = self._choose_lines()
        self._surprise = self._measure_growth()
        self.jumps = model.terminal.rough and self._terminal_jumps()
        if self.jumps and model.reads_z_after_T and not model.own_terminal_z:
            raise ProblemError(
                "The generator reads Z after T, but the terminal data jumps, so its gradient is not a "
                "function. Say what Z is there with terminal_z=..., for example terminal_z=0."
            )

    def _probe(self, times: Array) -> tuple[Evaluate, Array]:
        """The generator at `times` on a coarse grid, and the terminal field to try it on."""
        model, count = self.model, (24, 10, 6)[self.model.d - 1]
        spacing = (self.box[1] - self.box[0]) / count
        grid = Grid(tuple(self.box[0] + 0.43 * spacing), tuple(spacing), (count,) * model.d)
        space = Space(self.frame, grid, Precision(2, 0, 0, 0, 0, 0), np.ones(grid.shape))
        space.step_rule = pointwise
        now = space.with_gradient(space.terminal_y(model.T), model.T)[:, None]
        return Generator(space, Frozen()).bind(times), now

    def pulse(self, dt: float) -> float | None:
        """A time at which the generator has a peak that steps of `dt` cannot follow, if there is one."""
        T = self.model.T
        sites = switch_times(self.model)[:100]
        sites = np.concatenate([sites, (sites[1:] + sites[:-1]) / 2])
        sites = sites[(dt < sites) & (sites < T - dt)]
        if not len(sites):
            return None
        try:
            evaluate, now = self._probe(np.append(sites + dt * np.array([[-1], [0], [1]]), T * _TYPICAL))
            values = evaluate(now, False).swapaxes(0, 1).reshape(3 * len(sites) + len(_TYPICAL), -1)
        except NotFiniteError:
            return None
        before, here, after = values[: -len(_TYPICAL)].reshape(3, len(sites), -1)
        peaks = np.abs(here - np.clip(here, np.minimum(before, after), np.maximum(before, after))).max(axis=1)
        return float(sites[peaks.argmax()]) if peaks.max() > 0.4 * np.abs(values).max() + 1e-9 else None

    def _sensitivities(self) -> tuple[float, float, Array]:
        """Bounds on |∂f/∂Y|, on the growth that it causes, and on |∂f/∂Z| for each axis.

        The last acts as a drift. All are taken at the terminal data.
        """
        model = self.model
        try:
            evaluate, now = self._probe(model.T * _TYPICAL)
            base, slopes = evaluate(now, False), []
            for c in range(model.components):
                moved, step = now.copy(), 1e-6 * (1 + np.abs(now[c]))
                moved[c] += step
                slopes.append((evaluate(moved, False) - base) / step)
        except NotFiniteError:
            return 0.0, 0.0, np.zeros(model.d)
        by_y = np.abs(slopes[: model.m]).sum(axis=0)
        by_z = np.abs(slopes[model.m :]).reshape(model.m, model.d, -1).sum(axis=0)
        damping = np.array([np.minimum(slopes[i][i], 0) for i in range(model.m)])
        # A generator with a jump has no slope there, which the quantile leaves out.
        top: Any = partial(np.quantile, q=0.9) if model.rough_generator else np.max
        return float(top(by_y)), float(top(by_y + 2 * damping)), top(by_z, axis=1)

    @property
    def stiffness(self) -> float:
        """The fastest rate of change that comes from Y, from Z or from the state's mean reversion."""
        ends = self.box + np.array([[0.25], [-0.25]]) * (self.box[1] - self.box[0])
        drift = np.array(
            [b + 0 * ends[:, 0] for b in self.frame.coefficients(self.model.T / 2, list(ends.T))[0]]
        )
        reversion = np.abs(np.diff(drift)[:, 0] / (ends[1] - ends[0])).max()
        return max(self.rate, float(np.sum(self.speed**2)) / 2, float(reversion) / 2)

    def _choose_lines(self) -> list[Line]:
        """Lines through x0, through a general point, and through the landmarks of the other axes."""
        model, lines = self.model, []
        after = np.unique(np.linspace(model.T, model.horizon, 3))
        for data, times in (
            (model.terminal_data, after),
            (model.generator_data, model.T * np.array([0.02, 0.37, 0.71, 1])),
        ):
            if not len(data.values):
                continue
            central = [Line(self.frame, data, times, j, self.start) for j in range(model.d)]
            lines += central
            if model.d > 1:
                sites = [[self.start[j], *line.marks(*self.box[:, j])[:2]] for j, line in enumerate(central)]
                points = [self.start + 0.73 * self.deviation, *np.array(list(product(*sites)))[1:]]
                lines += [Line(self.frame, data, times, j, point) for point in points for j in range(model.d)]
        return lines

    def _measure_growth(self) -> Array:
        """log(size of the data × chance of reaching it) for each number of deviations, side and axis."""
        size = np.zeros(self._reach.shape)
        for line in self.lines:
            values = np.abs(line.read(line.data.values, self._reach[:, :, line.axis]))
            logs = np.log(np.maximum(values, 1))
            growth = np.fmax.reduce(np.where(np.isinf(logs), np.nan, logs - logs[:, :1]), axis=0)
            size[:, :, line.axis] = np.where(
                np.isinf(logs).any(axis=0), np.nan, np.fmax(size[:, :, line.axis], growth)
            )
        return size - _DEVIATIONS[:, None, None] ** 2 / 2

    def extent(self, deviations: float) -> tuple[Array, float]:
        """The box outside which the data matters less than a normal tail that far out, and its depth."""
        matters = self._surprise > -(deviations**2) / 2
        beyond = len(_DEVIATIONS) - matters[::-1].argmax(axis=0)
        index = np.minimum(beyond, len(_DEVIATIONS) - 1)[None]
        if np.any(beyond == len(_DEVIATIONS)) or np.isnan(np.take_along_axis(self._surprise, index, 0)).any():
            if deviations > 8:
                return self.extent(deviations - 1)
            raise ProblemError(
                "The terminal data or the generator grows so fast in x that its expectation diverges or "
                "overflows. Use data that grows more slowly, or a shorter T or delay."
            )
        drift = np.array([[-1], [1]]) * np.minimum(self.speed * self.model.T, 300 * self.deviation)
        box = np.clip(np.take_along_axis(self._reach, index, 0)[0] + drift, *self.frame.walls)
        return box, float(_DEVIATIONS[index].max())

    def relevance(self, axis: int, at: Array) -> Array:
        """Roughly the largest chance, from within the region, of coming to each point."""
        drift, reach = self.speed[axis] * self.model.T, self._reach[:, :, axis]
        below = np.interp(-at - drift, -reach[:, 0], _DEVIATIONS)
        return np.exp(-(np.maximum(below, np.interp(at - drift, reach[:, 1], _DEVIATIONS)) ** 2) / 2)

    def _terminal_jumps(self) -> bool:
        for line in self.lines:
            if line.data is self.model.terminal_data:
                sites = line.joins(*self._reach[16, :, line.axis])
                offsets = np.outer([-1e-10, 1e-10, -1e-7, 1e-7], self.deviation[line.axis] + np.abs(sites))
                values = line.read(line.data.values, sites + offsets)
                near, far = np.abs(values[:, 1] - values[:, 0]), np.abs(values[:, 3] - values[:, 2])
                if np.any((near > 0.8 * far) & (near > 1e-11 * (1 + np.abs(values[:, 0])))):
                    return True
        return False

    def space(self, grid: Grid, precision: Precision) -> Space:
        relevance = reduce(np.multiply, (self.relevance(j, xi) for j, xi in enumerate(grid.points())))
        return Space(self.frame, grid, precision, relevance)

    def grid(self, box: Array, spacing: Array, warp: Warp) -> Grid:
        """A grid over `box` with a point at x0, or else with its mirror at the state's wall."""
        (low, high), start, walls = warp(box), warp(self.start), self.frame.walls
        first, last = np.floor((low - start) / spacing), np.ceil((high - start) / spacing)
        origin, counts = start + first * spacing, last - first + 1
        if np.any(origin - spacing <= walls[0]) or np.any(high + 2 * spacing >= walls[1]):
            counts = np.maximum(np.ceil((high - low) / spacing), 16)
            spacing = (high - low) / counts
            origin = low + spacing / 2
        return Grid(tuple(origin.tolist()), tuple(spacing.tolist()), tuple(map(int, counts)), warp)
