"""Convolutions along one axis of a grid.

They are local, not spectral, so that a solution which grows by many orders of magnitude across the
domain keeps its relative accuracy everywhere.
"""

from functools import cache, cached_property, lru_cache
from math import floor
from typing import Any

import numpy as np

from .arrays import Array
from .interpolation import mirrored
from .polynomials import cell_weights, differences, gauss_hermite

_LONG = 1500
_BAND = 96


def along(matrix: Array, values: Array, axis: int) -> Array:
    """Multiply each line of `values` along a negative `axis` by `matrix`."""
    if axis == -1:
        return (values.reshape(-1, values.shape[-1]) @ matrix.T).reshape(*values.shape[:-1], -1)
    lines = values.reshape(*values.shape[: axis + 1], -1)
    return (matrix @ lines).reshape(*values.shape[:axis], -1, *values.shape[axis + 1 :])


@lru_cache(maxsize=64)
def _mirrored_range(start: int, stop: int, count: int) -> Array:
    return mirrored(np.arange(start, stop), count)


class Stencil:
    """out[i] = Σ weights[k]·values[i + first + k], on axis `axis` of a grid of the given shape."""

    def __init__(self, weights: Array, first: int, shape: tuple[int, ...], axis: int) -> None:
        self.weights, self.count = weights, shape[axis]
        self.axis, self.flat = axis - len(shape), len(shape) == 1
        self.index = _mirrored_range(first, first + self.count + len(weights) - 1, self.count)

    def __call__(self, values: Array) -> Array:
        if not self.flat:
            return self._by_matrix(values)
        if values.size == self.count < 200:
            return np.correlate(values.ravel().take(self.index), self.weights).reshape(values.shape)
        if len(self.weights) > _LONG and self._is_of_one_size(values):
            return self._by_transform(values)
        windows, toeplitz = self._blocks
        if values.ndim == 1:
            return values[windows].dot(toeplitz).ravel()[: self.count]
        out = values.take(windows, axis=-1).reshape(-1, len(toeplitz)).dot(toeplitz)
        return out.reshape(*values.shape[:-1], -1)[..., : self.count]

    def _is_of_one_size(self, values: Array) -> bool:
        """A transform's rounding error follows the largest value."""
        return np.abs(values).max() < 1e3 * (1 + np.abs(values[..., self.count // 2]).min())

    def _by_transform(self, values: Array) -> Array:
        size = 1 << (len(self.index) - 1).bit_length()
        spectrum = np.fft.rfft(values.take(self.index, axis=-1), size)
        return np.fft.irfft(spectrum * np.fft.rfft(self.weights, size).conj(), size)[..., : self.count]

    @cached_property
    def _blocks(self) -> tuple[Array, Array]:
        """The convolution as one matrix product: the points that each block reads, and their weights."""
        width = len(self.weights)
        block = 16 if width < 32 else 32 if width < 512 else 256
        places = np.add.outer(np.arange(0, self.count, block), np.arange(width + block - 1))
        rows = np.zeros((block, width + block))
        rows[:, :width] = self.weights
        return self.index.take(places, mode="clip"), rows.ravel()[:-block].reshape(block, -1).T

    @cached_property
    def matrix(self) -> Array:
        columns = np.lib.stride_tricks.sliding_window_view(self.index, len(self.weights))
        flat = (columns + self.count * np.arange(self.count)[:, None]).ravel()
        return np.bincount(flat, np.tile(self.weights, self.count), self.count**2).reshape(self.count, -1)

    def _by_matrix(self, values: Array) -> Array:
        """Matrix products use every core. On a long axis, only the blocks near the diagonal are needed."""
        if self.count < 2 * (_BAND + len(self.weights)):
            return along(self.matrix, values, self.axis)
        out = np.empty(values.shape)

        def on_axis(part: slice) -> Any:
            return (..., part, *[slice(None)] * (-self.axis - 1))

        for start in range(0, self.count, _BAND):
            reached = self.index[start : start + _BAND + len(self.weights) - 1]
            rows, columns = slice(start, start + _BAND), slice(reached.min(), reached.max() + 1)
            out[on_axis(rows)] = along(self.matrix[rows, columns], values[on_axis(columns)], self.axis)
        return out


def gaussian_weights(shift: float, deviation: float, order: int, tail: float) -> tuple[Array, int]:
    """Weights and first offset for the mean of the values at shift + deviation·N(0, 1), in grid units."""
    if deviation >= 1.8:
        first = floor(shift - tail * deviation)
        weights = np.exp(-0.5 * ((np.arange(first, shift + tail * deviation + 1) - shift) / deviation) ** 2)
        return weights / weights.sum(), first
    # Too narrow to sample: use the heat flow of the difference operator, then interpolate the shift.
    radius = min(int(order + tail * deviation), 63)
    symbol, inverse_transform = _sampled_symbol(order)
    weights = inverse_transform[63 - radius : 64 + radius].dot(np.expm1(deviation**2 / 2 * symbol))
    weights[radius] += 1
    if not shift:
        return weights, -radius
    start, moved = cell_weights(np.array(shift), order)
    return np.convolve(weights, moved), int(start) - radius


@cache
def _sampled_symbol(order: int) -> tuple[Array, Array]:
    """The symbol at 65 angles, and the matrix from such samples to the weights at offsets -63 to 63."""
    transform = np.fft.irfft(np.eye(65), axis=0)[np.arange(-63, 64)]
    return second_difference_symbol(order, np.linspace(0, np.pi, 65)), transform


def second_difference_symbol(order: int, angles: Array) -> Array:
    """The factor by which the second difference multiplies a wave with these angles per cell."""
    k = np.arange(1, order // 2 + 1)
    return -4 * np.sin(angles[..., None] * k / 2) ** 2 @ differences(order)[1][order // 2 + 1 :]


def spline_weights(shift: float, deviation: float, count: int) -> tuple[Array, Array, int]:
    """The paper's Gauss-Hermite rule on a cubic spline for E[g] and E[g·N(0, 1)], and its first offset."""
    nodes, weights = gauss_hermite(count)
    at = shift + deviation * nodes
    first = int(np.floor(at[0])) - 1
    distance = np.abs(np.arange(first, int(at[-1]) + 4) - at[:, None])
    b_splines = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    # Spline coefficients are this filter applied to the values; it is below rounding after 27 points.
    prefilter = np.sqrt(3) * (np.sqrt(3) - 2) ** np.abs(np.arange(-27, 28))
    mean, moment = (np.convolve(w @ b_splines, prefilter) for w in (weights, weights * nodes))
    spare = int(np.argmax(np.abs(mean) + np.abs(mean[::-1]) > 1e-16))
    return mean[spare : len(mean) - spare], moment[spare : len(mean) - spare], first - 27 + spare
