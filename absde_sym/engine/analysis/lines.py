"""Lines through the domain, along which a problem's data is examined."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...numerics.arrays import Array
from ...numerics.roots import roots
from ..kernel import Kernel
from ..model import Data, Model
from ..states.state import State

_SAMPLES = 258
_MOST_ROOTS = 200
_MARK_SLACK = 1e-11
"""Of the distance between samples. A mark only says where to look, so it need not be right to rounding."""
_SOURCE_TIMES = np.array([0.02, 0.37, 0.71, 1])
"""Shares of T. They are uneven, so that no usual period hides the generator's data."""
_ASIDE = 0.73
"""In standard deviations: a point that no symmetry of the data is likely to pass through."""
_OFF_WALL = 0.02
"""In standard deviations. No point of a grid lies on a wall, so the data may have a pole there."""


@dataclass(frozen=True)
class Line:
    """A line parallel to `axis` through `point`, on which `data` is read at `times`."""

    state: State
    data: Data
    times: Array
    axis: int
    point: Array

    def points(self, at: Array) -> list[Array]:
        return self.state.chart.to_x(
            [at if j == self.axis else np.array(c) for j, c in enumerate(self.point)]
        )

    def read_in_x(self, kernel: Kernel, x: list[Array]) -> Array:
        shape = np.broadcast_shapes(*map(np.shape, x))
        times = self.times.reshape(-1, *[1] * len(shape))
        return kernel.at(times, *x).reshape(len(kernel) * len(self.times), *shape)

    def read(self, kernel: Kernel, at: Array) -> Array:
        return self.read_in_x(kernel, self.points(at))

    def at_time(self, time: float) -> "Line":
        return replace(self, times=np.array([time]))

    def _roots(self, kernel: Kernel, samples: Array, slack: float = 0) -> Array:
        if not len(kernel):
            return np.empty(0)
        return roots(lambda at: self.read(kernel, at), samples, slack)[:_MOST_ROOTS]

    def marks(self, low: float, high: float) -> Array:
        """Where the data may do something sudden."""
        return self._roots(self.data.marks, np.linspace(low, high, _SAMPLES), _MARK_SLACK)

    def joins(self, low: float, high: float) -> Array:
        """Where the data has a kink or a jump. The marks reveal a window that falls between samples."""
        samples = np.union1d(np.linspace(low, high, _SAMPLES), self.marks(low, high))
        return self._roots(self.data.joins, samples)


def choose_lines(model: Model, state: State, start: Array, box: Array, deviation: Array) -> list[Line]:
    """Lines through x0, through a general point, and through the landmarks of the other axes."""
    lines = []
    inside = state.walls[0] + _OFF_WALL * deviation, state.walls[1] - _OFF_WALL * deviation
    after = np.unique(np.linspace(model.T, model.horizon, 3))
    for data, times in (model.terminal_data, after), (model.generator_data, model.T * _SOURCE_TIMES):
        if not len(data.values):
            continue
        central = [Line(state, data, times, j, start.clip(*inside)) for j in range(model.d)]
        lines += central
        if model.d > 1:
            sites = [[start[j], *line.marks(*box[:, j])[:2]] for j, line in enumerate(central)]
            points = [start + _ASIDE * deviation, *np.array(list(product(*sites)))[1:]]
            # Points that differ only along a line give the same one.
            distinct = {(j, *np.delete(p, j)): (j, p) for p in (*points, start) for j in range(model.d)}
            lines += [
                Line(state, data, times, j, p.clip(*inside)) for j, p in distinct.values() if p is not start
            ]
    return lines
