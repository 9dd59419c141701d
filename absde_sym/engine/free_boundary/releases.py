"""Times at which an obstacle lets go of Y for every x at once.

Y keeps the value of the last step at which it was held, and so misses a peak between two steps. That error
depends on the peak's place in its step, so extrapolation does not remove it, and passes can agree on it.
"""

import numpy as np

from ...numerics.arrays import Array
from ..collocation.probes import Probes

_TOUCHING = 1e-9
"""Relative to Y: the gap at the start of an interval that leaves Y held."""
_FARTHEST = 2
"""In steps from the last hold. A parabola whose vertex is farther shows no peak there."""


class Releases:
    """The distance from Y to its nearer obstacle, at the probes."""

    def __init__(self, probes: Probes) -> None:
        self.probes = probes
        self._times, self._gaps, self._held = list[float](), list[Array](), list[Array]()

    def add(self, time: float, y: Array, bounds: Array, sides: Array) -> None:
        """A breakpoint is added twice, since the obstacles may jump there."""
        y, held = self.probes.of(y), self.probes.of(sides) != 0
        gaps = np.abs(self.probes.of(bounds) - y).min(axis=0)
        self._times.append(time)
        self._gaps.append(gaps)
        self._held.append(held & (gaps <= _TOUCHING * (1 + np.abs(y))))

    def missed(self) -> Array | float:
        """The error in each Y, from how the distance bends just after each release."""
        if not self._times:
            return 0.0
        ages, gaps, held = -np.array(self._times), np.array(self._gaps), np.array(self._held)
        everywhere, somewhere = held.min(axis=-1), held.max(axis=-1)
        released = somewhere[1:-2] & ~somewhere[2:-1] & (everywhere[:-3] | everywhere[1:-2])
        steps, total = np.diff(ages), np.zeros(gaps.shape[1])
        for n, y in np.argwhere(released) + [1, 0]:
            # A step across a breakpoint has no length.
            before = steps[n - 1] or steps[n - 2]
            after, second = steps[n : n + 2]
            if after and second:
                slopes = np.diff(gaps[n : n + 3, y], axis=0) / [[after], [second]]
                bends = (slopes[1] - slopes[0]) / (after + second)
                vertex = (after - slopes[0] / bends) / 2
                step = np.where(vertex > -after / 2, after, before)
                has_peak = (bends > 0) & (abs(vertex) < _FARTHEST * step)
                total[y] += np.where(has_peak, bends * step**2 / 4, 0).min()
        return total
