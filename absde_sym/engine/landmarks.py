"""The values of a clock at which something sudden may happen."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..numerics.arrays import Array
from ..numerics.roots import roots
from .kernel import Kernel

_MOST_HALF_PERIODS = 20_000
"""Each is a breakpoint, and so at least one step."""
_PER_HALF_PERIOD = 4


@dataclass(frozen=True)
class Landmarks:
    """`marks` vanish at those values. `phases` are the arguments of the periodic functions in them."""

    marks: Kernel
    phases: Kernel

    def between(self, low: float, high: float, count: int, *clocks: Any) -> Array:
        """Sought among `count` samples of the last clock, or more if a period could hide between those."""
        if not len(self.marks):
            return np.empty(0)
        samples = np.linspace(low, high, count)
        if len(self.phases):
            turns = np.nan_to_num(np.abs(np.diff(self.phases.at(*clocks, samples))).max(axis=0) / np.pi)
            if not turns.sum() <= _MOST_HALF_PERIODS:
                raise ProblemError(
                    f"The data switches about {turns.sum():.3g} times between {low:g} and {high:g}, and the "
                    f"limit is {_MOST_HALF_PERIODS}. Replace so fast a switch by its mean."
                )
            ends = np.append(0, np.cumsum(1 + _PER_HALF_PERIOD * turns))
            samples = np.interp(np.linspace(0, ends[-1], int(ends[-1]) + 1), ends, samples)
        return roots(partial(self.marks.at, *clocks), samples)
