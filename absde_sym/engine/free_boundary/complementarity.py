"""The linear part of an implicit step between obstacles.

With A = shift - L - J, find the change δ in [low, high] at which the force F + A·δ is zero, or else pushes
away from the bound that δ is on. The side of a point is -1 on the lower bound, 1 on the upper, and else 0.
"""

from typing import Protocol

import numpy as np

from ...numerics.arrays import Array
from ...numerics.banded import Banded, banded
from ..obstacles import FREE
from ..states.operator import Operator
from ..states.resolvent import negated_band

_PLAIN_ROUNDS = 2
"""Of policy iteration, before it starts to move the boundary by more than a point at a time."""
_HASTY_ROUNDS = 40
_ROUNDING = 16 * float(np.finfo(float).eps)


class Complementarity(Protocol):
    rounds: int
    """Linear solves so far."""

    @property
    def sides(self) -> Array:
        """Of the last solution, where the force is more than negligible."""

    def solve(
        self, time: float, shift: float, slopes: Array | None, y: Array, force: Array, bounds: Array
    ) -> Array:
        """The new Y, from a guess `y` that leaves `force`. `slopes` is ∂f/∂Y, as (m, m, *grid)."""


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
        self.operator, self.steady, self.m, self.rounds = operator, steady, m, 0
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

    def solve(
        self, time: float, shift: float, slopes: Array | None, y: Array, force: Array, bounds: Array
    ) -> Array:
        matrix, diagonal = self._matrix(time, shift, slopes)
        guess, force, lower, upper = (each.T.ravel() for each in (y, force, *bounds))
        size, count = 1 + np.abs(guess), len(guess)
        low, high, sides = lower - guess, upper - guess, self._sides
        # An obstacle can end, and leave its side without a bound.
        sides = sides * (np.abs(np.where(sides < 0, low, high)) < FREE / 2)
        noise = size * (self._negligible + _ROUNDING * diagonal)
        slack, stride = noise / diagonal, 1
        for attempt in range(count + _HASTY_ROUNDS):
            self.rounds += 1
            free = sides == 0
            right = np.where(free, -force, diagonal * np.where(sides < 0, low, high))
            change = matrix.solve(diagonal, free, right)
            push = -sides * (force + matrix.times(diagonal, change))
            released, below, above = push < -noise, change < low - slack, change > high + slack
            caught = (below | above) & free
            if not (released.any() or caught.any()):
                break
            if _PLAIN_ROUNDS <= attempt < _HASTY_ROUNDS:
                released, caught, stride = self._hastened(free, released, caught, stride)
            sides = np.where(released, 0, np.where(caught, above - 1.0 * below, sides))
        self._sides = sides * (push > noise)
        return (
            np.where(free, (guess + change).clip(lower, upper), np.where(sides < 0, lower, upper))
            .reshape(-1, self.m)
            .T
        )

    def _hastened(self, free: Array, released: Array, caught: Array, stride: int) -> tuple[Array, Array, int]:
        by_y = (-1, self.m)
        if not caught.any():
            return ~free & (_distances(released.reshape(by_y)).ravel() < 2 * stride), caught, 2 * stride
        # Around the true boundary Y sags like a parabola, whose lowest point is half way across.
        to_held, to_clear = (_distances(each.reshape(by_y)).ravel() for each in (~free, free & ~caught))
        nearer = caught & (to_held <= to_clear)
        return released, nearer if nearer.any() else caught, 1


class Splitting:
    """On several axes, by one sweep of Ikonen and Toivanen's splitting.

    It solves with the last force of the obstacles, and then corrects Y and that force at each point.
    """

    def __init__(self, operator: Operator, m: int, negligible: Array) -> None:
        self.operator, self.negligible, self.rounds = operator, negligible, 0
        self.sides = self._push = np.zeros((m, *operator.grid.shape))
        self._key = 0.0, 0.0

    def solve(
        self, time: float, shift: float, slopes: Array | None, y: Array, force: Array, bounds: Array
    ) -> Array:
        self.rounds += 1
        if self._key != (time, shift) or slopes is not None:
            self._key, self._solve = (
                (time, shift),
                self.operator.resolvent(np.array([shift + 0j]), time, slopes),
            )
        unheld = y + self._solve((self._push - force)[:, None] + 0j)[:, 0].real - self._push / shift
        moved = unheld.clip(*bounds)
        self._push = shift * (moved - unheld)
        self.sides = -np.sign(self._push) * (np.abs(self._push) > self.negligible * (1 + np.abs(moved)))
        return moved
