"""The solution between grid points and time steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import Array
from ...numerics.interpolation import Resampler, interpolate
from ...numerics.polynomials import lagrange
from .chart import Chart
from .grid import Grid

_TIMES_AT_ONCE = 24
"""They share one matrix product, whose zeros grow with the number of slabs that they span."""


@dataclass(frozen=True)
class Dense:
    """Piecewise polynomials in time of fields on a grid.

    Slab i runs from `edges[i]` down to `edges[i + 1]`. Its fields at the fractions `nodes` of the way
    are `values[i * stride:][:len(nodes)]`.
    """

    chart: Chart
    grid: Grid
    order: int
    edges: Array
    nodes: Array
    stride: int
    values: Array
    velocity: Array | None = None
    """If the grid moves: the point ξ is at ξ - velocity·t on it. Only `at` takes this into account."""

    def slab_of(self, times: Array) -> Array:
        return (-self.edges[1:-1]).searchsorted(-times, side="right")

    def _weights(self, slabs: Array, times: Array) -> Array:
        """On the nodes of each time's slab."""
        starts = self.edges[slabs]
        return lagrange(self.nodes, (starts - times) / np.maximum(starts - self.edges[slabs + 1], 1e-300))

    def at_start(self) -> "Dense":
        """Only t = 0."""
        return replace(self, edges=np.zeros(2), nodes=np.zeros(1), stride=1, values=self.values[-1:].copy())

    def at_origin(self, start: Array) -> Array:
        """Every component at t = 0, at the point `start` in ξ."""
        return self._resampled(self.values[-1:], list(start[:, None])).ravel()

    def at(self, times: Array, x: Sequence[Array], components: slice | list[int]) -> Array:
        """Some components at a flat list of points."""
        xi = self.chart.to_xi(x)
        if self.velocity is not None:
            xi = [each - speed * times for each, speed in zip(xi, self.velocity)]
        positions = [self.grid.index(j, each) for j, each in enumerate(xi)]
        slabs = self.slab_of(times)
        out = np.empty((len(self.values[0, components]), len(times)))
        for slab in np.unique(slabs):
            here = np.flatnonzero(slabs == slab)
            weights = self._weights(slabs[here], times[here])
            spots = [position[here] for position in positions]
            values = self.values[slab * self.stride :][: len(self.nodes), components]
            if np.ptp(times[here]) == 0:
                out[:, here] = interpolate(np.tensordot(weights[0], values, 1), spots, self.order)
            else:
                out[:, here] = np.einsum("pn,ncp->cp", weights, interpolate(values, spots, self.order))
        return out

    def table(self, times: Array, axes: Sequence[Array]) -> Array:
        """Every component at each of the decreasing `times`, on the product of `axes` in ξ."""
        slabs, count = self.slab_of(times), len(self.nodes)
        weights = self._weights(slabs, times)
        if len(self.values) == count:
            return self._resampled(weights.dot(self.values.reshape(count, -1)), axes)
        fields = np.empty((len(times), self.values[0].size))
        for first in range(0, len(times), _TIMES_AT_ONCE):
            block = slice(first, first + _TIMES_AT_ONCE)
            starts = slabs[block] * self.stride
            low, high = starts.item(0), starts.item(-1) + count
            matrix = np.zeros((len(starts), high - low))
            columns = (starts - low)[:, None] + np.arange(count)
            matrix[np.arange(len(starts))[:, None], columns] = weights[block]
            matrix.dot(self.values[low:high].reshape(high - low, -1), out=fields[block])
        return self._resampled(fields, axes)

    def _resampled(self, fields: Array, axes: Sequence[Array]) -> Array:
        fields = fields.reshape(-1, *self.values.shape[1:])
        for j, at in enumerate(axes):
            resample = Resampler(self.grid.index(j, at), self.grid.shape[j], self.order, False, len(axes) > 1)
            fields = resample(fields, 2 + j)
        return fields
