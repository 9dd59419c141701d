"""Leaks: a narrow peak of the generator holds Y, until errors carry Y through it.

Errors far from the region may exceed the peak's width in every pass, so they can agree on a wrong value.
"""

import numpy as np

from ...numerics.arrays import Array
from ..model import Pulses
from .newton import FAR_FIELD_ERROR
from .pulses import SAMPLES
from .slabs import Slabs

_HELD = 0.2
"""Of the speed with which Y leaves a peak. If it was slower on the peak, that may have stopped it."""
_FLANK = 0.01
"""Of the highest point that Y has met on a peak. Below this, it has left."""


class Leaks:
    """`error` is how far Y may have gone since it left a peak that held it."""

    def __init__(self, pulses: Pulses, history: Slabs) -> None:
        self.pulses, self.history = pulses, history
        self.error = 0.0
        self._highest: Array = np.zeros(())
        self._slowest: Array = np.array(np.inf)
        """The least speed of each Y on a peak that it has yet to leave, at each probe."""
        self._was_on: Array = np.array(False)

    def follow(self) -> None:
        """Take in the open slab, which is accepted."""
        history = self.history
        time = history.starts[-1] - history.spans[-1] * SAMPLES[-1]
        heights = np.array([self._height(i, time) for i in range(history.model.m)])
        self._highest = np.maximum(self._highest, heights)
        y = history.probes.of(history.fields[-1])[: history.model.m]
        speeds = np.abs(y[:, -1] - y[:, 0]) / history.spans[-1]
        is_on = heights > _FLANK * self._highest
        has_left = ~(is_on | self._was_on)
        leaks = (has_left & (self._slowest < _HELD * speeds) & (self._highest > _HELD * speeds)).any(axis=1)
        self.error += time * float(speeds[leaks].max(initial=0))
        self._slowest = np.where(has_left, np.inf, np.minimum(self._slowest, speeds))
        self._was_on = is_on

    def _height(self, i: int, time: float) -> Array:
        """By how much the generator stands out from its values with the present Y[i] off to either side.

        On a steep step, which no error crosses for good, it lies between them.
        """

        def parts(error: float) -> Array:
            def solved(times: Array) -> Array:
                field = self.history.at_probes(times)
                field[i] += error * (times <= time)[:, None] * np.maximum(np.abs(field[i]), 1)
                return field

            values = self.history.probes.along_path(solved, self.pulses.path, (), np.array([time]))
            return values[: self.pulses.outer, :, 0]

        here, below, above = map(parts, (0, -FAR_FIELD_ERROR, FAR_FIELD_ERROR))
        return np.abs(here - here.clip(np.minimum(below, above), np.maximum(below, above))).max(axis=0)
