"""Vectorized searches along a line.

SciPy's root finders take one smooth function at a time, or cost milliseconds a call. These take every
component of a compiled kernel at once, and need only signs, since a switch may jump.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Array

Function = Callable[[Array], Array]
"""From points to values, with a new first axis of components."""

_BITS = 54
"""Halvings that take a bracket down to rounding error."""
_MOST_SECTIONS = 512
_VALUES_AT_ONCE = 2**19
"""A bracket is cut into fewer sections, more often, rather than exceed this."""
_MOST_DIPS = 64
"""The lowest local minima of the samples, which alone are followed."""
_ZOOMS, _ZOOM_SECTIONS = 5, 32
"""Each zoom narrows a bracket 16 times, and a smooth minimum is flat to rounding after five."""


def bisect(test: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where the boolean `test` changes between each `low` and `high`, to rounding."""
    at_low = test(low)
    for _ in range(_BITS + 2):
        middle = (low + high) / 2
        same = test(middle) == at_low
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return (low + high) / 2


def _crossings(function: Function, samples: Array, levels: Array, slack: float = 0) -> tuple[Array, Array]:
    """The components that cross one of `levels` between increasing samples, and the points where they do."""
    values = function(samples)
    signs = np.sign(values - levels[:, None, None])
    level, which, cell = np.nonzero(np.abs(signs[..., 1:] - signs[..., :-1]) > 0)
    low, high, side = samples[cell], samples[cell + 1], signs[level, which, cell]
    if not len(cell):
        return which, low
    rows, target = np.arange(len(cell)), levels[level]

    def signs_at(points: Array) -> Array:
        step = max(1, _VALUES_AT_ONCE // (len(values) * points.shape[1]))
        blocks = (slice(first, first + step) for first in range(0, len(rows), step))
        own = [function(points[block])[which[block], rows[block] - block.start] for block in blocks]
        return np.sign(np.concatenate(own) - target[:, None])

    # Most switches are linear, and then the secant is already the root.
    before, after = values[which, cell] - target, values[which, cell + 1] - target
    secant = low + (high - low) * before / (before - after)
    ulp = np.spacing(np.maximum(np.maximum(abs(low), abs(high)), abs(target)))
    around = signs_at(secant[:, None] + (4 * ulp + slack * (high - low))[:, None] * [-1, 1])
    if np.all(around[:, 0] * around[:, 1] < 0):
        return which, secant
    sections = int(np.clip(_VALUES_AT_ONCE / (len(values) * len(rows)), 2, _MOST_SECTIONS))
    fractions = np.linspace(0, 1, sections + 1)
    for _ in range(int(np.ceil(_BITS / np.log2(sections)))):
        points = low[:, None] + (high - low)[:, None] * fractions
        points[:, -1] = high
        first = np.maximum((signs_at(points) != side[:, None]).argmax(axis=1), 1)
        low, high = points[rows, first - 1], points[rows, first]
    return which, np.where(side == 0, low, high)


def changes(function: Function, samples: Array) -> tuple[Array, Array]:
    """The components of `function` and the points at which they change sign between increasing samples."""
    return _crossings(function, samples, np.zeros(1))


def roots(function: Function, samples: Array, slack: float = 0) -> Array:
    """The distinct points at which any component of `function` changes sign, to `slack` cells or rounding."""
    return np.unique(_crossings(function, samples, np.zeros(1), slack)[1])


def preimages(function: Function, targets: Array, samples: Array) -> Array:
    """The distinct points at which any component of `function` takes one of the values `targets`."""
    return np.unique(_crossings(function, samples, targets)[1])


def minimum(function: Callable[[Array], Array], samples: Array) -> tuple[float, float]:
    """The place and value of the least of a function's local minima near increasing `samples`."""
    values = function(samples)
    padded = np.concatenate([[np.inf], values, [np.inf]])
    dips = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
    dips = dips[np.argsort(values[dips], kind="stable")[:_MOST_DIPS]]
    low, high = samples[np.maximum(dips - 1, 0)], samples[np.minimum(dips + 1, len(samples) - 1)]
    best = (values.min(), samples[values.argmin()])
    rows = np.arange(len(dips))
    for _ in range(_ZOOMS):
        points = np.linspace(low, high, _ZOOM_SECTIONS + 1, axis=1)
        values = function(points)
        best = min(best, (values.min(), points.flat[values.argmin()]))
        at = values.argmin(axis=1)
        low, high = points[rows, np.maximum(at - 1, 0)], points[rows, np.minimum(at + 1, _ZOOM_SECTIONS)]
    return float(best[1]), float(best[0])
