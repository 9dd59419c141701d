"""What the data does at a wall, where the state may spend much of its time within one cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import ProblemError
from ...numerics.arrays import Array
from ..kernel import Kernel
from ..model import Model
from .domain import Domain
from .lines import Line

_BESIDE = 1e-4
"""In length scales: where the data's power at a wall is measured."""
_SMOOTH_POWER = 1.9
"""From about the second power on, a root converges as fast as any other error."""
_LEAST_REFINEMENT, _LEAST_POWER = 1.15, 0.1
"""Between two grids, and what a logarithm or a pole counts as."""
_LEAST_CHANCE = 1e-9
"""A wall that is less likely to be met is left alone."""
_SUDDEN, _LEAST_JUMP = 30, 1e-6
"""A jump is this many times the change over the next stretch, which no root is, and of this relative size."""
_CELLS_TO_JOIN = 3
_ALONG = 3
"""A join runs along a wall if its distances from it on all lines are within this factor."""


@dataclass(frozen=True, eq=False)
class Wall:
    """The wall at `site` on a `line`. The state lies above it if `length`, its length scale, is positive."""

    line: Line
    site: float
    length: float

    def _goes_on(self, kernel: Kernel) -> Array:
        """For each row: whether it goes on smoothly beyond the wall, and so is even in ξ."""
        line, at = self.line, np.array([self.site, self.site + _BESIDE * self.length])
        x = line.points(at)
        x[line.axis] = x[line.axis][0] + np.diff(x[line.axis]) * [-1, 1]
        sides = line.read_in_x(line.data.joins, x) > 0
        has_join = np.any(sides[:, 0] != sides[:, 1])
        return np.all(np.isfinite(line.read_in_x(kernel, x)) & ~has_join, axis=1)

    @cached_property
    def is_even(self) -> Array:
        return self._goes_on(self.line.data.values)

    @cached_property
    def power(self) -> float:
        """The least power of ξ among the roots at the wall."""
        kernel = self.line.data.at_walls
        values = self.line.read(kernel, self.site + _BESIDE * self.length * np.array([1, 2, 4]))
        steps = np.abs(np.diff(values[~self._goes_on(kernel)]))
        return float(np.fmin.reduce(np.log2(steps[:, 1] / steps[:, 0]), initial=np.inf))

    def _jumps_after(self, share: float) -> bool:
        """Whether the data jumps between that share of a length scale and the point beside the wall."""
        line, at = self.line, self.site + self.length * np.array([share, _BESIDE, 2 * _BESIDE])
        sides, values = line.read(line.data.joins, at) > 0, line.read(line.data.values, at)
        near, far = np.abs(np.diff(values)).T
        is_sudden = np.isfinite(near) & (near > _SUDDEN * far + _LEAST_JUMP * (1 + np.abs(values[:, 1])))
        return bool(np.any(sides[:, 0] != sides[:, 1]) and is_sudden.any())

    def check(self) -> None:
        """No point of a grid lies on the wall, where an absorbed state stays."""
        if not len(self.line.data.joins):
            return
        line, dynamics = self.line, self.line.state.dynamics
        x = line.points(np.array([self.site]))
        drifts = (each.coefficients.at(line.times[:, None], *x)[line.axis] for each in dynamics.each_regime)
        if self._jumps_after(0) and (self._jumps_after(_BESIDE**2) or not all(each.all() for each in drifts)):
            raise ProblemError(
                f"The data jumps at or very near x[{line.axis}] = {x[line.axis].item():g}, where the state "
                "ends and may stay. No grid sees that. Move the jump a little inside, as in x <= 1e-6."
            )

    @cached_property
    def nearest_join(self) -> float:
        """How far from the wall the nearest kink or jump is, within a length scale."""
        ends = self.site + self.length * np.array([_BESIDE, 1])
        return float(np.abs(self.line.joins(*np.sort(ends)) - self.site).min(initial=np.inf))


class Walls:
    """Those on all `lines`. `length` is the solution's length scale on each axis."""

    def __init__(self, model: Model, lines: list[Line], domain: Domain, length: Array) -> None:
        self.model = model
        self._all = [
            Wall(line, site, side * length[line.axis])
            for line in lines
            for site, side in zip(line.state.walls_on(line.axis), (1, -1))
            if np.isfinite(site)
        ]
        self._met = [
            wall
            for wall in self._all
            if domain.relevance(wall.line.axis, np.array(wall.site)) > _LEAST_CHANCE
        ]
        for wall in self._met:
            wall.check()

    def on(self, line: Line) -> list[Wall]:
        return [wall for wall in self._all if wall.line is line]

    def spacing_for_joins(self, wall: Wall) -> float:
        """A join that runs along a wall must be kept apart from its mirror image."""
        distances = [
            each.nearest_join
            for each in self._all
            if (each.line.axis, each.site) == (wall.line.axis, wall.site) and each.line.data is wall.line.data
        ]
        runs_along = max(distances) < _ALONG * min(distances)
        return min(distances) / _CELLS_TO_JOIN if runs_along and wall in self._met else np.inf

    @cached_property
    def _powers(self) -> Array:
        """On each axis, the least power of ξ in a root at a wall."""
        powers = np.full(self.model.d, np.inf)
        for wall in self._met:
            powers[wall.line.axis] = min(powers[wall.line.axis], wall.power)
        return powers

    @property
    def are_rooted(self) -> Array:
        return self._powers < _SMOOTH_POWER

    @property
    def slowness(self) -> float:
        """A root leaves an error of its own low order. This is the factor in an estimate for that."""
        power = max(self._powers.min(), _LEAST_POWER)
        return 1 / (_LEAST_REFINEMENT**power - 1) / 2 if power < _SMOOTH_POWER else 1
