"""How far a diffusion of several factors goes, from its least unlikely extreme paths.

By Freidlin and Wentzell's theory, a path that the noise pushes at the rate u is as likely as a normal variate
of √∫|u|² deviations. Steady pushes in many directions, over windows of several lengths, stand for all others.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from .operator import Coefficients

_STEPS = 16
"""Linearly implicit Euler steps along a path. It only sizes the domain, so a few suffice."""
_NUDGE = 1e-4
_CIRCLE = 16
"""Directions in the plane. In space they point to the 26 neighbours in a lattice."""
_WINDOWS = np.array([1, 1 / 5, 1 / 40])
"""Shares of the time. Under a strong mean reversion the short ones reach farthest."""


def _directions(d: int) -> Array:
    angles = 2 * np.pi * np.arange(_CIRCLE) / _CIRCLE
    found = np.array([each for each in product((-1, 0, 1), repeat=d) if any(each)]).T
    return np.array([np.cos(angles), np.sin(angles)]) if d == 2 else found / np.linalg.norm(found, axis=0)


def pushed_paths(
    coefficients: Callable[[Any, list[Array]], Coefficients],
    starts: Array,
    deviations: Array,
    last: float,
    steady: bool,
    limits: Array,
) -> Iterator[tuple[Array, Array]]:
    """At each step the times and ξ, whose axes are the coordinates, deviations, windows, starts and directions.

    `starts` has a column for each, and `limits` is a box that holds the paths. One that meets a
    coefficient that is not real turns into NaN.
    """
    d, spans = len(starts), last * _WINDOWS
    begins = 0 * spans
    if not steady:
        spans, begins = (
            np.append(spans, [spans[1:]] * 2),
            np.append(begins, np.outer([0.5, 1], last - spans[1:])),
        )
    spans, begins, limits = spans[:, None, None], begins[:, None, None], limits.reshape(2, d, 1, 1, 1, 1)
    pushes = _directions(d)[:, None, None, None] * deviations[:, None, None, None] / np.sqrt(spans)
    xi, step = np.clip(starts[:, None, None, :, None] + 0 * pushes, *limits), spans / _STEPS

    def speed(time: Array, at: Array) -> Array:
        drift, volatility, _ = coefficients(time, list(at))
        return np.array(drift) + (volatility * pushes).sum(axis=1)

    for n in range(_STEPS):
        time = begins + (n + 0.5) * step
        speeds = speed(time, xi)
        nudges = _NUDGE * np.eye(d).reshape(d, d, 1, 1, 1, 1)
        damping = np.fmax([speeds[j] - speed(time, xi + nudges[j])[j] for j in range(d)], 0) / _NUDGE
        # One coordinate after another, so that a rotation does not spiral outwards.
        for j in range(d):
            own = speed(time, xi)[j] if j else speeds[0]
            xi[j] = np.clip(xi[j] + step * own / (1 + step * damping[j]), *limits[:, j])
        yield time, xi.copy()
