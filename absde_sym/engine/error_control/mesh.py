"""The grids of successive passes: each is finer and wider than the last."""

from math import log, sqrt

import numpy as np

from ...numerics.arrays import Array
from ..analysis.analysis import Analysis
from ..analysis.resolution import MAX_KNOTS, NARROWEST
from ..grids.chart import WALLED
from ..grids.dense import Dense
from ..grids.grid import Grid
from ..grids.warp import Warp
from ..model import Kinks
from ..states.state import widened
from .anisotropy import by_axis
from .strategy import REFERENCE_TOL, Strategy

_SPACING_ORDER = 16
"""The p of h ∝ tol^(1/p). On analytic data the error falls faster than the differences' order says."""
_MOST_POINTS = (200_000, 1200, 160)
"""On an axis of the first grid, in one, two and three dimensions."""
_HURRIED_POINTS = (100, 8, 2)
"""In a standard deviation, when the result will be doubtful on any grid and should at least come soon."""
_WARPED_SPACING = 0.4
"""In standard deviations, at the reference tolerance, far from any knot."""
_WARPED_REFINEMENT = 1.4
_JOIN_WIDTH = 0.03
"""In standard deviations: the stretch around a kink in which a warped grid is evenly fine."""
_WARP_SAVING = {False: 2, True: 8}
"""The factor in points that a knot must save, without and with convolutions that it turns into solves."""
_GREATEST_REFINEMENT = (2, 1.6, 1.3)
"""For a smooth solution, in one, two and three dimensions, however far the estimate is from the tolerance."""
_RIPPLE_DECAY = (0, 1.25, 2, 4, 20), (0.6, 1.1, 1.1, 2, 3)
"""Measured: cell Péclet numbers, and the cells in which a ripple from the grid's end falls e-fold."""
_DAMPED_DECAY = 1.3
"""The most cells under the stronger upwinding of a general state."""
_WARP_WITH_NODES = 5e-7
"""Measured: below this tolerance, crowding at a kink repays the interpolation at every quadrature node."""
_DATE_SPACING = (0.8, 1, 1.2)
"""In deviations between two exercise dates, at the reference tolerance, in one, two and three dimensions."""
_DATE_POINTS = (200, 8, 3)
_SHORT_GAPS = 0.1
"""That spacing follows this quantile of the gaps, with at most so many points in a standard deviation."""
_WALLED_AXIS = 0.6
"""Measured: the factor in the spacing of a short axis with a wall, whose far end is only a few cells away."""
_PECLET = 2
"""The largest cell Péclet number at a speed that depends on the solution."""
_MOST_DEVIATIONS = 30


class Mesh:
    """`resolved` says whether the first grid sees all of the data. `feature` is the spacing that it needs."""

    def __init__(self, analysis: Analysis, strategy: Strategy, tol: float, order: int) -> None:
        self.analysis, self.strategy, self.tol, self.order = analysis, strategy, tol, order
        self.level = 0
        model, deviation = analysis.model, analysis.deviation
        # The chance of reaching the edge is about exp(-deviations²/2).
        self.deviations = sqrt(-2 * log(tol / 10))
        box, _ = analysis.domain.extent(self.deviations)
        # Kinks limit the first pass to about six digits anyway.
        accuracy = max(strategy.data_accuracy[model.d - 1] * tol, 1e-6 if model.rough else 1e-13)
        self._needs = analysis.resolution.needs(accuracy, order, box)
        self.feature = np.array([axis.met_by(Warp()) for axis in self._needs])
        self._scale = (tol / REFERENCE_TOL) ** (1 / _SPACING_ORDER)
        # A speed that depends on the solution steepens it into fronts, as narrow as diffusion allows.
        self._front = _PECLET / (analysis.lipschitz.speed * (not model.linear_in_z) + 1e-300)
        self.spacing = self._uniform_spacing()
        self.joins, self.join_width = np.empty(0), _JOIN_WIDTH * deviation[0]
        self.narrow = Warp()
        self.at_start: tuple[tuple[float, float, float], ...] = ()
        if self._may_warp(box):
            self._consider_warp(box)
        finest = (box[1] - box[0]) / _MOST_POINTS[model.d - 1]
        self.resolved = all(axis.met_by(self.warp) > least for axis, least in zip(self._needs, finest))
        if any(width <= NARROWEST * strength for _, width, strength in self.narrow.knots):
            self.resolved, self.spacing = False, _WARPED_SPACING / 2 * deviation
        if not self.resolved:
            finest = np.maximum(finest, deviation / _HURRIED_POINTS[model.d - 1])
        self.spacing, self.feature = np.maximum(self.spacing, finest), np.maximum(self.feature, finest)

    def _uniform_spacing(self) -> Array:
        """That of a first grid without knots."""
        analysis, model, d = self.analysis, self.analysis.model, self.analysis.model.d
        spacing = np.minimum(self.feature, analysis.length * self.strategy.spacing[d - 1] * self._scale)
        if analysis.state.is_general and not model.rough:
            spacing = spacing * np.where(np.isin(analysis.state.chart.shapes, WALLED), _WALLED_AXIS, 1)
        spacing = np.minimum(spacing, self._front)
        if not len(model.dates):
            return spacing
        # Each date leaves kinks at places that are not known, which must diffuse before the next.
        gap = np.quantile(np.diff([0, *model.dates, model.T]), _SHORT_GAPS)
        diffused = np.sqrt(gap) * _DATE_SPACING[d - 1] * self._scale
        return np.minimum(spacing, np.maximum(diffused, analysis.deviation / _DATE_POINTS[d - 1]))

    def _may_warp(self, box: Array) -> bool:
        """Whether the grid can be crowded, and has something to crowd at."""
        analysis, model, state = self.analysis, self.analysis.model, self.analysis.state
        crowds_nodes = state.convolves and (self.tol < _WARP_WITH_NODES or analysis.terminal_jumps)
        uses_nodes = any(term.uses_nodes for term in model.program.all_terms())
        uniform = len(model.dates) > 0 or (uses_nodes and not crowds_nodes)
        is_narrow = self.feature[0] < _WARPED_SPACING * self._scale * analysis.length[0] / 2
        uneven = model.rough or model.may_kink or self._is_rooted(box) or is_narrow
        return model.d == 1 and uneven and not uniform and state.can_warp and state.walls[1] == np.inf

    def _is_rooted(self, box: Array) -> bool:
        """A root of the distance from a wall has a kink there, with its mirror image."""
        analysis = self.analysis
        has_root = analysis.model.may_kink or analysis.resolution.walls.are_rooted[0]
        return has_root and box[0, 0] == analysis.state.walls_on(0)[0]

    def _consider_warp(self, box: Array) -> None:
        """Crowd the grid at kinks and narrow features, if that is cheaper than a fine grid everywhere."""
        analysis, (wanted,) = self.analysis, self._needs
        length = float(analysis.length[0])
        spacing = min(length * _WARPED_SPACING * self._scale, self._front[0])
        terms = analysis.model.program.terms
        convolves = analysis.state.convolves and not all(term.uses_nodes for term in terms)
        joins = analysis.resolution.fixed_joins(box)
        if self._is_rooted(box):
            joins = np.union1d(joins, box[0])
        # A join beside a wall must also be kept apart from its mirror image.
        mirrored = 2 * (joins - analysis.state.walls[0])
        nearest = np.append(np.diff(joins), mirrored[mirrored > NARROWEST * length]).min(initial=np.inf)
        if len(joins) > MAX_KNOTS:
            # Too many to crowd at, so the whole grid must keep their corrections apart.
            self.spacing = np.minimum(self.spacing, nearest / (self.order / 2))
        elif not convolves or analysis.terminal_jumps or nearest < 2 * self.spacing[0]:
            self.joins, self.join_width = joins, min(self.join_width, nearest / 10)
        if self.strategy.start_width and not convolves:
            self.at_start = ((float(analysis.start[0]), self.strategy.start_width * length, length),)
        plain = self.warp
        crowded = wanted.crowded(plain, spacing, length)
        if crowded != plain:
            before, after = (
                np.ptp(warp(box)) / min(spacing, wanted.met_by(warp)) for warp in (plain, crowded)
            )
            if after * _WARP_SAVING[convolves] < before:
                self.narrow = Warp(crowded.knots[len(plain.knots) :])
        if self.warp:
            self.spacing = np.array([min(spacing, wanted.met_by(self.warp))])

    @property
    def warp(self) -> Warp:
        strength = float(self.analysis.deviation[0])
        knots = (
            *((site, float(self.join_width), strength) for site in self.joins.tolist()),
            *self.at_start,
            *self.narrow.knots,
        )
        return Warp(knots).mirrored() if knots and self.analysis.state.walls[0] == 0 else Warp(knots)

    def grid(self) -> tuple[Grid, float]:
        """The grid, and how many standard deviations beyond the region the data matters."""
        analysis = self.analysis
        box, depth = analysis.domain.extent(self.deviations)
        speed = analysis.speed(box)
        if speed.any():
            # A drift out of the grid leaves a thin layer at its end, whose ripples fade by a factor per cell.
            cells_per_fold = np.interp(speed * self.spacing, *_RIPPLE_DECAY)
            if analysis.state.is_general:
                cells_per_fold = np.minimum(cells_per_fold, _DAMPED_DECAY)
            cells = -np.log(self.tol) * cells_per_fold + 3 * self.level
            margin = np.where(speed > 0, cells * self.spacing, 0)
            # A drift into the grid brings a kink from its end, smeared over as many cells.
            inflow = np.minimum(analysis.domain.carried, margin)
            box = widened(box[0] - inflow[0], box[1] + inflow[1], analysis.box, margin)
        grid = analysis.grid(box.clip(*analysis.state.walls), self.spacing, self.warp)
        # A short axis gets more points than the spacing asks for, and the next pass must refine those.
        self.spacing = np.minimum(self.spacing, grid.spacing)
        return grid, depth

    def _factor(self, excess: float) -> float:
        model = self.analysis.model
        least = self.strategy.refinement[model.d - 1]
        if self.warp and model.kinks is not Kinks.MOVING:
            return _WARPED_REFINEMENT
        if model.rough:
            return least
        return min(max(excess ** (1 / self.order), least), _GREATEST_REFINEMENT[model.d - 1])

    def refine(self, excess: float, gain: float, last: Dense) -> None:
        """The last estimate was `excess` times the tolerance, and its gap fell by the factor `gain`."""
        factor = self._factor(excess)
        factors = by_axis(factor, last, self.analysis) if self.analysis.state.is_general else factor
        self.level, self.spacing = self.level + 1, self.spacing / factors
        # A gap that hardly falls may come from the edge of the domain.
        self.deviations = min(self.deviations + (3 if gain < 1.5 else 0.5), _MOST_DEVIATIONS)
        if not len(self.joins):
            return
        # Slow progress far from the tolerance means a singularity at a join, such as a cusp.
        singular = gain < 20 and excess > 10 and self.analysis.model.kinks <= Kinks.FIXED
        narrower = self.join_width * (0.05 if singular else 0.5)
        # Cells that are too small drown Z in rounding error.
        least = max(2e-13 / self.tol, 1e-7) * self.analysis.deviation[0] ** 2 / self.spacing[0]
        self.join_width = max(narrower, min(self.join_width, least))
