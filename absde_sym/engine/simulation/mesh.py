"""The times at which the paths are known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil

import numpy as np

from ...numerics.arrays import Array

COARSEST = 4
"""The error of the steps is judged on meshes with every second and every fourth node."""
STABLE = 2.0
"""The largest step times rate of decay at which Heun's rule is stable. The coarsest mesh must meet it."""
SAME_TIME = 1e-9
"""Of T. Times that are nearer are one."""
_MOST_AFTER_T = 4
"""The steps after T, as a multiple of those before. A longer delay gets longer steps."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """Where the solution may jump, at an exercise date and at T, there are two nodes: before and after.

    `end` is the first of those at T.
    """

    times: Array
    end: int

    @staticmethod
    def of(T: float, horizon: float, dates: Sequence[float], steps: int) -> "Mesh":
        """With about that many steps on [0, T], and at least `COARSEST` between two dates."""

        def even(start: float, stop: float, most: int) -> Array:
            count = min(ceil(steps * (stop - start) / T - SAME_TIME), most)
            whole = count if (start, stop) == (0, T) else COARSEST * max(ceil(count / COARSEST), 1)
            return np.linspace(start, stop, whole + 1 if stop > start else 1)

        pieces = [even(*ends, steps) for ends in pairwise([0.0, *(each for each in dates if each < T), T])]
        times = np.concatenate([*pieces, even(T, horizon, _MOST_AFTER_T * steps)])
        return Mesh(times, sum(map(len, pieces)) - 1)

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def lengths(self) -> Array:
        """Of the step after each node."""
        return np.append(np.diff(self.times), 0)

    @property
    def steps(self) -> int:
        """On [0, T]."""
        return int(np.count_nonzero(self.lengths[: self.end]))

    def stop_after(self, node: int) -> int:
        """The next node at a date or at T."""
        return node + int(np.argmax(self.lengths[node:] == 0))

    def thinned(self, stride: int) -> tuple["Mesh", Array]:
        """The mesh with steps that many times as long, and the place of its nodes in this one."""
        stops = np.flatnonzero(self.lengths == 0)
        spans = zip([0, *(stops[:-1] + 1)], stops)
        nodes = np.array([n for first, last in spans for n in (*range(first, last, stride), last)])
        return Mesh(self.times[nodes], int(np.searchsorted(nodes, self.end))), nodes

    def clock(self, node: int) -> Array:
        return self.times[node].reshape(1, 1)

    def jittered(self, node: int, paths: int, random: np.random.Generator) -> Array:
        """Times with the node's hat function for a density.

        The trapezoid rule then has no blind spot for a jump or a pulse in the data's explicit time.
        """
        before, after = self.lengths[node - 1], self.lengths[node]
        offsets = random.triangular(-before, 0, after, (1, paths)) if before + after else 0
        return self.clock(node) + offsets

    def nearby(self, times: Array, first: int, paths: int, random: np.random.Generator) -> Array:
        """For each time a node from `first` on, drawn so that its mean is linear interpolation."""
        slack, later = SAME_TIME * self.times[self.end], self.times[first:]
        above = np.minimum(np.searchsorted(later, times - slack), len(later) - 1)
        gaps = np.where(above > 0, later[above] - times, 0)
        if gaps.max() <= slack:
            return first + above
        return first + above - (random.random(paths) * (later[above] - later[above - 1]).clip(slack) < gaps)
