"""One-dimensional states without a Gaussian transition."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from itertools import compress
from typing import Any

import numpy as np

from ...errors import NotFiniteError, ProblemError
from ...numerics.arrays import Array
from ..grids.chart import SHAPES, Chart
from ..grids.grid import Grid
from .coefficients import by_ito
from .dynamics import Dynamics
from .ends import (
    FARTHEST,
    LINEAR_RANGE,
    TAIL,
    Crossing,
    End,
    around,
    beside,
    beyond,
    check_crossing,
    explodes,
    is_rooted,
    leaves,
    outwards,
    shape_across,
    shape_between,
    walls_of,
    zeros,
)
from .operator import Coefficients, Operator
from .state import DEGENERATE, TAILS, State, gained
from .transition import Precision

WALL_MARGIN = 1e-3
"""In standard deviations: how near to a wall the coefficients are read."""
_PATH_STEPS = 24
"""Linearly implicit Euler steps along an extreme path. It only sizes the domain, so a few suffice."""
_NUDGE = 1e-4
_TRAVELLED = np.array([0, 1 / 16, 1 / 4])
"""Shares of the drift's travel from a zero of the noise, at which a state that starts near it is measured."""
_FAR_POINTS = 121
"""Out to a chart's limit. They are close enough to see a drift grow large before it overflows."""
_ACCELERATION = 2
"""A drift in ξ that grows by more over the chart's outer half is faster than x·log x, and so explodes."""


class DiffusionState(State):
    """Any other one-dimensional diffusion, in a chart that suits the way its noise vanishes or grows.

    Where the noise vanishes like a root, x is quadratic in ξ. A smooth function of x is then even in
    ξ, and the grid's mirror image is the exact boundary condition. A zero that the drift carries the state
    across is no boundary.
    """

    @classmethod
    def accepts(cls, dynamics: Dynamics) -> bool:
        return dynamics.d == 1

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self.times = (np.arange(16)[:, None] + 0.5) * dynamics.horizon / 16
        self.chart = self._choose_chart()
        self.walls = walls_of(self.chart.shapes[0], self.chart.matrix[0, 0])
        self._check_likely_paths()

    def _choose_chart(self) -> Chart:
        dynamics, x0 = self.dynamics, self.dynamics.x0[0]
        sites = zeros(self._noise, lambda x: dynamics.marks.at(self.times[0, 0], x), x0)
        sides = around(sites, x0, dynamics.coefficients.at(self.times, x0)[0].mean() > 0)
        low, high = (each[0] if len(each) else -side * np.inf for each, side in sides)
        inner = np.clip(x0, low + self._inset(low, high - low), high - self._inset(high, high - low))
        noise = self._noise(np.array([inner]))[0]
        if not noise > 0:
            raise ProblemError(DEGENERATE)
        ends, crossings = outwards(sides, inner, self._fate)
        if crossings:
            inner, noise = self._carried(inner, crossings)
        shape, anchor, scale = "sinh", x0, LINEAR_RANGE * noise * np.sqrt(dynamics.horizon)
        if ends:
            size = max(abs(inner - ends[0].site), noise * np.sqrt(dynamics.T) * ends[0].rooted)
            shape, anchor, scale = shape_between(ends, size)
        elif len(crossings) == 1:
            distance = abs(inner - crossings[0].site)
            shape, anchor, scale = shape_across(crossings[0], distance, noise, dynamics.T)
        curve = SHAPES[shape]
        unit = noise / abs(scale * curve.first_derivative(curve.inverse((inner - anchor) / scale)))
        offset = np.array([curve.inverse((x0 - anchor) / scale) if shape == "sinh" else 0.0])
        return Chart((shape,), np.array([anchor]), np.array([scale]), offset, np.array([[unit]]))

    def _noise(self, x: Array) -> Array:
        return np.sqrt(np.mean(self.dynamics.noise_at(self.times, x)[0] ** 2, axis=0))

    def _inset(self, end: float, width: float) -> float:
        """How far inside an end to measure a state that starts on it: where the drift soon takes it."""
        if end != self.dynamics.x0[0]:
            return 0.0
        drift = float(np.abs(self.dynamics.coefficients.at(self.times, end)[0]).mean())
        return min(width, drift * self.dynamics.T) / 4

    def _fate(self, site: float, side: int, inner: float) -> End | Crossing:
        """What the state does at a zero of its noise."""
        dynamics, regimes = self.dynamics, self.dynamics.each_regime
        near = np.append(beside(site, side, inner), inner)
        noise = self._noise(near)
        drift = side * np.concatenate([each.coefficients.at(self.times, near)[0] for each in regimes])
        is_real = bool(np.isfinite(self._noise(np.array([beyond(site, side, inner)]))[0]))
        scale, rooted = np.abs(drift[:, 2]) + noise[2] / np.sqrt(dynamics.T), is_rooted(noise)
        if not leaves(drift, scale, is_real):
            # The grid must reach an end that the state starts on.
            return End(site, side, rooted or site == dynamics.x0[0])
        check_crossing("x", site, is_real, rooted)
        return Crossing(site, float(np.abs(drift[:, 0]).mean()))

    def _carried(self, inner: float, crossings: list[Crossing]) -> tuple[float, float]:
        """A point with a noise that is typical of the state, and that noise. It soon leaves a zero."""
        site, speed = min(crossings, key=lambda each: abs(each.site - inner))
        distances = np.maximum(abs(inner - site), speed * self.dynamics.T * _TRAVELLED)
        points = site + np.sign(inner - site) * distances
        noises = np.nan_to_num(self._noise(points))
        return points[noises.argmax()], noises.max()

    def _runs_away(self, far: float) -> bool:
        """Whether, towards that limit or an overflow before it, the drift in ξ outgrows every constant."""
        speeds = []
        with suppress(NotFiniteError):
            for at in np.linspace(0, far, _FAR_POINTS)[1:]:
                speeds.append(np.max(self.coefficients(self.times, [np.array([at])]).drift[0] / far))
        least = _ACCELERATION * abs(speeds[len(speeds) // 2]) if speeds else np.inf
        return max(speeds[-1:], default=0) > max(least, 1 / self.dynamics.horizon)

    def _regimes(self) -> Iterator["DiffusionState"]:
        """Each in this chart."""
        for regime in self.dynamics.each_regime:
            own = copy(self)
            own.dynamics = regime
            yield own

    def check_explosion(self, low: float, high: float) -> None:
        """Refuse a range of ξ that the state is to visit, if it reaches a limit where the state runs away."""
        shape, (bottom, top) = self.chart.shapes[0], self.limits
        reached = [shape == "sinh" and low <= bottom, shape not in ("arc", "logistic") and high >= top]
        if any(own._runs_away(far) for far in compress((bottom, top), reached) for own in self._regimes()):
            raise explodes("x") from None

    def _check_likely_paths(self) -> None:
        start = self.start_box
        for own in self._regimes():
            try:
                own.check_explosion(*own._envelope(start, np.array([TAIL]), self.dynamics.horizon).ravel())
            except NotFiniteError:
                # A coefficient may overflow on the way to an explosion.
                own.check_explosion(*self.limits)
                raise

    def operator(self, grid: Grid, precision: Precision) -> Operator:
        self.check_explosion(*grid.points()[0][[0, -1]])
        return super().operator(grid, precision)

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
        shares = [0] if self.dynamics.homogeneous else [0, 1 / 2, 1]
        starts = np.multiply.outer(shares, last - spans)
        push = deviations[:, None] * np.array([-1, 1]) / np.sqrt(spans)
        xi = np.clip(box[:, 0] + 0 * (push + starts), *self.limits)
        ends, step = box[:, 0] + 0 * push[0], spans / _PATH_STEPS
        for n in range(_PATH_STEPS):
            time = starts + (n + 0.5) * step
            speed = self._pushed_speed(time, xi, push)
            damping = np.maximum((speed - self._pushed_speed(time, xi + _NUDGE, push)) / _NUDGE, 0)
            xi = np.clip(xi + step * speed / (1 + step * damping), *self.limits)
            ends[:, 0] = np.minimum(ends[:, 0], xi[..., 0].min((0, 1)))
            ends[:, 1] = np.maximum(ends[:, 1], xi[..., 1].max((0, 1)))
        return self._up_to_walls(ends[..., None], deviations * np.sqrt(last))

    def region(self, deviations: float) -> Array:
        (ends,) = self._envelope(self.start_box, np.array([deviations]), self.dynamics.T)
        return np.sort(self.chart.to_x([ends])[0], axis=0)

    def reach(self, box: Array, deviations: Array) -> Array:
        return self._with_margin(self._envelope(box, deviations, self.dynamics.horizon), box, deviations)

    def travel(self, box: Array, push: float) -> Array:
        """Without the margin, which far out in a "sinh" chart would be an exponential one in x."""
        return gained(self._envelope(box, np.append(TAILS, TAILS + push), self.dynamics.horizon))
