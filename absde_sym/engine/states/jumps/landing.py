"""Values on a grid, read where the jumps from each point land.

A jump beyond the grid lands on its end. That keeps a monotone solution monotone, as a mirror would not.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np

from ....numerics.arrays import Array
from ....numerics.interpolation import Resampler, ShiftSampler, along, interpolate, taps
from ....numerics.lattice import convolution, is_separable, lattice_weights
from ...grids.chart import Chart
from ...grids.grid import Grid
from ..dynamics import Source
from ..transition import Mean, Precision, in_turn
from .marks import is_rigid, moves

_SAME_PLACE = 1e-9
"""In cells."""
_WIDEST_WINDOW = 300
"""In cells. Measured: up to this width, a full product for each point beats a sparse one."""
_BLOCK = 2**22
"""The weights that are built at once."""
_LARGEST_FULL = 3000
"""The points on a line up to which a mean's matrix may be full."""
_COSTS = {"weight": 1e-3, "axis": 0.1, "tap": 0.05}
"""Measured, in evaluations of a generator at a point: of a weight in a matrix product, of a product along
one of several axes, and of one point in a scattered interpolation."""


class Landing:
    """The jumps of one source at one time. `shifts` are in cells, with no grid axes if the jump is rigid."""

    def __init__(
        self,
        source: Source,
        chart: Chart,
        grid: Grid,
        precision: Precision,
        time: float,
        start: Sequence[Array],
        variates: Sequence[Array],
    ) -> None:
        self.grid, self.order, self._memory = grid, precision.order, precision.memory
        self.rigid = is_rigid(source, chart) and not grid.warp
        self._nodes = prod(mark.count(each) for mark, each in zip(source.marks, variates))
        if not self.rigid:
            self._check_memory(4 * grid.d + (grid.d == 1) * 3 * self.order)
        self.draw, changes = moves(source, chart, time, start if self.rigid else grid.points(), variates)
        if grid.warp:
            origins = self.draw.spread(grid.axis(0))
            changes = grid.warp(origins + changes) - grid.warp(origins)
        self.shifts = [np.nan_to_num(c / h).clip(-n, n) for c, h, n in zip(changes, grid.spacing, grid.shape)]
        if not self.rigid:
            shape = (*grid.shape, *changes.shape[changes.ndim - len(variates) :])
            self.shifts = [np.broadcast_to(each, shape) for each in self.shifts]
        self.node_shape = self.shifts[0].shape[0 if self.rigid else grid.d :]
        self._nodes = prod(self.node_shape)

    def _check_memory(self, arrays: int) -> None:
        what = f"A jump with {self._nodes} values of its marks, from each of {self.grid.size} points,"
        self._memory.check(arrays * self.grid.size * self._nodes, what, "Use a coarser grid or tolerance")

    @cached_property
    def moves(self) -> Array:
        """Whether each jump changes the state at all."""
        return np.abs(self.shifts).max(axis=0) > _SAME_PLACE

    def _positions(self, axis: int) -> Array:
        """In cells, with the grid's axes and then the nodes'."""
        count = self.grid.shape[axis]
        own = self.draw.spread(np.arange(count).reshape(-1, *[1] * (self.grid.d - 1 - axis)))
        return (own + self.shifts[axis]).clip(-0.5, count - 0.5)

    @cached_property
    def _samplers(self) -> list[Mean]:
        """One for each node, on several axes."""
        d, samplers = self.grid.d, []
        positions = [self._positions(j) for j in range(d)]
        for node in np.ndindex(self.node_shape):
            own = [
                each[(..., *node)].reshape((1,) * (j * self.rigid) + each.shape[: each.ndim - len(node)])
                for j, each in enumerate(positions)
            ]
            lines = [np.moveaxis(each, j, 0).reshape(each.shape[j], -1) for j, each in enumerate(own)]
            if all(np.ptp(line, axis=1).max() < _SAME_PLACE for line in lines):
                stages = [Resampler(line[:, 0], len(line), self.order) for line in lines]
                samplers.append(in_turn([partial(stage, axis=j - d) for j, stage in enumerate(stages)]))
            else:
                samplers.append(partial(interpolate, positions=own, order=self.order, mirror=True))
        return samplers

    @cached_property
    def _on_line(self) -> Mean:
        self._check_memory(3 * self.order)
        count, (shifts,) = self.grid.size, self.shifts
        if self.rigid and np.ptp(shifts) < _WIDEST_WINDOW:
            return ShiftSampler(np.arange(count), shifts.ravel(), count, self.order, mirror=False)
        return partial(Resampler(self._positions(0), count, self.order), axis=-1)

    def samples(self, values: Array) -> Array:
        """The values at the landings, with the nodes' axes added."""
        if self.grid.d == 1:
            landed = self._on_line(values)
        else:
            self._check_memory(8)
            landed = np.stack([each(values) for each in self._samplers], -1)
        return landed.reshape(*values.shape, *self.node_shape)

    def _by_nodes(self, values: Array) -> Array:
        weights = np.broadcast_to(self.draw.weights, self.shifts[0].shape)
        nodes = zip(np.ndindex(self.node_shape), self._samplers)
        return sum(
            (weights[(..., *node)] * sampler(values) for node, sampler in nodes), np.zeros(values.shape)
        )

    def _along_one_axis(self) -> Mean | None:
        """One matrix, if the jump moves a single coordinate in a way that the others do not affect."""
        moving = [j for j, each in enumerate(self.shifts) if np.abs(each).max() > _SAME_PLACE]
        if len(moving) != 1:
            return None
        (j,), d = moving, self.grid.d
        count, shape = self.grid.shape[j], self.shifts[j].shape
        positions, chances = (
            np.moveaxis(np.broadcast_to(each, shape), j, 0).reshape(count, -1, self._nodes)
            for each in (self._positions(j), self.draw.weights)
        )
        if np.ptp(positions, axis=1).max() > _SAME_PLACE or np.ptp(chances, axis=1).any():
            return None
        columns, weights = taps(positions[:, 0], count, self.order, mirror=True)
        places = (np.arange(count)[:, None, None] * count + columns).ravel()
        matrix = np.bincount(places, (weights * chances[:, 0, :, None]).ravel(), count**2).reshape(count, -1)
        return partial(along, matrix, axis=j - d)

    def _entries(self) -> Iterator[tuple[Array, Array, Array]]:
        """On a line: the rows, columns and weights of the mean's matrix, with repeats, in blocks of rows."""
        count, positions = self.grid.size, self._positions(0)
        chances = np.broadcast_to(self.draw.weights, positions.shape)
        step = max(_BLOCK // (self._nodes * self.order), 1)
        for first in range(0, count, step):
            rows = np.arange(first, min(first + step, count))
            columns, weights = taps(positions[rows], count, self.order, mirror=True)
            weights *= chances[rows, ..., None]
            yield rows[:, None], columns.reshape(len(rows), -1), weights.reshape(len(rows), -1)

    @cached_property
    def _matrix(self) -> Any:
        count = self.grid.size
        if count < min(4 * self._nodes * self.order, _LARGEST_FULL):
            blocks = (
                np.bincount(((rows - rows[0]) * count + columns).ravel(), weights.ravel(), len(rows) * count)
                for rows, columns, weights in self._entries()
            )
            return np.concatenate(list(blocks)).reshape(count, count)
        from scipy.sparse import csr_array, vstack

        parts = []
        for rows, columns, weights in self._entries():
            starts = np.arange(len(rows) + 1) * columns.shape[1]
            parts.append(csr_array((weights.ravel(), columns.ravel(), starts), (len(rows), count)))
            parts[-1].sum_duplicates()
        return vstack(parts, "csr")

    @cached_property
    def mean(self) -> Mean:
        """From values to their mean over the landings."""
        if self.rigid:
            return convolution(self.shifts, self.draw.weights, self.grid.shape, self.order, self._by_nodes)
        if self.grid.d > 1:
            return self._along_one_axis() or self._by_nodes
        return lambda values: (self._matrix @ values.reshape(-1, self.grid.size).T).T.reshape(values.shape)

    @property
    def cost(self) -> float:
        grid = self.grid
        if grid.d == 1:
            return grid.size * min(np.ptp(self.shifts[0]), self.order * self._nodes, 2000) * _COSTS["weight"]
        if self.rigid:
            return grid.size * grid.d * _COSTS["axis"] * (1 if is_separable(self.shifts) else 4)
        if getattr(self.mean, "func", None) is along:
            return grid.size * _COSTS["axis"]
        scattered = getattr(self._samplers[0], "func", None) is interpolate
        return grid.size * self._nodes * (self.order**grid.d * _COSTS["tap"] if scattered else _COSTS["axis"])

    def radius(self, share: float) -> int:
        """On a line: how many cells hold all but that share of the jumps, with the points around them."""
        distances = np.abs(self.shifts[0]).astype(np.intp).ravel()
        masses = np.bincount(distances, np.broadcast_to(self.draw.weights, self.shifts[0].shape).ravel())
        return int(np.searchsorted(np.cumsum(masses), (1 - share) * masses.sum())) + self.order // 2 + 1

    def near(self, radius: int) -> tuple[Array, Array]:
        """On a line: the mean's matrix near its diagonal, as `Bands` has it, and the sums of its rows."""
        count = self.grid.size
        if self.rigid:
            weights, (first,) = lattice_weights(self.shifts, self.draw.weights, self.order)
            offsets = first + np.arange(len(weights))
            rows, kept = np.arange(count)[:, None], np.abs(offsets) <= radius
            columns = (rows + offsets[kept]).clip(0, count - 1)
            blocks = iter([(rows, columns, np.broadcast_to(weights[kept], columns.shape))])
        else:
            blocks = self._entries()
        band, sums = np.zeros((2 * radius + 1) * count), []
        for rows, columns, weights in blocks:
            weights = weights * (np.abs(rows - columns) <= radius)
            places = (rows - columns + radius).clip(0, 2 * radius) * count + columns
            band += np.bincount(places.ravel(), weights.ravel(), len(band))
            sums.append(weights.sum(axis=1))
        return band.reshape(-1, count), np.concatenate(sums)
