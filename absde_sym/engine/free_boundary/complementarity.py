"""The linear part of an implicit step between obstacles.

With A = shift - L - J, find the change δ in [low, high] at which the force F + A·δ is zero, or else pushes
away from the bound that δ is on. The side of a point is -1 on the lower bound, 1 on the upper, and else 0.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ...numerics.arrays import Array
from ...numerics.banded import Banded, banded
from ..obstacles import FREE
from ..states.operator import Operator
from ..states.resolvent import Solve, negated_band

_PLAIN_ROUNDS = 2
"""Of policy iteration, before it starts to move the boundary by more than a point at a time."""
_HASTY_ROUNDS = 40
_PENALTY_POWERS = 0.7, 0.25
"""Measured: on a logarithmic scale, how far each penalty lies from the slowest rate of A to the fastest."""
_FINEST_RIPPLE = np.pi**2 / 2
"""No differences damp a ripple faster than this times the variance, in squared cells."""
_RELAXATION = 1.8
"""Two is Peaceman and Rachford's method, which leaves the finest ripples undamped."""
_CAUTIOUS_RELAXATION, _TRANSPORTED = 1.5, 1.5
"""Where a drift makes L so many times as stiff as its noise does. A ripple that travels must fall sevenfold
in a step's sweeps, since the next guess magnifies it as much."""
FORCE_ROUNDING = 16 * float(np.finfo(float).eps)
"""Of a force, relative to the diagonal of A times Y."""


class Linearized(NamedTuple):
    """A step's equation at a guess of Y. `force` is what the guess leaves, apart from the generator's value
    `f`. Where that is stiff, `slopes` is ∂f/∂Y, as (m, m, *grid)."""

    time: float
    shift: float
    force: Array
    f: Array
    slopes: Array | None


class Complementarity(Protocol):
    rounds: int
    """Linear solves so far."""

    @property
    def sides(self) -> Array:
        """Of the last solution, where the force is more than negligible."""

    def solve(self, step: Linearized, y: Array, bounds: Array) -> Array:
        """The new Y, from the guess `y`."""


def _distances(marked: Array) -> Array:
    """Along the first axis, to the nearest marked point."""
    index = np.arange(len(marked))[:, None]
    before = np.maximum.accumulate(np.where(marked, index, -2 * len(index)))
    after = np.minimum.accumulate(np.where(marked, index, 3 * len(index))[::-1])[::-1]
    return np.minimum(index - before, after - index)


class PolicyIteration:
    """On a line, exactly, by Howard's method: solve with some points held on a bound, and correct that set.

    It releases one point of a stretch in each round, and a boundary can cross hundreds in a step. So
    repeated releases double their stride, and an overshoot is met half way.
    """

    def __init__(self, operator: Operator, steady: bool, m: int, negligible: Array) -> None:
        self.operator, self.steady, self.m = operator, steady, m
        self.rounds = 0
        self._negligible = np.repeat(negligible, m)
        self._sides = np.zeros(operator.grid.size * m)
        self._negated: Banded | None = None

    @property
    def sides(self) -> Array:
        return self._sides.reshape(-1, self.m).T

    def _matrix(self, time: float, shift: float, slopes: Array | None) -> tuple[Banded, Array]:
        """A apart from its diagonal, and that."""
        if self._negated is None or not self.steady:
            self._negated = banded(*negated_band(self.operator.blocks(time, self.m), self.m))
        matrix = self._negated
        if slopes is None or self.m == 1:
            return matrix, matrix.diagonal + (shift if slopes is None else shift - slopes[0, 0])
        band = matrix.band.copy()
        for i, k in np.ndindex(self.m, self.m):
            band[k :: self.m, 2 * matrix.width + i - k] -= slopes[i, k]
        matrix = banded(band, matrix.width)
        return matrix, matrix.diagonal + shift

    def solve(self, step: Linearized, y: Array, bounds: Array) -> Array:
        matrix, diagonal = self._matrix(step.time, step.shift, step.slopes)
        guess, pull, lower, upper = (each.T.ravel() for each in (y, step.f - step.force, *bounds))
        low, high = lower - guess, upper - guess
        # An obstacle can end, and leave its side without a bound.
        sides = self._sides * (np.abs(np.where(self._sides < 0, low, high)) < FREE / 2)
        noise = (1 + np.abs(guess)) * (self._negligible + FORCE_ROUNDING * diagonal)
        slack, stride = noise / diagonal, 1
        for attempt in range(len(guess) + _HASTY_ROUNDS):
            self.rounds += 1
            free = sides == 0
            right = np.where(free, pull, diagonal * np.where(sides < 0, low, high))
            change = matrix.solve(diagonal, free, right)
            push = sides * (pull - matrix.times(diagonal, change))
            released, below, above = push < -noise, change < low - slack, change > high + slack
            caught = (below | above) & free
            if not (released.any() or caught.any()):
                break
            if _PLAIN_ROUNDS <= attempt < _HASTY_ROUNDS:
                released, caught, stride = self._hastened(free, released, caught, stride)
            sides[released], sides[caught] = 0, np.where(above[caught], 1, -1)
        self._sides = sides * (push > noise)
        solved = np.where(free, (guess + change).clip(lower, upper), np.where(sides < 0, lower, upper))
        return solved.reshape(-1, self.m).T

    def _hastened(self, free: Array, released: Array, caught: Array, stride: int) -> tuple[Array, Array, int]:
        by_y = (-1, self.m)
        if not caught.any():
            return ~free & (_distances(released.reshape(by_y)).ravel() < 2 * stride), caught, 2 * stride
        # Around the true boundary Y sags like a parabola, whose lowest point is half way across.
        to_held, to_clear = (_distances(each.reshape(by_y)).ravel() for each in (~free, free & ~caught))
        nearer = caught & (to_held <= to_clear)
        return released, nearer if nearer.any() else caught, 1


def _ripple_rates(operator: Operator, m: int) -> tuple[Array, Array]:
    """At each point: the rate at which L damps the finest ripple, and the most that its noise could."""
    grid, coefficients = operator.grid, operator.coefficients(0.0)
    chessboard = np.tile((-1.0) ** np.indices(grid.shape).sum(axis=0), (m, *[1] * grid.d))
    variances = np.zeros(chessboard.shape)
    for counting in np.indices(grid.shape):
        z = operator.field(counting + 0 * chessboard, coefficients)[m : m * (1 + grid.d)]
        variances += np.square(z).reshape(m, grid.d, *grid.shape).sum(axis=1)
    rates = np.abs(operator.apply(chessboard, coefficients)).max(axis=0)
    return rates, _FINEST_RIPPLE * variances.max(axis=0)


class Splitting:
    """On several axes, by one sweep of the alternating direction method of multipliers.

    It solves with the last forces of the obstacles and of a stiff generator, and then corrects Y and those
    forces at each point. The sweeps take turns with a large and a small penalty, which damp the fine and the
    coarse part of the error.
    """

    def __init__(self, operator: Operator, m: int, negligible: Array, relevance: Array) -> None:
        self.operator, self.negligible = operator, negligible
        self.rounds = 0
        self.sides = self._push = np.zeros((m, *operator.grid.shape))
        self._f = np.zeros(())
        self._time, self._solves = np.nan, dict[float, Solve]()
        rates, from_noise = _ripple_rates(operator, m)
        weights = relevance + 1e-300
        # A penalty that followed the upwinding too would be too large for the sweeps to converge.
        self._stiffness = float(np.average(np.minimum(rates, from_noise), weights=weights))
        total = float(np.average(rates, weights=weights))
        self._relaxation = _CAUTIOUS_RELAXATION if total > _TRANSPORTED * self._stiffness else _RELAXATION

    def solve(self, step: Linearized, y: Array, bounds: Array) -> Array:
        time, shift, force, f, slopes = step
        penalty = shift * (1 + self._stiffness / shift) ** _PENALTY_POWERS[self.rounds % len(_PENALTY_POWERS)]
        if time != self._time:
            self._time, self._solves = time, {}
        if penalty not in self._solves:
            self._solves[penalty] = self.operator.resolvent(np.array([shift + penalty]), time)
        pushed = self._push + (f if slopes is None or not self.rounds else self._f)
        change = self._solves[penalty]((pushed - force)[:, None])[:, 0].real
        damping = 0.0 if slopes is None else np.maximum(-np.einsum("ii...->i...", slopes), 0)
        relaxed = self._relaxation / self.operator.overshoot * penalty * change
        unheld = y + (relaxed - pushed + f) / (penalty + damping)
        moved = unheld.clip(*bounds)
        self._push = (penalty + damping) * (moved - unheld)
        self._f = f - damping * (moved - y)
        self.rounds += 1
        self.sides = -np.sign(self._push) * (np.abs(self._push) > self.negligible * (1 + np.abs(moved)))
        return moved
