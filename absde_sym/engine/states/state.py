"""The interface of a state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..grids.chart import Chart
from ..grids.grid import Grid
from .backward_transition import BackwardTransition
from .differences import DiffusionOperator
from .dynamics import Dynamics
from .operator import Coefficients, Operator
from .transition import Precision, Transition

DEGENERATE = (
    "The diffusion is zero or singular at x0, so the state does not spread and there is no grid to build. "
    "Give each dimension its own noise, or remove that dimension."
)


def widened(low: Array, high: Array, box: Array, margin: Array) -> Array:
    """The boxes from `low` to `high`, grown to hold `box` and a margin around it."""
    return np.stack([np.minimum(low, box[0] - margin), np.maximum(high, box[1] + margin)], axis=-2)


class State(ABC):
    """A family of forward equations, in a `chart` where dξ = drift dt + volatility dW.

    The chart should keep the volatility near one. A box has the rows low and high. A family must say
    which equations it accepts, give its coefficients and say how far it goes. It inherits L by
    differences and a transition by the backward equation, and overrides what it knows exactly.
    """

    chart: Chart
    walls: tuple[float, float] = (-np.inf, np.inf)
    """Where a one-dimensional state ends, in ξ, if a grid can reach that end."""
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

    def hastened(self, rates: Array) -> "State":
        """For its `reach`: this state with the rate of each source of jumps changed by up to `rates`."""
        return self

    def operator(self, grid: Grid, precision: Precision) -> Operator:
        return DiffusionOperator(self.coefficients, self.dynamics.homogeneous, grid, precision)

    def transition(self, grid: Grid, precision: Precision) -> Transition:
        return BackwardTransition(self.dynamics, self.operator(grid, precision), precision)

    def _table_mesh(self, box: Array, points: int, times: int) -> tuple[Array, list[Array]]:
        """An even mesh over [0, T] and `box`, with only two times if the coefficients do not change."""
        dynamics = self.dynamics
        clock = np.linspace(0, dynamics.T, 2 if dynamics.homogeneous else times).clip(1e-9, dynamics.T - 1e-9)
        # The drift in ξ is singular at a wall.
        low, high = box + np.isin(box, self.walls) * (box[::-1] - box) / 200
        clock, *xi = np.meshgrid(clock, *np.linspace(low, high, points).T, indexing="ij")
        return clock, xi

    def tabulate(self, box: Array) -> Array:
        """The drifts and the volatility on such a mesh, for sample paths."""
        times, xi = self._table_mesh(box, 65 if self.dynamics.d == 1 else 2, 129)
        drift, volatility, _ = self.coefficients(times, xi)
        return np.array([each + 0 * times for each in (*drift, volatility)])
