"""A state laid out on a grid."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.heaviside import StepRule, corrected_weights
from ..grids.grid import Grid
from ..kernel import Kernel
from .operator import Operator
from .state import State
from .transition import Precision, Transition


class Space:
    """`relevance` is roughly the chance of reaching each point, and so the weight of an error there."""

    def __init__(self, state: State, grid: Grid, precision: Precision, relevance: Array) -> None:
        self.state, self.grid, self.precision, self.relevance = state, grid, precision, relevance
        self.shape, self.T = grid.shape, state.dynamics.T
        self.x = state.chart.to_x(grid.points())
        self.step_rule: StepRule = partial(corrected_weights, axes=grid.d, order=precision.order)

    @cached_property
    def operator(self) -> Operator:
        return self.state.operator(self.grid, self.precision)

    @cached_property
    def transition(self) -> Transition:
        return self.state.transition(self.grid, self.precision)

    def column(self, rows: Array) -> Array:
        """One number for each row, shaped to broadcast against the grid."""
        return rows.reshape(-1, *[1] * len(self.shape))

    def evaluate(self, kernel: Kernel, times: Any) -> Array:
        """A kernel in (t, x), at one time or with an axis of times."""
        clock = self.column(times) if np.ndim(times) else np.float64(times)
        return kernel.bind((clock,), self.x, (*np.shape(times), *self.shape), self.step_rule)()

    def with_gradient(self, y: Array, time: float) -> Array:
        """The field whose Z is the numerical gradient of `y`."""
        return self.operator.field(y, self.operator.coefficients(time))
