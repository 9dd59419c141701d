"""The settings of successive passes: every source of error shrinks from each pass to the next."""

import numpy as np

from ...numerics.arrays import Array
from ..analysis.analysis import Survey
from ..analysis.breakpoints import breakpoints
from ..analysis.resolution import MAX_KNOTS, NARROWEST, fixed_joins, needs
from ..collocation.integrator import March, Pace
from ..grids.grid import Grid
from ..grids.warp import Warp
from ..states.gaussian import GaussianFrame
from ..states.state import widened
from ..states.transition import Precision

_FINEST_GRID = (200_000, 1200, 160)


class Refinement:
    """`resolved` says whether the first grid sees all of the data."""

    def __init__(self, survey: Survey, tol: float) -> None:
        model = survey.model
        self.survey, self.tol, self.level = survey, max(tol, 1e-13), 0
        self.order = 8 if model.moving_kinks and tol > 3e-7 else 12
        self.deviations = float(np.sqrt(-2 * np.log(self.tol / 10)))
        box, _ = survey.extent(self.deviations)
        accuracy = max(tol, 1e-6) if model.rough else self.tol / (30 if model.d == 1 else 10)
        self._needs = needs(survey, max(accuracy, 1e-13), self.order, box)
        self.feature = np.array([axis.met_by(Warp()) for axis in self._needs])
        # Diffusion makes features as narrow as itself, and a drift needs a cell Péclet number near one.
        relative = (self.tol / 1e-4) ** (1 / 16) * (0.6 if not model.rough else (0.2, 0.4, 0.6)[model.d - 1])
        self._calm = 2 / self._speed(box.mean(axis=0, keepdims=True))
        self.spacing = np.minimum(self.feature, np.minimum(survey.deviation * relative, self._calm))
        self.joins, self.narrow, self.join_width = np.empty(0), Warp(), 0.03 * survey.deviation[0]
        if model.d == 1 and not any(model.program.joints()) and survey.frame.walls[1] == np.inf:
            self._consider_warp(box)
        finest = (box[1] - box[0]) / _FINEST_GRID[model.d - 1]
        self.resolved = all(axis.met_by(self.warp) > least for axis, least in zip(self._needs, finest))
        if any(width <= NARROWEST * strength for _, width, strength in self.narrow.knots):
            self.resolved, self.spacing = False, 0.2 * survey.deviation
        if not self.resolved:
            # The result will be doubtful on any grid, so it should at least come soon.
            finest = np.maximum(finest, survey.deviation / (100, 8, 2)[model.d - 1])
        self.spacing, self.feature = np.maximum(self.spacing, finest), np.maximum(self.feature, finest)
        self.nodes = 0.45 * (self.tol / 1e-4) ** (1 / 20)
        self.stages = 4 if tol >= (1e-5 if model.rough else 1e-4) else 6 if tol >= 1e-8 or model.rough else 8
        self.breaks = breakpoints(model, self.stages // 2 + 1, self.stages + 2)

    def _speed(self, points: Array) -> Array:
        """On each axis, the largest drift among the rows of `points`, with that which comes from Z."""
        drift = self.survey.frame.coefficients(self.survey.model.T / 2, list(points.T))[0]
        return self.survey.speed + np.array([np.abs(each).max() for each in drift])

    def _consider_warp(self, box: Array) -> None:
        """Crowd the grid at kinks and narrow features, if that is cheaper than a fine grid everywhere."""
        survey, model = self.survey, self.survey.model
        deviation, (wanted,) = float(survey.deviation[0]), self._needs
        spacing = min(deviation * 0.4 * (self.tol / 1e-4) ** (1 / 14), self._calm[0])
        # On a warped grid, an anticipated term costs a PDE solve in place of a convolution.
        dearer = bool(model.program.terms) and isinstance(survey.frame, GaussianFrame)
        joins = fixed_joins(survey, box) if model.rough else self.joins
        crowding = np.diff(joins).min(initial=np.inf) < 2 * self.spacing[0]
        if len(joins) <= MAX_KNOTS and (not dearer or survey.jumps or crowding):
            self.joins = joins
            self.join_width = min(self.join_width, np.diff(joins).min(initial=np.inf) / 10)
        points = np.ptp(self.warp(box)) / min(spacing, wanted.met_by(self.warp))
        warp = wanted.crowded(self.warp, spacing, deviation)
        if np.ptp(warp(box)) / min(spacing, wanted.met_by(warp)) * (8 if dearer else 2) < points:
            self.narrow = Warp(warp.knots[len(self.warp.knots) :])
        if self.warp:
            self.spacing = np.array([min(spacing, wanted.met_by(self.warp))])

    @property
    def warp(self) -> Warp:
        strength = float(self.survey.deviation[0])
        knots = (
            *((float(site), float(self.join_width), strength) for site in self.joins),
            *self.narrow.knots,
        )
        if self.survey.frame.walls[0] == 0:
            # The mirror at the wall needs an odd warp.
            return Warp((*knots, *((-centre, width, a) for centre, width, a in knots)))
        return Warp(knots)

    def grid(self) -> Grid:
        survey = self.survey
        box = survey.extent(self.deviations)[0]
        # A drift out of the grid leaves a thin layer at its end, whose ripples fade by a factor per cell.
        speed = self._speed(box)
        cells = -np.log(self.tol) * np.clip(0.6 + 0.4 * speed * self.spacing, 0, 1.1) + 3 * self.level
        margin = np.where(speed > 0, cells * self.spacing, 0)
        box = widened(box[0], box[1], survey.box, margin)
        return survey.grid(np.clip(box, *survey.frame.walls), self.spacing, self.warp)

    def march(self, grid: Grid) -> March:
        survey, level, rough = self.survey, self.level, self.survey.model.rough
        tail = max(survey.extent(self.deviations)[1], self.deviations) + 3
        tolerance = max(self.tol * (0.5**level if rough else 0.25**level), 1e-14)
        feature = float(2 * self.feature.min() * 0.8**level)
        precision = Precision(self.order, tail, self.nodes, feature, 4 + 2 * level, tolerance / 20)
        stages = self.stages + (2 if level and not rough else 0)
        grading, points = (1.2 if rough else 1) * 0.75**level, int((self.stages + 1) * 1.3**level)
        pace = Pace(stages, tolerance, grading, points)
        return March(survey, survey.space(grid, precision), pace, self.breaks)

    def refine(self, excess: float, gain: float) -> None:
        """Go to the next pass. The last estimate was `excess` times tol, and its gap fell by `gain`."""
        model = self.survey.model
        if self.warp and not model.moving_kinks:
            factor = 1.4
        elif model.rough or model.state.affine is None:
            factor = (1.7, 1.4, 1.25)[model.d - 1]
        else:
            least, most = ((1.25, 2), (1.25, 1.6), (1.2, 1.3))[model.d - 1]
            factor = float(np.clip(excess ** (1 / 12), least, most))
        self.level, self.spacing, self.nodes = self.level + 1, self.spacing / factor, self.nodes * 0.8
        if self.level == 2:
            self.breaks = breakpoints(model, self.stages + 2, self.stages + 2)
        self.deviations = min(self.deviations + (3 if gain < 1.5 else 0.5), 30)
        # Slow progress means a singularity at a join. Cells that are too small drown Z in rounding error.
        narrower = self.join_width * (0.05 if gain < 20 and excess > 10 and not model.moving_kinks else 0.5)
        least_width = max(2e-13 / self.tol, 1e-7) * self.survey.deviation[0] ** 2 / self.spacing[0]
        self.join_width = max(narrower, min(self.join_width, least_width))
