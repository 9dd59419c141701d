"""The state's generator L = drift·∇ + ½ volatility² Δ by central differences, and its implicit solves."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .frame import Frame
from .grid import Grid, mirrored
from .model import Array
from .polynomials import differences
from .stencil import Stencil, along, second_difference_symbol

Solve = Callable[[Array], Array]


class Operator:
    def __init__(self, frame: Frame, grid: Grid, order: int) -> None:
        self.frame, self.grid, self.order = frame, grid, order
        self.first, self.second = (
            [Stencil(weights / h**n, -order // 2, grid.shape, j) for j, h in enumerate(grid.spacing)]
            for n, weights in enumerate(differences(order), 1)
        )
        self._points = grid.points()
        self._steady = frame.coefficients(0.0, self._points) if frame.homogeneous else None

    def coefficients(self, times: Any) -> tuple[list[Any], Any]:
        """The drift and volatility, for one time or with a leading axis of times."""
        if self._steady is not None:
            return self._steady
        return self.frame.coefficients(
            np.reshape(times, (*np.shape(times), *[1] * self.grid.d)), self._points
        )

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

    def solver(self, shifts: Array, time: float, jacobian: Array | None = None) -> Solve:
        """Inverts shift - L - J on arrays (m, shifts, *grid), where `jacobian` is ∂f/∂field, (m, fields, *grid).

        It is exact in one dimension. In more it leaves out the drift and ∂f/∂Z, which Newton's iteration
        then treats explicitly.
        """
        if self.grid.d == 1:
            return self._banded(shifts, time, jacobian)
        return self._spectral(shifts, jacobian)

    @cached_property
    def _bands(self) -> tuple[Array, Array, Array]:
        """Each entry [k, j] of a band matrix lies in row j + k - order/2: those rows, and the two derivatives."""
        count, half, h = self.grid.shape[0], self.order // 2, self.grid.spacing[0]
        rows, offsets = np.arange(count), np.arange(-half, half + 1)[:, None]
        columns = mirrored(rows + offsets, count)
        flat = ((rows - columns + half) * count + columns).ravel()
        first, second = (
            np.bincount(flat, np.repeat(weights / h**n, count), flat.size).reshape(-1, count)
            for n, weights in enumerate(differences(self.order), 1)
        )
        return np.clip(rows + offsets, 0, count - 1), first, second

    def _banded(self, shifts: Array, time: float, jacobian: Array | None) -> Solve:
        from scipy.linalg.lapack import zgbtrf, zgbtrs

        rows, first, second = self._bands
        count, half = self.grid.shape[0], self.order // 2
        (drift,), volatility = self.coefficients(time)

        def by_row(values: Any) -> Any:
            return values[rows] if np.size(values) > 1 else values

        own = by_row(drift) * first + by_row(volatility**2 / 2) * second
        m = 1 if jacobian is None else len(jacobian)
        width = (half + 1) * m - 1
        band = np.zeros((3 * width + 1, count, m))
        for i, k in np.ndindex(m, m):
            target = band[2 * width - half * m + i - k :: m, :, k][: 2 * half + 1]
            target -= own if i == k else 0
            if jacobian is not None:
                target -= by_row(jacobian[i, m + k] * volatility) * first
                target[half] -= jacobian[i, k]
        # The systems of all shifts form one block-diagonal band matrix.
        stacked = np.empty((len(shifts), count * m, len(band)), dtype=complex)
        stacked[:] = band.reshape(len(band), -1).T
        stacked[:, :, 2 * width] += shifts[:, None]
        factors, pivots, _ = zgbtrf(stacked.reshape(-1, len(band)).T, width, width, overwrite_ab=True)

        def solve(values: Array) -> Array:
            columns = values.reshape(len(values), -1).T
            solved = zgbtrs(factors, width, width, columns if m == 1 else columns.reshape(-1, 1), pivots)[0]
            return solved.reshape(columns.shape).T.reshape(values.shape)

        return solve

    @cached_property
    def _cosines(self) -> tuple[list[Array], Array]:
        """The orthogonal eigenvectors on each axis, and the eigenvalues of ½Δ."""
        bases, eigenvalues = [], np.zeros(())
        for count, h in zip(self.grid.shape, self.grid.spacing):
            angles = np.pi * np.arange(count) / count
            basis = np.cos(np.outer(angles, np.arange(count) + 0.5))
            bases.append(basis / np.linalg.norm(basis, axis=1, keepdims=True))
            eigenvalues = eigenvalues[..., None] + second_difference_symbol(self.order, angles) / (2 * h**2)
        return bases, eigenvalues

    def _spectral(self, shifts: Array, jacobian: Array | None) -> Solve:
        d = self.grid.d
        bases, eigenvalues = self._cosines
        shifts, local = shifts.reshape(-1, *[1] * d), None
        if jacobian is not None:
            m = len(jacobian)
            rates = np.moveaxis(jacobian[:, :m], (0, 1), (-2, -1))
            typical = min(0.0, float(np.median(np.trace(rates, axis1=-2, axis2=-1))) / m)
            matrices = shifts[..., None, None] * np.eye(m) - rates
            shifts = shifts - typical
            local = shifts[..., None, None] * (1 / matrices if m == 1 else np.linalg.inv(matrices))
        inverse = 1 / (shifts - eigenvalues)

        def transform(values: Array, matrices: list[Array]) -> Array:
            parts = np.stack([values.real, values.imag])
            for j, matrix in enumerate(matrices):
                parts = along(matrix, parts, j - d)
            return parts[0] + 1j * parts[1]

        def solve(values: Array) -> Array:
            values = transform(transform(values, bases) * inverse, [basis.T for basis in bases])
            return values if local is None else np.einsum("...ik,k...->i...", local, values)

        return solve
