"""Skorokhod's condition: Y is pushed up only from its lower obstacle, and down only from its upper one."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from ..language.branches import Branch
from .algebra.cases import cases
from .algebra.inequalities import is_empty, is_nonnegative
from .algebra.normal_form import is_zero
from .algebra.region import Region

Sides = tuple[sp.Expr | None, sp.Expr | None]
"""The lower and the upper obstacle, or None."""


def extreme(side: int, a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """The larger (side 1) or the smaller (-1), branched."""
    return Branch(side * (b - a), b, a)


@dataclass(frozen=True)
class Push:
    """`amount` is what the reflection adds to Y, backwards in time, as a rate or at once.

    `rooms` are the distances from the lower and the upper obstacle, infinite where there is none. If
    `is_inside`, another identity shows that they are not negative.
    """

    amount: sp.Expr
    rooms: tuple[sp.Expr, sp.Expr]
    is_inside: bool = False

    @staticmethod
    def at(value: sp.Expr, sides: Sides, amount: sp.Expr = sp.S.Zero, is_inside: bool = False) -> "Push":
        low, high = sides
        rooms = sp.oo if low is None else value - low, sp.oo if high is None else high - value
        return Push(amount, rooms, is_inside)

    @property
    def residual(self) -> sp.Expr:
        """max(min(amount, u - lower), u - upper), which vanishes exactly where the condition holds."""
        below, above = self.rooms
        least = self.amount if below == sp.oo else extreme(-1, self.amount, below)
        return least if above == sp.oo else extreme(1, least, -above)

    def cases(self, region: Region) -> Iterator[tuple["Push", Region]]:
        for (amount, below, above), part in cases(sp.Tuple(self.amount, *self.rooms), region):
            yield Push(amount, (below, above), self.is_inside), part

    def stays_inside(self, region: Region) -> bool:
        return self.is_inside or all(room == sp.oo or is_nonnegative(room, region) for room in self.rooms)

    def _is_allowed(self, region: Region) -> bool:
        if is_zero(self.amount, region):
            return True
        signs = [sign for sign, room in zip((1, -1), self.rooms) if is_zero(room, region)]
        return len(signs) == 2 or any(is_nonnegative(sign * self.amount, region) for sign in signs)

    def holds(self, region: Region) -> bool:
        """True only if the condition holds almost everywhere in one of the `cases`."""
        return (self._is_allowed(region) and self.stays_inside(region)) or is_empty(region)
