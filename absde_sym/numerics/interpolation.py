"""Local Lagrange interpolation on uniform grids."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from .arrays import Array
from .polynomials import cell_weights, lagrange

_DENSE = 128
"""On up to this many points, a full matrix is quicker to build and to apply than a sparse one."""
_VALUES_AT_ONCE = 2**18
"""That `interpolate` gathers for one block of points."""
_GENTLE_ORDER = 8
"""Half a cell beyond the end it magnifies noise 50 times, where order 12 does so 700 times."""


def along(matrix: Array, values: Array, axis: int) -> Array:
    """Multiply each line of `values` along a negative `axis` by `matrix`."""
    if axis == -1:
        return values.reshape(-1, values.shape[-1]).dot(matrix.T).reshape(*values.shape[:-1], -1)
    lines = values.reshape(*values.shape[: axis + 1], -1)
    return (matrix @ lines).reshape(*values.shape[:axis], -1, *values.shape[axis + 1 :])


def mirrored(index: Array, count: int) -> Array:
    """Fold any integer into range(count)."""
    index = index % (2 * count)
    return np.minimum(index, 2 * count - 1 - index)


def taps(positions: Array, count: int, order: int, mirror: bool, gentle: bool = False) -> tuple[Array, Array]:
    """The points and weights, on a new last axis, that interpolate at `positions` in grid units.

    Near an end they come from the mirror image, or without `mirror` from the points inside alone. Those
    magnify noise, on each axis again, so a `gentle` rule takes fewer before the second point.
    """
    if mirror:
        first, weights = cell_weights(positions, order)
        return mirrored(first[..., None] + np.arange(order), count), weights
    order = min(order, count)
    first = np.minimum(np.maximum(positions + (1 - order // 2), 0), count - order).astype(np.intp)
    offsets = np.arange(order)
    weights = lagrange(offsets, positions - first)
    if gentle and order > _GENTLE_ORDER:
        left, right = offsets[:_GENTLE_ORDER], offsets[-_GENTLE_ORDER:]
        for own, near in (left, positions < 1), (right, positions > count - 2):
            weights[near] = lagrange(own, (positions - first)[near]) @ np.eye(order)[own]
    return first[..., None] + offsets, weights


def interpolation_matrix(
    positions: Array, count: int, order: int, mirror: bool = True, gentle: bool = False
) -> Array:
    """The weights of `taps` for all the points of the axis, on a new last axis."""
    index, weights = taps(positions.ravel(), count, order, mirror, gentle)
    index += count * np.arange(len(index))[:, None]
    return np.bincount(index.ravel(), weights.ravel(), count * len(index)).reshape(*positions.shape, count)


def interpolate(values: Array, positions: Sequence[Array], order: int, mirror: bool = False) -> Array:
    """Values at scattered points, given in grid units for each of the last axes of `values`."""
    d = len(positions)
    lead, shape = values.shape[:-d], values.shape[-d:]
    arrays = np.broadcast_arrays(*positions)
    columns = [array.ravel() for array in arrays]
    rows = values.reshape(prod(lead), -1)
    out = np.empty((len(rows), arrays[0].size))
    block = max(1, _VALUES_AT_ONCE // (order**d * len(rows)))
    for start in range(0, arrays[0].size, block):
        own = slice(start, start + block)
        axes = [taps(column[own], n, order, mirror, gentle=d > 1) for column, n in zip(columns, shape)]
        flat, weights = axes[0]
        for (index, factor), count in zip(axes[1:], shape[1:]):
            flat = (flat[:, :, None] * count + index[:, None]).reshape(len(index), -1)
            weights = (weights[:, :, None] * factor[:, None]).reshape(len(index), -1)
        out[:, own] = np.einsum("rpk,pk->rp", rows.take(flat, axis=1), weights)
    return out.reshape((*lead, *arrays[0].shape))


class Resampler:
    """Interpolation along one axis at fixed positions. The axis is replaced by the positions, flattened."""

    def __init__(
        self, positions: Array, count: int, order: int, mirror: bool = True, gentle: bool = False
    ) -> None:
        positions = positions.ravel()
        self.index: Array | None = None
        if mirror and ((whole := np.rint(positions)) == positions).all():
            self.index = mirrored(whole.astype(np.intp), count)
            return
        if count <= _DENSE or count * len(positions) <= _DENSE**2:
            self.matrix: Any = interpolation_matrix(positions, count, order, mirror, gentle)
            return
        from scipy.sparse import csr_array

        index, weights = taps(positions, count, order, mirror, gentle)
        starts = np.arange(0, index.size + 1, index.shape[1])
        self.matrix = csr_array((weights.ravel(), index.ravel(), starts), shape=(len(positions), count))

    def __call__(self, values: Array, axis: int) -> Array:
        if self.index is not None:
            return values.take(self.index, axis=axis)
        if isinstance(self.matrix, np.ndarray):
            return along(self.matrix, values, axis - values.ndim if axis >= 0 else axis)
        lines = values.swapaxes(axis, 0)
        return (self.matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]).swapaxes(0, axis)


class ShiftSampler:
    """Interpolation on one axis at the same `offsets` from each of the points `origins`, in grid units.

    Beyond an end the values are a mirror image, or without `mirror` they are those at the end.
    """

    def __init__(self, origins: Array, offsets: Array, count: int, order: int, mirror: bool = True) -> None:
        first, weights = cell_weights(offsets, order)
        start = int(first.min())
        self.matrix = np.zeros((int(first.max()) + order - start, len(offsets)))
        self.matrix[first[:, None] - start + np.arange(order), np.arange(len(offsets))[:, None]] = weights
        reached = origins[:, None] + np.arange(start, start + len(self.matrix))
        self.windows = mirrored(reached, count) if mirror else reached.clip(0, count - 1)

    def __call__(self, values: Array) -> Array:
        return values.take(self.windows, axis=-1) @ self.matrix
