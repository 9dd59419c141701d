"""The settings of successive passes: every source of error shrinks from each pass to the next."""

from math import exp, log, sqrt

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.breakpoints import Tracking
from ..collocation.blind_spots import BlindSpots
from ..collocation.settings import Stepping
from ..expectations.risk import RiskTerm
from ..grids.dense import Dense
from ..grids.grid import Grid
from ..memory import MemoryLimit
from ..states.transition import Precision
from .mesh import Mesh
from .strategy import REFERENCE_TOL, chosen, strategy_for

_TIGHTEST = 1e-13
"""Rounding error stops every problem before this."""
_NODE_SHRINK = 0.8
"""The factor from pass to pass in the spacing of quadrature nodes in space."""
_STEP_SHRINK = 0.75
"""The same for the longest step."""
_DELAY_NODES_GROWTH = 1.3
"""The same for the number of nodes over a distributed delay."""
_TAIL = 3
"""Standard deviations by which a Gaussian's cut-off exceeds the depth of the domain."""
_INNER_ACCURACY = 1 / 20
"""The share of the local tolerance for iterations and weights inside an expectation."""
_GRAZE_SLACK = 10
"""A crossing that magnifies errors by less than this is left to the passes, which reveal it unaided."""
_WIDEST_GENERATION = 24
"""Of breakpoints, in the first two passes. More would set the number of steps."""
_AMPLIFICATIONS = 10, 1e5
"""Measured: the amplification of errors that the passes reveal unaided, and the most that is allowed for."""
_TIGHTEST_AMPLIFIED = 1e-11
_PERTURBATION = 0.005
"""In local tolerances. Its sign alternates, so that passes cannot both tip over to the same wrong side."""
_SHARPER_TOLERANCE, _SHARPER_LINE, _SHARPER_NODES = 0.03, 0.7, 0.5
"""Factors for an undecided quantile. On a line its probabilities have a high order, and nodes may be grid
points, so both spacings shrink a little. On several axes corners leave the second order."""
_SPARE_TAIL = 2
"""Standard deviations of the cut-off that the nodes on a line leave out."""


def _with_amplification(tol: float, analysis: Analysis) -> float:
    """An error that grows until the generator saturates it is the same in every pass, so none must start."""
    ordinary, most = _AMPLIFICATIONS
    exponent = min(analysis.lipschitz.uneven_growth * analysis.model.T, log(most))
    return min(tol, max(tol * ordinary / exp(exponent), _TIGHTEST_AMPLIFIED))


class Refinement:
    def __init__(self, analysis: Analysis, tol: float) -> None:
        asked, tol = tol, _with_amplification(tol, analysis)
        self._perturbation = _PERTURBATION * (tol < asked)
        self.analysis, self.tol, self.level = analysis, max(tol, _TIGHTEST), 0
        self.strategy = strategy_for(analysis.model)
        self.order, self.stages = chosen(self.strategy.orders, tol), chosen(self.strategy.stages, tol)
        self.stops: tuple[float, ...] = ()
        """Times at which steps must end, besides the breakpoints."""
        self._caution = self._sharpness = 1.0
        """Factors in the local tolerance and the nodes' spacing, for a graze or an undecided quantile."""
        risks = [term for term in analysis.model.program.all_terms() if isinstance(term, RiskTerm)]
        self._rarity = min((term.rarity for term in risks), default=None)
        self.level_rounding = max((term.rounding for term in risks), default=0)
        """The relative error that no refinement removes from a risk measure."""
        # Smooth values need no more than one step of a transition, and a general state's are dear.
        self._substeps = 4 if analysis.model.rough or not analysis.state.is_general else 0
        self.mesh = Mesh(analysis, self.strategy, self.tol, self.order)

    @property
    def _tolerance(self) -> float:
        return max(self.tol * self._caution * self.strategy.tightening**self.level, _TIGHTEST / 10)

    @property
    def _risk_tail(self) -> float:
        """The cut-off that loses no more than the tolerance of the mass that a risk measure looks at."""
        if self._rarity is None or self.analysis.model.d > 1:
            return 0
        return sqrt(-2 * log(min(self._tolerance * self._rarity, 1))) + _SPARE_TAIL

    def precision(self, depth: float, memory: MemoryLimit) -> Precision:
        shrink = _NODE_SHRINK**self.level
        scale = (self.tol / REFERENCE_TOL) ** (1 / self.strategy.node_order)
        return Precision(
            order=self.order,
            tail=max(max(depth, self.mesh.deviations) + _TAIL, self._risk_tail),
            spacing=self.strategy.node_spacing[self.analysis.model.d - 1] * scale * shrink * self._sharpness,
            # The trapezoid rule integrates a wave with half the points that interpolation needs.
            feature=float(2 * self.mesh.feature.min() * shrink),
            substeps=self._substeps + 2 * self.level,
            accuracy=self._tolerance * _INNER_ACCURACY,
            memory=memory,
            upwind=self.analysis.lipschitz.speed,
        )

    def stepping(self, grid: Grid, first: float) -> Stepping:
        """`first` is the step, as a share of T, that the last pass began with."""
        strategy, level, shrink = self.strategy, self.level, _STEP_SHRINK**self.level
        model = self.analysis.model
        # A jump in the derivative of order k costs nothing once k exceeds what the stages resolve.
        generations = self.stages + 2
        needed = self.stages // 2 + 1 if level < 2 else generations
        return Stepping(
            stages=self.stages + strategy.extra_stages * bool(level),
            tolerance=self._tolerance,
            stops=self.stops,
            first=first,
            longest=strategy.longest * shrink,
            grading=strategy.grading * shrink if model.rough_data else np.inf,
            first_age=(grid.finest if len(self.mesh.joins) else min(grid.spacing)) ** 2,
            final_grading=strategy.final_grading * shrink,
            ripples=strategy.ripples,
            flicker=strategy.flicker,
            seeks_pulses=level > 0,
            perturbation=self._perturbation * self._tolerance * (-1) ** level,
            delay_nodes=int((self.stages + 1) * _DELAY_NODES_GROWTH**level),
            tracking=Tracking(needed, generations, _WIDEST_GENERATION * 4 ** max(level - 1, 0)),
        )

    def unseen(self, spots: BlindSpots) -> float:
        """The error that they may hide."""
        return max(spots.pulse, spots.graze / _GRAZE_SLACK, spots.leak)

    def remove(self, spots: BlindSpots) -> bool:
        """Whether anything was changed for them. A graze's error is at best the root of the solution's."""
        hides = spots.pulse > self.tol
        grazes = spots.graze > _GRAZE_SLACK * self.tol and self._tolerance > _TIGHTEST
        if hides:
            self.mesh.spacing = self.mesh.spacing * min(spots.width, 1) / 2
        if grazes:
            self._caution *= (self.tol / spots.graze) ** 2 / 4
        return hides or grazes

    def sharpen(self) -> None:
        """Make the probabilities behind a quantile more accurate."""
        on_line = self.analysis.model.d == 1
        self._sharpness *= _SHARPER_LINE if on_line else _SHARPER_NODES
        self._caution *= _SHARPER_TOLERANCE
        if on_line:
            self.mesh.spacing = self.mesh.spacing * _SHARPER_LINE

    def refine(self, excess: float, gain: float, last: Dense) -> None:
        """Go to the next pass. The last estimate was `excess` times tol, and its gap fell by `gain`."""
        self.level += 1
        self.mesh.refine(excess, gain, last)
