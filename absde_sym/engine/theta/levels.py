"""The θ-scheme's history: fields at the time levels that a delay can still reach."""

from collections.abc import Callable
from math import ceil
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.polynomials import crowded_gauss, gauss_legendre
from ..expectations.history import History, Rule

SNAP = 1e-9
"""In steps: what rounding can do to a time."""


def bracket(ratio: Array) -> tuple[Array, Array]:
    """The paper's δ⁻ and k for δ/Δt = `ratio`, so that k·δ⁻ + (1 - k)·(δ⁻ + 1) = ratio.

    A ratio that is a rounding error from a whole number is that number, since the predictor uses
    δ⁻ alone.
    """
    nearest = np.maximum(np.rint(ratio), 0)
    whole = (np.abs(ratio - nearest) <= SNAP * np.maximum(1, nearest * 1e-4)) | (ratio < 0)
    below = np.where(whole, nearest, np.floor(ratio))
    return below.astype(np.intp), np.where(whole, 1.0, below + 1 - ratio)


class Levels(History):
    """`reach` has, for each level n, bounds on the times read from it. `terminal` gives the field at a time
    from T on, or with an axis for an array of them.
    """

    def __init__(self, times: Array, horizon: float, reach: Array, terminal: Callable[[Any], Array]) -> None:
        self.times, self.horizon, self.terminal = times, horizon, terminal
        self.steps, self.T = len(times) - 1, float(times[-1])
        self.dt, self._delays = self.T / self.steps, len(reach)
        self.cuts, self.tolerance = times[-1:], 0.5 / self.steps**2
        self.fields: dict[int, Array] = {}
        self._newest = self.steps
        self._lowest = np.minimum.accumulate(np.floor(reach.min(axis=0, initial=np.inf) / self.dt - 1e-3))
        self._highest = np.maximum.accumulate(np.ceil(reach.max(axis=0, initial=-np.inf) / self.dt + 1e-3))

    def most_held(self, distributed: bool) -> int:
        """A bound on the levels held at once. A delay reads two a step, unless it is distributed."""
        lowest = np.maximum(self._lowest, np.arange(self.steps + 1))
        window = np.max(self._highest - lowest, initial=0) + 1
        return int(window if distributed else min(window, (1 + 2 * self._delays) * (self.steps + 1)))

    def _time(self, level: Array) -> Array:
        return np.where(
            level <= self.steps, self.times.take(level, mode="clip"), self.T + (level - self.steps) * self.dt
        )

    def reads(self, times: Array, arrivals: Array) -> tuple[Array, Array]:
        own, share = bracket(times / self.dt)
        lag, k = bracket((arrivals - np.where(share < 1, own * self.dt, times)) / self.dt)
        below, above = self._time(own + lag), self._time(own + lag + 1)
        # An exercise date between two levels stands for the one below it.
        early = (share < 1) & (lag == 0)
        k, below = np.where(early, (above - arrivals) / (above - times), k), np.where(early, times, below)
        # T + S may fall inside the step, and the terminal data may end there.
        cut = (k < 1) & (above > self.horizon + SNAP * self.dt)
        k[cut] = np.maximum(0.0, (self.horizon - arrivals[cut]) / (self.horizon - below[cut]))
        return np.stack([k, 1 - k], axis=-1), np.minimum(np.stack([below, above], axis=-1), self.horizon)

    def _level(self, time: float) -> int:
        """Rounded up, since T + S stands for the level after it."""
        return ceil(time / self.dt - 100 * SNAP)

    def value(self, time: float) -> Array:
        level = self._level(time)
        if level not in self.fields and level > self.steps:
            self.fields[level] = self.terminal(time)
        return self.fields[level]

    def reader(self, times: Array) -> Callable[[], Array]:
        levels = list(map(self._level, times.tolist()))
        missing = {level: time for level, time in zip(levels, times.tolist()) if level not in self.fields}
        if missing:
            self.fields.update(zip(missing, self.terminal(np.array(list(missing.values()))).swapaxes(0, 1)))
        return lambda: np.array([self.fields[level] for level in levels]).swapaxes(0, 1)

    @property
    def settled(self) -> float:
        return self.times.item(self._newest)

    def store(self, level: int, field: Array) -> None:
        """Keep a level if this or an earlier one can read it, and drop those that none can."""
        self.fields[level], self._newest = field, level
        lowest, highest = self._lowest.item(level), self._highest.item(level)
        if level < lowest:
            del self.fields[level]
        if self.fields:
            for unread in range(int(highest), int(self._highest.item(min(level + 1, self.steps)))):
                self.fields.pop(unread + 1, None)

    def quadrature(self, low: float, high: float, arrivals: Array, singular: bool, steep: bool) -> Rule:
        """The trapezoid rule, with nodes where the fastest arrival meets a level, or if `steep` Gauss's."""
        first, last = max(arrivals.tolist(), key=lambda ends: abs(ends[1] - ends[0]), default=(0, 0))
        if steep:
            # From T on the values are data, which is smooth on a far longer scale than a step.
            most = 500 if min(first, last) < self.T else 24
            count = int(np.clip(abs(last - first) / self.dt / 2, 6, most))
            fractions, weights = (crowded_gauss if singular else gauss_legendre)(count)
            return low + (high - low) * fractions, (high - low) * weights
        if abs(last - first) < 0.99 * abs(high - low):
            fractions = np.linspace(0, 1, int(min(abs(high - low) / self.dt, 10 * self.steps)) + 2)
        else:
            levels = np.arange(np.ceil(min(first, last) / self.dt + 1e-6), max(first, last) / self.dt - 1e-6)
            fractions = np.sort(np.concatenate([[0, 1], (levels * self.dt - first) / (last - first)]))
        return low + (high - low) * fractions, (high - low) * np.convolve(np.diff(fractions), [0.5, 0.5])
