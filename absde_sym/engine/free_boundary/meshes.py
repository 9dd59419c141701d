"""Grids and steps that shrink in proportion, so that the errors of successive passes can be extrapolated."""

from itertools import pairwise
from math import ceil, log, sqrt

import numpy as np

from ...numerics.arrays import Array
from ...numerics.roots import bisect
from ..analysis.analysis import Analysis
from ..analysis.breakpoints import Tracking
from ..analysis.resolution import MAX_KNOTS
from ..grids.dense import Dense
from ..grids.grid import Grid
from ..grids.warp import Warp
from ..memory import MemoryLimit
from ..states.state import widened
from ..states.transition import Precision
from .layers import Layers, layers_of
from .protrusion import check_spikes

ORDER = 6
"""Of interpolation and of the weights at kinks. The differences on a line are of order two, which keeps the
matrix of a step monotone."""
_DIFFERENCES = (2, 6, 6)
_FINENESS = ((1, 2, 4, 8, 16, 32, 64, 128, 256), (1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32))
"""Of each pass over the first: on a line, and on several axes, where a doubling costs too much."""
_SPACING = (0.1, 0.25, 0.45)
"""Fitted: of the first grid in standard deviations, at the tolerance 1e-6, for each dimension."""
_COARSEST = (0.4, 0.5, 0.7)
_MOST_NARROWING = 3
"""Of a spacing for the sake of a drift, on several axes. There the differences lean upwind for the rest, as
they must on an axis without noise."""
_EXTRAPOLATED_ORDER = 4
_STEPS_PER_POINT = (2.0, 5.0, 5.0)
"""Fitted: steps on [0, T] for each grid point in a standard deviation."""
_DATA_ACCURACY, _DATA_ORDER = 1e-3, 4
"""The first grid interpolates the data to this accuracy, at this order."""
_TRACKING = Tracking(needed=1, generations=1, widest=8)
"""A delay turns a jump of the data into a kink in time, and the next turn is smooth enough for order two."""
_STABLE_STEP = 1.5
"""In the first pass: a step times the rate of what is not solved implicitly."""
_JOIN = 0.03, 0.5
_PINPOINT = 1, 0.25
"""The width and the strength of a knot, in standard deviations: at a kink that diffuses, and at a place where
the error is of first order in the spacing. The width of the second is times the tolerance."""
_NARROWEST = 1e-6
"""Of a knot, in standard deviations. Within a narrower one, rounding spoils Z."""
_WIDENING = 0.2
"""Standard deviations by which each pass widens the domain, so that their gap shows what it cuts off."""
_NEAR = 4
"""In cells of the first grid."""


def boundaries(dense: Dense, row: Array, start: Array, axis: int) -> Array:
    """In ξ, on a line through `start`: where the contact in one `row` of values begins or ends."""
    grid = dense.grid
    point = [int(np.rint(grid.index(j, at)).clip(0, grid.shape[j] - 1)) for j, at in enumerate(start)]
    line = row[:, *(slice(None) if j == axis else i for j, i in enumerate(point))]
    cells = np.flatnonzero(np.diff(np.rint(line)).any(axis=0))
    return (grid.axis(axis)[cells] + grid.axis(axis)[cells + 1]) / 2


def _explicit_rate(analysis: Analysis, speed: Array, box: Array) -> float:
    """That of what a step does not solve implicitly."""
    model, lipschitz = analysis.model, analysis.lipschitz
    rate = max(lipschitz.growth, 0) + lipschitz.in_z @ lipschitz.in_z / 2 + lipschitz.in_u.sum()
    if model.d > 1:
        # Beside a wall the drift is singular, but it carries nothing farther than across the domain.
        speed = np.minimum(speed, np.ptp(box, axis=0) / model.T)
    return rate + speed.max() / analysis.deviation.max()


class Meshes:
    """`spacing` and `steps` are those of the first pass. `stops` are the falling breakpoints."""

    def __init__(self, analysis: Analysis, tol: float) -> None:
        self.analysis, self.tol = analysis, tol
        model, d = analysis.model, analysis.model.d
        self.fineness = _FINENESS[d > 1]
        self.deviations = sqrt(-2 * log(tol / 30))
        relative = min(_SPACING[d - 1] * (tol / 1e-6) ** (1 / _EXTRAPOLATED_ORDER), _COARSEST[d - 1])
        box, _ = analysis.domain.extent(self.deviations)
        check_spikes(analysis, box)
        self.needs = analysis.resolution.needs(_DATA_ACCURACY, _DATA_ORDER, box)
        # Central differences are monotone while the cell Péclet number is below one.
        usual, speed = relative * analysis.deviation, analysis.speed(analysis.box)
        self.spacing = np.clip(1 / (speed + 1e-300), usual / _MOST_NARROWING if d > 1 else 0, usual)
        self._on_open_line = d == 1 and analysis.state.walls[1] == np.inf
        self.joins = analysis.resolution.fixed_joins(box) if self._on_open_line else np.empty(0)
        self.knots = self._knots_for_data() if self._on_open_line and analysis.state.can_warp else []
        self.spacing = np.minimum(self.spacing, [each.met_by(self.warp) for each in self.needs])
        self.is_crowded = self.starts_beside = False
        stable = _explicit_rate(analysis, speed, box) * model.T / _STABLE_STEP
        self.steps = max(_STEPS_PER_POINT[d - 1] / relative, stable)
        stops = np.concatenate([[0.0], *analysis.breakpoints(_TRACKING)[0]])
        self.stops = np.unique(stops[stops <= model.T])[::-1]
        self.layers = layers_of(analysis, analysis.grid(box, self.spacing, self.warp), self.stops, tol)

    def _knots_for_data(self) -> list[tuple[float, float, float]]:
        """At its joins, unless they are too many, and at its narrow features."""
        deviation, knots = float(self.analysis.deviation[0]), []
        if len(self.joins) <= MAX_KNOTS:
            width = min(_JOIN[0] * deviation, np.diff(self.joins).min(initial=np.inf) / 10)
            knots = [(site, width, _JOIN[1] * deviation) for site in self.joins.tolist()]
        return list(self.needs[0].crowded(Warp(tuple(knots)), self.spacing[0], deviation).knots)

    @property
    def warp(self) -> Warp:
        warp = Warp(tuple(self.knots))
        return warp.mirrored() if self.analysis.state.walls_on(0)[0] == 0 else warp

    def crowd(self, pilot: Dense) -> bool:
        """Add knots where a first pass shows that the free boundary needs them. Whether there were any."""
        analysis, count = self.analysis, len(self.knots)
        self.is_crowded = True
        if not (self._on_open_line and analysis.model.is_reflected):
            return False
        start, deviation = analysis.start, float(analysis.deviation[0])
        contact = pilot.values[:, analysis.model.components :]
        times = np.repeat(pilot.edges[1:], pilot.stride)
        pinpoint = max(_PINPOINT[0] * self.tol, _NARROWEST) * deviation, _PINPOINT[1] * deviation
        near, last = _NEAR * self.spacing[0], boundaries(pilot, contact[-1], start, 0)
        if np.any(np.abs(last - start[0]) < near):
            self.knots.append((float(start[0]), *pinpoint))
            self.starts_beside = True
        # An obstacle that holds Y at its own kink ends a stretch of contact exactly there.
        held = np.abs(contact[times < 0.9 * analysis.model.T]).max(axis=(0, 1)) > 0
        beside = np.abs(np.arange(len(held)) - pilot.grid.index(0, self.joins)[:, None]) < 1.5
        pinned = self.joins[(held & beside).any(axis=1)]
        # The error of a boundary that stands still depends on its place in a cell, and never averages out.
        halfway = boundaries(pilot, contact[np.abs(times - analysis.model.T / 2).argmin()], start, 0)
        still = [site for site in last.tolist() if np.any(np.abs(halfway - site) < near / 2)]
        if analysis.state.can_warp:
            still.sort(key=lambda site: abs(site - start[0]))
            self.knots += [(site, near / 2, deviation) for site in still[:2]]
        self._align(pinned[:MAX_KNOTS], *pinpoint)
        return len(self.knots) > count

    def _align(self, sites: Array, width: float, strength: float) -> None:
        """Add a knot at each site, with the strength that puts it a whole number of cells from x0."""
        (start,), h = self.analysis.start, self.spacing[0]
        count, apart = len(self.knots), np.abs(sites - start) > width
        self.knots += [(site, width, strength) for site in (*sites[apart], *sites[~apart])]
        sites = sites[apart]
        cells = (self.warp(sites) - self.warp(start)) / h
        effects = np.arcsinh((sites[:, None] - sites) / width) - np.arcsinh((start - sites) / width)
        changes = np.linalg.lstsq(effects, h * (np.rint(cells) - cells))[0] if len(sites) else sites
        if np.all(np.abs(changes) < strength / 2):
            self.knots[count : count + len(sites)] = [
                (site, width, strength + change) for site, change in zip(sites.tolist(), changes.tolist())
            ]

    def grid(self, level: int, memory: MemoryLimit) -> tuple[Grid, Precision]:
        analysis, fineness, d = self.analysis, self.fineness[level], self.analysis.model.d
        deviations = self.deviations + _WIDENING * level
        box, depth = analysis.domain.extent(deviations)
        margin = ORDER * self.spacing / fineness
        box = widened(box[0], box[1], analysis.box, margin).clip(*analysis.state.walls)
        extra_tail = max((term.extra_tail for term in analysis.model.program.all_terms()), default=0)
        precision = Precision(
            order=ORDER,
            differences=_DIFFERENCES[d - 1],
            tail=max(depth, deviations) + 2 + extra_tail,
            # A kink in the second derivative leaves quadrature an error of the third order.
            spacing=min(3 * float((self.spacing / analysis.deviation).min()), 0.7) / fineness ** (2 / 3),
            feature=float(2 * min(each.met_by(Warp()) for each in self.needs)) / fineness**0.5,
            substeps=1 + (level + 1) // 2,
            accuracy=self.tol / 50,
            memory=memory,
            upwind=analysis.lipschitz.speed,
        )
        return analysis.grid(box, self.spacing / fineness, self.warp), precision

    def _interval(self, high: float, low: float, layers: Layers, fineness: float) -> Array:
        """Steps that grow like (n/N)², which follows a layer of width √(T - t), and more in thinner `layers`.

        Beside the boundary, Z(0) feels the last steps, which must then shrink again.
        """
        T, length = self.analysis.model.T, high - low
        # The count must stay even when it is multiplied by a fineness.
        quantum = 2 if self.analysis.model.d == 1 else 4
        closes = self.starts_beside and low == 0
        usual = quantum * ceil(self.steps * sqrt(length / T) / quantum - 0.25 * (length == T)) * (1 + closes)

        def age(s: Array) -> Array:
            return length * s**2 * (6 - 8 * s + 3 * s**2 if closes else 1)

        total = usual + float(layers.steps(length, length))
        s = shares = np.linspace(0, 1, round(quantum * ceil(total / quantum) * fineness) + 1)[1:-1]
        if layers:
            s = bisect(lambda s: usual * s + layers.steps(age(s), length) > total * shares, 0 * s, 1 + 0 * s)
        return np.concatenate([[high], high - age(s), [low]])

    def intervals(self, level: int) -> list[Array]:
        """The falling times of the steps between each two breakpoints."""
        spans = zip(pairwise(self.stops.tolist()), self.layers)
        return [self._interval(*ends, layers, self.fineness[level]) for ends, layers in spans]
