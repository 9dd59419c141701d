"""What the data does at a wall, where the state may spend much of its time within one cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from .lines import Line

_BESIDE = 1e-4
"""In length scales: where the data's power at a wall is measured."""
SMOOTH_POWER = 2.0
"""From this power on, a root converges as fast as any other error."""


@dataclass(frozen=True)
class Wall:
    """The wall at `site` on a `line`. The state lies above it if `length`, its length scale, is positive."""

    line: Line
    site: float
    length: float

    @cached_property
    def is_even(self) -> Array:
        """For each row of the data: whether it goes on smoothly beyond the wall, and so is even in ξ."""
        line, at = self.line, np.array([self.site, self.site + _BESIDE * self.length])
        x = line.points(at)
        x[line.axis] = x[line.axis][0] + np.diff(x[line.axis]) * [-1, 1]
        sides = line.read_in_x(line.data.joins, x) > 0
        has_join = np.any(sides[:, 0] != sides[:, 1])
        return np.isfinite(line.read_in_x(line.data.values, x)).all(axis=1) & ~has_join

    @cached_property
    def power(self) -> float:
        """The least power of ξ among the roots at the wall, apart from those of the state's coefficients."""
        line = self.line
        given = len(self.is_even) - line.data.coefficients * len(line.times)
        if self.is_even[:given].all():
            return np.inf
        values = line.read(line.data.values, self.site + _BESIDE * self.length * np.array([1, 2, 4]))
        steps = np.abs(np.diff(values[:given][~self.is_even[:given]]))
        return float(np.fmin.reduce(np.log2(steps[:, 1] / steps[:, 0]), initial=SMOOTH_POWER))

    @cached_property
    def nearest_join(self) -> float:
        """How far from the wall the nearest kink or jump is, within a length scale."""
        ends = self.site + self.length * np.array([_BESIDE, 1])
        return float(np.abs(self.line.joins(*np.sort(ends)) - self.site).min(initial=np.inf))


def walls_on(line: Line, length: float) -> list[Wall]:
    sites = zip(line.state.walls_on(line.axis), (length, -length))
    return [Wall(line, site, inwards) for site, inwards in sites if np.isfinite(site)]
