"""The linear solves of an implicit step: shift - L - J, for several complex shifts at once."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.gaussian_weights import second_difference_symbol
from ...numerics.interpolation import along, mirrored
from ...numerics.polynomials import differences, upwind_correction
from ...numerics.threads import lapack
from ..grids.grid import Grid

Solve = Callable[[Array], Array]

_WEAK_DRIFT = 0.02
"""A drift b that is left to Newton's iteration slows it by a factor near √(b²/2|shift|), here a tenth."""


def _on_each_axis(matrices: list[Array], values: Array) -> Array:
    for j, matrix in enumerate(matrices):
        values = along(matrix, values, j - len(matrices))
    return values


def _sylvester(triangles: list[Array], shift: Any, values: Array) -> Array:
    """Solve (shift - Σ triangles[j] along axis j) out = values, by Bartels and Stewart's method."""
    first, *rest = triangles
    if len(rest) == 1:
        left = shift * np.eye(len(first)) - first
        out, scale, _ = lapack().ztrsyl(left, rest[0].conj(), values, tranb="C", isgn=-1)
        return out / scale
    out = np.empty_like(values)
    for i in reversed(range(len(first))):
        known = np.tensordot(first[i, i + 1 :], out[i + 1 :], 1)
        out[i] = _sylvester(rest, shift - first[i, i], values[i] + known)
    return out


@lru_cache(maxsize=32)
def _cosine_basis(count: int, order: int, dtype: type = float) -> tuple[Array, Array]:
    """The orthonormal eigenvectors of the second difference with mirrored ends, as rows, and its eigenvalues.

    A product with them beats scipy.fft.dct at these sizes, and at prime ones by far.
    """
    angles = np.pi * np.arange(count) / count
    basis = np.cos(np.outer(angles, np.arange(count) + 0.5))
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    return basis.astype(dtype), second_difference_symbol(order, angles)


def heat_resolvent(grid: Grid, order: int, shifts: Array, volatility: float) -> Solve:
    """On a short line with no drift, where it needs no factorization."""
    basis, symbol = _cosine_basis(grid.size, order, complex)
    inverse = 1 / (shifts[:, None] - symbol * (volatility**2 / (2 * grid.spacing[0] ** 2)))
    rows, transposed = (-1, grid.size), basis.T

    def solve(values: Array) -> Array:
        modes = values.reshape(rows).dot(transposed).reshape(values.shape)
        modes *= inverse
        return modes.reshape(rows).dot(basis).reshape(values.shape)

    return solve


class BandedResolvent:
    """In one dimension, by LU factors of the band matrix."""

    def __init__(self, grid: Grid, order: int) -> None:
        self.grid, self.order = grid, order

    @cached_property
    def _bands(self) -> tuple[Array, ...]:
        """The row, j + k - order/2, of each entry [k, j] of a band matrix, and the three operators."""
        count, half, h = self.grid.shape[0], self.order // 2, self.grid.spacing[0]
        rows, offsets = np.arange(count), np.arange(-half, half + 1)[:, None]
        columns = mirrored(rows + offsets, count)
        flat = ((rows - columns + half) * count + columns).ravel()
        first, second = differences(self.order)
        stencils = first / h, second / h**2, upwind_correction(self.order) / h
        bands = (
            np.bincount(flat, weights.repeat(count), flat.size).reshape(-1, count) for weights in stencils
        )
        return (rows + offsets).clip(0, count - 1), *bands

    def solver(
        self, shifts: Array, drift: Any, volatility: Any, upwinding: Any, jacobian: Array | None
    ) -> Solve:
        zgbtrf, zgbtrs = lapack().zgbtrf, lapack().zgbtrs
        rows, first, second, dissipation = self._bands
        count, half = self.grid.shape[0], self.order // 2

        def by_row(values: Any) -> Any:
            return values[rows] if np.size(values) > 1 else values

        own = by_row(drift) * first + by_row(volatility**2 / 2) * second + by_row(upwinding) * dissipation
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


class TensorResolvent:
    """On several axes, by a change of basis on each that makes L diagonal or triangular."""

    def __init__(self, grid: Grid, order: int, squared_drift: float, matrix: Callable[[int], Array]) -> None:
        """`matrix(j)` is the part of L along axis j."""
        self.grid, self.order, self.squared_drift, self.matrix = grid, order, squared_drift, matrix

    def solver(self, shifts: Array, jacobian: Array | None) -> Solve:
        """∂f/∂Y enters by approximate factorization: its typical value with L, and the rest pointwise."""
        shifts, local = shifts.reshape(-1, *[1] * self.grid.d), None
        if jacobian is not None:
            m = len(jacobian)
            rates = np.moveaxis(jacobian[:, :m], (0, 1), (-2, -1))
            typical = min(0.0, float(np.median(np.trace(rates, axis1=-2, axis2=-1))) / m)
            matrices = shifts[..., None, None] * np.eye(m) - rates
            shifts = shifts - typical
            local = shifts[..., None, None] * (1 / matrices if m == 1 else np.linalg.inv(matrices))
        weak = self.squared_drift < _WEAK_DRIFT * np.abs(shifts).min()
        solve = self._spectral(shifts) if weak else self._triangular(shifts.ravel())
        if local is None:
            return solve
        return lambda values: np.einsum("...ik,k...->i...", local, solve(values))

    @cached_property
    def _cosines(self) -> tuple[list[Array], Array]:
        """The eigenvectors on each axis, and the eigenvalues of ½Δ."""
        bases, eigenvalues = [], np.zeros(())
        for count, h in zip(self.grid.shape, self.grid.spacing):
            basis, symbol = _cosine_basis(count, self.order)
            bases.append(basis)
            eigenvalues = eigenvalues[..., None] + symbol / (2 * h**2)
        return bases, eigenvalues

    def _spectral(self, shifts: Array) -> Solve:
        bases, eigenvalues = self._cosines
        inverse = 1 / (shifts - eigenvalues)

        def transform(values: Array, matrices: list[Array]) -> Array:
            real, imaginary = _on_each_axis(matrices, np.stack([values.real, values.imag]))
            return real + 1j * imaginary

        return lambda values: transform(transform(values, bases) * inverse, [basis.T for basis in bases])

    @cached_property
    def _schur_forms(self) -> list[tuple[Array, Array]]:
        """With a drift the eigenvectors are nearly parallel, so each axis gets a unitary triangular form."""
        from scipy.linalg import rsf2csf, schur

        return [rsf2csf(*schur(self.matrix(j))) for j in range(self.grid.d)]

    def _triangular(self, shifts: Array) -> Solve:
        triangles, bases = map(list, zip(*self._schur_forms))

        def solve(values: Array) -> Array:
            values = _on_each_axis([basis.conj().T for basis in bases], values)
            for i, k in np.ndindex(values.shape[:2]):
                values[i, k] = _sylvester(triangles, shifts[k], values[i, k])
            return _on_each_axis(bases, values)

        return solve
