"""The conditions on symbolic parameters that a general proof relies on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from ...language.branches import readable
from .points import sign_at


@dataclass
class Conditions:
    """Settles a question about the symbols in `given` as their given values do, and records the answer.

    If `eager`, every sign that is asked for is settled so. Otherwise only those that cannot be left open.
    """

    given: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    eager: bool = False
    used: dict[sp.Expr, str] = field(default_factory=dict)
    """Each expression, with how it compares to zero."""

    def covers(self, expr: sp.Expr) -> bool:
        """Whether `expr` depends on parameters only."""
        return bool(expr.free_symbols <= self.given.keys())

    def sign(self, expr: sp.Expr) -> int | None:
        """The strict sign that `expr` is taken to have from here on."""
        if expr.is_positive or expr.is_negative:
            return 1 if expr.is_positive else -1
        if expr.is_Pow and expr.exp.is_even and expr.base.is_real:
            return 1 if self.is_nonzero(expr.base) else None
        return self._assume(expr, signed=True)

    def is_nonzero(self, expr: sp.Expr) -> bool:
        if expr.is_Mul or expr.is_Pow:
            return all(map(self.is_nonzero, expr.args if expr.is_Mul else [expr.base]))
        return bool(expr.is_nonzero or self._assume(expr, signed=False))

    def _assume(self, expr: sp.Expr, signed: bool) -> int | None:
        sign = sign_at(expr, self.given) if self.covers(expr) else None
        if sign and expr.free_symbols:
            key = expr.as_content_primitive()[1]
            key, side = (-key, -sign) if key.could_extract_minus_sign() else (key, sign)
            if signed:
                self.used[key] = ">" if side > 0 else "<"
            else:
                self.used.setdefault(key, "≠")
        return sign

    def in_words(self) -> list[str]:
        """Each condition, those that the symbols themselves carry first."""
        declared = (_declared(symbol) for symbol in self.given)
        used = (f"{readable(expr)} {relation} 0" for expr, relation in self.used.items())
        return [*(words for each in declared for words in each), *sorted(used)]


def _declared(symbol: sp.Symbol) -> list[str]:
    signs = {"positive": ">", "negative": "<", "nonnegative": "≥", "nonpositive": "≤", "nonzero": "≠"}
    kinds = ("prime", "even", "odd", "integer", "rational", "irrational")
    facts = symbol.assumptions0
    sign = [f"{symbol.name} {relation} 0" for fact, relation in signs.items() if facts.get(fact)]
    return sign[:1] + [f"{symbol.name} {kind}" for kind in kinds if facts.get(kind)][:1]
