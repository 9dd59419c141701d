"""Open sets of (t, x), and the signs of expressions on them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cmp_to_key
from itertools import pairwise
from math import inf, prod

import sympy as sp

from ...language.branches import on_side, oriented, switches
from ...language.constants import float_beyond
from ...language.enclosure import Interval, Undefined, Unresolved, enclose_over
from .conditions import Conditions
from .points import LINE, Span, between, compare, sign_at
from .roots import ODD_INCREASING, RANGES, all_roots
from .terms import coefficients

Box = dict[sp.Symbol, list[float]]


def enclosed(expr: sp.Expr, box: Box) -> Interval | None:
    try:
        return enclose_over(expr, box)
    except (Undefined, Unresolved):
        return None


def sign_on(expr: sp.Expr, box: Box) -> int | None:
    """The strict sign on a closed box, if interval arithmetic shows one."""
    values = enclosed(expr, box)
    return None if values is None else 1 if values.a > 0 else -1 if values.b < 0 else None


def _level(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr, int]:
    """g, c and a sign such that `expr` is a positive multiple of sign·(g - c)."""
    constant, moving = sp.expand_mul(expr).as_independent(*expr.free_symbols, as_Add=True)
    if moving == 0:
        return expr, sp.S.Zero, 1
    key, same = oriented(moving)
    scale = moving.as_content_primitive()[0] * (1 if same else -1)
    return key, -constant / scale, 1 if same else -1


@dataclass(frozen=True)
class Region:
    """Each variable lies in its open span, and so does each expression in `levels`.

    Signs hold wherever the expression is defined. That it is defined is a question for `hazards`.
    """

    spans: Mapping[sp.Symbol, Span]
    levels: Mapping[sp.Expr, Span] = field(default_factory=dict)
    conditions: Conditions = field(default_factory=Conditions)

    def within(self, spans: Mapping[sp.Symbol, Span]) -> "Region":
        return replace(self, spans={**self.spans, **spans})

    def where(self, positive: sp.Expr) -> "Region":
        """A region that holds the part of this one in which an expression is positive."""
        if not positive.free_symbols:
            return self
        key, level, direction = _level(positive)
        is_variable = key in self.spans
        low, high = self.spans[key] if is_variable else self.levels.get(key, LINE)
        if (compare(level, low), compare(level, high)) != (1, -1):
            return self
        span = {key: (level, high) if direction == 1 else (low, level)}
        return self.within(span) if is_variable else replace(self, levels={**self.levels, **span})

    def margins(self) -> list[sp.Expr]:
        """Expressions that are all positive exactly where the `levels` hold."""
        ends = ((key, end, side) for key, span in self.levels.items() for end, side in zip(span, (1, -1)))
        return [side * (key - end) for key, end, side in ends if not end.is_infinite]

    def span(self, symbol: sp.Symbol) -> Span:
        declared = (
            sp.S.Zero if symbol.is_nonnegative else -sp.oo,
            sp.S.Zero if symbol.is_nonpositive else sp.oo,
        )
        return self.spans.get(symbol, declared)

    def box(self, expr: sp.Expr) -> Box:
        """A closed box around this region, in the symbols of `expr`."""
        spans = {symbol: self.span(symbol) for symbol in expr.free_symbols}
        return {
            symbol: [float_beyond(low, -1), float_beyond(high, 1)] for symbol, (low, high) in spans.items()
        }

    def _cuts(self, expr: sp.Expr) -> tuple[sp.Symbol, list[sp.Expr]] | None:
        """For an expression in one variable: that variable and the ends of the spans of constant sign."""
        if len(expr.free_symbols) != 1 or (variable := next(iter(expr.free_symbols))) not in self.spans:
            return None
        (low, high), roots = self.spans[variable], all_roots(expr, variable)
        if roots is None:
            return None
        inside: list[sp.Expr] = []
        for root in roots:
            above, below, *others = (compare(root, each) for each in (low, high, *inside))
            if None in (above, below, *others):
                return None
            inside += [root] if (above, below) == (1, -1) and 0 not in others else []
        return variable, [low, *sorted(inside, key=cmp_to_key(lambda a, b: compare(a, b) or 0)), high]

    def sign(self, expr: sp.Expr) -> int | None:
        """1 or -1 if `expr` certainly has that strict sign everywhere here."""
        if expr.is_positive or expr.is_negative:
            return 1 if expr.is_positive else -1
        if expr.is_number:
            return sign_at(expr, {})
        if self.conditions.eager and self.conditions.covers(expr):
            return self.conditions.sign(expr)
        return (
            self._sign_by_levels(expr)
            or self._sign_of_parts(expr)
            or sign_on(expr, self.box(expr))
            or self._sign_by_roots(expr)
        )

    def weak_sign(self, expr: sp.Expr) -> int | None:
        """1 if `expr` is certainly at least 0 everywhere here, or -1 if it is at most 0."""
        if expr.is_nonnegative or expr.is_nonpositive:
            return 1 if expr.is_nonnegative else -1
        if expr.is_Pow and (expr.exp.is_even or expr.exp.is_integer is False):
            return 1
        if (expr.is_Pow and expr.exp.is_odd) or type(expr) in ODD_INCREASING:
            return self.weak_sign(expr.args[0])
        if expr.is_Mul or expr.is_Add:
            signs = [self.weak_sign(arg) or 0 for arg in expr.args]
            if all(signs) and (expr.is_Mul or len(set(signs)) == 1):
                return prod(signs) if expr.is_Mul else signs[0]
        if expr.is_Add and (ends := self.extremes(expr, {sp.sin: (-1, 1), sp.cos: (-1, 1)})):
            sides = {self.weak_sign(end) for end in ends if end != 0}
            if len(sides) == 1 and None not in sides:
                return sides.pop()
        return None if expr.is_Mul else self.sign(expr)

    def _sign_by_levels(self, expr: sp.Expr) -> int | None:
        key, level, direction = _level(expr)
        for low, high in self.levels.get(key, LINE), self.spans.get(key, LINE):
            if compare(level, low) in (-1, 0):
                return direction
            if compare(level, high) in (0, 1):
                return -direction
        return None

    def _sign_of_parts(self, expr: sp.Expr) -> int | None:
        if isinstance(expr, sp.exp | sp.cosh | sp.erfc):
            return 1
        if type(expr) in ODD_INCREASING:
            return self.sign(expr.args[0])
        if expr.is_Mul:
            return prod(self.sign(arg) or 0 for arg in expr.args) or None
        if expr.is_Pow and (base := self.sign(expr.base)):
            return 1 if base == 1 or expr.exp.is_even else -1 if expr.exp.is_odd else None
        if not expr.is_Add:
            return None
        if (sign := self._sign_of_sum(expr.args)) is not None:
            return sign
        # Strictly inside its range, a function makes `expr` a positive mixture of the two extremes.
        ends = self.extremes(expr)
        return self._sign_of_sum(ends) if ends else None

    def _sign_of_sum(self, terms: tuple[sp.Expr, ...]) -> int | None:
        terms = tuple(term for term in terms if term != 0)
        weak = self.weak_sign(terms[0]) if terms else None
        if weak and all(self.weak_sign(term) == weak for term in terms[1:]) and any(map(self.sign, terms)):
            return weak
        return None

    @staticmethod
    def extremes(expr: sp.Expr, ranges: Mapping[type, Span] = RANGES) -> tuple[sp.Expr, ...]:
        """`expr` at both ends of the range of a bounded function in which it is affine, if there is one."""
        stand_in = sp.Dummy(real=True)
        for node in sorted(expr.atoms(*ranges), key=sp.default_sort_key):
            if line := coefficients(expr.xreplace({node: stand_in}), stand_in, 1):
                return tuple(line[0] + line[1] * end for end in ranges[type(node)])
        return ()

    def _sign_by_roots(self, expr: sp.Expr) -> int | None:
        cuts = self._cuts(expr)
        return sign_at(expr, {cuts[0]: between(*cuts[1])}) if cuts and len(cuts[1]) == 2 else None

    def split(self, switch: sp.Expr) -> Iterator[tuple["Region", bool]]:
        """Parts that cover this region where `switch` is not zero, each with whether it is positive there."""
        if sign := self.sign(switch) or self.weak_sign(switch):
            yield self, sign == 1
            return
        if cuts := self._cuts(switch):
            signs = [sign_at(switch, {cuts[0]: between(*span)}) for span in pairwise(cuts[1])]
            if None not in signs:
                for span, sign in zip(pairwise(cuts[1]), signs):
                    yield self.within({cuts[0]: span}), sign == 1
                return
        key, level, direction = _level(switch) if switch.free_symbols else (switch, sp.S.Zero, 1)
        low, high = self.levels.get(key, LINE)
        for span, side in ((low, level), -1), ((level, high), 1):
            yield replace(self, levels={**self.levels, key: span}), side == direction

    def resolved(self, expr: sp.Expr) -> sp.Expr:
        """A branched `expr` without the switches that keep one strict sign here."""
        for key in switches([expr]):
            if sign := self.sign(key):
                return self.resolved(on_side(expr, key, sign == 1))
        return expr

    def holds_at(self, point: Mapping[sp.Symbol, sp.Expr]) -> bool:
        """Whether the point is certainly inside."""
        return all(
            end.is_infinite or sign_at(key - end, point) == side
            for key, span in (*self.spans.items(), *self.levels.items())
            for end, side in zip(span, (1, -1))
        )


def upper_bound(expr: sp.Expr, region: Region) -> sp.Expr:
    """A rational number that `expr` does not exceed in the region, or infinity."""
    if expr.is_Rational:
        return expr
    values = enclosed(expr, region.box(expr))
    return sp.Rational(sp.Float(values._mpi_[1], 30)) if values is not None and values.b < inf else sp.oo


def until(time: sp.Symbol, end: sp.Expr, conditions: Conditions) -> Region:
    """The times between 0 and `end`, which may be symbolic."""
    if end.is_number:
        return Region({time: (sp.S.Zero, end)}, {}, conditions)
    key, level, direction = _level(end - time)
    span = (level, sp.oo) if direction == 1 else (-sp.oo, level)
    return Region({time: (sp.S.Zero, sp.oo)}, {key: span}, conditions)
