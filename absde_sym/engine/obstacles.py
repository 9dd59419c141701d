"""Obstacles, as the compiler hands them over and as a grid sees them."""

from dataclasses import dataclass

import numpy as np

from ..errors import ProblemError, crossed_obstacles
from ..numerics.arrays import Array
from .kernel import Kernel
from .layout import Layout
from .states.space import Space

FREE = 1e100
"""The distance of an obstacle that does not exist. Unlike infinity it can be multiplied by zero."""
SAME_DATE = 1e-11
"""Of T. Times that are nearer are one."""
_ROUNDING = 1e-12
_BLURRED = 0.5
"""In cells. A kink that has diffused less far looks much the same on the next grid, so no gap shows it."""


@dataclass(frozen=True)
class Obstacles:
    """`bounds` maps (t, x) to the lower obstacle of each Y and then to the upper one.

    `reflect` maps t, x and the Y's to those Y's moved between them. Without `dates` they act at all times.
    """

    bounds: Kernel
    reflect: Kernel
    steady: bool
    dates: tuple[float, ...] | None = None

    def inner_dates(self, T: float) -> Array:
        """Those strictly inside (0, T). The terminal data has one at T, and the result one at 0."""
        dates = np.array(self.dates or ())
        return dates[(dates > SAME_DATE * T) & (dates < (1 - SAME_DATE) * T)]


class Bounds:
    """The obstacles on a grid."""

    def __init__(self, obstacles: Obstacles, layout: Layout, space: Space) -> None:
        self.obstacles, self.layout, self.space = obstacles, layout, space
        self.dates = obstacles.inner_dates(space.T)
        self._last: tuple[float, Array] | None = None

    def at(self, time: float) -> Array:
        """The lower and the upper ones, on a first axis."""
        if self._last is None or not (self.obstacles.steady or self._last[0] == time):
            space = self.space
            values = self.obstacles.bounds.bind((np.float64(time),), space.x, space.shape)()
            self._last = time, values.reshape(2, -1, *space.shape)
            self._check(time, *self._last[1])
        return self._last[1]

    def _check(self, time: float, lower: Array, upper: Array) -> None:
        if max(lower.max(), -upper.min()) > FREE:
            raise ProblemError(f"An obstacle is beyond ±{FREE:g} at t = {time:.6g}. Rescale it, or bound it.")
        crossed = lower - upper > _ROUNDING * np.abs(upper)
        if not crossed.any():
            return
        space, layout = self.space, self.layout
        y, *point = where = np.unravel_index((crossed * (space.relevance + 1e-300)).argmax(), crossed.shape)
        x = [np.broadcast_to(each, space.shape)[*point] for each in space.x]
        equation, regime = divmod(int(y), layout.regimes)
        which = equation if layout.equations > 1 else None, regime if layout.regimes > 1 else None
        raise crossed_obstacles(lower[where], upper[where], time, x, *which)

    def is_date(self, time: float) -> bool:
        return bool(np.any(np.abs(self.dates - time) <= 2 * SAME_DATE * self.space.T))

    def exercised(self, time: float, y: Array) -> Array:
        """Y before the choice at a date, with its new kinks weighted so that their moments are right."""
        space = self.space
        self.at(time)  # It refuses obstacles that cross.
        return self.obstacles.reflect.bind((np.float64(time),), space.x, space.shape, space.step_rule)(*y)

    def blur(self, time: float, later: Array, exercised: Array, start: Array) -> float:
        """The error of Z(0) at `start`, if this date leaves a kink there that is still sharp at t = 0."""
        space, layout, grid = self.space, self.layout, self.space.grid
        if np.sqrt(time) >= _BLURRED * np.min(grid.spacing):
            return 0.0
        reach = space.precision.order // 2
        cells = (round(float(grid.index(j, at))) for j, at in enumerate(start))
        near = (slice(None), *(slice(max(cell - reach, 0), cell + reach + 1) for cell in cells))
        pushes = (np.clip(later, *self.at(time)) - later)[near]
        sides = (np.sign(pushes) * (np.abs(pushes) > _ROUNDING * np.abs(later[near]))).reshape(layout.m, -1)
        z, z_later = (
            space.with_gradient(y, time)[layout.all_z][near].reshape(layout.m, -1) for y in (exercised, later)
        )
        jumps = np.abs(z - z_later) / np.maximum(np.abs(z), 1)
        return float(jumps[np.ptp(sides, axis=1) > 0].max(initial=0))
