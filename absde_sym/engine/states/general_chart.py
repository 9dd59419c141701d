"""A chart for any diffusion of several factors, with a shape for each axis that its coefficients give.

Points that the state visits give a chart, and pushed paths in that chart give better points.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from ...errors import ProblemError
from ...numerics.arrays import Array
from ..grids.chart import SHAPES, WALLED, Chart
from .dynamics import Dynamics
from .ends import (
    LINEAR_RANGE,
    QUADRATIC_RANGE,
    Crossing,
    End,
    around,
    beside,
    beyond,
    check_crossing,
    enters,
    is_rooted,
    leaves,
    outwards,
    shape_across,
    shape_between,
    zeros,
)
from .pushed_paths import PushedPaths
from .state import some_spread

_TIMES = (np.arange(6)[:, None, None] + 0.5) / 6
_PILOTS = np.array([1.0, 5.0])
"""Deviations of the paths that give the chart's scales, and of those that test its ends."""
_ROUNDS = 2
_KEPT_POINTS = 60


def _not_real(time: float, x: Array, where: str) -> ProblemError:
    return ProblemError(
        f"The drift or the diffusion is not real or not finite at t = {time:.3g}, x = "
        f"({', '.join(f'{c:.6g}' for c in x)}), {where}"
    )


@dataclass(frozen=True)
class _Axis:
    """One coordinate, with the others at the columns of `points`."""

    dynamics: Dynamics
    j: int
    points: Array

    def _through(self, at: Array) -> list[Array]:
        return [at if i == self.j else each[:, None] for i, each in enumerate(self.points)]

    def _noise(self, at: Array) -> Array:
        d = self.dynamics.d
        row = self.dynamics.noise_at(_TIMES * self.dynamics.horizon, *self._through(at))[self.j * d :][:d]
        return np.sqrt(np.square(row).sum(axis=0).mean(axis=(0, 1)))

    def _is_real(self, at: float) -> bool:
        values = self.dynamics.noise_at(_TIMES * self.dynamics.horizon, *self._through(np.array([at])))
        return bool(np.isfinite(values).all())

    def _drift(self, at: Array) -> Array:
        """In every regime, with the points `at` on the last axis."""
        times, x = _TIMES * self.dynamics.horizon, self._through(at)
        return np.array([each.coefficients.at(times, *x)[self.j] for each in self.dynamics.each_regime])

    def _ends(self, inner: float) -> tuple[list[End], list[Crossing]]:
        """Of the zeros of its noise, or without noise the origin: those that stop it, and those before."""
        dynamics, x0 = self.dynamics, self.dynamics.x0[self.j]
        first = _Axis(dynamics, self.j, self.points[:, :1])
        is_noisy = self._noise(np.array([inner]))[0] > 0

        def marks(at: Array) -> Array:
            values = dynamics.marks.at(dynamics.horizon / 12, *first._through(at.ravel()))
            return values.reshape(-1, *at.shape)

        if not is_noisy and any(regime.jumps for regime in dynamics.regimes):
            return [], []
        sites = zeros(self._noise, marks, x0) if is_noisy else np.zeros(1)
        sides = around(sites, x0, inner > x0)
        ends, crossings = outwards(sides, inner, partial(self._end, is_noisy=is_noisy))
        return ends, crossings if is_noisy else []

    def _end(self, site: float, side: int, inner: float, is_noisy: bool) -> End | Crossing | None:
        near = np.append(beside(site, side, inner), inner)
        drift, noise = side * self._drift(near), self._noise(near)
        scale = np.abs(drift[..., 2]).mean() + noise[2] / np.sqrt(self.dynamics.T)
        inwards, is_real = enters(drift, scale), self._is_real(beyond(site, side, inner))
        if leaves(drift, scale, is_real):
            check_crossing(f"x[{self.j}]", site, is_real, is_noisy and is_rooted(noise))
            return Crossing(site, float(np.abs(drift[..., 0]).mean()))
        if inwards or site != self.dynamics.x0[self.j]:
            rooted = (is_noisy and is_rooted(noise)) or inwards
            return End(site, side, rooted) if scale else None
        return None if is_real else End(site, side, True)

    def shape(self, usual: Array, noise: Array) -> tuple[str, float, float]:
        """Its shape, anchor and scale, from its values on the `usual` paths and its `noise` there."""
        dynamics, x0 = self.dynamics, self.dynamics.x0[self.j]
        distances, spread = np.abs(usual - x0), noise.mean() * np.sqrt(dynamics.T)
        reach = distances.max()
        ends, crossings = self._ends(usual[distances.argmax()] if reach else x0 + dynamics.aside[self.j])
        if ends:
            size = max(np.abs(usual - ends[0].site).mean(), spread * ends[0].rooted)
            # An integral of the other axes has their tails, which are often exponential.
            return shape_between(ends, size if noise.any() else size / QUADRATIC_RANGE)
        if len(crossings) == 1 and noise.any():
            distance = np.abs(usual - crossings[0].site).mean()
            return shape_across(crossings[0], distance, noise.mean(), dynamics.T)
        size = max(spread, reach) or 1.0
        below, here, above = self._noise(x0 + size * np.array([-10, 0, 10]))
        grows = np.fmax(below, above) > 2 * here
        return ("sinh", x0, LINEAR_RANGE * size) if grows else ("linear", x0, 1.0)


def _probes(dynamics: Dynamics) -> Array:
    """Points around x0 at which the noise is real. On an axis where x0 is zero they follow the drift."""
    d, x0, time = dynamics.d, dynamics.x0, _TIMES[:, 0] * dynamics.horizon
    if not np.isfinite(dynamics.noise_at(time, *x0)).all():
        raise _not_real(0, x0, "which is x0. Start inside the state's domain.")
    drift = dynamics.coefficients.at(time, *x0)[:d].mean(axis=(1, 2))
    signs = np.array(list(product((1, -1), repeat=d))).T * np.where(drift < 0, -1, 1)[:, None]
    for share in 1, 1e-4:
        points = x0[:, None] + share * signs * dynamics.aside[:, None]
        real = np.isfinite(dynamics.noise_at(time, *points)).all(axis=(0, 1))
        # Where x0 is zero, only the side of the first real point is kept.
        real &= np.all((signs == signs[:, real.argmax(), None]) | (x0 != 0)[:, None], axis=0)
        if real.any():
            return points[:, real]
    raise _not_real(0, points[:, 0], "beside x0. Start inside the state's domain.")


def _chart(dynamics: Dynamics, usual: Array, extreme: Array, last: Array) -> Chart:
    """From points on `usual` paths, on `extreme` ones, and at the ends of the usual ones."""
    d, x0, root = dynamics.d, dynamics.x0, np.sqrt(dynamics.T)
    noises = np.square(dynamics.noise_at(_TIMES[:, 0] * dynamics.T, *usual))
    noises = np.sqrt(noises.reshape(d, d, len(_TIMES), -1).sum(axis=1).mean(axis=1))
    shapes, anchor, scale = zip(*(_Axis(dynamics, j, extreme).shape(usual[j], noises[j]) for j in range(d)))
    chart = Chart(shapes, np.array(anchor), np.array(scale), np.zeros(d), np.eye(d))
    start, v, v_last = (np.array(chart.to_xi(list(each))) for each in (x0, usual, last))
    slopes = np.array(
        [SHAPES[shape].first_derivative(at) * size for shape, at, size in zip(shapes, v, scale)]
    )
    noise = np.sqrt(np.nanmean(np.square(noises / np.where(slopes, slopes, np.nan)), axis=1))
    spread = np.maximum(noise * root, np.ptp(v_last, axis=1) / (2 * _PILOTS[0]))
    size = np.where(np.equal(shapes, "linear"), np.abs(x0), 1)
    unit = some_spread(spread, np.abs(v - start[:, None]).max(axis=1) * (noise == 0), size) / root
    return replace(chart, offset=np.where(np.isin(shapes, WALLED), 0, start), matrix=np.diag(unit))


def _some(points: Array) -> Array:
    """A few of the columns, among them the extremes of each coordinate."""
    points = points.reshape(len(points), -1)
    points = points[:, np.isfinite(points).all(axis=0)]
    chosen = np.linspace(0, points.shape[1] - 1, _KEPT_POINTS).astype(int)
    return points[:, np.concatenate([chosen, points.argmin(axis=1), points.argmax(axis=1)])]


def general_chart(dynamics: Dynamics) -> Chart:
    probes = _probes(dynamics)
    chart = _chart(dynamics, probes, probes, dynamics.x0[:, None])
    for _ in range(_ROUNDS):
        paths = PushedPaths(dynamics, chart)
        steps = paths.steps(np.array(paths.chart.to_xi(list(dynamics.x0)))[:, None], _PILOTS, dynamics.T)
        x = np.array(paths.chart.to_x(list(np.stack(list(steps), axis=-1))))
        chart = _chart(dynamics, _some(x[:, 0, 0]), _some(x), _some(x[:, 0, 0, ..., -1]))
    return chart
