"""Points that a state with jumps or regimes certainly comes near, in a given regime.

The rates are bounded on compact sets, so the state follows the diffusion of one regime for as long as we
like with positive probability. Where a rate is positive, its jump or switch can then happen at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from ...language.branches import Branch, branched
from ...language.equation import Equation
from ...language.symbols import t
from ..algebra.points import Point, sign_at
from ..algebra.region import Region
from .dynamics import between_jumps, moves, onward
from .marks import GAMMA, NORMAL, UNIFORM
from .reach import is_reached_directly
from .state import State

_DRAWS = {
    NORMAL: ("3/7", "-22/7", "22/7", "-71/7", "71/7"),
    GAMMA: ("5/7", "1/97", "22/7", "71/7", "701/7"),
    UNIFORM: ("3/7", "1/97", "96/97", "2/7", "5/7"),
}
"""Values of each standard noise at which a landing is tried: a usual one, and some in each tail."""


@dataclass(frozen=True)
class Visits:
    """Points are in t and x, with 0 < t ≤ T."""

    equation: Equation
    state: State

    def _switched(self, regime: int, point: Point) -> list[int]:
        return onward(self.equation, regime, lambda rate: sign_at(rate, point) == 1)

    def _is_inside(self, regime: int, point: Point) -> bool:
        return Region(dict(zip(self.equation.x, self.state.diffusions[regime].spans))).holds_at(point)

    def _is_diffused_to(self, point: Point) -> bool:
        """Before the first jump or switch."""
        first = self.equation.regime0
        if self.state.diffusions[first].is_diffuse:
            return self._is_inside(first, point)
        return is_reached_directly(between_jumps(self.equation, first), point)

    def _undisturbed(self, time: sp.Expr) -> Point | None:
        """One point that the state comes near before its first jump or switch, even if it has no noise."""
        first = self.state.diffusions[self.equation.regime0]
        point = {t: time, **dict(zip(self.equation.x, self.equation.x0))}
        if first.pinned:
            return point | {x: value.xreplace(point) for x, value in first.pinned.items()}
        return point if self._is_diffused_to(point) else None

    def _landings(self, regime: int, point: Point) -> Iterator[Point]:
        for move in moves(self.equation.regimes[regime]):
            if sign_at(move.rate, point) != 1 or sp.Tuple(*move.size).has(Branch):
                continue
            for k in range(len(_DRAWS[NORMAL]) if move.noises else 1):
                drawn = point | {noise.symbol: sp.Rational(_DRAWS[noise.family][k]) for noise in move.noises}
                landing = {x: (x + size).xreplace(drawn) for x, size in zip(self.equation.x, move.size)}
                if all(value.is_real for value in landing.values()):
                    yield point | landing

    def points(self, regime: int, time: sp.Expr) -> Iterator[Point]:
        """A few of them, which at most one jump leads to."""
        start = self._undisturbed(time) if self.state.is_defined else None
        if start is None:
            return
        for i in self._switched(self.equation.regime0, start):
            yield from (p for p in (start, *self._landings(i, start)) if regime in self._switched(i, p))

    def _spreading(self, point: Point) -> Iterator[int]:
        """Regimes that the chain can enter earlier, and whose Gaussian noise then leads to the point."""
        if start := self._undisturbed(point[t] / 2):
            for i in self._switched(self.equation.regime0, start):
                own = self.state.diffusions[i]
                if own.affine and own.is_diffuse and self._is_inside(i, start) and self._is_inside(i, point):
                    yield i

    def holds(self, regime: int, point: Point) -> bool:
        if not self.state.is_defined:
            return False
        if self._is_diffused_to(point) and regime in self._switched(self.equation.regime0, point):
            return True
        if any(regime in self._switched(i, point) for i in self._spreading(point)):
            return True
        return point in self.points(regime, point[t])

    def is_noisy(self, regime: int, point: Point) -> bool:
        """Whether the noise is regular there. If not, a kink or a pole need not spoil a solution."""
        return sign_at(branched(self.equation.regimes[regime].sigma.det()), point) is not None
