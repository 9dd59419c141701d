"""The interface of a state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..grids.chart import Chart, stretched
from ..grids.grid import Grid
from .backward_transition import BackwardTransition
from .differences import DiffusionOperator
from .dynamics import Dynamics
from .general_operator import GeneralOperator
from .operator import Coefficients, InChart, Operator
from .transition import Precision, Transition

DEGENERATE = (
    "The diffusion is zero or singular at x0, so the state does not spread and there is no grid to build. "
    "Give it some noise. For an equation without any, leave x out of it and keep the default state."
)
TAILS = np.array([0, 2.5, 5])
"""In standard deviations: the paths on which a push is tried."""
_TABLE_POINTS = (65, 17, 9)
"""On each axis of a table of coefficients, in one, two and three dimensions."""
_SPREADS_PER_TRAVEL = 30
"""An axis that spreads by less than its travel over this is given that spread, to bound its grid."""
_AT_REST = 0.01
"""The spread that stands in on an axis that does not move, as a share of its size."""
_MARGIN = 1 / 30
"""Of a box, for each standard deviation: a fifth of what a Brownian motion would add to the usual region."""
_WALL_REACH = 0.15
"""A path that ends this near a wall, as a share of its range, takes the grid up to the wall."""


def some_spread(spread: Array, travel: Array, size: Array) -> Array:
    """On each axis, a length for the chart to take as a standard deviation, even if there is no noise."""
    found = np.maximum(spread, travel / np.where(spread > 1e-6 * travel, _SPREADS_PER_TRAVEL, 6))
    return np.where(found > 1e-9 * size, found, _AT_REST * np.where(size > 0, size, 1))


def widened(low: Array, high: Array, box: Array, margin: Array) -> Array:
    """The boxes from `low` to `high`, grown to hold `box` and a margin around it."""
    return np.stack([np.minimum(low, box[0] - margin), np.maximum(high, box[1] + margin)], axis=-2)


def gained(boxes: Array) -> Array:
    """On each axis, the most by which the second half of these boxes differs from the first."""
    plain, pushed = np.split(boxes, 2)
    return np.abs(pushed - plain).max(axis=(0, 1))


class State(ABC):
    """A family of forward equations, in a `chart` where dξ = drift dt + volatility dW.

    The chart should keep the volatility near one. A box has the rows low and high. A family must say
    which equations it accepts, give its coefficients and say how far it goes. It inherits L by
    differences and a transition by the backward equation, and overrides what it knows exactly.
    """

    chart: Chart
    walls: tuple[Any, Any] = (-np.inf, np.inf)
    """Where the state ends, in ξ, if a grid can reach that end. One for all axes, or one for each."""
    is_general = False
    """Whether it has several axes and needs `GeneralOperator`, as when no chart makes its volatility one."""
    constant_drift: Array | None = None
    """The drift, if ξ is a Brownian motion with drift."""
    convolves = False
    """Whether the transition on a uniform grid is a convolution, and so far cheaper than on a warped one."""
    can_warp = True
    """Whether a grid may be crowded at a kink. It may not if jumps carry the kink to where it is coarse."""
    greatest_volatility = 1.0
    """In ξ, if it is far from one."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics

    @classmethod
    @abstractmethod
    def accepts(cls, dynamics: Dynamics) -> bool: ...

    @abstractmethod
    def coefficients(self, time: Any, xi: Sequence[Array]) -> Coefficients: ...

    @abstractmethod
    def region(self, deviations: float) -> Array:
        """The box in x that the state stays in on [0, T], to that many standard deviations."""

    @abstractmethod
    def reach(self, box: Array, deviations: Array) -> Array:
        """For each number of standard deviations, the box in ξ reached from `box` by T + S."""

    def travel(self, box: Array, push: float) -> Array:
        """On each axis, how much farther it reaches if the Brownian motion drifts by `push` deviations."""
        return gained(self.reach(box, np.append(TAILS, TAILS + push)))

    @cached_property
    def diffusions(self) -> list[InChart]:
        """The `coefficients` of each regime."""
        return [self.coefficients]

    def hastened(self, rates: Array) -> "State":
        """For its `reach`: this state with the rate of each source of jumps changed by up to `rates`."""
        return self

    def operator(self, grid: Grid, precision: Precision) -> Operator:
        kind = GeneralOperator if self.is_general else DiffusionOperator
        return kind(self.coefficients, self.dynamics.homogeneous, grid, precision)

    def transition(self, grid: Grid, precision: Precision) -> Transition:
        return BackwardTransition(self.dynamics, self.operator(grid, precision), precision)

    @property
    def start_box(self) -> Array:
        """The box in ξ that holds x0 alone."""
        return self.chart.box(np.array([self.dynamics.x0] * 2))

    def walls_on(self, axis: int) -> tuple[float, float]:
        low, high = (each[axis] if np.ndim(each) else each for each in self.walls)
        return float(low), float(high)

    def off_walls(self, box: Array, share: float) -> Array:
        """`box` with each side that is on a wall, where the drift in ξ is singular, moved in by a share."""
        return box + ((box == self.walls[0]) | (box == self.walls[1])) * (box[::-1] - box) * share

    def _up_to_walls(self, boxes: Array, spreads: Array) -> Array:
        """Boxes around paths, with each side moved onto a near wall, however the chart crowds there."""
        near = _WALL_REACH * np.minimum(boxes[:, 1:] - boxes[:, :1], spreads[:, None, None])
        sides = np.reshape(self.walls, (2, -1))
        if self.chart.stretch is not None:
            length, ratio = self.chart.stretch.T
            near = length * stretched(near / length, ratio)
        return np.where(np.abs(boxes - sides) < near, sides, boxes)

    def _with_margin(self, ends: Array, box: Array, deviations: Array) -> Array:
        """Under mean reversion a pushed path may hardly leave `box`, though the state does."""
        margin = deviations[:, None] * (box[1] - box[0]) * _MARGIN
        return np.clip(widened(ends[:, 0], ends[:, 1], box, margin), *self.walls)

    def _in_x(self, box: Array, deviations: float) -> Array:
        """A region, from its box in a chart with a diagonal matrix. An axis at rest gets some width."""
        lacking = np.maximum(deviations * np.sqrt(self.dynamics.T) / 10 - np.ptp(box, axis=0), 0)
        box = widened(box[0], box[1], box, lacking * self.is_general).clip(*self.walls)
        return np.sort(np.array(self.chart.to_x(list(box.T))).T, axis=0)

    def _table_mesh(self, box: Array, points: int, times: int) -> tuple[Array, list[Array]]:
        """An even mesh over [0, T] and `box`, with only two times if the coefficients do not change."""
        dynamics = self.dynamics
        clock = np.linspace(0, dynamics.T, 2 if dynamics.homogeneous else times).clip(1e-9, dynamics.T - 1e-9)
        low, high = self.off_walls(box, 1 / 200)
        clock, *xi = np.meshgrid(clock, *np.linspace(low, high, points).T, indexing="ij")
        return clock, xi

    def tabulate(self, box: Array) -> Array:
        """The drifts and the volatility on such a mesh, for sample paths."""
        d = self.dynamics.d
        # Any other state on several axes has a drift that is linear in ξ.
        points = _TABLE_POINTS[d - 1] if self.is_general or d == 1 else 2
        times, xi = self._table_mesh(box, points, 17 if self.is_general else 129)
        drift, volatility, _ = self.coefficients(times, xi)
        noise = [entry for row in volatility for entry in row] if self.is_general else [volatility]
        return np.array([each + 0 * times for each in (*drift, *noise)])
