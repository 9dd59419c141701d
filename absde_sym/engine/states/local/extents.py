"""Where the law from each origin lies and how narrow it is, from paths that the noise pushes steadily."""

from dataclasses import dataclass
from itertools import pairwise, product
from math import ceil

import numpy as np
from numpy.polynomial.legendre import legval

from ....numerics.arrays import Array
from ..pushed_paths import to_neighbours
from .motion import Motion, converted, runge_kutta

_MODES = 3
"""Polynomials in time for the push. A noise reaches a third axis through two integrals, and needs three."""
_TILTS = np.array([[1, 0, 0], [0.8, 0.6, 0], [0.8, -0.6, 0]])
"""The modes of the pushes that go farthest: steady, late as under mean reversion, and early."""
_MOST_SEGMENTS = 64
_NUDGE = 1e-6
_RIDGE = 1e-9
"""Added to a correlation matrix, so that a singular one has an inverse."""


@dataclass(frozen=True)
class Extents:
    """Arrays end with axes for the coordinates and the origins. `centre` is the path without noise.

    It is given at the ends and the middle of each segment between `edges`. `low` and `high` are the
    extremes of the pushed paths at those times, and `deviation` is the law's at the end. `conditional` is
    that when the other coordinates are known. Of several regimes, both are the calmest one's.
    """

    edges: Array
    centre: Array
    low: Array
    high: Array
    deviation: Array
    conditional: Array


def _edges(motion: Motion, origins: Array, count: int) -> Array:
    """They include the times at which a coefficient jumps, and lie close enough for a strong reversion."""
    span, frame = motion.end - motion.start, motion.paths
    rate = 0.0
    for k, time in product(range(len(frame.regimes)), np.linspace(motion.start, motion.end, 3)):
        for j, nudge in enumerate(_NUDGE * np.eye(motion.d)[..., None] * (1 + np.abs(origins))):
            moved, here = (frame.coefficients(time, list(at), k)[0] for at in (origins + nudge, origins))
            rate = max(rate, float(np.abs((moved[j] - here[j]) / nudge[j]).max()))
    count = min(max(count, ceil(rate * span)), _MOST_SEGMENTS)
    pieces = motion.dynamics.pieces(motion.start, motion.end)
    return np.unique(
        np.concatenate([np.linspace(a, b, 1 + ceil(count * ((b - a) / span))) for a, b in pieces])
    )


def _pushes(d: int, deviations: Array) -> Array:
    """By mode, noise, origin and path: none, each mode and noise by one deviation both ways, and extremes."""
    single = np.eye(_MODES * d).reshape(_MODES, d, 1, -1) + 0 * deviations[:, None]
    far = np.einsum("tm,kp->mktp", _TILTS, to_neighbours(d))
    far = far.reshape(_MODES, d, 1, -1) * deviations[:, None]
    return np.concatenate([0 * single[..., :1], single, -single, far], axis=-1)


def _followed(
    motion: Motion, origins: Array, pushes: Array, times: Array, regime: int
) -> tuple[Array, Array]:
    """At each time the path without a push and the extremes of all, and then the ends of all."""
    span, frame = motion.end - motion.start, motion.paths
    norms = np.diag(np.sqrt((2 * np.arange(_MODES) + 1) / span))

    def speed(time: float, at: Array) -> Array:
        drift, volatility = frame.coefficients(time, list(at), regime)
        push = np.tensordot(legval(2 * (time - motion.start) / span - 1, norms), pushes, 1)
        return drift + np.einsum("jk...,k...->j...", volatility, push)

    at = origins[..., None] + np.zeros(pushes.shape[-1])
    found = [np.array([origins] * 3)]
    for early, late in pairwise(times.tolist()):
        inside = np.nextafter(early, late), (early + late) / 2, np.nextafter(late, early)
        at = runge_kutta(speed, inside, at, late - early)
        found.append(np.array([at[..., 0], at.min(axis=-1), at.max(axis=-1)]))
    by_coordinate = np.moveaxis(np.array(found), 2, 0)
    paths, ends = (converted(list(each), frame.chart, motion.lattice.chart) for each in (by_coordinate, at))
    return np.transpose(paths, (2, 1, 0, 3)), np.array(ends)


def _deviations(ends: Array) -> tuple[Array, Array]:
    """Of each coordinate, alone and given the others, to second order in the noise."""
    count = _MODES * len(ends)
    up, down = (ends[..., first : first + count] - ends[..., :1] for first in (1, 1 + count))
    parts = np.concatenate([(up - down) / 2, (up + down) / np.sqrt(2)], axis=-1)
    deviation = np.linalg.norm(parts, axis=-1)
    parts = parts / (deviation[..., None] + 1e-300)
    inverse = np.linalg.inv(np.einsum("iop,jop->oij", parts, parts) + _RIDGE * np.eye(len(ends)))
    return deviation, deviation / np.sqrt(np.einsum("oii->io", inverse))


def extents(motion: Motion, origins: Array, regime: int, deviations: Array, segments: int) -> Extents:
    """From the columns of `origins`, each to its own number of `deviations`."""
    origins = np.array(converted(list(origins), motion.lattice.chart, motion.paths.chart))
    edges, pushes = _edges(motion, origins, segments), _pushes(motion.d, deviations)
    times = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
    regimes = range(len(motion.paths.regimes))
    paths, ends = zip(*(_followed(motion, origins, pushes, times, k) for k in regimes))
    centres, lows, highs = zip(*paths)
    deviation, conditional = np.min(list(map(_deviations, ends)), axis=0)
    return Extents(
        edges, centres[regime], np.min(lows, axis=0), np.max(highs, axis=0), deviation, conditional
    )
