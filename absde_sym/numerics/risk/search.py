"""From a law's tail function to its quantile or its expected shortfall."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

Tail = Callable[[Array, Array], tuple[Array, Array, Array | None]]
"""(increasing indices of laws, a level q for each) -> P(loss > q), E[max(loss - q, 0)] and any density."""

TIE = 1e-9
"""A tail within this share of the wanted mass has that mass, so that rounding does not decide a tie."""
_LEAST_MASS = 1e-15
_BESIDE = 1e-12
"""Of its size: how far below an atom a level lies that counts the atom in its tail."""
_LONGEST_STEP = 4
"""In spreads, or in lengths of the last step."""
_LOCAL = 100
"""A secant is trusted if its length squared is at most this many times the accuracy times the spread."""
_FLAT_GAP, _FLAT_RATE = 1e3 * TIE, 1e4
"""A tail is flat at the wanted mass if its normal quantile is that near, with a rate of that many spreads."""
_MOST_STEPS = 70
"""Enough to bisect down to rounding error."""


def normal_quantile(mass: Array | float) -> Array:
    from scipy.special import ndtri

    return ndtri(np.clip(mass, _LEAST_MASS, 1 - _LEAST_MASS))


def normal_density(at: Array) -> Array:
    return np.exp(-0.5 * at * at) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Measure:
    """The mean of the largest `share` of a loss or, if it `is_quantile`, where that share begins.

    Where several levels have that share above them, the quantile is the lowest, or else the `highest`.
    """

    share: float
    is_quantile: bool
    highest: bool = False
    level: float | None = None
    """1 - `share`, if it is known to more digits than that difference has."""

    @property
    def of_standard_normal(self) -> float:
        start = -normal_quantile(self.share)
        return float(start if self.is_quantile else normal_density(start) / self.share)


@dataclass(frozen=True)
class Start:
    """For each law: a guess of the quantile, and of its change with the normal quantile of the level.

    `spread` is the size of the loss's variation. `atoms` has a column for each value that may have a mass of
    its own, with NaN for none.
    """

    guess: Array
    rate: Array
    spread: Array
    atoms: Array


def _next_mark(marks: Array, level: Array, rising: Array, low: Array, high: Array) -> Array:
    """The nearest in the given direction that lies inside the bracket, or NaN."""
    ahead = (marks - level[:, None]) * np.where(rising, 1, -1)[:, None]
    ahead = np.where((low[:, None] < marks) & (marks < high[:, None]), ahead, np.inf)
    nearest = np.arange(len(level)), ahead.argmin(axis=1)
    return np.where(np.isfinite(ahead[nearest]), marks[nearest], np.nan)


def search(
    tail: Tail, measure: Measure, start: Start, accuracy: Array, most: int = _MOST_STEPS
) -> tuple[Array, Array, Array]:
    """The measure, the quantile, and whether they were found within `most` steps, for each law.

    The normal quantile of the tail's mass is nearly linear in the level, so Newton's or the secant's steps
    are taken on that, inside a bracket. They stop at both sides of any atom that they pass. The shortfall is
    Rockafellar and Uryasev's q + E[max(loss - q, 0)]/share, which is stationary at the quantile.
    """
    share, count = measure.share, len(accuracy)
    target = normal_quantile(share * (1 - TIE if measure.highest else 1 + TIE))
    beside = _BESIDE * (np.abs(start.guess) + start.spread) + 1e-300
    accuracy = np.maximum(accuracy, 4 * beside)
    marks = np.hstack([start.atoms, start.atoms - beside[:, None]])
    values, quantiles, found = np.empty(count), np.empty(count), np.zeros(count, dtype=bool)
    active, level, flat = np.arange(count), start.guess, np.zeros(count, dtype=bool)
    last, last_gap, older_gap = np.full((3, count), np.nan)
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    for _ in range(most):
        mass, excess, density = tail(active, level)
        allowed, spread = accuracy[active], start.spread[active]
        gap = normal_quantile(mass) - target
        rising = gap > 0
        inside = (mass > _LEAST_MASS) & (mass < 1 - _LEAST_MASS)
        low, high = np.where(rising, level, low), np.where(rising, high, level)
        moved, width = np.abs(level - last), high - low
        if density is None:
            measured = moved > 2 * beside[active]
            rate = np.where(measured, (level - last) / (last_gap - gap), np.fmax(start.rate[active], allowed))
            near = measured & (moved**2 <= _LOCAL * allowed * spread)
        else:
            rate = normal_density(gap + target) / density
            measured = near = np.ones(len(active), dtype=bool)
        # The wanted mass lies above a whole stretch of levels, and only bisection finds its end.
        flat |= measured & (np.abs(gap) < _FLAT_GAP) & ~(np.abs(rate) < _FLAT_RATE * spread)
        step = gap * rate
        longest = _LONGEST_STEP * np.fmax(spread, moved)
        smooth = inside & (rate > 0) & (np.abs(step) < np.minimum(width, longest)) & ~flat
        smooth &= ~(np.abs(gap) > np.abs(older_gap) / 2) | np.isinf(width)
        step = np.where(smooth, step, 0)
        distance = np.abs(gap) * np.fmax(rate, spread)
        quantiles[active] = level + step
        if measure.is_quantile:
            values[active] = level + step
            error = distance * (1 if density is None else np.minimum(4 * np.abs(gap), 1))
            error = np.minimum(np.where(smooth & near, error, np.inf), width)
        else:
            slope = np.abs(1 - mass / share)
            values[active] = level + excess / share - slope * np.abs(step) / 2
            known = np.where(near & smooth, np.minimum(slope + 0.1 * (density is None), 1), 1)
            error = slope * np.minimum(np.where(inside, distance * known, np.inf), width)
        going = ~(error <= allowed)
        found[active[~going]] = True
        if not going.any():
            break
        direction = np.where(rising, 1.0, -1.0)
        blind = np.where(np.isinf(width), np.fmax(2 * moved, spread / 4) + allowed, width / 2)
        step = np.where(smooth, np.maximum(np.abs(step), allowed / 2), blind)
        following = level + direction * step
        if marks.size:
            mark = _next_mark(marks[active], level, rising, low, high)
            following = np.where(np.abs(mark - level) <= np.where(smooth, step, np.inf), mark, following)
        state = active, following, low, high, np.where(inside, level, np.nan), gap, last_gap, flat
        active, level, low, high, last, last_gap, older_gap, flat = (each[going] for each in state)
    return values, quantiles, found
