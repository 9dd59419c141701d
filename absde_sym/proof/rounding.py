"""Decide whether the rounding of the user's own floats explains a residual.

Each float is moved by its rounding error, the identities are built again, and the changes are added up.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import sympy as sp

from ..inputs.problem import Problem
from ..language.enclosure import Interval, Undefined, Unresolved, enclose
from ..language.floats import Roundings
from .algebra.points import Point
from .claims import Claims, Identity

_DIGITS = 60
_FAR_BEYOND = 10**6
"""A residual this many times what moving all floats at once does to it is not explained one by one."""
_LONG = 10**10
"""A rational with a larger numerator and denominator may descend from a rounded float."""

Nudge = tuple[tuple[sp.Rational, sp.Rational], ...]
"""Floats, each with a relative change."""


def _floats(problem: Problem) -> Roundings:
    """The rounded floats in the problem as it stands. Writing out a sum can turn one into its multiples."""
    numbers = {abs(n) for n in sp.Tuple(*problem._equation.exprs, *problem._values).atoms(sp.Rational)}
    found = {value: error for value, error in problem._floats.items() if value in numbers}
    if lost := [error for value, error in problem._floats.items() if value not in numbers]:
        found = {n: max(lost) for n in numbers if min(n.p, n.q) > _LONG} | found
    return dict(sorted(found.items()))


class Rounding:
    """`blamed` collects the floats that have explained a residual."""

    def __init__(self, problem: Problem, identities: Callable[[Claims], Iterable[Identity]]) -> None:
        self._problem, self._identities, self._floats = problem, identities, _floats(problem)
        self._built: dict[tuple[Nudge, int], tuple[Claims, list[Identity]]] = {}
        self.blamed: dict[sp.Rational, None] = {}

    @property
    def has_floats(self) -> bool:
        return bool(self._floats)

    def _nudged(self, nudge: Nudge, regime: int) -> tuple[Claims, list[Identity]]:
        if (nudge, regime) not in self._built:
            moved = {side * n: side * n * (1 + change) for n, change in nudge for side in (1, -1)}
            values = {symbol: value.xreplace(moved) for symbol, value in self._problem.parameters.items()}
            claims = Claims(self._problem._equation.at(moved), values, regime=regime)
            self._built[nudge, regime] = claims, list(self._identities(claims))
        return self._built[nudge, regime]

    def _change(self, nudge: Nudge, claims: Claims, identity: Identity, point: Point, value: Interval) -> Any:
        """How far the nudge moves the value. Of several like identities, its own moved least."""
        other, candidates = self._nudged(nudge, claims.regime)
        twin = dict(zip(claims.region.spans, other.region.spans))
        there = {twin[symbol]: at for symbol, at in point.items()}
        kind = identity.condition, identity.equation, {twin[symbol] for symbol in identity.fixed}
        alike = [each for each in candidates if (each.condition, each.equation, set(each.fixed)) == kind]
        if identity.condition == "pde" and not alike:
            claims.blockers.append(
                "A residual is not zero, but no rule shows whether the rounding of the floats explains it."
            )
            return abs(value).b
        changes = []
        for each in alike:
            with suppress(Undefined, Unresolved):
                changes.append(abs(enclose(each.expr, there, _DIGITS, hull=True) - value).b)
        return min(changes, default=0)

    def explains(self, claims: Claims, identity: Identity, point: Point, value: Interval) -> bool:
        """Whether `value`, that of the identity at `point`, is within the rounding of the floats."""
        size = abs(value).a

        def change(nudge: Nudge) -> Any:
            opposite = tuple((n, -step) for n, step in nudge)
            return max(self._change(each, claims, identity, point, value) for each in (nudge, opposite))

        # Unequal steps, so that the effects of two floats do not cancel.
        together = tuple((n, error * (k + 1) / (k + 2)) for k, (n, error) in enumerate(self._floats.items()))
        if not together or (len(together) > 1 and _FAR_BEYOND * change(together) < size):
            return False
        changes = {n: change(((n, error),)) for n, error in self._floats.items()}
        if sum(changes.values()) < size:
            return False
        self.blamed |= dict.fromkeys(n for n in changes if changes[n] * len(changes) >= size)
        return True

    def in_words(self) -> str:
        names = ", ".join(repr(float(n)) for n in self.blamed)
        return (
            f"What is left is within the rounding of the float{'s' * (len(self.blamed) > 1)} {names}. For a "
            "proof write exact numbers, such as Rational(1, 3) or exp(Rational(1, 2))."
        )
