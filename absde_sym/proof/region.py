"""Open sets of (t, x), the signs of expressions on them, and splitting into smooth cases."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import sympy as sp

from ..kernels.enclosure import Undefined, Unresolved, enclose, enclose_over
from ..language.branches import Branch, on_side, oriented, switches
from .terms import coefficients

Span = tuple[sp.Expr, sp.Expr]


def between(low: sp.Expr, high: sp.Expr, fraction: sp.Rational = sp.S.Half) -> sp.Rational:
    """A short rational point about that far through an open interval, or a few units into an infinite one."""
    if low.is_infinite and high.is_infinite:
        return 6 * fraction - 3
    low, high = high - 3 if low.is_infinite else low, low + 3 if high.is_infinite else high
    point, width = low + (high - low) * fraction, (high - low).evalf(15)
    scale = sp.Integer(10) ** (3 - int(sp.floor(sp.log(width, 10).evalf(15))))
    return sp.Rational(int((point * scale).evalf(60 + abs(len(str(scale))))), 1) / scale


def _polynomial_roots(expr: sp.Expr, variable: sp.Symbol) -> list[sp.Expr] | None:
    if (line := coefficients(expr, variable, 1)) and line[1].is_nonzero:
        return [sp.expand(-line[0] / line[1])]
    polynomial = expr.as_poly(variable)
    if (
        polynomial is None
        or polynomial.degree() > 12
        or not (polynomial.domain.is_ZZ or polynomial.domain.is_QQ)
    ):
        return None
    return list(polynomial.real_roots())


def all_roots(expr: sp.Expr, variable: sp.Symbol) -> list[sp.Expr] | None:
    """Every real zero and pole of `expr`, or None if they cannot all be found for certain."""
    found: list[sp.Expr] = []
    for part in sp.together(expr).as_numer_denom():
        part = (
            sp.factor_terms(part).as_independent(variable, as_Add=False)[1]
            if len(part.free_symbols) == 1
            else part
        )
        if not part.has(variable):
            continue
        carriers = [variable, *sorted((n for n in part.atoms(sp.exp, sp.log) if n.has(variable)), key=str)]
        stand_in = sp.Dummy()
        for carrier in carriers:
            plain = part.xreplace({carrier: stand_in})
            if not plain.has(variable) and (values := _polynomial_roots(plain, stand_in)) is not None:
                break
        else:
            return None
        if carrier == variable:
            found += values
            continue
        inverse = sp.exp if isinstance(carrier, sp.log) else sp.log
        targets = [inverse(value) for value in values if inverse is sp.exp or not value.is_nonpositive]
        for target in [*map(sp.expand, targets), *[sp.S.Zero] * isinstance(carrier, sp.log)]:
            inner = all_roots(carrier.args[0] - target, variable)
            if inner is None:
                return None
            found += inner
    return list(dict.fromkeys(found))


@dataclass(frozen=True)
class Region:
    """Each variable lies in its open span, and so does each expression in `levels`."""

    spans: Mapping[sp.Symbol, Span]
    levels: Mapping[sp.Expr, Span] = field(default_factory=dict)

    def _cuts(self, expr: sp.Expr) -> tuple[sp.Symbol, list[sp.Expr]] | None:
        """For an expression in one variable: that variable and the ends of the spans of constant sign."""
        if len(expr.free_symbols) != 1 or (variable := next(iter(expr.free_symbols))) not in self.spans:
            return None
        (low, high), roots = self.spans[variable], all_roots(expr, variable)
        if roots is None or any(
            (r - end).is_positive is None for r in roots for end in (low, high) if end.is_finite
        ):
            return None
        return variable, [low, *sorted(root for root in roots if low < root < high), high]

    @staticmethod
    def _level(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr, int]:
        """g, c and a sign such that `expr` is a positive multiple of sign·(g - c)."""
        constant, moving = sp.expand_mul(expr).as_independent(*expr.free_symbols, as_Add=True)
        key, same = oriented(moving)
        scale = moving.as_content_primitive()[0] * (1 if same else -1)
        return key, -constant / scale, 1 if same else -1

    def sign(self, expr: sp.Expr) -> int | None:
        """1 or -1 if `expr` certainly has that strict sign everywhere here."""
        if expr.is_positive or expr.is_negative:
            return 1 if expr.is_positive else -1
        if expr.free_symbols:
            key, level, direction = self._level(expr)
            low, high = self.levels.get(key) or self.spans.get(key) or (-sp.oo, sp.oo)
            if (level - low).is_extended_nonpositive or (level - high).is_extended_nonnegative:
                return direction if (level - low).is_extended_nonpositive else -direction
        return self._sign_of_parts(expr) or self._sign_by_intervals(expr) or self._sign_by_roots(expr)

    def _sign_of_parts(self, expr: sp.Expr) -> int | None:
        if expr.is_Mul:
            signs = [self.sign(arg) for arg in expr.args]
            return None if None in signs else (-1) ** signs.count(-1)
        if expr.is_Pow and (base := self.sign(expr.base)):
            return 1 if base == 1 or expr.exp.is_even else -1 if expr.exp.is_odd else None
        if expr.is_Add:
            strict = [self.sign(arg) for arg in expr.args]
            for sign in 1, -1:
                if sign in strict and all(
                    s == sign or (sign * arg).is_nonnegative for s, arg in zip(strict, expr.args)
                ):
                    return sign
        return None

    def _sign_by_intervals(self, expr: sp.Expr) -> int | None:
        box = {}
        for symbol in expr.free_symbols:
            low, high = self.spans.get(symbol) or (
                0 if symbol.is_nonnegative else -sp.oo,
                0 if symbol.is_nonpositive else sp.oo,
            )
            box[symbol] = [
                float(end) + side * 1e-15 * abs(float(end)) for end, side in ((low, -1), (high, 1))
            ]
        try:
            values = enclose_over(expr, box)
        except (Undefined, Unresolved):
            return None
        return 1 if values.a > 0 else -1 if values.b < 0 else None

    def _sign_by_roots(self, expr: sp.Expr) -> int | None:
        cuts = self._cuts(expr)
        return sign_at(expr, {cuts[0]: between(*cuts[1])}) if cuts and len(cuts[1]) == 2 else None

    def split(self, switch: sp.Expr) -> Iterator[tuple["Region", bool]]:
        """Parts that cover this region but for a null set, each with whether `switch` is positive there."""
        sign, one_sided = self.sign(switch), switch.is_nonnegative or switch.is_nonpositive
        if sign or (one_sided and switch.is_polynomial()):
            yield self, sign == 1 if sign else bool(switch.is_nonnegative)
            return
        if cuts := self._cuts(switch):
            signs = [sign_at(switch, {cuts[0]: between(*span)}) for span in pairwise(cuts[1])]
            if None not in signs:
                for span, sign in zip(pairwise(cuts[1]), signs):
                    yield replace(self, spans={**self.spans, cuts[0]: span}), sign == 1
                return
        key, level, direction = self._level(switch) if switch.free_symbols else (switch, sp.S.Zero, 1)
        low, high = self.levels.get(key, (-sp.oo, sp.oo))
        for span, side in ((low, level), -1), ((level, high), 1):
            yield replace(self, levels={**self.levels, key: span}), side == direction

    def holds_at(self, point: Mapping[sp.Symbol, sp.Expr]) -> bool:
        """Whether a point within the spans also meets the other conditions."""
        return all(
            end.is_infinite or sign_at(key - end, point) == side
            for key, span in self.levels.items()
            for end, side in zip(span, (1, -1))
        )


def sign_at(expr: sp.Expr, point: Mapping[sp.Symbol, sp.Expr]) -> int | None:
    try:
        value = enclose(expr, point, 80)
    except (Undefined, Unresolved):
        return None
    return 1 if value.a > 0 else -1 if value.b < 0 else None


def _can_vanish_on_an_open_set(switch: sp.Expr, region: Region) -> bool:
    if switch.is_polynomial():
        return bool(sp.expand(switch) == 0)
    points = [
        {
            s: between(*region.spans.get(s, (sp.S.Zero, sp.oo)), sp.Rational(k + 3 * i, 23))
            for i, s in enumerate(sorted(switch.free_symbols, key=str)[:4])
        }
        for k in (3, 11)
    ]
    return not any(set(point) == switch.free_symbols and sign_at(switch, point) for point in points)


def cases(expr: sp.Expr, region: Region) -> Iterator[tuple[sp.Expr, Region]]:
    """Expressions without a branch, each with the part of the region on which `expr` equals it."""
    keys = switches([expr]) if expr.has(Branch) else []
    if not keys:
        yield expr, region
        return
    key = min((key for key in keys if not switches([key])), key=lambda key: len(key.free_symbols))
    if region.sign(key) is None and _can_vanish_on_an_open_set(key, region):
        tie = expr.replace(
            lambda n: isinstance(n, Branch) and oriented(n.args[0])[0] == key, lambda n: n.args[2]
        )
        yield from cases(tie, region)
        if sp.expand(key) == 0:
            return
    for part, positive in region.split(key):
        yield from cases(on_side(expr, key, positive), part)
