"""Any diffusion of two or three factors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..grids.chart import WALLED, Chart
from .coefficients import by_ito
from .dynamics import Dynamics
from .ends import TAIL, explodes, walls_of
from .general_chart import general_chart
from .operator import Coefficients
from .pushed_paths import PushedPaths
from .state import State

_HEAVY = 1.3
"""An axis that goes this many times as far is stretched."""
_STRETCH_LENGTH = 2.0
"""In standard deviations."""
_MOST_STRETCH = 30
_STRETCH_POWER = 2
"""A stretch's ratio is this power of how heavy the tail is, since from the region's edge it is heavier."""
_WIDEST_LOGARITHM = 2.0
"""Of a stretched standard deviation on a logarithmic axis. Data that grows like x needs that resolution."""


def _moved(points: Array, source: Chart, target: Chart) -> Array:
    """Between two charts with the same anchors and scales. The coordinates are on the last axis."""
    source, target = (replace(each, anchor=0 * each.anchor) for each in (source, target))
    return np.stack(target.to_xi(source.to_x(list(np.moveaxis(points, -1, 0)))), axis=-1)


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
        self.walls = low, high
        self._paths = PushedPaths(dynamics, chart)
        drifted, pushed = self._envelope(self.start_box, np.array([0, TAIL]), dynamics.T)
        self._check_explosion(pushed)
        self._stretch(np.abs(pushed - drifted).max(axis=0) / (TAIL * np.sqrt(dynamics.T)))

    def _check_explosion(self, pushed: Array) -> None:
        for j, shape in enumerate(self.chart.shapes):
            unbounded = [shape in ("linear", "sinh"), shape not in ("arc", "logistic")]
            if np.any((pushed[:, j] == self.limits[:, j]) & unbounded):
                raise explodes(f"x[{j}]")

    def _stretch(self, heaviness: Array) -> None:
        chart, root = self.chart, np.sqrt(self.dynamics.T)
        widest = _WIDEST_LOGARITHM / (np.diag(chart.matrix) * root)
        most = np.where(np.equal(chart.shapes, "exp"), np.minimum(widest, _MOST_STRETCH), _MOST_STRETCH)
        ratios = np.minimum(heaviness**_STRETCH_POWER, most)
        stretched = (heaviness > _HEAVY) & (ratios > 1) & ~np.isin(chart.shapes, WALLED)
        crowding = np.array(self.dynamics.crowding or 1)
        ratios = np.where(stretched, ratios, crowding)
        if np.any(ratios > 1):
            rows = [(_STRETCH_LENGTH * root, ratio) for ratio in ratios]
            self.chart = replace(chart, matrix=chart.matrix / crowding, stretch=np.array(rows))

    def coefficients(self, time: Any, xi: Sequence[Array]) -> Coefficients:
        return by_ito(self.dynamics, self.chart, time, xi)

    @property
    def inner(self) -> Array:
        """A point in ξ near x0, on no wall and no line of symmetry."""
        return (self.start_box[0] + 0.1 * np.sqrt(self.dynamics.T)).clip(None, 0.99 * self.limits[1])

    @property
    def limits(self) -> Array:
        """The box in ξ in which the coefficients can be evaluated."""
        return _moved(self._paths.limits, self._paths.chart, self.chart)

    def _envelope(self, box: Array, deviations: Array, last: float) -> Array:
        chart, paths = self.chart, self._paths
        boxes = _moved(paths.boxes(_moved(box, chart, paths.chart), deviations, last), paths.chart, chart)
        return self._up_to_walls(boxes, deviations * np.sqrt(last))

    def region(self, deviations: float) -> Array:
        (ends,) = self._envelope(self.start_box, np.array([deviations]), self.dynamics.T)
        return self._in_x(ends, deviations)

    def reach(self, box: Array, deviations: Array) -> Array:
        return self._with_margin(self._envelope(box, deviations, self.dynamics.horizon), box, deviations)
