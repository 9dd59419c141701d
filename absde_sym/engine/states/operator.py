"""The state's generator L = drift·∇ + ½ volatility² Δ, by differences on a grid.

They are central, and lean upwind where the cell Péclet number exceeds two. Without that, a grid would
have to resolve the thin layers that a strong drift leaves at its ends.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ...numerics.polynomials import differences, upwind_correction
from ...numerics.stencil import Stencil
from ..grids.grid import Grid
from .resolvent import BandedResolvent, Solve, TensorResolvent
from .transition import Precision


class Coefficients(NamedTuple):
    """The drift on each axis, and the volatility. Each is a number or broadcasts against the points."""

    drift: list[Any]
    volatility: Any
    upwinding: tuple[Any, ...] = ()
    """On a grid that needs any: for each axis, the part of the speed that is differenced upwind."""


class Operator:
    def __init__(
        self,
        coefficients: Callable[[Any, Sequence[Array]], Coefficients],
        steady: bool,
        grid: Grid,
        precision: Precision,
    ) -> None:
        self.grid, self._in_xi, self._upwind = grid, coefficients, precision.upwind
        self.order = order = precision.order
        self.first, self.second = (
            [Stencil(weights / h**n, -order // 2, grid.shape, j) for j, h in enumerate(grid.spacing)]
            for n, weights in enumerate(differences(order), 1)
        )
        self._points = grid.points()
        self._steady = self._along_grid(0.0) if steady else None

    def _along_grid(self, time: Any) -> Coefficients:
        drift, volatility, _ = self._in_xi(time, self._points)
        if self.grid.warp:
            slope, bend = self.grid.warp.slope(*self._points), self.grid.warp.bend(*self._points)
            drift, volatility = [slope * drift[0] + bend * volatility**2 / 2], slope * volatility
        return Coefficients(drift, volatility, self._upwinding(drift, volatility))

    def _upwinding(self, drift: list[Any], volatility: Any) -> tuple[Any, ...]:
        if self._upwind is None:
            return ()
        speeds = (abs(own) + added * abs(volatility) for own, added in zip(drift, self._upwind))
        excess = [np.maximum(speed - 2 * volatility**2 / h, 0) for speed, h in zip(speeds, self.grid.spacing)]
        return tuple(excess) if any(each.any() for each in excess) else ()

    @cached_property
    def dissipation(self) -> list[Stencil]:
        weights, grid = upwind_correction(self.order), self.grid
        return [Stencil(weights / h, -self.order // 2, grid.shape, j) for j, h in enumerate(grid.spacing)]

    def coefficients(self, times: Any) -> Coefficients:
        """Those along the grid, for one time or with a leading axis of times."""
        return self._steady or self._along_grid(np.reshape(times, (*np.shape(times), *[1] * self.grid.d)))

    def gradient(self, y: Array) -> list[Array]:
        return [stencil(y) for stencil in self.first]

    def apply(self, y: Array, gradient: list[Array], coefficients: Coefficients) -> Array:
        """Ly."""
        total = self.second[0](y)
        for stencil in self.second[1:]:
            total += stencil(y)
        total = total * (coefficients.volatility**2 / 2)
        for speed, slope in zip(coefficients.drift, gradient):
            if np.ndim(speed) or speed:
                total += speed * slope
        for j, speed in enumerate(coefficients.upwinding):
            total += speed * self.dissipation[j](y)
        return total

    def field(self, y: Array, coefficients: Coefficients) -> Array:
        """Y followed by Z = volatility·∇Y."""
        out = np.empty((len(y) * (1 + self.grid.d), *y.shape[1:]))
        out[: len(y)] = y
        self.fill_z(out, self.gradient(y), coefficients)
        return out

    @staticmethod
    def fill_z(field: Array, gradient: list[Array], coefficients: Coefficients) -> None:
        m = len(gradient[0])
        for j, slope in enumerate(gradient):
            np.multiply(slope, coefficients.volatility, out=field[m + j :: len(gradient)])

    def resolvent(self, shifts: Array, time: float, jacobian: Array | None = None) -> Solve:
        """The inverse of shift - L - J on arrays (m, shifts, *grid). J is ∂f/∂field, (m, fields, *grid).

        It is exact in one dimension. In more it leaves out ∂f/∂Z, a weak drift, and the part of a drift
        that couples the axes. Newton's iteration then treats those explicitly.
        """
        if self.grid.d > 1:
            return self._tensor.solver(shifts, jacobian)
        (drift,), volatility, upwinding = self.coefficients(time)
        return self._banded.solver(shifts, drift, volatility, sum(upwinding), jacobian)

    @cached_property
    def _banded(self) -> BandedResolvent:
        return BandedResolvent(self.grid, self.order)

    @cached_property
    def _tensor(self) -> TensorResolvent:
        """It takes the drift along each axis on the line through the middle of the grid."""
        axes = [self.grid.axis(j) for j in range(self.grid.d)]
        lines = ([axis if axis is own else axis.mean() for axis in axes] for own in axes)
        drifts = [self._in_xi(0.0, line).drift[j] + 0 * axes[j] for j, line in enumerate(lines)]
        upwinding = self._upwinding(drifts, 1.0)

        def matrix(j: int) -> Array:
            central = drifts[j][:, None] * self.first[j].matrix + self.second[j].matrix / 2
            return central + upwinding[j][:, None] * self.dissipation[j].matrix if upwinding else central

        return TensorResolvent(self.grid, self.order, sum(np.max(drift**2) for drift in drifts), matrix)
