"""A model laid out on a grid."""

from functools import cached_property, partial

import numpy as np

from ...numerics.arrays import Array
from ...numerics.heaviside import StepRule, corrected_weights
from ..grids.grid import Grid
from .backward_transition import DiffusionLaw
from .gaussian import GaussianFrame
from .gaussian_transition import GaussianLaw
from .implicit import Implicit
from .operator import Operator
from .state import Frame
from .transition import Law, Precision


class Space:
    """`relevance` is roughly the chance of reaching each point, and so the weight of an error there."""

    def __init__(self, frame: Frame, grid: Grid, precision: Precision, relevance: Array) -> None:
        self.relevance = relevance
        self.model, self.frame, self.grid, self.precision = frame.model, frame, grid, precision
        self.x = frame.chart.to_x(grid.points())
        self.step_rule: StepRule = partial(corrected_weights, axes=grid.d, order=precision.order)
        convolves = isinstance(frame, GaussianFrame) and not grid.warp
        solves = 0 if convolves else precision.substeps * (4 if frame.homogeneous else 20)
        self.mean_cost = (grid.size + 300) * (0.3 + solves)

    @cached_property
    def operator(self) -> Operator:
        return Operator(self.frame, self.grid, self.precision.order)

    @cached_property
    def implicit(self) -> Implicit:
        return Implicit(self.operator)

    @cached_property
    def law(self) -> Law:
        if isinstance(self.frame, GaussianFrame) and not self.grid.warp:
            return GaussianLaw(self.frame, self.grid, self.precision)
        return DiffusionLaw(self.implicit, self.precision)

    def terminal_y(self, time: float) -> Array:
        """The terminal data, with its kinks and jumps weighted so that their moments are right."""
        return self.model.terminal.bind((np.float64(time),), self.x, self.grid.shape, self.step_rule)()

    def terminal(self, time: float, with_z: bool = True) -> Array:
        """The field at a time from T on. Unless Z is wanted, and it may not exist, it is left at zero."""
        y = self.terminal_y(time)
        if not with_z:
            return np.concatenate([y, np.zeros((len(y) * self.grid.d, *y.shape[1:]))])
        z = self.model.terminal_z.bind((np.float64(time),), self.x, self.grid.shape, self.step_rule)()
        return np.concatenate([y, z])

    def with_gradient(self, y: Array, time: float) -> Array:
        """The field whose Z is the numerical gradient of `y`."""
        return self.operator.field(y, self.operator.gradient(y), self.operator.coefficients(time)[1])
