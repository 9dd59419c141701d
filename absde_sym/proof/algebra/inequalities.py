"""Prove that an expression is not negative, even where it touches zero, as a value touches its obstacle.

Intervals cannot show that. A function that starts at zero or above on one side of a box and does not fall
can, and so can a concave one by its two ends. Points are tried only to give up early.
"""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from ...language.joins.periodic import Nearest
from ...language.limits import is_singular, one_sided
from .cases import cases, certain_sign, is_clear
from .hazards import hazards
from .normal_form import is_zero, reduced
from .points import between, compare, sign_at, width
from .region import Region
from .roots import all_roots
from .terms import coefficients

_MAX_DEPTH = 6
"""Enough for a split, a change of variable, and a contact of the fourth order."""
_MAX_STEPS = 60
"""For one inequality, so that a hopeless one leaves time to look for a witness."""
_PROBES = 8


def _is_negative_somewhere(expr: sp.Expr, region: Region) -> bool:
    for n in range(1, _PROBES + 1):
        point = dict(region.conditions.given) | {
            symbol: between(*span, sp.Rational(1 + n * (37 + 22 * k) % 96, 97))
            for k, (symbol, span) in enumerate(region.spans.items())
        }
        if sign_at(expr, point) == -1 and region.holds_at(point):
            return True
    return False


def _is_smooth(expr: sp.Expr, region: Region) -> bool:
    return not expr.has(Nearest) and all(is_clear(hazard, region) for hazard in hazards(expr))


def _straightened(expr: sp.Expr, region: Region) -> Iterator[tuple[sp.Expr, Region]]:
    """The same question, with the distance from a slanted side of the region in place of one variable."""
    for key, (low, high) in region.levels.items():
        end, side = (high, -1) if low.is_infinite else (low, 1)
        for variable in (each for each in reversed(list(region.spans)) if key.has(each) and expr.has(each)):
            line = coefficients(key, variable, 1)
            if not (line and line[1].is_number and line[1].is_nonzero and compare(high, low) == 1):
                continue
            distance = sp.Dummy("s", positive=True)
            change = {variable: sp.expand_mul((end + side * distance - line[0]) / line[1])}
            spans = {symbol: span for symbol, span in region.spans.items() if symbol != variable}
            straight = Region(spans | {distance: (sp.S.Zero, width((low, high)))}, {}, region.conditions)
            others = {variable: region.spans[variable]} | {k: s for k, s in region.levels.items() if k != key}
            for margin in Region({}, others).margins():
                straight = straight.where(margin.xreplace(change))
            yield expr.xreplace(change), straight


class _Argument:
    def __init__(self) -> None:
        self.steps = 0

    def holds(self, expr: sp.Expr, region: Region, depth: int) -> bool:
        return all(self._in_case(piece, part, depth) for piece, part in cases(expr, region))

    def _in_case(self, expr: sp.Expr, region: Region, depth: int) -> bool:
        if is_singular(expr):
            return False
        if region.weak_sign(expr) == 1 or is_zero(expr, region):
            return True
        if _is_negative_somewhere(expr, region):
            return False
        if sign := certain_sign(expr, region, weak=True):
            return sign == 1
        self.steps += 1
        if not depth or self.steps > _MAX_STEPS:
            return False
        variables = [each for each in reversed(list(region.spans)) if expr.has(each)]
        return (
            any(self.holds(*each, depth - 1) for each in _straightened(expr, region))
            or any(self._from_the_ends(expr, region, each, depth - 1) for each in variables)
            or self._by_factors(expr, region, depth - 1)
            or (expr.is_Add and all(self.holds(term, region, depth - 1) for term in expr.args))
            or any(self._between_turns(expr, region, each, depth - 1) for each in variables)
        )

    def _by_factors(self, expr: sp.Expr, region: Region, depth: int) -> bool:
        product = expr if expr.is_Mul else sp.factor_terms(reduced(expr, region))
        if sum(bool(factor.free_symbols) for factor in sp.Mul.make_args(product)) < 2:
            return False
        total = 1
        for factor in product.args:
            signs = (sign for sign in (1, -1) if self.holds(sign * factor, region, depth))
            if not (sign := region.weak_sign(factor) or next(signs, None)):
                return False
            total *= sign
        return total == 1

    def _from_the_ends(self, expr: sp.Expr, region: Region, variable: sp.Symbol, depth: int) -> bool:
        """Along whole lines across the span of `variable`, which no other side of the region may cut."""
        slab = replace(region, levels={k: span for k, span in region.levels.items() if not k.has(variable)})
        face = replace(slab, spans={s: span for s, span in region.spans.items() if s != variable})
        ends = [(end, side) for end, side in zip(region.spans[variable], (1, -1)) if not end.is_infinite]
        if not (ends and _is_smooth(expr, slab)):
            return False
        slope, good = expr.diff(variable), 0
        for end, side in ends:
            limit = one_sided(expr, variable, end, side)
            if limit is not None and self.holds(limit, face, depth):
                good += 1
                if self.holds(side * slope, slab, depth):
                    return True
        return good == 2 and self.holds(-slope.diff(variable), slab, depth)

    def _between_turns(self, expr: sp.Expr, region: Region, variable: sp.Symbol, depth: int) -> bool:
        for root in all_roots(expr.diff(variable), variable) or ():
            if _is_smooth(root, region) and len(parts := list(region.split(variable - root))) > 1:
                return all(self.holds(expr, part, depth) for part, _ in parts)
        return False


def is_nonnegative(expr: sp.Expr, region: Region) -> bool:
    """True only if a branched `expr`, where it is real, is at least zero almost everywhere in `region`."""
    return _Argument().holds(expr, region, _MAX_DEPTH)


def is_empty(region: Region) -> bool:
    """True only if some of the region's conditions rule out another."""
    return any(
        is_nonnegative(-margin, replace(region, levels={k: s for k, s in region.levels.items() if k != key}))
        for key, span in region.levels.items()
        for margin in Region({}, {key: span}).margins()
    )
