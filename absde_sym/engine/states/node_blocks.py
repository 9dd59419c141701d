"""Quadrature nodes that are the same displacements from every grid point, in blocks of rows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from math import prod

import numpy as np

from ...numerics import oversampling
from ...numerics.arrays import Array
from ...numerics.interpolation import Resampler, ShiftSampler, interpolate
from ..grids.chart import combine
from ..grids.grid import Grid
from .transition import Nodes, Precision, in_turn

Leg = tuple[Array, list[Array]]
"""(M, moves): from ξ, the nodes at one later time are M·ξ + moves."""
Scattered = Callable[[Array, list[Array]], Array]
"""From grid values to those at positions in grid units."""

_BLOCK = 100_000
"""Nodes in a block: enough to hide the cost of a NumPy call, and few enough to stay in the cache."""
_ARRAYS_PER_NODE = 16
"""Temporary arrays while an integrand is summed, on two cores at once."""
_LATTICE_ARRAYS = 24
"""A finer lattice is used only if so many would fit: one for each field that is read, with room to spare."""


@dataclass(frozen=True)
class NormalNodes(Nodes):
    """On each axis with several nodes, they are these values of an independent standard normal variate."""

    variates: tuple[Array, ...] = ()


def node_blocks(
    grid: Grid,
    precision: Precision,
    legs: list[Leg],
    weights: Array,
    separable: bool,
    label: str,
    size: int = _BLOCK,
) -> Iterator[Nodes]:
    """The moves have d axes of nodes for each leg that is random. `separable` ones keep the axes apart."""
    row_size = prod(grid.shape[1:]) * weights.size
    precision.memory.check(
        _ARRAYS_PER_NODE * row_size,
        f"{label} does not split, and its quadrature",
        "Use a coarser grid or tolerance, write it as a sum of products",
    )
    scattered: Scattered = partial(interpolate, order=precision.order, mirror=True)
    if not separable and precision.accuracy > oversampling.ACCURACY:
        oversampler = oversampling.Oversampler(grid.shape, precision.order)
        if _LATTICE_ARRAYS * oversampler.size < precision.memory.numbers:
            scattered = oversampler
    step = max(1, size // row_size)
    for first in range(0, grid.shape[0], step):
        rows = slice(first, first + step)
        yield _block(grid, precision.order, rows, legs, weights, None if separable else scattered)


def kept_blocks(blocks: Iterable[Nodes], order: int) -> tuple[list[Nodes], float]:
    """For a `SpanCache`: the blocks, and the count of numbers that interpolation at their nodes holds."""
    kept = list(blocks)
    return kept, 2 * order * sum(prod(block.shape) for block in kept)


def _block(
    grid: Grid, order: int, rows: slice, legs: list[Leg], weights: Array, scattered: Scattered | None
) -> Nodes:
    d, axes = grid.d, legs[0][1][0].ndim
    points = [p.reshape(*p.shape, *[1] * axes) for p in grid.points()]
    points[0] = points[0][rows]
    shape = (len(points[0]), *grid.shape[1:], *weights.shape[-axes:])

    @cache
    def xi(i: int) -> list[Array]:
        slope, moves = legs[i]
        return [move + combine(row, points) for move, row in zip(moves, slope)]

    @cache
    def sampler(i: int) -> Callable[[Array], Array]:
        positions = [grid.index(j, each) for j, each in enumerate(xi(i))]
        if scattered is not None:
            return lambda values: scattered(values, positions)
        positions = [np.rint(p) if np.abs(p - np.rint(p)).max() < 1e-10 else p for p in positions]
        rigid = d == axes == 1 and legs[i][0].item() == 1 and not grid.warp
        if rigid and np.any(positions[0][0] % 1):
            offsets = legs[i][1][0] / grid.spacing[0]
            return ShiftSampler(np.arange(grid.size)[rows], offsets, grid.size, order)
        stages = [partial(Resampler(p, grid.shape[j], order), axis=j - d) for j, p in enumerate(positions)]
        if d == 1:
            return lambda values: stages[0](values).reshape(*values.shape[:-1], *positions[0].shape)
        # Axis j of the result runs over that axis of the grid and over its nodes in every leg.
        owned = [axis for j in range(d) for axis in range(j, d + axes, d)]
        sizes = np.broadcast_shapes((1,) * (d + axes), *(p.shape for p in positions))
        return lambda values: (
            in_turn(stages)(values).reshape([sizes[a] for a in owned]).transpose(np.argsort(owned))
        )

    return Nodes(rows, axes, shape, weights, lambda i, values: sampler(i)(values), xi)
