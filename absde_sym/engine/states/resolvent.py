"""The linear solves of an implicit step: shift - L - J, for several complex shifts at once."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.banded import complex_inverse
from ...numerics.gaussian_weights import second_difference_symbol
from ...numerics.interpolation import along, mirrored
from ...numerics.polynomials import differences, upwind_correction
from ...numerics.threads import lapack
from ..grids.grid import Grid

Solve = Callable[[Array], Array]
Block = tuple[int, int, Array]
"""A band matrix of odd height, as in `Bands`, that takes the second of these Y's to the first."""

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


def cosine_waves(count: int) -> tuple[Array, Array]:
    """The orthonormal waves on a line with mirrored ends, as rows, and their radians per cell."""
    angles = np.pi * np.arange(count) / count
    waves = np.cos(np.outer(angles, np.arange(count) + 0.5))
    return waves / np.linalg.norm(waves, axis=1, keepdims=True), angles


@lru_cache(maxsize=32)
def _cosine_basis(count: int, order: int, dtype: type = float) -> tuple[Array, Array]:
    """Those waves, which are the eigenvectors of the second difference, and its eigenvalues.

    A product with them beats scipy.fft.dct at these sizes, and at prime ones by far.
    """
    basis, angles = cosine_waves(count)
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


class Bands:
    """Operators on a line as band matrices, whose entry [k, j] lies in column j and row j + k - order/2."""

    def __init__(self, grid: Grid, order: int) -> None:
        count, half, h = grid.shape[0], order // 2, grid.spacing[0]
        rows, offsets = np.arange(count), np.arange(-half, half + 1)[:, None]
        columns = mirrored(rows + offsets, count)
        flat = ((rows - columns + half) * count + columns).ravel()
        first, second = differences(order)
        self._rows = (rows + offsets).clip(0, count - 1)
        self._first, self._second, self._dissipation = (
            np.bincount(flat, weights.repeat(count), flat.size).reshape(-1, count)
            for weights in (first / h, second / h**2, upwind_correction(order) / h)
        )

    def _by_row(self, values: Any) -> Any:
        """Values for several lines give several matrices."""
        return values[..., self._rows] if np.size(values) > 1 else values

    def slope(self, factor: Any) -> Array:
        return self._by_row(factor) * self._first

    def diffusion(self, drift: Any, volatility: Any, upwinding: Any) -> Array:
        spreading = self._by_row(volatility**2 / 2) * self._second
        return self.slope(drift) + spreading + self._by_row(upwinding) * self._dissipation


def negated_band(blocks: list[Block], m: int) -> tuple[Array, int]:
    """Minus their sum in LAPACK's form, transposed, with a point's Y's together, and its half-width."""
    width = (max(len(block) for _, _, block in blocks) // 2 + 1) * m - 1
    band = np.zeros((3 * width + 1, blocks[0][2].shape[1], m))
    for i, k, block in blocks:
        band[2 * width - len(block) // 2 * m + i - k :: m, :, k][: len(block)] -= block
    return band.reshape(len(band), -1).T, width


def banded_resolvent(shifts: Array, blocks: list[Block], m: int) -> Solve:
    """On a line, by LU factors. It also takes several sets of the m coupled Y's at once."""
    band, width = negated_band(blocks, m)
    # The systems of all shifts form one block-diagonal band matrix.
    stacked = np.empty((len(shifts), *band.shape), dtype=complex)
    stacked[:] = band
    stacked[:, :, 2 * width] += shifts[:, None]
    inverse = complex_inverse(stacked.reshape(-1, band.shape[1]), width)

    def solve(values: Array) -> Array:
        sets = len(values) // m
        columns = values.reshape(sets, m, -1).swapaxes(1, 2).reshape(sets, -1).T
        return inverse(columns).T.reshape(sets, -1, m).swapaxes(1, 2).reshape(values.shape)

    return solve


class TensorResolvent:
    """On several axes, by a change of basis on each that makes L diagonal or triangular."""

    def __init__(
        self, grid: Grid, order: int, variances: Array, squared_drift: float, matrix: Callable[[int], Array]
    ) -> None:
        """`matrix(j)` is the part of L along axis j. The drift is in units of the volatility."""
        self.grid, self.order, self.matrix = grid, order, matrix
        self.variances, self.squared_drift = variances, squared_drift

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
        """The eigenvectors on each axis, and the eigenvalues of the second-order part of L."""
        bases, eigenvalues = [], np.zeros(())
        for count, h, variance in zip(self.grid.shape, self.grid.spacing, self.variances):
            basis, symbol = _cosine_basis(count, self.order)
            bases.append(basis)
            eigenvalues = eigenvalues[..., None] + symbol * (variance / (2 * h**2))
        return bases, eigenvalues

    def _spectral(self, shifts: Array) -> Solve:
        bases, eigenvalues = self._cosines
        inverse = 1 / (shifts - eigenvalues)

        def transform(values: Array, matrices: list[Array]) -> Array:
            if not np.iscomplexobj(values):
                return _on_each_axis(matrices, values)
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
