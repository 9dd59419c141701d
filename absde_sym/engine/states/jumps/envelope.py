"""How far a state with jumps and regimes goes: a box that grows at the speed of Chernoff's bound.

With H(θ) the cumulant of the move in unit time, the chance of a speed above min (H(θ) + c/τ)/θ over a time τ
is below exp(-c). For a Brownian motion, c = k²/2 gives k standard deviations. The bound is exact where the
coefficients are constant, and elsewhere it is applied step by step at the corners of the box.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np

from ....errors import ProblemError
from ....numerics.arrays import Array
from ...grids.chart import Chart, combine
from ..dynamics import Dynamics, Source
from ..operator import InChart, as_matrix
from .marks import LONGEST_TAIL, moves

Purpose = Literal["region", "domain", "move"]

_SIDES = np.array([-1.0, 1.0])
_TILTS = np.append(np.geomspace(1 / 200, 2, 32), [10, 1e3, 1e6])
"""The values of θ that are tried, in units of a first guess. Neighbours differ by a fifth. The last
serve a side that nothing but the drift leads to."""
_NODES = (1, 25, 11, 7, 5)
"""For each mark, by the number of continuous marks."""
_SHORTEST_TAIL = 4
"""In standard deviations. A mark that is cut off sooner has the wrong mean."""
_WINDOWS = np.array([1, 1 / 2, 1 / 8, 1 / 64])
"""Shares of the time in which the unlikely move is made."""
_STEPS = 10
_LEAP_POINTS = (17, 3, 2)
"""On each axis of a box: the points from which a jump may leap out of it."""
_NUDGE = 1e-4
_RAREST = 0.01
"""Jumps by T. U needs the landings even of a jump that never comes, so none counts as rarer than this."""
CHECKED = 7
"""Standard deviations of the state, and of the marks, within which a jump and its rate must be valid."""
_FARTHEST = 1e9


@dataclass(frozen=True)
class _Jumps:
    """`moves` are outwards, with axes for the sides and the coordinates first and one for the nodes last."""

    rate: Array
    pull: float
    weights: Array
    moves: Array

    def moment(self, power: int) -> Array:
        return self.rate * (self.weights * self.moves**power).sum(axis=-1)

    def cumulant(self, tilts: Array) -> Array:
        terms = self.weights * np.expm1(np.minimum(tilts[..., None] * self.moves, 700))
        return self.rate * terms.sum(axis=-1) + (self.pull * np.abs(terms).sum(axis=-1) if self.pull else 0)


@dataclass(frozen=True)
class Envelope:
    """`drifts` has a diffusion's coefficients in each regime, and perhaps other drifts that paths may have.

    The boxes are in the coordinates `frame`·ξ, and the coefficients are read within `limits` there. `pull` is
    how much the generator may change the rate of each source, and `push` the deviations by which it may move
    the Brownian motion.
    """

    dynamics: Dynamics
    chart: Chart
    drifts: Sequence[Sequence[InChart]]
    frame: Array
    limits: tuple[Any, Any]
    is_constant: bool
    pull: Sequence[float]
    push: float = 0

    def _in_xi(self, points: Array) -> list[Array]:
        points = np.clip(points, *(np.reshape(limit, (-1, 1, 1, 1)) for limit in self.limits))
        return [combine(row, points) for row in np.linalg.inv(self.frame)]

    def _jumps(self, k: int, source: Source, time: Array, xi: list[Array], deviations: Array) -> _Jumps:
        x, count = self.chart.to_x(xi), source.continuous_marks
        rate = np.nan_to_num(source.rate.at(time, *x)[0]).clip(0, _FARTHEST)
        tails = np.sqrt(deviations**2 + 2 * np.log(max(self.events[k], 1))).clip(_SHORTEST_TAIL, LONGEST_TAIL)
        variates = tails[..., None] * np.linspace(-1, 1, _NODES[min(count, len(_NODES) - 1)])
        drawn, changes = moves(source, self.chart, time, xi, [variates] * len(source.marks))
        points = np.broadcast_shapes(rate.shape, deviations.shape)
        shape = (*points, *changes.shape[changes.ndim - len(drawn.marks) :])
        weights, *each = (
            np.broadcast_to(a, shape).reshape(*shape[: rate.ndim], -1) for a in (drawn.weights, *changes)
        )
        likely = ((deviations <= CHECKED) & (rate > 0))[..., None] & (weights != 0)
        _check_landings(k, likely & ~(np.isfinite(each).all(axis=0) & (weights > 0)), time, x, self.chart)
        changes = np.tensordot(self.frame, np.nan_to_num(each, posinf=0, neginf=0), 1)
        outwards = np.multiply.outer(_SIDES, changes.clip(-_FARTHEST, _FARTHEST))
        rate = np.maximum(rate, _RAREST / self.dynamics.T)
        return _Jumps(rate, self.pull[k], np.fmax(weights, 0), outwards)

    @cached_property
    def events(self) -> list[float]:
        """For each source, about how often it jumps by T."""
        dynamics = self.dynamics
        rates = [
            [each.rate.at(dynamics.T / 2, *dynamics.x0).item() for each in own.jumps]
            for own in dynamics.regimes
        ]
        return (dynamics.T * np.nan_to_num(rates).max(axis=0)).tolist()

    def _diffusion(self, options: Sequence[InChart], time: Array, xi: list[Array]) -> tuple[Array, Array]:
        """Of one regime, in the frame: the largest drift outwards on each side, and the variance."""
        d, zero = len(self.frame), np.zeros(xi[0].shape)
        found = [option(time, xi) for option in options]
        drifts = [np.tensordot(self.frame, [each + zero for each in own.drift], 1) for own in found]
        drift = np.fmax.reduce([np.multiply.outer(_SIDES, each) for each in drifts])
        volatility = found[0].volatility
        if d == 1:
            return drift, (self.frame[0, 0] * volatility + zero)[None] ** 2
        rows = np.square(np.tensordot(self.frame, as_matrix(volatility, d), 1)).sum(axis=1)
        return drift, np.array([row + zero for row in rows])

    def _speeds(
        self, time: Array, box: Array, spans: Array, deviations: Array, budget: Array, normal: bool
    ) -> Array:
        """The speed outwards of each face of each box.

        `box` has the axes (sides, coordinates, windows, deviations). If `normal`, a speed is also at most
        that of a Brownian motion with the same mean and variance.
        """
        d = len(self.frame)
        corners = np.array([[0] * d] if self.is_constant else list(product((0, 1), repeat=d)))
        xi = self._in_xi(box[corners, np.arange(d)].swapaxes(0, 1))
        parts = []
        for regime, options in zip(self.dynamics.regimes, self.drifts):
            drift, variance = self._diffusion(options, time, xi)
            jumps = [self._jumps(k, each, time, xi, deviations) for k, each in enumerate(regime.jumps)]
            parts.append((drift + self.push * np.sqrt(variance / spans), variance, jumps))
        longest = np.max(
            [0 * parts[0][0], *(each.moves.max(axis=-1) for *_, jumps in parts for each in jumps)], axis=0
        )
        variances = [variance + sum(each.moment(2) for each in jumps) for _, variance, jumps in parts]
        # The best θ of a normal law, unless the longest jump alone would then exceed the budget.
        guess = np.sqrt(2 * budget / spans / (np.max(variances, axis=0) + 1e-12))
        tilts = np.multiply.outer(_TILTS, np.minimum(guess, (budget + 10) / (longest + 1e-300)))
        cumulants = [
            drift * tilts + variance * tilts**2 / 2 + sum(each.cumulant(tilts) for each in jumps)
            for drift, variance, jumps in parts
        ]
        speeds = np.fmin.reduce((np.max(cumulants, axis=0) + budget / spans) / tilts)
        if normal:
            means = (drift + sum(each.moment(1) for each in jumps) for drift, _, jumps in parts)
            bounds = [
                mean + deviations * np.sqrt(variance / spans) for mean, variance in zip(means, variances)
            ]
            speeds = np.minimum(speeds, np.max(bounds, axis=0))
        on_face = (np.arange(2)[:, None, None] == corners.T)[..., None, None] | self.is_constant
        return np.where(on_face, np.nan_to_num(speeds), -np.inf).max(axis=2).clip(None, _FARTHEST)

    def _leaps(self, time: Array, box: Array, deviations: Array) -> tuple[Array, Array]:
        """For each face, how far out one jump lands: from anywhere in the box, and from that face."""
        d = len(self.frame)
        shares = np.array(list(product(np.linspace(0, 1, _LEAP_POINTS[d - 1]), repeat=d))).T[..., None, None]
        points = box[0][:, None] + shares * (box[1] - box[0])[:, None]
        landed = outwards = np.multiply.outer(_SIDES, points)
        for k, source in (pair for regime in self.dynamics.regimes for pair in enumerate(regime.jumps)):
            longest = self._jumps(k, source, time, self._in_xi(points), deviations).moves.max(axis=-1)
            landed = np.maximum(landed, outwards + longest)
        return landed.max(axis=2), np.where([shares == 0, shares == 1], landed, -np.inf).max(axis=2)

    def boxes(self, box: Array, deviations: Array, last: float, purpose: Purpose) -> Array:
        """For each number of deviations, the box that is reached from `box` within the time `last`.

        For a "domain" the chances are those given that a jump comes. For a "region" the deviations are those
        of the state's variance. A "move" has the plain bound.
        """
        spans, starts = last * _WINDOWS[:, None], np.zeros((len(_WINDOWS), 1))
        if not self.dynamics.homogeneous:
            starts = np.concatenate([share * (last - spans) for share in (0, 0.5, 1)])
            spans = np.tile(spans, (3, 1))
        rarity = -np.log(np.clip(min(self.events, default=1), _RAREST, 1)) * (purpose == "domain")
        budget = deviations**2 / 2 + rarity * np.minimum(deviations / _SHORTEST_TAIL, 1) ** 2 + 1e-8
        sides = _SIDES[:, None, None, None]
        ends = sides * box[:, :, None, None] + np.zeros((len(spans), len(deviations)))
        given = spans, deviations, budget, purpose == "region"
        if self.is_constant:
            speeds = self._speeds(starts + 0.5 * spans, sides * ends, *given)
            return _nested(np.maximum(ends, ends + spans * speeds))
        reached, step, expected = ends, spans / _STEPS, max(sum(self.events), _RAREST)
        for n in range(_STEPS):
            time = starts + (n + 0.5) * spans / _STEPS
            ends = np.clip(ends, -self._bounds[::-1], self._bounds)
            speeds, nudge = self._speeds(time, sides * ends, *given), _NUDGE * (1 + np.abs(ends))
            damping = np.maximum(speeds - self._speeds(time, sides * (ends + nudge), *given), 0) / nudge
            moved = ends + step * speeds / (1 + step * damping)
            # Beside a wall the drift is singular, and would throw one face far beyond the other.
            recedes = moved - ends < (moved - ends)[::-1]
            moved = np.where(recedes, np.maximum(moved, -moved[::-1]), moved)
            # Steps let a mean reversion act on a jump as it is made, and miss one that crosses the box.
            cost = (n + 1) * np.log(max((n + 1) / expected, 1)) - max(n + 1 - expected, 0)
            leaps = (cost <= budget) & (deviations >= _SHORTEST_TAIL) & (purpose == "domain")
            if leaps.any():
                landed, from_face = self._leaps(time, sides * ends, deviations)
                # One that a face makes itself is in its speed, and would count twice.
                moved = np.where(leaps & (landed > from_face + nudge), np.maximum(moved, landed), moved)
                if n == 0:
                    reached = np.where(leaps, np.maximum(reached, landed), reached)
            ends = np.minimum(moved, self._bounds)
            reached = np.maximum(reached, ends)
        return _nested(reached)

    @property
    def _bounds(self) -> Array:
        limits = np.array([np.broadcast_to(limit, len(self.frame)) for limit in self.limits])
        return (_SIDES[:, None] * limits)[..., None, None]


def _nested(reached: Array) -> Array:
    """From how far out each face goes in each window, to boxes that grow with the deviations."""
    farthest = np.maximum.accumulate(reached.max(axis=2), axis=-1)
    return np.moveaxis(_SIDES[:, None, None] * farthest, -1, 0)


def _check_landings(k: int, lost: Array, time: Array, x: list[Array], chart: Chart) -> None:
    if not lost.any():
        return
    point = tuple(np.argwhere(lost.any(axis=-1).T)[0][::-1])
    when, *place = (float(np.broadcast_to(each, lost.shape[:-1])[point]) for each in (time, *x))
    where = f"From t = {when:.6g}, x = {', '.join(f'{c:.6g}' for c in place)}, jump {k}"
    undefined = "its size is not finite for some marks, or a mark's parameters are out of range"
    if set(chart.shapes) <= {"linear", "sinh"}:
        raise ProblemError(f"{where} is not defined: {undefined}. Correct them wherever the state goes.")
    raise ProblemError(
        f"{where} can leave the state's domain, or {undefined}. For a geometric state use a size such as "
        "x*(exp(J) - 1), and write a default as an absorbing regime."
    )
