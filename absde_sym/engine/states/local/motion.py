"""A state's coefficients, in the coordinates of the local lattices."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....numerics.arrays import Array
from ...grids.chart import WALLED, Chart
from ..coefficients import by_ito
from ..space import Space

_INSIDE = 1e-6
"""In cells: how far inside the grid's end, which may be a wall, the coefficients are last evaluated."""
_ALIKE = 1e-11
"""Of a coefficient's size: less variation than this is rounding error."""
_SHARES = np.array([0.07, 0.38, 0.66, 0.94])
"""Of a stretch of time: where coefficients that change with it are examined."""


def _straight(chart: Chart, axes: Array) -> Chart:
    return replace(chart, shapes=tuple("linear" if own else shape for own, shape in zip(axes, chart.shapes)))


def converted(points: Sequence[Array], source: Chart, target: Chart) -> list[Array]:
    """Between charts that differ only in their stretches, or in being straight on an axis with a wall."""
    same = np.equal(source.shapes, target.shapes)
    if same.all() and source.stretch is target.stretch:
        return list(points)
    source, target = (replace(_straight(each, same), anchor=0 * each.anchor) for each in (source, target))
    x = source.to_x(points)
    for j, (shape, size) in enumerate(zip(target.shapes, target.scale)):
        if shape in WALLED:
            x[j] = np.clip(x[j] / size, 0, 1 if shape == "arc" else None) * size
    return target.to_xi(x)


def runge_kutta(
    slope: Callable[[float, Array], Array], times: Sequence[float], y: Array, step: float
) -> Array:
    """A step of the classical method. `slope` is read at the three `times`: its start, middle and end."""
    early, middle, late = times
    first = slope(early, y)
    second = slope(middle, y + step / 2 * first)
    third = slope(middle, y + step / 2 * second)
    return y + step / 6 * (first + 2 * (second + third) + slope(late, y + step * third))


class Frame:
    """A chart, and the coefficients in it. Beyond the grid they keep their last values."""

    def __init__(self, space: Space, chart: Chart) -> None:
        dynamics, grid = space.state.dynamics, space.grid
        self.chart, self.dynamics, self.regimes = chart, dynamics, dynamics.each_regime
        ends = [
            grid.axis(j)[[0, -1]] + (0.5 - _INSIDE) * np.array([-h, h]) for j, h in enumerate(grid.spacing)
        ]
        self._limits = converted(ends, space.state.chart, chart)
        self._upright = replace(chart, offset=0 * chart.offset, matrix=np.eye(grid.d))
        self._inverse = np.linalg.inv(chart.matrix)

    def _within(self, points: Sequence[Array]) -> list[Array]:
        return [np.clip(each, *ends) for each, ends in zip(points, self._limits)]

    def coefficients(self, time: float, points: Sequence[Array], regime: int) -> tuple[Array, Array]:
        """The drift and the volatility matrix, with their own axes first."""
        v = self.chart.to_v(self._within(points))
        drift, volatility, _ = by_ito(self.regimes[regime], self._upright, time, v)
        return np.tensordot(self._inverse, np.array(drift), 1), np.tensordot(self._inverse, volatility, 1)

    def rates(self, time: float, points: Sequence[Array]) -> Any:
        """The matrix of those between the regimes, or None if there is one regime."""
        if self.dynamics.rates is None:
            return None
        rates = self.dynamics.rates.at(time, *self.chart.to_x(self._within(points)))
        return rates.reshape(len(self.regimes), -1, *rates.shape[1:])


class Motion:
    """The state from `start` to `end`. `axes` are the grid's, in the frame of the `lattice`.

    That frame has no stretch, which would hide that the law of a move is the same all along an axis, as it
    is on the `rigid` ones. It keeps a wall only where there is noise. `paths` has a frame without any, in
    which the drift is not singular.
    """

    def __init__(self, space: Space, start: float, end: float) -> None:
        state, grid = space.state, space.grid
        self.start, self.end, self.dynamics, self.d = start, end, state.dynamics, grid.d
        plain, walled = replace(state.chart, stretch=None), np.isin(state.chart.shapes, WALLED)
        self.paths = Frame(space, _straight(plain, walled))
        points = converted(grid.points(), state.chart, self.paths.chart)
        noises = [volatility for _, volatility in self._examined(self.paths, points)]
        noisy = np.any([each.reshape(self.d, -1).any(axis=1) for each in noises], axis=0)
        self.lattice = Frame(space, _straight(plain, walled & ~noisy))
        walls = np.transpose([state.walls_on(j) for j in range(self.d)])
        self.walls = np.where(noisy, walls, [[-np.inf], [np.inf]])
        points = converted(grid.points(), state.chart, self.lattice.chart)
        self.axes = [each.ravel() for each in points]
        self.rigid = self._rigid_axes(points, grid.shape)

    def _rigid_axes(self, points: Sequence[Array], shape: tuple[int, ...]) -> Array:
        """Those along which no coefficient and no rate varies."""
        parts = [part for both in self._examined(self.lattice, points) for part in both]
        if self.dynamics.rates is not None:
            parts += [self.lattice.rates(time, points) for time in self._times()]
        rows = [row for part in parts for row in part.reshape(len(part), -1, *shape)]

        def is_constant(row: Array, axis: int) -> bool:
            return bool(np.all(np.ptp(row, axis=axis) <= _ALIKE * (1 + np.abs(row).max(axis=axis))))

        return np.array([all(is_constant(row, 1 + j) for row in rows) for j in range(self.d)])

    def _times(self) -> list[float]:
        if self.dynamics.homogeneous:
            return [self.start]
        return [
            a + (b - a) * share for a, b in self.dynamics.pieces(self.start, self.end) for share in _SHARES
        ]

    def _examined(self, frame: Frame, points: Sequence[Array]) -> list[tuple[Array, Array]]:
        return [
            frame.coefficients(time, points, k) for time in self._times() for k in range(len(frame.regimes))
        ]
