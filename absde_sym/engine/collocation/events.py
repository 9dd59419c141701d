"""Events: times at which a switch in the solution flips for every x at once.

The generator then has a jump or a kink in time, like a breakpoint that could not be known beforehand.
A switch that flips along a curve in (t, x) is no event: the grid's corrected weights integrate that.
"""

from collections.abc import Callable

import numpy as np

from ...errors import SolverError
from ...numerics.arrays import Array
from ...numerics.roots import changes
from ..expectations.history import History, Switches

_SIMULTANEOUS = 1e-4
"""Roots that differ by less than this share of the interval searched are one event."""
_NOISE = 1e-13
"""A switch that stays below this is zero, but for rounding."""
_SAMPLES = np.linspace(0, 1, 33)
_ZOOMS = 4
"""Each narrows the search for a grazing switch 16 times. After these its peak is flat to rounding."""
_SHORT_OF = 1e-3
"""A step stops short of an event by this share of the way, which exceeds the error of its prediction."""
_TRIAL_WIDTHS = 100
"""The step after a crossing, in lengths of a crossing."""
_SOON, _MOST_RETURNS = 0.02, 10
"""A solution sticks if it comes back to a switch within this share of T, with trouble, so often in a row."""


def _grazes(values: Array) -> Array:
    """The first of each three samples between which a switch turns round near zero, at every probe."""
    bend, middle = np.diff(values, 2), values[..., 1:-1]
    turns = np.abs(values[..., 2:] - values[..., :-2]) < 2 * np.abs(bend)
    near = (bend * middle > 0) & (np.abs(middle) < np.abs(bend)) & (np.abs(bend) > _NOISE)
    return np.flatnonzero((turns & near).all(axis=1).any(axis=0))


def simultaneous_roots(function: Callable[[Array], Array], samples: Array, zooms: int = _ZOOMS) -> Array:
    """Where a switch changes sign at every probe. `function` has axes for the switches and the probes."""
    values = function(samples)
    flips = np.diff(np.sign(values), axis=-1) != 0
    live = np.abs(values).max(axis=-1).min(axis=-1) > _NOISE
    # A root on a sample can fall in the cell before it at one probe, and in the cell after it at another.
    nearby = flips.copy()
    nearby[..., :-1] |= flips[..., 1:]
    found = []
    for switch, cell in zip(*np.nonzero(nearby.all(axis=1) & live[:, None])):
        _, at = changes(lambda at, switch=switch: function(at)[switch], samples[cell : cell + 3])  # type: ignore[misc]
        if len(at) and np.ptp(at) <= _SIMULTANEOUS * (samples[-1] - samples[0]):
            found.append(at.mean())
    for first in _grazes(values) if zooms else ():
        low, high = samples[first], samples[first + 2]
        found += [*simultaneous_roots(function, low + (high - low) * _SAMPLES, zooms - 1)]
    return np.unique(found)


class EventLocator:
    """Shortens steps so that no slab holds an event, but for one of length `width` that crosses it.

    A slab across an event has a polynomial that is too poor to place the event. So the steps close in
    on it from one side, each predicting it from the smooth slab before.
    """

    def __init__(self, history: History, switches: Switches, width: float, T: float) -> None:
        self.history, self.switches, self.width, self.T = history, switches, width, T
        self.alert = False
        """Whether to look ahead before each step. That is worth its cost once one step has met trouble."""
        self.longest_step = np.inf
        """Just after an event it is short, to see whether the switch flips straight back."""
        self._target: float | None = None
        """The event that the next step aims across."""
        self._returns = 0
        self._last_crossing = np.inf, 0
        """Its time, and the count of troubles then."""

    def next_event(self, time: float, end: float) -> float | None:
        """The first on the way from `time` down to `end`, as far as the history can tell."""
        if not len(self.switches.values):
            return None
        found = self.history.events(self.switches, (), end + (time - end) * _SAMPLES)
        found = found[(found < time) & (found > end)]
        return float(found.max()) if len(found) else None

    def end_for(self, time: float, event: float) -> float:
        """Where a step from `time` should end: just short of `event`, or just past it once it is near."""
        distance = time - event
        self._target = event if distance <= self.width else None
        if self._target is not None:
            return time - 2 * self.width
        return event + max(_SHORT_OF * distance, self.width / 2)

    def is_crossing(self, step: float) -> bool:
        return step <= 2.5 * self.width

    def crossed(self, step: float) -> float | None:
        """As predicted. Within so short a step, rounding alone can part the probes' roots."""
        return self._target if self.is_crossing(step) else None

    def note(self, time: float, step: float, troubles: int) -> None:
        """Take in an accepted step and Newton's count of troubles. Stop a solution that sticks."""
        crossing, self._target = self.crossed(step) is not None, None
        self.longest_step = _TRIAL_WIDTHS * self.width if crossing else np.inf
        if not crossing:
            return
        last_time, last_troubles = self._last_crossing
        at_once = last_time - time <= 2 * _TRIAL_WIDTHS * self.width
        laboured = last_time - time <= _SOON * self.T and troubles > last_troubles
        self._returns = self._returns + 1 if at_once or laboured else 0
        self._last_crossing = time, troubles
        if self._returns > _MOST_RETURNS:
            raise SolverError(
                f"From t = {time:.6g} down, the generator pushes the solution back onto one of its own jumps "
                "from both sides, so it switches without end. Smooth the jump, as tanh does for sign."
            )
