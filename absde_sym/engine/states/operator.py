"""The state's generator L = drift·∇ + ½ volatility² Δ, by central differences on a grid."""

from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.polynomials import differences
from ...numerics.stencil import Stencil
from ..grids.grid import Grid
from .state import Frame


class Operator:
    def __init__(self, frame: Frame, grid: Grid, order: int) -> None:
        self.frame, self.grid, self.order = frame, grid, order
        self.first, self.second = (
            [Stencil(weights / h**n, -order // 2, grid.shape, j) for j, h in enumerate(grid.spacing)]
            for n, weights in enumerate(differences(order), 1)
        )
        self._points = grid.points()
        self._steady = self._coefficients(0.0) if frame.homogeneous else None

    def _coefficients(self, time: Any) -> tuple[list[Any], Any]:
        drift, volatility = self.frame.coefficients(time, self._points)
        if not self.grid.warp:
            return drift, volatility
        slope, bend = self.grid.warp.slope(*self._points), self.grid.warp.bend(*self._points)
        return [slope * drift[0] + bend * volatility**2 / 2], slope * volatility

    def coefficients(self, times: Any) -> tuple[list[Any], Any]:
        """The drift and volatility along the grid, for one time or with a leading axis of times."""
        return self._steady or self._coefficients(np.reshape(times, (*np.shape(times), *[1] * self.grid.d)))

    def gradient(self, y: Array) -> list[Array]:
        return [stencil(y) for stencil in self.first]

    def apply(self, y: Array, gradient: list[Array], coefficients: tuple[list[Any], Any]) -> Array:
        drift, volatility = coefficients
        total = self.second[0](y)
        for stencil in self.second[1:]:
            total += stencil(y)
        total = total * (volatility**2 / 2)
        for speed, slope in zip(drift, gradient):
            if np.ndim(speed) or speed:
                total += speed * slope
        return total

    @staticmethod
    def field(y: Array, gradient: list[Array], volatility: Any) -> Array:
        """Y followed by Z = volatility·∇Y."""
        out = np.empty((len(y) * (1 + len(gradient)), *y.shape[1:]))
        out[: len(y)] = y
        for j, slope in enumerate(gradient):
            np.multiply(slope, volatility, out=out[len(y) + j :: len(gradient)])
        return out
