"""Values on a grid, read where the jumps from each point land.

A jump beyond the grid lands on its end. That keeps a monotone solution monotone, as a mirror would not.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache, partial
from math import ceil, prod
from typing import Any

import numpy as np

from ....errors import ProblemError
from ....numerics.arrays import Array
from ....numerics.interpolation import Resampler, ShiftSampler, along, interpolate, taps
from ....numerics.lattice import convolution, is_separable, lattice_weights
from ...grids.chart import Chart
from ...grids.grid import Grid
from ...kernel import Kernel
from ..dynamics import Dynamics, Source
from ..transition import Mean, Precision, in_turn
from .marks import LONGEST_TAIL, draw, is_rigid, moves

_PROBES = np.linspace(-3, 3, 9)
"""Variates at which to measure how fast the landing moves with each."""
_ROUGH_RULE = np.linspace(-4, 4, 9)
"""For a space that is only examined, and whose precision has no spacing."""
_MOST_NODES = {True: 50_000, False: 1200}
"""For all marks together, at the usual spacing: if the jump is rigid and only its mean is wanted, or not."""
_FINEST_RULE, _RESOLVED = 200_000, 1e-4
"""The nodes that test a function of the marks, and the relative error of a rule that sees it."""
_USUAL_SPACING = 0.4
_SPARE_TAIL = 1.5
"""Standard deviations of a Gaussian's tail that a mark does without. Its landings there are off the grid."""
_SAME_PLACE = 1e-9
"""In cells."""
_WIDEST_WINDOW = 300
"""In cells. Measured: up to this width, a full product for each point beats a sparse one."""
_BLOCK, _LARGEST_FULL = 2**22, 3000
"""The weights that are built at once, and the points on a line up to which a mean's matrix may be full."""
_COSTS = {"weight": 1e-3, "axis": 0.1, "tap": 0.05}
"""Measured, in evaluations of a generator at a point: of a weight in a matrix product, of a product along
one of several axes, and of one point in a scattered interpolation."""


def variates_for(
    sources: Sequence[Source],
    chart: Chart,
    origins: Sequence[Array],
    times: Array,
    spacing: Array,
    precision: Precision,
    tail: float,
    most: int,
) -> list[Array]:
    """For each mark, nodes whose landings from `origins` lie about `spacing` apart in all `sources`."""
    marks = sources[0].marks
    if not precision.spacing:
        return [_ROUGH_RULE] * len(marks)
    slopes = np.full(len(marks), 1 / precision.spacing)
    for source in sources:
        changes = moves(source, chart, times[:, None], origins, [_PROBES] * len(marks))[1]
        cells = np.moveaxis(np.moveaxis(changes, 0, -1) / spacing, -1, 0)
        for i in range(len(marks)):
            steps = np.abs(np.diff(cells, axis=i - len(marks))) / (_PROBES[1] - _PROBES[0])
            slopes[i] = max(slopes[i], steps[np.isfinite(steps)].max(initial=0))
    continuous = max(sum(not mark.is_finite for mark in marks), 1)
    most_each = max(most ** (1 / continuous) * _USUAL_SPACING, 2 * tail) / precision.spacing
    return [np.linspace(-tail, tail, 2 * ceil(min(tail * slope, most_each / 2)) + 1) for slope in slopes]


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
        self.grid, self.order, self.rigid = grid, precision.order, is_rigid(source, chart) and not grid.warp
        self._memory, self._nodes = precision.memory, prod(len(each) for each in variates)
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
        if self.rigid and np.ptp(self.shifts[0]) < _WIDEST_WINDOW:
            return ShiftSampler(
                np.arange(self.grid.size), self.shifts[0].ravel(), self.grid.size, self.order, mirror=False
            )
        return partial(Resampler(self._positions(0), self.grid.size, self.order), axis=-1)

    def samples(self, values: Array) -> Array:
        """The values at the landings, with the nodes' axes added."""
        if self.grid.d == 1:
            return self._on_line(values).reshape(*values.shape, *self.node_shape)
        self._check_memory(8)
        return np.stack([each(values) for each in self._samplers], -1).reshape(
            *values.shape, *self.node_shape
        )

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


class Landings:
    """Those of each source, in each regime and at any time, on one set of nodes for each source."""

    def __init__(
        self,
        dynamics: Dynamics,
        chart: Chart,
        grid: Grid,
        precision: Precision,
        spacing: Array,
        means_only: bool = False,
    ) -> None:
        self.dynamics, self.chart, self.grid, self.precision = dynamics, chart, grid, precision
        self.spacing, self.means_only = spacing, means_only
        self.start = chart.to_xi(list(dynamics.x0))
        self.tails = [max(precision.tail - _SPARE_TAIL, 1)] * len(dynamics.regimes[0].jumps)
        self.resolved: set[Kernel] = set()
        self.refinements = [1] * len(self.tails)
        self._variates = lru_cache(self._choose_variates)
        # A slab reads the times of its stages again in each sweep, and as many later ones.
        self._landing = lru_cache(32 * len(dynamics.regimes) * len(self.tails))(self._build)
        for regime in dynamics.regimes:
            for k, source in enumerate(regime.jumps):
                self.resolve(k, source.details, "The size of a jump")

    def _choose_variates(self, source: int, tail: float, refinement: int) -> list[Array]:
        sources, grid = [regime.jumps[source] for regime in self.dynamics.regimes], self.grid
        ends = (grid.axis(j)[[0, -1]] for j in range(grid.d))
        origins = [np.array([at, *(at + end) / 2]) for at, end in zip(self.start, ends)]
        times = self.dynamics.horizon * np.array([0.02, 0.5, 0.98])
        most = _MOST_NODES[
            self.means_only and not grid.warp and all(is_rigid(each, self.chart) for each in sources)
        ]
        found = variates_for(sources, self.chart, origins, times, self.spacing, self.precision, tail, most)
        return [np.linspace(each[0], each[-1], (len(each) - 1) * refinement + 1) for each in found]

    def _build(self, source: int, regime: int, time: float, *rule: Any) -> Landing:
        own, variates = self.dynamics.regimes[regime].jumps[source], self._variates(source, *rule)
        return Landing(own, self.chart, self.grid, self.precision, time, self.start, variates)

    def at(self, source: int, regime: int, time: float) -> Landing:
        steady = self.dynamics.regimes[regime].jumps[source].steady
        return self._landing(
            source, regime, 0.0 if steady else time, self.tails[source], self.refinements[source]
        )

    def resolve(self, source: int, details: Kernel, label: str) -> None:
        """Refine a source's nodes until they give at x0 the means of `details`, in (t, x, marks)."""
        if details in self.resolved or not len(details):
            return
        self.resolved.add(details)
        own, time, x0 = self.dynamics.regimes[0].jumps[source], self.dynamics.T / 2, self.dynamics.x0

        def means(variates: list[Array]) -> tuple[Array, Any]:
            drawn = draw(own, time, list(x0), variates)
            terms = np.abs(details.at(time, *x0, *drawn.marks)) * drawn.weights
            ends = (
                terms.take([0, -1], axis) for axis, mark in zip(drawn.axes, own.marks) if not mark.is_finite
            )
            return terms.sum(axis=drawn.axes), sum(each.sum(axis=drawn.axes) for each in ends)

        tail, most = self.tails[source], self._finest_count(source)
        wanted, _ = means([np.linspace(-tail, tail, most)] * len(own.marks))
        while self.precision.spacing:
            variates = self._variates(source, tail, self.refinements[source])
            # Rules differ by their end terms if the tail is heavy, which more nodes do not cure.
            found, ends = means(variates)
            if not np.any(np.abs(found - wanted) > _RESOLVED * wanted + self.precision.accuracy + ends):
                return
            self.refine(source, label)

    def refine(self, source: int, label: str) -> None:
        """Halve the spacing of a source's nodes, for the sake of the function `label`."""
        variates = self._variates(source, self.tails[source], self.refinements[source])
        if max(map(len, variates)) > self._finest_count(source) / 8:
            raise ProblemError(
                f"{label} has a feature in a mark that is too narrow for its quadrature. Widen it."
            )
        self.refinements[source] *= 2

    def _finest_count(self, source: int) -> int:
        """Of nodes for each mark."""
        continuous = sum(not mark.is_finite for mark in self.dynamics.regimes[0].jumps[source].marks)
        return round(_FINEST_RULE ** (1 / max(continuous, 1)))

    def lengthen(self, source: int) -> bool:
        """Look farther into the tails of a source's marks, if that is possible."""
        before, self.tails[source] = self.tails[source], min(1.5 * self.tails[source], LONGEST_TAIL)
        return self.tails[source] > before
