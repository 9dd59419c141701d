"""Vectorized searches along a line."""

from collections.abc import Callable

import numpy as np

from .arrays import Array

_FRACTIONS = np.linspace(0, 1, 513)


def bisect(test: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where the boolean `test` changes between each `low` and `high`, to rounding."""
    at_low = test(low)
    for _ in range(56):
        middle = (low + high) / 2
        same = test(middle) == at_low
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return (low + high) / 2


def changes(function: Callable[[Array], Array], samples: Array) -> tuple[Array, Array]:
    """The components of `function` and the points at which they change sign between increasing samples."""
    values = function(samples)
    signs = np.sign(values)
    which, cell = np.nonzero((signs[:, 1:] != signs[:, :-1]) & ~np.isnan(signs[:, 1:] + signs[:, :-1]))
    low, high, side, rows = samples[cell], samples[cell + 1], signs[which, cell], np.arange(len(cell))
    if not len(cell):
        return which, low
    # Most switches are linear, and then the secant is already the root.
    before, after = values[which, cell], values[which, cell + 1]
    secant, ulp = low + (high - low) * before / (before - after), np.spacing(np.maximum(abs(low), abs(high)))
    around = np.sign(function(secant[:, None] + 4 * ulp[:, None] * [-1, 1])[which, rows])
    if np.all(around[:, 0] * around[:, 1] < 0):
        return which, secant
    for _ in range(6):
        points = low[:, None] + (high - low)[:, None] * _FRACTIONS
        points[:, -1] = high
        differs = np.sign(function(points)[which, rows]) != side[:, None]
        first = np.maximum(differs.argmax(axis=1), 1)
        low, high = points[rows, first - 1], points[rows, first]
    return which, np.where(side == 0, low, high)


def roots(function: Callable[[Array], Array], samples: Array) -> Array:
    """The distinct points at which any component of `function` changes sign."""
    return np.unique(changes(function, samples)[1])


def minimum(function: Callable[[Array], Array], samples: Array) -> tuple[float, float]:
    """The place and value of the least of a function's local minima near increasing `samples`."""
    values = function(samples)
    padded = np.concatenate([[np.inf], values, [np.inf]])
    dips = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
    dips = dips[np.argsort(values[dips], kind="stable")[:64]]
    low, high = samples[np.maximum(dips - 1, 0)], samples[np.minimum(dips + 1, len(samples) - 1)]
    best = (values.min(), samples[values.argmin()])
    rows = np.arange(len(dips))
    for _ in range(5):
        points = np.linspace(low, high, 33, axis=1)
        values = function(points)
        best = min(best, (values.min(), points.flat[values.argmin()]))
        at = values.argmin(axis=1)
        low, high = points[rows, np.maximum(at - 1, 0)], points[rows, np.minimum(at + 1, 32)]
    return float(best[1]), float(best[0])


def preimages(function: Callable[[Array], Array], targets: Array, samples: Array) -> Array:
    """Where any of the functions takes one of the values `targets`."""
    return roots(lambda at: np.subtract.outer(targets, function(at)).reshape(-1, *at.shape), samples)
