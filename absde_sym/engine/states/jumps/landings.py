"""The nodes for the marks of each source of jumps, and the landings on them."""

from functools import lru_cache
from math import ceil
from typing import Any

import numpy as np

from ....errors import ProblemError
from ....numerics.arrays import Array
from ...grids.chart import Chart
from ...grids.grid import Grid
from ...kernel import Kernel
from ..dynamics import Dynamics, Source
from ..transition import Precision
from .landing import Landing
from .marks import LONGEST_TAIL, draw, is_rigid, moves

_PROBES = np.linspace(-3, 3, 9)
"""Variates at which to measure how fast the landing moves with each."""
_ROUGH_TAIL = 4
"""For a space that is only examined, and whose precision has no spacing. The nodes are a deviation apart."""
_MOST_NODES = {True: 50_000, False: 1200}
"""For all marks together, at the usual spacing: if the jump is rigid and only its mean is wanted, or not."""
_FINEST_RULE = 200_000
"""The nodes that test a function of the marks."""
_RESOLVED = 1e-4
"""The relative error of a rule that sees that function."""
_USUAL_SPACING = 0.4
_SPARE_TAIL = 1.5
"""Standard deviations of a Gaussian's tail that a mark does without. Its landings there are off the grid."""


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

    def _densities(self, sources: list[Source]) -> Array:
        """For each mark, the nodes per unit of its variate whose landings lie about `spacing` apart."""
        grid, count = self.grid, len(sources[0].marks)
        ends = (grid.axis(j)[[0, -1]] for j in range(grid.d))
        origins = [np.array([at, *(at + end) / 2]) for at, end in zip(self.start, ends)]
        times = self.dynamics.horizon * np.array([0.02, 0.5, 0.98])
        densities = np.full(count, 1 / self.precision.spacing)
        for source in sources:
            changes = moves(source, self.chart, times[:, None], origins, [_PROBES] * count)[1]
            cells = np.moveaxis(np.moveaxis(changes, 0, -1) / self.spacing, -1, 0)
            for i in range(count):
                steps = np.abs(np.diff(cells, axis=i - count)) / (_PROBES[1] - _PROBES[0])
                densities[i] = max(densities[i], steps[np.isfinite(steps)].max(initial=0))
        return densities

    def _choose_variates(self, source: int, tail: float, refinement: int) -> list[Array]:
        """For each mark, nodes that serve in every regime."""
        sources = [regime.jumps[source] for regime in self.dynamics.regimes]
        if not self.precision.spacing:
            rough = np.linspace(-_ROUGH_TAIL, _ROUGH_TAIL, 2 * _ROUGH_TAIL * refinement + 1)
            return [rough] * len(sources[0].marks)
        rigid = not self.grid.warp and all(is_rigid(each, self.chart) for each in sources)
        usual = _MOST_NODES[self.means_only and rigid] ** (1 / max(sources[0].continuous_marks, 1))
        most = max(usual * _USUAL_SPACING, 2 * tail) / self.precision.spacing
        halves = (ceil(min(tail * density, most / 2)) for density in self._densities(sources))
        return [np.linspace(-tail, tail, 2 * half * refinement + 1) for half in halves]

    def _build(self, source: int, regime: int, time: float, tail: float, refinement: int) -> Landing:
        own, variates = self.dynamics.regimes[regime].jumps[source], self._variates(source, tail, refinement)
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
        continuous = self.dynamics.regimes[0].jumps[source].continuous_marks
        return round(_FINEST_RULE ** (1 / max(continuous, 1)))

    def lengthen(self, source: int) -> bool:
        """Look farther into the tails of a source's marks, if that is possible."""
        before, self.tails[source] = self.tails[source], min(1.5 * self.tails[source], LONGEST_TAIL)
        return self.tails[source] > before
