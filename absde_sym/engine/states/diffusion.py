"""One-dimensional states without a Gaussian transition."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import ProblemError
from ...numerics.arrays import Array
from ..grids.chart import SHAPES, Chart, stretched
from .coefficients import by_ito
from .dynamics import Dynamics
from .ends import FARTHEST, LINEAR_RANGE, End, around, beside, is_rooted, shape_between, walls_of, zeros
from .operator import Coefficients
from .state import DEGENERATE, State, widened

WALL_MARGIN = 1e-3
"""In standard deviations: how near to a wall the coefficients are read."""
_PATH_STEPS = 24
"""Linearly implicit Euler steps along an extreme path. It only sizes the domain, so a few suffice."""
_MARGIN = 1 / 30
"""Of a box, for each standard deviation: a fifth of what a Brownian motion would add to the usual region."""
_WALL_REACH = 0.15
"""A path that ends this near a wall, as a share of its range, takes the grid up to the wall."""


def up_to_walls(boxes: Array, state: State, spreads: Array) -> Array:
    """Boxes around paths, with each side moved onto a wall that is near, however the chart crowds there."""
    near = _WALL_REACH * np.minimum(boxes[:, 1:] - boxes[:, :1], spreads[:, None, None])
    sides = np.reshape(state.walls, (2, -1))
    if state.chart.stretch is not None:
        length, ratio = state.chart.stretch.T
        near = length * stretched(near / length, ratio)
    return np.where(np.abs(boxes - sides) < near, sides, boxes)


def with_margin(ends: Array, box: Array, deviations: Array, walls: tuple[Any, Any]) -> Array:
    """Under mean reversion a pushed path may hardly leave `box`, though the state does."""
    margin = deviations[:, None] * (box[1] - box[0]) * _MARGIN
    return np.clip(widened(ends[:, 0], ends[:, 1], box, margin), *walls)


class DiffusionState(State):
    """Any other one-dimensional diffusion, in a chart that suits the way its noise vanishes or grows.

    Where the noise vanishes like a root, x is quadratic in ξ. A smooth function of x is then even in
    ξ, and the grid's mirror image is the exact boundary condition.
    """

    @classmethod
    def accepts(cls, dynamics: Dynamics) -> bool:
        return dynamics.d == 1

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self.times = (np.arange(16)[:, None] + 0.5) * dynamics.horizon / 16
        x0 = self.dynamics.x0[0]
        low, high = self._ends(x0)
        inner = np.clip(x0, low + self._nudge(low, high - low), high - self._nudge(high, high - low))
        noise = self._noise(np.array([inner]))[0]
        if not noise > 0:
            raise ProblemError(DEGENERATE)
        sides = [(end, side) for end, side in ((low, 1), (high, -1)) if np.isfinite(end)]
        ends = [End(end, side, self._is_root(end, side, inner)) for end, side in sides]
        shape, anchor, scale = "sinh", x0, LINEAR_RANGE * noise * np.sqrt(dynamics.horizon)
        if ends:
            size = max(abs(inner - ends[0].site), noise * np.sqrt(dynamics.T) * ends[0].rooted)
            shape, anchor, scale = shape_between(ends, size)
        _, inverse, derivative, _ = SHAPES[shape]
        unit = noise / abs(scale * derivative(inverse((inner - anchor) / scale)))
        self.chart = Chart((shape,), np.array([anchor]), np.array([scale]), np.zeros(1), np.array([[unit]]))
        self.walls = walls_of(shape, unit)

    def _noise(self, x: Array) -> Array:
        return np.sqrt(np.mean(self.dynamics.marks.at(self.times, x)[0] ** 2, axis=0))

    def _nudge(self, end: float, width: float) -> float:
        """How far inside an end to measure a state that starts on it: where the drift soon takes it."""
        if end != self.dynamics.x0[0]:
            return 0.0
        drift = float(np.abs(self.dynamics.coefficients.at(self.times, end)[0]).mean())
        return min(width, drift * self.dynamics.T) / 4

    def _ends(self, x0: float) -> tuple[float, float]:
        """The nearest points on each side at which the noise vanishes."""
        sites = zeros(self._noise, lambda x: self.dynamics.marks.at(self.times[0, 0], x), x0)
        return around(sites, x0, self.dynamics.coefficients.at(self.times, x0)[0].mean() > 0)

    def _is_root(self, end: float, side: int, inner: float) -> bool:
        near = beside(end, side, inner)
        regimes, points = self.dynamics.regimes or [self.dynamics], np.array([near[0], inner])
        drift = side * np.concatenate([each.coefficients.at(self.times, points)[0] for each in regimes])
        noise = self._noise(np.array([*near, inner]))
        if np.any(drift[:, 0] < -1e-3 * (np.abs(drift[:, 1]) + noise[2] / np.sqrt(self.dynamics.T))):
            raise ProblemError(
                f"The drift pushes the state across x = {end:g}, where its diffusion vanishes. "
                "Use a drift that is zero there or points inwards."
            )
        return is_rooted(noise)

    def coefficients(self, time: Any, xi: Sequence[Array]) -> Coefficients:
        return by_ito(self.dynamics, self.chart, time, xi)

    @property
    def limits(self) -> tuple[float, float]:
        """The range of ξ in which the coefficients can be evaluated."""
        margin = WALL_MARGIN * np.sqrt(self.dynamics.T)
        far = FARTHEST[self.walls[0] == 0] / self.chart.matrix[0, 0]
        return max(self.walls[0] + margin, -far), min(self.walls[1] - margin, far)

    def _pushed_speed(self, time: Array, xi: Array, push: Array) -> Array:
        """The speed of a pushed path. Near a wall Itô's term is singular and would pin it there, though
        real paths escape, so it counts only where it helps the push."""
        (drift,), volatility, _ = self.coefficients(time, [xi])
        plain = by_ito(self.dynamics, self.chart, time, [xi], True).drift[0] if self.walls[0] == 0 else drift
        return np.where(push > 0, np.fmax(drift, plain), np.fmin(drift, plain)) + push * np.abs(volatility)

    def _envelope(self, box: Array, deviations: Array, last: float) -> Array:
        """Follow the least unlikely extreme paths: a steady push, spent over windows of several lengths."""
        spans = last / np.array([1, 4, 16, 64])[:, None, None]
        starts = np.array([0, 1 / 2, 1])[: 1 if self.dynamics.homogeneous else 3, None, None, None] * (
            last - spans
        )
        push = deviations[:, None] * np.array([-1, 1]) / np.sqrt(spans)
        xi = np.clip(box[:, 0] + 0 * (push + starts), *self.limits)
        ends, step = box[:, 0] + 0 * push[0], spans / _PATH_STEPS
        for n in range(_PATH_STEPS):
            speeds = [self._pushed_speed(starts + (n + 0.5) * step, xi + nudge, push) for nudge in (0, 1e-4)]
            damping = np.maximum((speeds[0] - speeds[1]) / 1e-4, 0)
            xi = np.clip(xi + step * speeds[0] / (1 + step * damping), *self.limits)
            ends[:, 0] = np.minimum(ends[:, 0], xi[..., 0].min((0, 1)))
            ends[:, 1] = np.maximum(ends[:, 1], xi[..., 1].max((0, 1)))
        return up_to_walls(ends[..., None], self, deviations * np.sqrt(last))

    def region(self, deviations: float) -> Array:
        start = self.chart.box(np.array([self.dynamics.x0] * 2))
        (ends,) = self._envelope(start, np.array([deviations]), self.dynamics.T)
        return np.sort(self.chart.to_x([ends])[0], axis=0)

    def reach(self, box: Array, deviations: Array) -> Array:
        return with_margin(
            self._envelope(box, deviations, self.dynamics.horizon), box, deviations, self.walls
        )
