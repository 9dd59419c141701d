"""Any diffusion of two or three factors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ...errors import ProblemError
from ...numerics.arrays import Array
from ..grids.chart import WALLED
from .coefficients import by_ito
from .diffusion import up_to_walls, with_margin
from .dynamics import Dynamics
from .ends import walls_of
from .general_chart import general_chart, limits_of
from .operator import Coefficients
from .pushed_paths import pushed_paths
from .state import State, widened

_TAIL = 5.0
"""Deviations at which an axis is compared with a Brownian motion, and within which it must not explode."""
_HEAVY = 1.3
"""An axis that goes this many times as far is stretched."""
_STRETCH_LENGTH = 2.0
"""In standard deviations."""
_STRETCH_POWER, _MOST_STRETCH = 2, 30
"""The ratio of a stretch is this power of how heavy the tail is, since from the region's edge it is heavier."""
_WIDEST_LOGARITHM = 2.0
"""Of a stretched standard deviation on a logarithmic axis. Data that grows like x needs that resolution."""


class GeneralState(State):
    """Each axis has its own shape of chart, and its own walls. Correlations stay in L as mixed terms."""

    is_general = True

    @classmethod
    def accepts(cls, dynamics: Dynamics) -> bool:
        return dynamics.d > 1

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self.chart = chart = general_chart(dynamics)
        low, high = np.array([walls_of(*each) for each in zip(chart.shapes, np.diag(chart.matrix))]).T
        self.walls, self._limits = (low, high), limits_of(chart, dynamics.T)
        self._plain = chart
        self._start = chart.box(np.array([dynamics.x0] * 2))
        drifted, pushed = self._envelope(self._start, np.array([0, _TAIL]), dynamics.T)
        self._check_explosion(drifted, pushed)
        self._stretch(np.abs(pushed - drifted).max(axis=0) / (_TAIL * np.sqrt(dynamics.T)))

    def _check_explosion(self, drifted: Array, pushed: Array) -> None:
        for j, shape in enumerate(self.chart.shapes):
            unbounded = [shape in ("linear", "sinh"), shape not in ("arc", "logistic")]
            if np.any((pushed[:, j] == self._limits[:, j]) & unbounded):
                raise ProblemError(
                    f"The state explodes: x[{j}] can grow without bound before T. Shorten T, or use a drift "
                    "and a diffusion that grow at most linearly."
                )

    def _stretch(self, heaviness: Array) -> None:
        chart, root = self.chart, np.sqrt(self.dynamics.T)
        most = np.where(
            np.equal(chart.shapes, "exp"), _WIDEST_LOGARITHM / (np.diag(chart.matrix) * root), _MOST_STRETCH
        )
        ratios = np.minimum(heaviness**_STRETCH_POWER, np.minimum(most, _MOST_STRETCH))
        stretched = (heaviness > _HEAVY) & (ratios > 1) & ~np.isin(chart.shapes, WALLED)
        if stretched.any():
            rows = [(_STRETCH_LENGTH * root, ratio) for ratio in np.where(stretched, ratios, 1)]
            self.chart = replace(chart, stretch=np.array(rows))

    def coefficients(self, time: Any, xi: Sequence[Array]) -> Coefficients:
        return by_ito(self.dynamics, self.chart, time, xi)

    @property
    def limits(self) -> Array:
        """The box in ξ in which the coefficients can be evaluated."""
        return np.array(self.chart.stretched_to(list(self._limits.T))).T

    def _envelope(self, box: Array, deviations: Array, last: float) -> Array:
        """The paths run in the chart without its stretch, where Itô's term does not hold them back."""
        dynamics, plain = self.dynamics, np.array(self.chart.stretched_from(list(box.T))).T
        corners = np.unique(list(product(*plain.T)), axis=0).T
        coefficients = partial(by_ito, dynamics, self._plain, plain=True)
        low, high = plain[:, :, None] + 0 * deviations
        for _, xi in pushed_paths(
            coefficients, corners, deviations, last, dynamics.homogeneous, self._limits
        ):
            xi = xi.reshape(*low.shape, -1)
            low, high = np.fmin(low, np.fmin.reduce(xi, axis=-1)), np.fmax(high, np.fmax.reduce(xi, axis=-1))
        ends = np.minimum.accumulate(low, axis=1), np.maximum.accumulate(high, axis=1)
        boxes = np.array([self.chart.stretched_to(list(each)) for each in ends]).transpose(2, 0, 1)
        return up_to_walls(boxes, self.walls, deviations * np.sqrt(last))

    def region(self, deviations: float) -> Array:
        (ends,) = self._envelope(self._start, np.array([deviations]), self.dynamics.T)
        # An axis that hardly moves still needs some width.
        margin = np.maximum(deviations * np.sqrt(self.dynamics.T) / 10 - np.ptp(ends, axis=0), 0)
        ends = widened(ends[0], ends[1], ends, margin).clip(*self.walls)
        return np.sort(np.array(self.chart.to_x(list(ends.T))).T, axis=0)

    def reach(self, box: Array, deviations: Array) -> Array:
        return with_margin(
            self._envelope(box, deviations, self.dynamics.horizon), box, deviations, self.walls
        )
