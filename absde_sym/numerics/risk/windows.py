"""Finer lattices over the part of a lattice that holds a loss's tail."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ..arrays import Array
from ..interpolation import interpolation_matrix
from .pieces import Pieces, flat
from .search import normal_density

_PADDING = 4
"""Nodes on each side of the tail, for the stencils of the corrections."""
_SURPLUS = 2
"""A window holds so many times the tail's mass, since the nodes give that only roughly."""


def levels_at(values: Array, weights: Array, masses: Sequence[float]) -> list[Array]:
    """In each row, the values above which the nodes weigh so much, or else the least."""
    falling = np.argsort(values, axis=1)[:, ::-1]
    cumulative, rows = np.cumsum(np.take_along_axis(weights, falling, axis=1), axis=1), np.arange(len(values))
    cumulative[:, -1] = np.inf
    return [values[rows, falling[rows, (cumulative >= mass).argmax(axis=1)]] for mass in masses]


def _to_nodes(cells: Array, axis: int) -> Array:
    """At each node, the larger of the values of the two cells beside it."""
    cells = np.moveaxis(cells, axis, 0)
    return np.moveaxis(np.concatenate([cells[:1], np.maximum(cells[1:], cells[:-1]), cells[-1:]]), 0, axis)


def _may_be_in_tail(loss: Pieces, weights: Array, laws: int, share: float) -> Array:
    """The nodes around which the loss may exceed a lower bound on its quantile."""
    values, axes = loss.values, range(1, weights.ndim)
    variation = sum(_to_nodes(np.abs(np.diff(values, axis=axis)), axis) for axis in axes) / 2
    least, chances = (each.reshape(len(each) // laws, -1) for each in (values - variation, weights))
    floor = levels_at(least, chances, [_SURPLUS * share])[0].repeat(laws)
    inside = (flat(values + variation) >= floor[:, None]).reshape(values.shape)
    for axis in axes if len(loss.switches) > 1 else ():
        # Between two joins in one cell lies a piece that no node shows.
        flips = np.moveaxis(loss.codes, axis, 0)
        inside |= _to_nodes(np.moveaxis(np.bitwise_count(flips[1:] ^ flips[:-1]) > 1, 0, axis), axis)
    return inside


def _resampled(matrices: list[Array], values: Array) -> Array:
    """Each row by its own matrix on each axis."""
    for matrix in matrices:
        lines = values.reshape(*values.shape[:2], -1).swapaxes(1, 2)
        values = (lines @ matrix).reshape(len(values), *values.shape[2:], -1)
    return values


def _keeping_constants(matrices: list[Array], values: Array) -> Array:
    middle = values[:, *(slice(n // 2, n // 2 + 1) for n in values.shape[1:])]
    return _resampled(matrices, values - middle) + middle


@dataclass(frozen=True)
class Windows:
    """For each row and axis, the ends in units of a first lattice, and equal cells with a node in each."""

    low: Array
    high: Array
    shape: tuple[int, ...]

    @classmethod
    def whole(cls, rows: int, first: tuple[int, ...], shape: tuple[int, ...]) -> "Windows":
        return cls(np.full((rows, len(first)), -0.5), np.tile(np.array(first) - 0.5, (rows, 1)), shape)

    @property
    def gaps(self) -> Array:
        return (self.high - self.low) / self.shape

    def of(self, rows: Array) -> "Windows":
        return Windows(self.low[rows], self.high[rows], self.shape)

    def _positions(self) -> list[Array]:
        ends = zip(self.low.T, self.gaps.T, self.shape)
        return [low[:, None] + gap[:, None] * (np.arange(count) + 0.5) for low, gap, count in ends]

    def _matrices(self, first: tuple[int, ...], order: int, mirror: bool) -> list[Array]:
        matrices = []
        for positions, count in zip(self._positions(), first):
            # Many rows have the same window.
            ends = positions[:, 0] + 1j * positions[:, -1]
            _, distinct, rows = np.unique(ends, return_index=True, return_inverse=True)
            matrices.append(
                interpolation_matrix(positions[distinct], count, order, mirror).swapaxes(1, 2)[rows]
            )
        return matrices

    def loss(self, loss: Pieces, first: tuple[int, ...], order: int) -> Pieces:
        return loss.mapped(partial(_keeping_constants, self._matrices(first, order, mirror=False)))

    def weights(self, weights: Array, order: int) -> Array:
        matrices = self._matrices(weights.shape[1:], order, mirror=True)
        return _resampled(
            [matrix * gap[:, None, None] for matrix, gap in zip(matrices, self.gaps.T)], weights
        )

    def normal_weights(self, variates: Sequence[Array]) -> Array:
        """If the first lattice's nodes are these values of independent standard normal variates."""
        factors = []
        for j, (positions, own) in enumerate(zip(self._positions(), variates)):
            gap = own[1] - own[0]
            factor = normal_density(own[0] + gap * positions) * (gap * self.gaps[:, j, None])
            factors.append(factor.reshape(len(factor), *(-1 if i == j else 1 for i in range(len(variates)))))
        return reduce(np.multiply, factors)

    def narrowed(
        self, loss: Pieces, weights: Array, laws: int, share: float, shape: tuple[int, ...]
    ) -> "Windows":
        """Around the tail, from the loss and the weights at these windows' nodes."""
        inside = _may_be_in_tail(loss, weights, laws, share)
        low, high = self.low.copy(), self.high.copy()
        for j, (count, gap) in enumerate(zip(self.shape, self.gaps.T)):
            along = inside.max(axis=tuple(1 + i for i in range(len(shape)) if i != j))
            first, last = along.argmax(axis=1) - 0.5, count - along[:, ::-1].argmax(axis=1) + 0.5
            padding = (last - first) * _PADDING / max(shape[j] - 2 * _PADDING, 1)
            low[:, j] += gap * np.maximum(first - padding, 0)
            high[:, j] -= gap * np.maximum(count - last - padding, 0)
        return Windows(low, high, shape)
