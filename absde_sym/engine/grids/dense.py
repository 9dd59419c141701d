"""The solution between grid points and time steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import Array
from ...numerics.interpolation import Resampler, interpolate
from ...numerics.polynomials import lagrange
from .chart import Chart
from .grid import Grid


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

    def slab_of(self, times: Array) -> Array:
        return np.clip(np.searchsorted(-self.edges, -times, side="right") - 1, 0, len(self.edges) - 2)

    def _in_time(self, slab: int, times: Array) -> tuple[Array, Array]:
        fractions = (self.edges[slab] - times) / (self.edges[slab] - self.edges[slab + 1] or 1.0)
        return lagrange(self.nodes, fractions), self.values[slab * self.stride :][: len(self.nodes)]

    def at_start(self) -> "Dense":
        """Only t = 0."""
        return replace(self, edges=np.zeros(2), nodes=np.zeros(1), stride=1, values=self.values[-1:].copy())

    def at_origin(self, x0: Array) -> Array:
        """Every component at (0, x0)."""
        return self.table(np.zeros(1), self.chart.to_xi(list(x0[:, None]))).ravel()

    def at(self, times: Array, x: Sequence[Array], components: slice) -> Array:
        """Some components at a flat list of points."""
        positions = [self.grid.index(j, xi) for j, xi in enumerate(self.chart.to_xi(x))]
        slabs = self.slab_of(times)
        out = np.empty((len(self.values[0, components]), len(times)))
        for slab in np.unique(slabs):
            here = np.flatnonzero(slabs == slab)
            weights, values = self._in_time(slab, times[here])
            values, spots = values[:, components], [position[here] for position in positions]
            if np.ptp(times[here]) == 0:
                out[:, here] = interpolate(np.tensordot(weights[0], values, 1), spots, self.order)
            else:
                out[:, here] = np.einsum("pn,ncp->cp", weights, interpolate(values, spots, self.order))
        return out

    def table(self, times: Array, axes: Sequence[Array]) -> Array:
        """Every component at each time, on the product of `axes` in ξ."""
        samplers = [
            Resampler(self.grid.index(j, at), self.grid.shape[j], self.order, False)
            for j, at in enumerate(axes)
        ]
        slabs = self.slab_of(times)
        out = np.empty((len(times), self.values.shape[1], *map(len, axes)))
        for slab in np.unique(slabs):
            weights, values = self._in_time(slab, times[slabs == slab])
            fields = (weights @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
            for j, sampler in enumerate(samplers):
                fields = sampler(fields, 2 + j)
            out[slabs == slab] = fields
        return out
