"""Truncating the domain: how far out does the data still matter?"""

from bisect import bisect_right

import numpy as np

from ...errors import ProblemError
from ...numerics.arrays import Array
from ..states.state import State
from .lines import Line

DEVIATIONS = np.concatenate([np.arange(0, 12, 0.5), np.arange(12, 41, 2)])
"""The numbers of standard deviations that are tried. Beyond 40 the normal density underflows."""
_BOTH_WAYS = np.concatenate([DEVIATIONS[::-1], DEVIATIONS])
_ROUNDING_DEPTH = 8
"""A normal tail beyond this many deviations is below rounding error, so it may be given up."""
_OFF_WALL = 0.01
"""Of a box: how far from a wall the data is read, since it may have a pole there."""
_ORDINARY_DRIFT = 4
"""In standard deviations."""


class Domain:
    """What lies around `box`, in ξ. `travel` is how far the generator's Z may carry the solution.

    What comes from afar is multiplied by exp(`amplification`) before it counts.
    """

    def __init__(
        self,
        state: State,
        box: Array,
        lines: list[Line],
        travel: Array,
        deviation: Array,
        amplification: float,
    ) -> None:
        self.walls, self.travel, self.amplification = state.walls, travel, amplification
        self.reach = state.reach(box, DEVIATIONS)
        drifted = np.abs(self.reach[0] - box) + travel
        self.carried = np.maximum(drifted - _ORDINARY_DRIFT * deviation, 0)
        """On each side and axis, how far the drift carries the state beyond what is ordinary."""
        self._log_contribution = amplification + self._log_growth(lines) - DEVIATIONS[:, None, None] ** 2 / 2
        self._thresholds = np.unique(np.nan_to_num(self._log_contribution)).tolist()
        self._extents: dict[tuple[int, bool], tuple[Array, float]] = {}

    def _log_growth(self, lines: list[Line]) -> Array:
        """The log of the data's growth, for each number of deviations, side and axis. NaN if it overflows."""
        size = np.zeros(self.reach.shape)
        for line in lines:
            at = line.state.off_walls(self.reach.swapaxes(0, 1), _OFF_WALL)[:, :, line.axis].T
            values = np.abs(line.read(line.data.values, at))
            logs = np.log(np.maximum(values, 1))
            growth = np.fmax.reduce(np.where(np.isinf(logs), np.nan, logs - logs[:, :1]), axis=0)
            overflows = np.isinf(logs).any(axis=0)
            size[:, :, line.axis] = np.where(overflows, np.nan, np.fmax(size[:, :, line.axis], growth))
        return size

    def extent(self, deviations: float) -> tuple[Array, float]:
        """The box outside which the data matters less than a normal tail that far out, and its depth."""
        # The box changes only where a threshold is passed, so the count of those identifies it.
        key = bisect_right(self._thresholds, -(deviations**2) / 2), deviations > _ROUNDING_DEPTH
        if key not in self._extents:
            self._extents[key] = self._extent(deviations)
        return self._extents[key]

    def _extent(self, deviations: float) -> tuple[Array, float]:
        matters = self._log_contribution > -(deviations**2) / 2
        beyond = len(DEVIATIONS) - matters[::-1].argmax(axis=0)
        index = np.minimum(beyond, len(DEVIATIONS) - 1)
        ends = index, np.arange(2)[:, None], np.arange(index.shape[1])
        if beyond.max() == len(DEVIATIONS) or np.isnan(self._log_contribution[ends]).any():
            if deviations > _ROUNDING_DEPTH:
                return self._extent(deviations - 1)
            raise ProblemError(
                "The terminal data or the generator grows so fast in x or t that its expectation diverges "
                "or overflows. Use data that grows more slowly, or a shorter T or delay."
            )
        box = self.reach[ends] + np.array([-self.travel, self.travel])
        return box.clip(*self.walls), float(DEVIATIONS[index.max()])

    def relevance(self, axis: int, at: Array, remaining: float = 0) -> Array:
        """Roughly the largest chance, from within the region, of coming to each point.

        `remaining` is the share of `carried` that the drift has yet to cover.
        """
        sides = self.travel[axis] - remaining * self.carried[:, axis]
        ends = self.reach[::-1, 0, axis] - sides[0], self.reach[:, 1, axis] + sides[1]
        deviations = np.interp(at, np.concatenate(ends), _BOTH_WAYS)
        logarithm = -0.5 * deviations * deviations
        return np.exp(np.minimum(logarithm + self.amplification, 0) if self.amplification else logarithm)
