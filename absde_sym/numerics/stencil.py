"""Convolutions along one axis of a grid.

They are local, not spectral, so that a solution which grows by many orders of magnitude across the
domain keeps its relative accuracy everywhere. scipy.ndimage.correlate1d does the same, but several
times slower than these matrix products.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .arrays import Array
from .interpolation import along, mirrored

_LONG = 1500
"""More weights than this are quicker by the fast Fourier transform."""
_SMALL = 15_000
"""Fewer products than this in a row are quicker summed directly."""
_SHORT_LINE = 200
"""A single line with fewer points is summed directly too."""
_WIDEST_RANGE = 1e3
"""Of the largest value to those in the middle. A transform's rounding error follows the largest."""
_BAND = 96
"""Rows in a block of a banded matrix product."""


@lru_cache(maxsize=64)
def _mirrored_range(start: int, stop: int, count: int) -> Array:
    return mirrored(np.arange(start, stop), count)


def _is_of_one_size(values: Array) -> bool:
    middle = values[..., values.shape[-1] // 2]
    return max(values.max(), -values.min()) < _WIDEST_RANGE * (1 + np.abs(middle).min())


class _Transform:
    """A convolution by the fast Fourier transform, of the values at `index`."""

    def __init__(self, weights: Array, index: Array, count: int, which: Any = ...) -> None:
        self.index, self.count = index, count
        self.size = min(factor << ((len(index) - 1) // factor).bit_length() for factor in (1, 3, 5, 9))
        self.multiplier = np.fft.rfft(weights, self.size).conj()[which]

    def __call__(self, values: Array) -> Array:
        spectrum = np.fft.rfft(values.take(self.index, axis=-1), self.size)
        spectrum *= self.multiplier
        return np.fft.irfft(spectrum, self.size)[..., : self.count]


class Stencil:
    """out[i] = Σ weights[k]·values[i + first + k], on axis `axis` of a grid of the given shape.

    Beyond an end the values are a mirror image, or without `mirror` they are those at the end.
    """

    def __init__(
        self, weights: Array, first: int, shape: tuple[int, ...], axis: int, mirror: bool = True
    ) -> None:
        self.weights, self.count = weights, shape[axis]
        self.axis = axis - len(shape)
        self._is_line = len(shape) == 1
        stop = first + self.count + len(weights) - 1
        if mirror:
            self.index = _mirrored_range(first, stop, self.count)
        else:
            self.index = np.arange(first, stop).clip(0, self.count - 1)

    def __call__(self, values: Array) -> Array:
        if not self._is_line:
            return self._by_matrix(values)
        if values.size == self.count < _SHORT_LINE:
            return np.correlate(values.ravel().take(self.index), self.weights).reshape(values.shape)
        if len(self.weights) > _LONG and _is_of_one_size(values):
            return _Transform(self.weights, self.index, self.count)(values)
        windows, toeplitz = self.blocks
        if values.ndim == 1:
            return values.take(windows).dot(toeplitz).ravel()[: self.count]
        out = values.take(windows, axis=-1).reshape(-1, len(toeplitz)).dot(toeplitz)
        return out.reshape(*values.shape[:-1], -1)[..., : self.count]

    @property
    def footprint(self) -> int:
        """About how many numbers it holds once it has been used."""
        if not self._is_line:
            return self.count**2
        width = len(self.weights) + self._block
        return width * (self._block + self.count // self._block + 1)

    @property
    def _block(self) -> int:
        """Outputs in each row of the matrix product. Longer ones copy less, and multiply more zeros."""
        width = len(self.weights)
        return 16 if width < 32 else 24 if width < 80 else 32 if width < 512 else 256

    @cached_property
    def blocks(self) -> tuple[Array, Array]:
        """The convolution as one matrix product: the points that each block reads, and their weights."""
        width, block = len(self.weights), self._block
        places = np.add.outer(np.arange(0, self.count, block), np.arange(width + block - 1))
        rows = np.zeros((block, width + block))
        rows[:, :width] = self.weights
        return self.index.take(places, mode="clip"), rows.ravel()[:-block].reshape(block, -1).T.copy()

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


class RowStencil:
    """out[r, i] = Σ weights[which[r], k]·values[r, i + first + k], on one axis of `count` points."""

    def __init__(self, weights: Array, which: list[int], first: int, count: int) -> None:
        self.weights, self.which, self.first, self.count = weights, np.array(which), first, count
        self.index = _mirrored_range(first, first + count + weights.shape[1] - 1, count)

    @cached_property
    def _transform(self) -> _Transform:
        return _Transform(self.weights, self.index, self.count, self.which)

    def __call__(self, values: Array) -> Array:
        shape = len(values), self.count, self.weights.shape[1]
        if shape[1] * shape[2] <= _SMALL:
            padded = values.take(self.index, axis=1)
            windows = np.ndarray(shape, float, padded, 0, (*padded.strides, padded.itemsize))
            return np.vecdot(windows, self.weights[self.which, None])
        if _is_of_one_size(values):
            return self._transform(values)
        stencils = [Stencil(own, self.first, (self.count,), 0) for own in self.weights]
        return np.array([stencils[i](row) for i, row in zip(self.which, values)])


class StencilPair:
    """Two sets of weights with the same offsets, on a line. It gathers the values once for both."""

    def __init__(self, weights: tuple[Array, Array], first: int, count: int) -> None:
        self.count = count
        self.windows, self.left = Stencil(weights[0], first, (count,), 0).blocks
        self.right = Stencil(weights[1], first, (count,), 0).blocks[1]

    def __call__(self, values: Array, split: int) -> tuple[Array, Array]:
        """The first on the rows of `values` before `split`, and the second on the rest."""
        blocks, count = len(self.windows), self.count
        gathered = values.take(self.windows, axis=-1).reshape(-1, len(self.left))
        first, second = gathered[: split * blocks].dot(self.left), gathered[split * blocks :].dot(self.right)
        return first.reshape(split, -1)[:, :count], second.reshape(len(values) - split, -1)[:, :count]
