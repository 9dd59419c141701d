"""Whether a function of several coordinates is integrable, by Hölder's inequality.

A factor has the share h if it has every moment of an order below 1/h. The shares of a product add up, and
a total below 1 is integrable. So x·v needs little more than the mean of x, if v has every moment.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce

import sympy as sp

from ...language.branches import Branch
from ..algebra.growth import Growth, as_order, exact_order, is_below
from ..algebra.region import Region, upper_bound
from ..algebra.terms import ZERO, coefficients
from .state import End, State

Bound = set[tuple[sp.Expr, float]]
"""Terms whose sum bounds a function. Each has a share, and grows at T like (T - t) to minus a power."""

_FREE: Bound = {(ZERO, 0.0)}
_NONE: Bound = {(sp.oo, 0.0)}


def _share(order: sp.Expr, limit: sp.Expr) -> sp.Expr:
    if order == 0 or limit == sp.oo:
        return ZERO
    return sp.oo if limit.is_nonpositive or order == sp.oo else order / limit


def _product(bounds: Iterable[Bound]) -> Bound:
    return reduce(lambda one, two: {(a + b, s + u) for a, s in one for b, u in two}, bounds, _FREE)


def _is_finite(bound: Bound) -> bool:
    return all(share != sp.oo for share, _ in bound)


@dataclass(frozen=True)
class Shares:
    """Each symbol in `axes` is that coordinate of the state, at some time. `clock` is as in `Growth`.

    The moments are those of the supremum over the path, or else those at each time.
    """

    state: State
    axes: Mapping[sp.Symbol, int]
    region: Region
    clock: tuple[sp.Symbol, sp.Expr]
    along_path: bool = True

    @cached_property
    def _ends(self) -> dict[sp.Symbol, list[End]]:
        return {x: [end for end in self.state.ends if end.axis == axis] for x, axis in self.axes.items()}

    @cached_property
    def growth(self) -> Growth:
        ends = self._ends
        normal = (x for x in ends if all(end.gaussian_tail for end in ends[x] if end.at.is_infinite))
        edges = {x: tuple(end.at for end in ends[x] if not end.at.is_infinite) for x in ends}
        return Growth(self.region, frozenset(normal), edges, self.clock)

    def _as_a_whole(self, expr: sp.Expr) -> Bound:
        size = self.growth.of(expr)
        if not size.is_known or size.square:
            return _NONE
        ends = [end for x, own in self._ends.items() if expr.has(x) for end in own]

        def part(order: float, is_far: bool) -> Bound:
            exact = sp.oo if size.some_power else exact_order(order)
            own = (end for end in ends if bool(end.at.is_infinite) == is_far)
            limits = (end.path_moments if self.along_path else end.moments for end in own)
            return {(_share(exact, limit), 0.0) for limit in limits} or _FREE

        return _product([part(size.far, True), part(size.edge, False), {(ZERO, size.time)}])

    def _exponential(self, term: sp.Expr) -> Bound:
        """That of exp(term), by the exponential moments of a coordinate in which the term is linear."""
        whole = self._as_a_whole(sp.exp(term))
        moving = [x for x in self.axes if term.has(x)]
        line = coefficients(term, moving[0], 1) if len(moving) == 1 else None
        if _is_finite(whole) or line is None:
            return whole
        far = [end for end in self._ends[moving[0]] if end.at.is_infinite]
        orders = [max(upper_bound(-end.side * line[1], self.region), ZERO) for end in far]
        if sp.oo in orders:
            return _NONE
        tails = {(_share(order, end.exponential_moments), 0.0) for order, end in zip(orders, far)}
        return _product([tails, self._as_a_whole(sp.exp(line[0]))])

    def _by_parts(self, expr: sp.Expr) -> Bound:
        if expr.is_Add or isinstance(expr, Branch):
            return set().union(*map(self.of, expr.args if expr.is_Add else expr.args[1:]))
        if expr.is_Mul:
            return _product(map(self.of, expr.args))
        if expr.is_Pow and expr.exp.is_Rational and expr.exp > 0:
            return {(share * expr.exp, time * as_order(expr.exp)) for share, time in self.of(expr.base)}
        if isinstance(expr, sp.exp):
            return _product(map(self._exponential, sp.Add.make_args(sp.expand_mul(expr.args[0]))))
        if not isinstance(expr, sp.log):
            return _NONE
        if expr.args[0] in self.axes:
            return _FREE if self.state.logs and self.state.logs[self.axes[expr.args[0]]] else _NONE
        return _NONE if (apart := sp.expand_log(expr)) == expr else self.of(apart)

    def of(self, expr: sp.Expr) -> Bound:
        """For a branched expression."""
        whole = self._as_a_whole(expr)
        if all(share == 0 for share, _ in whole):
            return whole
        return parts if _is_finite(parts := self._by_parts(expr)) else whole

    def has_every_moment(self, expr: sp.Expr) -> bool:
        return self.of(expr) == _FREE

    def is_integrable(self, expr: sp.Expr, time: float = 0.0) -> bool:
        """Whether it has a moment above 1, and grows at T not at all or more slowly than (T - t)**-time."""

        def fits(share: sp.Expr, own: float) -> bool:
            if share == sp.oo or (own and not is_below(own, time)):
                return False
            return self.region.conditions.sign(sp.factor(1 - share)) == 1

        return any(all(fits(*term) for term in bound(expr)) for bound in (self.of, self._as_a_whole))
