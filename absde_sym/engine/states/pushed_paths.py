"""How far a diffusion of several factors goes, from its least unlikely extreme paths.

By Freidlin and Wentzell's theory, a path that the noise pushes at the rate u is as likely as a normal variate
of √∫|u|² deviations. Steady pushes in many directions, over windows of several lengths, stand for all others.
A push keeps the sense in which it first moves each coordinate. Where a noise changes sign, as beyond a zero
that the drift crosses, it would otherwise turn back and hold the path there.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..grids.chart import WALLED, Chart
from .coefficients import by_ito
from .dynamics import Dynamics
from .ends import FARTHEST

_STEPS = 16
"""Linearly implicit Euler steps along a path. It only sizes the domain, so a few suffice."""
_NUDGE = 1e-5
_FAR, _NEAR = 1e12, 1e-12
_LIMITS = {
    "linear": (-_FAR, _FAR),
    "square": (_NEAR, _FAR),
    "arc": (_NEAR, 1 - _NEAR),
    **dict.fromkeys(("exp", "sinh", "logistic"), (-FARTHEST[False], FARTHEST[False])),
}
"""For each shape, where the coefficients can be evaluated."""
_CIRCLE = 16
"""Directions in the plane. In space they point to the 26 neighbours in a lattice."""
_WINDOWS = np.array([1, 1 / 5, 1 / 40])
"""Shares of the time. Under a strong mean reversion the short ones reach farthest."""


def to_neighbours(d: int) -> Array:
    """The unit vectors from a point of a lattice to its neighbours, as columns."""
    steps = np.array([each for each in product((-1, 0, 1), repeat=d) if any(each)]).T
    return steps / np.linalg.norm(steps, axis=0)


def _directions(d: int) -> Array:
    angles = 2 * np.pi * np.arange(_CIRCLE) / _CIRCLE
    return np.array([np.cos(angles), np.sin(angles)]) if d == 2 else to_neighbours(d)


class PushedPaths:
    """They run in the coordinates of a `chart` without its stretch, and in x itself on an axis with a wall.

    Itô's terms for those two would hold a pushed path back, though real paths get by.
    """

    def __init__(self, dynamics: Dynamics, chart: Chart) -> None:
        walled = np.isin(chart.shapes, WALLED)
        shapes = tuple("linear" if each else shape for each, shape in zip(walled, chart.shapes))
        units = np.where(walled, 1, np.diag(chart.matrix))
        self.dynamics = dynamics
        self.chart = Chart(shapes, chart.anchor, chart.scale, chart.offset, np.diag(units))
        limits = np.array([_LIMITS[shape] for shape in chart.shapes]).T
        self.limits = limits / np.where(np.equal(shapes, "linear"), 1, units)
        """The box that holds the paths."""

    def _windows(self, last: float) -> tuple[Array, Array]:
        """When each begins, and how long it lasts. Coefficients that change need later ones too."""
        spans = last * _WINDOWS
        begins = 0 * spans
        if not self.dynamics.homogeneous:
            begins = np.append(begins, np.outer([0.5, 1], last - spans[1:]))
            spans = np.append(spans, [spans[1:]] * 2)
        return begins[:, None, None], spans[:, None, None]

    def steps(self, starts: Array, deviations: Array, last: float) -> Iterator[Array]:
        """From each column of `starts`, in this chart. Each step's points have axes for the coordinates,
        deviations, windows, starts and directions. A coefficient that is not real gives NaN."""
        dynamics, d = self.dynamics, len(starts)
        begins, spans = self._windows(last)
        limits, step = self.limits.reshape(2, d, 1, 1, 1, 1), spans / _STEPS
        pushes = _directions(d)[:, None, None, None] * deviations[:, None, None, None] / np.sqrt(spans)
        xi = np.clip(starts[:, None, None, :, None] + 0 * pushes, *limits)
        senses = np.zeros(xi.shape)

        def speed(time: Array, j: int, nudge: Any) -> Array:
            at = [each + nudge if i == j else each for i, each in enumerate(xi)]
            drift, volatility, _ = by_ito(dynamics, self.chart, time, at)
            push = (volatility[j] * pushes).sum(axis=0)
            senses[j] = np.where(np.abs(senses[j]) == 1, senses[j], np.sign(push))
            return drift[j] + senses[j] * np.abs(push)

        for n in range(_STEPS):
            # One coordinate after another, so that a rotation does not spiral outwards.
            for j in range(d):
                time, nudge = begins + (n + 0.5) * step, _NUDGE * (1 + np.abs(xi[j]))
                nudge = np.where(xi[j] + nudge < limits[1, j], nudge, -nudge)
                own = speed(time, j, 0)
                damping = np.fmax((own - speed(time, j, nudge)) / nudge, 0)
                xi[j] = np.clip(xi[j] + step * own / (1 + step * damping), *limits[:, j])
            yield xi.copy()

    def boxes(self, box: Array, deviations: Array, last: float) -> Array:
        """For each number of deviations, the box that they reach from `box`, in this chart."""
        corners = np.unique(list(product(*box.T)), axis=0).T
        low, high = box[:, :, None] + 0 * deviations
        for xi in self.steps(corners, deviations, last):
            xi = xi.reshape(*low.shape, -1)
            low, high = np.fmin(low, np.fmin.reduce(xi, axis=-1)), np.fmax(high, np.fmax.reduce(xi, axis=-1))
        nested = np.array([np.minimum.accumulate(low, axis=1), np.maximum.accumulate(high, axis=1)])
        return nested.transpose(2, 0, 1)
