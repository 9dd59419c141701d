"""The collocation solver's history: one polynomial in time for each slab."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from math import ceil
from operator import neg

import numpy as np

from ...numerics.arrays import Array
from ...numerics.polynomials import crowded_gauss, gauss_legendre
from ...numerics.radau import over_stages
from ..states.space import Space


class Slabs:
    """Slab i starts at `starts[i]` and runs backwards. The last one is still being solved."""

    def __init__(self, space: Space, nodes: Array, cuts: Array, points: int) -> None:
        self.space, self.nodes, self.cuts, self.points = space, nodes, cuts, points
        self.tolerance = space.precision.accuracy
        self.starts: list[float] = []
        self.spans: list[float] = []
        self.fields: list[Array] = []
        self._barycentric = 1 / (nodes[:, None] - nodes + np.eye(len(nodes))).prod(axis=1)

    def open(self, start: float, span: float, fields: Array) -> None:
        """Begin a slab, in place of any failed attempt from the same time."""
        if self.starts and self.starts[-1] == start:
            del self.starts[-1], self.spans[-1], self.fields[-1]
        self.starts.append(start)
        self.spans.append(span)
        self.fields.append(fields)

    def forget_after(self, time: float) -> None:
        while len(self.starts) > 1 and self.starts[1] > time:
            del self.starts[0], self.spans[0], self.fields[0]

    def reads(self, time: float, arrival: float) -> Sequence[tuple[float, float]]:
        model = self.space.model
        # A delay like Min(δ, T - t) ends on T only up to rounding, and must find the terminal data there.
        return [(1.0, model.T if abs(arrival - model.T) <= 4e-16 * model.T else min(arrival, model.horizon))]

    def value(self, time: float) -> Array:
        model = self.space.model
        if time >= model.T:
            return self.space.terminal(time, model.reads_z_after_T)
        i = max(0, bisect_right(self.starts, -time, key=neg) - 1)
        weights = self._barycentric / ((self.starts[i] - time) / self.spans[i] - self.nodes + 1e-200)
        return over_stages(weights[None] / weights.sum(), self.fields[i])[:, 0]

    def is_settled(self, time: float) -> bool:
        return time >= self.starts[-1]

    def quadrature(
        self, low: float, high: float, arrivals: Array, singular: bool, steep: bool
    ) -> tuple[Array, Array]:
        """Gauss rules between the points at which an arrival crosses a breakpoint."""
        fractions = (self.cuts[:, None] - arrivals[:, 0]) / (arrivals[:, 1] - arrivals[:, 0])
        edges = np.unique([0, 1, *fractions[(fractions > 1e-12) & (fractions < 1 - 1e-12)]])
        length = max(abs(high - low), np.ptp(arrivals, axis=1).max(initial=0)) / self.space.model.T
        pieces = []
        for a, b in pairwise(edges):
            count = self.points * np.clip(np.sqrt(2 * length * (b - a)), 1 if steep else 0.5, 4)
            nodes, weights = crowded_gauss(ceil(1.5 * count)) if singular else gauss_legendre(ceil(count))
            pieces.append((a + (b - a) * nodes, (b - a) * weights))
        nodes, weights = map(np.concatenate, zip(*pieces))
        return low + (high - low) * nodes, (high - low) * weights
