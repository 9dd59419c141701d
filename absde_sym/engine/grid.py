"""Grids, and interpolation on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from .model import Array
from .polynomials import cell_weights, lagrange
from .warp import Warp


@dataclass(frozen=True)
class Grid:
    """Points origin[j] + i·spacing[j]. Values continue as mirror images half a cell beyond each end.

    In one dimension a `warp` may stand between ξ and these uniform positions.
    """

    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    shape: tuple[int, ...]
    warp: Warp = Warp()

    @property
    def d(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def finest(self) -> float:
        """The least distance in ξ between neighbours."""
        return min(self.spacing) / self.warp.steepest

    def axis(self, j: int) -> Array:
        return self.warp.inverse(self.origin[j] + self.spacing[j] * np.arange(self.shape[j]))

    def points(self) -> list[Array]:
        """The axes, shaped to broadcast against each other."""
        return [self.axis(j).reshape(-1, *[1] * (self.d - 1 - j)) for j in range(self.d)]

    def index(self, j: int, coordinate: Array) -> Array:
        """A coordinate on axis j in grid units."""
        return (self.warp(coordinate) - self.origin[j]) / self.spacing[j]

    def window(self, box: Array, margin: int) -> tuple["Grid", tuple[slice, ...]]:
        """The part that covers `box` (rows: low, high) with `margin` more points, and its slices."""
        starts = [max(0, int(np.floor(self.index(j, box[0, j]))) - margin) for j in range(self.d)]
        stops = [
            min(n, int(np.ceil(self.index(j, box[1, j]))) + margin + 1) for j, n in enumerate(self.shape)
        ]
        origin = tuple(o + h * i for o, h, i in zip(self.origin, self.spacing, starts))
        shape = tuple(stop - start for start, stop in zip(starts, stops))
        return Grid(origin, self.spacing, shape, self.warp), tuple(map(slice, starts, stops))


def mirrored(index: Array, count: int) -> Array:
    """Fold any integer into range(count)."""
    index = index % (2 * count)
    return np.minimum(index, 2 * count - 1 - index)


def taps(positions: Array, count: int, order: int, mirror: bool) -> tuple[Array, Array]:
    """The points and weights, on a new last axis, that interpolate at `positions` in grid units.

    Near an end they come from the mirror image, or without `mirror` from the points inside alone.
    """
    if mirror:
        first, weights = cell_weights(positions, order)
        return mirrored(first[..., None] + np.arange(order), count), weights
    order = min(order, count)
    first = np.clip(np.floor(positions).astype(np.intp) + 1 - order // 2, 0, count - order)
    return first[..., None] + np.arange(order), lagrange(np.arange(float(order)), positions - first)


def interpolate(values: Array, positions: Sequence[Array], order: int, mirror: bool = False) -> Array:
    """Values at scattered points, given in grid units for each of the last axes of `values`."""
    d = len(positions)
    lead, shape = values.shape[:-d], values.shape[-d:]
    arrays = np.broadcast_arrays(*positions)
    columns, rows = [array.ravel() for array in arrays], values.reshape(prod(lead), -1)
    out = np.empty((len(rows), arrays[0].size))
    block = max(1, 2**18 // (order**d * len(rows)))
    for start in range(0, arrays[0].size, block):
        axes = [taps(column[start : start + block], n, order, mirror) for column, n in zip(columns, shape)]
        flat, weights = axes[0]
        for (index, factor), count in zip(axes[1:], shape[1:]):
            flat = (flat[:, :, None] * count + index[:, None]).reshape(len(index), -1)
            weights = (weights[:, :, None] * factor[:, None]).reshape(len(index), -1)
        out[:, start : start + block] = np.einsum("rpk,pk->rp", rows.take(flat, axis=1), weights)
    return out.reshape((*lead, *arrays[0].shape))


class Resampler:
    """Interpolation along one axis at fixed positions. The axis is replaced by the positions, flattened."""

    def __init__(self, positions: Array, count: int, order: int, mirror: bool = True) -> None:
        positions = positions.ravel()
        self.index: Array | None = None
        if mirror and np.array_equal(whole := np.rint(positions), positions):
            self.index = mirrored(whole.astype(np.intp), count)
            return
        from scipy.sparse import csr_array

        index, weights = taps(positions, count, order, mirror)
        starts = np.arange(0, index.size + 1, index.shape[1])
        self.matrix = csr_array((weights.ravel(), index.ravel(), starts), shape=(len(positions), count))

    def __call__(self, values: Array, axis: int) -> Array:
        if self.index is not None:
            return values.take(self.index, axis=axis)
        lines = values.swapaxes(axis, 0)
        return (self.matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]).swapaxes(0, axis)
