"""A state laid out on a grid."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.heaviside import StepRule, corrected_weights
from ..grids.grid import Grid
from ..kernel import Kernel
from .jumps.landings import Landings
from .operator import Operator
from .state import State
from .transition import Precision, Transition

_MARK_CELLS = 2
"""Between landings. The trapezoid rule integrates a wave with half the points that interpolation needs."""


class Space:
    """`relevance` is roughly the chance of reaching each point, and so the weight of an error there."""

    def __init__(self, state: State, grid: Grid, precision: Precision, relevance: Array) -> None:
        self.state, self.grid, self.precision, self.relevance = state, grid, precision, relevance
        self.shape, self.T, self.regimes = grid.shape, state.dynamics.T, len(state.dynamics.each_regime)
        self.x = state.chart.to_x(grid.points())
        self.step_rule: StepRule = partial(corrected_weights, axes=grid.d, order=precision.order)

    @cached_property
    def operator(self) -> Operator:
        return self.state.operator(self.grid, self.precision)

    @cached_property
    def transition(self) -> Transition:
        return self.state.transition(self.grid, replace(self.precision, relevance=self.relevance))

    @cached_property
    def landings(self) -> Landings:
        """For a function of the marks, whose nodes need resolve only what the grid can."""
        spacing = np.minimum(_MARK_CELLS * np.array(self.grid.spacing), self.precision.feature or np.inf)
        return Landings(self.state.dynamics, self.state.chart, self.grid, self.precision, spacing)

    def of_regimes(self, values: Array) -> Array:
        """A kernel's values for each regime, with that axis just before the grid's, or gone if it is one."""
        return values[0] if self.regimes == 1 else np.moveaxis(values, 0, -1 - len(self.shape))

    def column(self, rows: Array) -> Array:
        """One number for each row, shaped to broadcast against the grid."""
        return rows.reshape(-1, *[1] * len(self.shape))

    def evaluate(self, kernel: Kernel, times: Any) -> Array:
        """A kernel in (t, x), at one time or with an axis of times."""
        clock = self.column(times) if np.ndim(times) else np.float64(times)
        return kernel.bind((clock,), self.x, (*np.shape(times), *self.shape), self.step_rule)()

    def with_gradient(self, y: Array, time: Any) -> Array:
        """The field whose Z is the numerical gradient of `y`, and whose U is its mean change."""
        return self.operator.field(y, self.operator.coefficients(time))
