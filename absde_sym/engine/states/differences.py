"""A diffusion's generator L = drift·∇ + ½ volatility² Δ, by differences on a grid.

They are central, and lean upwind where the cell Péclet number exceeds two. Without that, a grid would
have to resolve the thin layers that a strong drift leaves at its ends.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.polynomials import differences, upwind_correction
from ...numerics.stencil import Stencil
from ..grids.chart import combine
from ..grids.grid import Grid
from .operator import Coefficients, InChart, Operator
from .resolvent import Bands, Block, Solve, TensorResolvent, banded_resolvent, heat_resolvent
from .transition import Precision

_SHORT_LINE = 128
"""On up to this many points, a product with a full matrix is quicker than a stencil or a band solve."""


@lru_cache(maxsize=64)
def _unit_matrices(count: int, order: int) -> list[Array]:
    return [Stencil(weights, -order // 2, (count,), 0).matrix.T.copy() for weights in differences(order)]


def stencil_sizes(order: int) -> list[float]:
    """Bounds on the symbols of the first difference, the second and the upwinding, for a spacing of one."""
    return [np.abs(weights).sum() for weights in (*differences(order), upwind_correction(order))]


class DiffusionOperator(Operator):
    def __init__(self, coefficients: InChart, steady: bool, grid: Grid, precision: Precision) -> None:
        self.grid, self._in_xi, self._upwind = grid, coefficients, precision.upwind
        self.order = precision.differences or precision.order
        self.derived, self.inverts_exactly = grid.d, grid.d == 1
        self._points = grid.points()
        self._steady = self._along_grid(0.0) if steady else None
        self._matrices = self._as_matrices()

    def _along_grid(self, time: Any) -> Coefficients:
        drift, volatility, _ = self._in_xi(time, self._points)
        if self.grid.warp:
            slope, bend = self._metric
            drift, volatility = [slope * drift[0] + bend * volatility**2 / 2], slope * volatility
        return Coefficients(drift, volatility, self._upwinding(drift, volatility))

    @cached_property
    def _metric(self) -> tuple[Array, Array]:
        """The warp's first two derivatives. At order two they come from differences, which makes L exact on
        straight lines. Otherwise its error at a narrow knot would lift Y off an obstacle."""
        warp, (h,), (xi,) = self.grid.warp, self.grid.spacing, self._points
        if self.order > 2:
            return warp.slope(xi), warp.bend(xi)
        ends = warp.inverse(self.grid.origin[0] + h * np.array([-1, len(xi)]))
        cells = np.diff(xi, prepend=ends[0], append=ends[1])
        slope = 2 * h / (cells[1:] + cells[:-1])
        return slope, -np.diff(cells) * slope**3 / h**2

    def _on_axes(self, volatility: Any) -> list[Any]:
        """The volatility along each axis."""
        return [volatility] * self.grid.d

    def _upwinding(self, drift: list[Any], volatility: Any) -> tuple[Any, ...]:
        if self._upwind is None:
            return ()
        axes = zip(drift, self._upwind, self._on_axes(volatility), self.grid.spacing)
        excess = [abs(own) + added * abs(noise) - 2 * noise**2 / h for own, added, noise, h in axes]
        if not any((each > 0).any() for each in excess):
            return ()
        return tuple(np.maximum(each, 0) for each in excess)

    def _stencils(self, weights: Array, power: int) -> list[Stencil]:
        grid, first = self.grid, -self.order // 2
        return [Stencil(weights / h**power, first, grid.shape, j) for j, h in enumerate(grid.spacing)]

    @cached_property
    def first(self) -> list[Stencil]:
        return self._stencils(differences(self.order)[0], 1)

    @cached_property
    def second(self) -> list[Stencil]:
        return self._stencils(differences(self.order)[1], 2)

    @cached_property
    def dissipation(self) -> list[Stencil]:
        return self._stencils(upwind_correction(self.order), 1)

    def coefficients(self, times: Any) -> Coefficients:
        """Those along the grid, for one time or with a leading axis of times."""
        return self._steady or self._along_grid(np.reshape(times, (*np.shape(times), *[1] * self.grid.d)))

    def apply(self, y: Array, coefficients: Coefficients, z: Array | None = None) -> Array:
        if self._matrices is not None:
            lines, (generator, derivative) = y.reshape(-1, y.shape[-1]), self._matrices
            if z is not None:
                z[...] = lines.dot(derivative).reshape(y.shape)
            return lines.dot(generator).reshape(y.shape)
        total = self.second[0](y)
        for stencil in self.second[1:]:
            total += stencil(y)
        total *= coefficients.volatility**2 / 2
        for j, speed in enumerate(coefficients.drift):
            drifts = bool(np.ndim(speed) or speed)
            slope = self.first[j](y) if drifts or z is not None else 0.0
            if z is not None:
                np.multiply(slope, coefficients.volatility, out=z[j :: self.grid.d])
            if drifts:
                total += speed * slope
        for j, speed in enumerate(coefficients.upwinding):
            total += speed * self.dissipation[j](y)
        return total

    def derive(self, y: Array, coefficients: Coefficients, z: Array) -> None:
        if self._matrices is not None:
            z[...] = y.reshape(-1, y.shape[-1]).dot(self._matrices[1]).reshape(y.shape)
            return
        for j, stencil in enumerate(self.first):
            np.multiply(stencil(y), coefficients.volatility, out=z[j :: self.grid.d])

    def range(self, start: float, end: float, deviations: float) -> float:
        (drift,), volatility, _ = self.coefficients(np.linspace(start, end, 5))
        # Near a wall the drift is singular but carries nothing far.
        travel = np.quantile(np.abs(drift), 0.9) * (end - start)
        return float(deviations * np.abs(volatility).max() * np.sqrt(end - start) + travel)

    def _as_matrices(self) -> tuple[Array, Array] | None:
        """L and volatility·∇ for products from the right, on a short line with steady coefficients."""
        if self._steady is None or self._steady.upwinding or self.grid.d > 1 or self.grid.size > _SHORT_LINE:
            return None
        (drift,), volatility, _ = self._steady
        (first, second), (h,) = _unit_matrices(self.grid.size, self.order), self.grid.spacing
        generator = second * (volatility**2 / (2 * h**2))
        if np.ndim(drift) or drift:
            generator += first * (drift / h)
        return generator, first * (volatility / h)

    def resolvent(self, shifts: Array, time: float, jacobian: Array | None = None) -> Solve:
        """It is exact in one dimension. In more it leaves out ∂f/∂Z, a weak drift and mixed terms."""
        if self.grid.d > 1:
            return self._tensor.solver(shifts, jacobian)
        (drift,), volatility, _ = self.coefficients(time)
        brownian = np.ndim(drift) == np.ndim(volatility) == 0 and not drift
        if brownian and self._matrices and jacobian is None:
            return heat_resolvent(self.grid, self.order, shifts, volatility)
        m = 1 if jacobian is None else len(jacobian)
        blocks = self.blocks(time, m)
        if jacobian is not None:
            blocks += self.jacobian_blocks(jacobian, range(m), volatility)
        return banded_resolvent(shifts, blocks, m)

    def blocks(self, time: float, m: int) -> list[Block]:
        (drift,), volatility, upwinding = self.coefficients(time)
        own = self.bands.diffusion(drift, volatility, sum(upwinding))
        return [(i, i, own) for i in range(m)]

    def jacobian_blocks(self, jacobian: Array, columns: Sequence[int], volatility: Any) -> list[Block]:
        """On a line: the parts of J that act on some of the Y's, directly and through their Z's."""
        m, blocks = len(jacobian), list[Block]()
        for i, k in product(range(m), columns):
            blocks += [
                (i, k, jacobian[i, k][None]),
                (i, k, self.bands.slope(jacobian[i, m + k] * volatility)),
            ]
        return blocks

    @cached_property
    def bands(self) -> Bands:
        return Bands(self.grid, self.order)

    @cached_property
    def _tensor(self) -> TensorResolvent:
        """It takes the drift along each axis on the line through the middle of the grid."""
        axes = [self.grid.axis(j) for j in range(self.grid.d)]
        lines = ([axis if axis is own else axis.mean() for axis in axes] for own in axes)
        drifts = [self._in_xi(0.0, line).drift[j] + 0 * axes[j] for j, line in enumerate(lines)]
        volatility = self.coefficients(0.0).volatility
        upwinding, variances = self._upwinding(drifts, volatility), np.square(self._on_axes(volatility))

        def matrix(j: int) -> Array:
            central = drifts[j][:, None] * self.first[j].matrix + variances[j] / 2 * self.second[j].matrix
            return central + upwinding[j][:, None] * self.dissipation[j].matrix if upwinding else central

        squared = sum(np.max(drift**2) / (v + 1e-30) for drift, v in zip(drifts, variances))
        return TensorResolvent(self.grid, self.order, variances, squared, matrix)


class CorrelatedOperator(DiffusionOperator):
    """On several axes, with a matrix for the volatility, which a chart of several regimes cannot remove."""

    @cached_property
    def overshoot(self) -> float:  # type: ignore[override]
        volatility = self.coefficients(0.0).volatility
        return max(float(np.linalg.norm(volatility / (np.c_[self._on_axes(volatility)] + 1e-300), 2)) ** 2, 1)

    def _on_axes(self, volatility: Any) -> list[Any]:
        return list(np.linalg.norm(volatility, axis=1))

    def apply(self, y: Array, coefficients: Coefficients, z: Array | None = None) -> Array:
        drift, volatility, upwinding = coefficients
        covariance, slopes, total = volatility @ volatility.T, [first(y) for first in self.first], 0 * y
        for j, slope in enumerate(slopes):
            total += covariance[j, j] / 2 * self.second[j](y) + drift[j] * slope
            if covariance[j, :j].any():
                total += self.first[j](combine(covariance[j, :j], slopes))
        for j, speed in enumerate(upwinding):
            total += speed * self.dissipation[j](y)
        if z is not None:
            self._mix(slopes, volatility, z)
        return total

    def derive(self, y: Array, coefficients: Coefficients, z: Array) -> None:
        self._mix([first(y) for first in self.first], coefficients.volatility, z)

    def _mix(self, slopes: list[Array], volatility: Array, z: Array) -> None:
        for j, column in enumerate(volatility.T):
            z[j :: self.grid.d] = combine(column, slopes)
