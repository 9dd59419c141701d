"""The collocation solver's history: one polynomial in time for each slab."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.polynomials import crowded_gauss, gauss_legendre, lagrange
from ...numerics.radau import over_stages
from ..analysis.analysis import Analysis
from ..expectations.history import History, Rule, Switches
from ..states.space import Space
from .events import simultaneous_roots
from .probes import Probes

_EXTRAPOLATION = 2
"""In lengths of the last slab, from its start. Farther on, its polynomial says nothing, and is held."""
_ROUNDING = 4e-16
"""As a share of T, in the time at which a delay ends."""


class Slabs(History):
    """Slab i starts at `starts[i]` and runs backwards. The last one may still be open: being solved.

    A slab has its fields at the fractions `nodes`. `points` is the number of Gauss nodes for a
    distributed delay of length T/2.
    """

    def __init__(self, analysis: Analysis, space: Space, nodes: Array, cuts: Array, points: int) -> None:
        self.analysis, self.model, self.space = analysis, analysis.model, space
        self.nodes, self.cuts, self.points = nodes, cuts, points
        self.tolerance = space.precision.accuracy
        self._dates = self.model.dates
        self.starts: list[float] = []
        self.spans: list[float] = []
        self.fields: list[Array] = []

    def open(self, start: float, span: float, fields: Array) -> None:
        self.starts.append(start)
        self.spans.append(span)
        self.fields.append(fields)

    def discard(self) -> None:
        """Drop the open slab."""
        del self.starts[-1], self.spans[-1], self.fields[-1]

    def forget_after(self, time: float) -> None:
        while len(self.starts) > 1 and self.starts[1] > time:
            del self.starts[0], self.spans[0], self.fields[0]

    def reads(self, times: Array, arrivals: Array) -> tuple[Array, Array]:
        T, rounding = self.model.T, _ROUNDING * self.model.T
        # A delay like Min(δ, T - t) ends on T only up to rounding, and must find the terminal data there.
        laters = np.where(np.abs(arrivals - T) <= rounding, T, np.minimum(arrivals, self.model.horizon))
        if len(dates := self._dates):
            # Likewise a delay that ends on a date must find the value before the choice.
            nearest = dates[np.abs(laters[..., None] - dates).argmin(axis=-1)]
            on_date = (np.abs(laters - nearest) <= rounding) & (nearest > times)
            laters = np.where(on_date, nearest - rounding, laters)
        return np.ones((*laters.shape, 1)), laters[..., None]

    @property
    def settled(self) -> float:
        return self.starts[-1]

    def value(self, time: float) -> Array:
        return self.reader(np.array([time]))()[:, 0]

    def reader(self, times: Array) -> Callable[[], Array]:
        if times[0] >= self.model.T:
            return lambda: self.model.terminal_field(self.space, times, self.model.reads_z_after_T)
        return self._interpolation(times, self.fields.__getitem__)

    def _interpolation(self, times: Array, fields: Callable[[int], Array]) -> Callable[[], Array]:
        """`fields(i)` gives slab i at its nodes, on the whole grid or a part of it."""
        starts = np.array(self.starts)
        slabs = np.maximum((-starts).searchsorted(-times, side="right") - 1, 0)
        fractions = (starts[slabs] - times) / np.array(self.spans)[slabs]
        weights = lagrange(self.nodes, np.minimum(fractions, _EXTRAPOLATION))
        distinct = set(slabs.tolist())
        if len(distinct) == 1:
            values = fields(distinct.pop())
            return lambda: over_stages(weights, values)
        parts = [(slabs == i, fields(i)) for i in distinct]

        def read() -> Array:
            out = np.empty((len(parts[0][1]), len(times), *parts[0][1].shape[2:]))
            for here, values in parts:
                out[:, here] = over_stages(weights[here], values)
            return out

        return read

    def quadrature(self, low: float, high: float, arrivals: Array, singular: bool, steep: bool) -> Rule:
        """Gauss rules between the points at which an arrival crosses a breakpoint."""
        fractions = (self.cuts[:, None] - arrivals[:, 0]) / (arrivals[:, 1] - arrivals[:, 0])
        edges = np.unique([0, 1, *fractions[(fractions > 1e-12) & (fractions < 1 - 1e-12)]])
        length = max(abs(high - low), np.ptp(arrivals, axis=1).max(initial=0)) / self.model.T
        pieces = []
        for a, b in pairwise(edges):
            # Gauss's rule converges geometrically, so its nodes need grow only like the root of the length.
            count = self.points * np.clip(np.sqrt(2 * length * (b - a)), 1 if steep else 0.5, 4)
            nodes, weights = crowded_gauss(ceil(1.5 * count)) if singular else gauss_legendre(ceil(count))
            pieces.append((a + (b - a) * nodes, (b - a) * weights))
        nodes, weights = map(np.concatenate, zip(*pieces))
        return low + (high - low) * nodes, (high - low) * weights

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.analysis, self.space)

    def at_probes(self, times: Array) -> Array:
        return self._interpolation(times, lambda i: self.probes.of(self.fields[i]))()

    def along_path(self, switches: Switches, clocks: Sequence[Any], at: Array, error: float = 0) -> Array:
        return self.probes.along_path(self.at_probes if self.starts else None, switches, clocks, at, error)

    def events(self, switches: Switches, clocks: Sequence[Any], samples: Array) -> Array:
        if not len(switches.values):
            return np.empty(0)
        return simultaneous_roots(partial(self.along_path, switches, clocks), samples)
