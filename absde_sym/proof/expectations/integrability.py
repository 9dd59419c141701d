"""Bounds under which an integral exists absolutely, and not only after an inner mean has been taken."""

from collections.abc import Mapping

import sympy as sp

from ...language.branches import Branch
from ...language.integrals import peel
from ...language.limits import leading_term
from ...language.symbols import E, RiskMeasure, Value
from ..algebra.growth import BOUNDED, Growth
from ..algebra.hazards import hazards
from ..algebra.points import Span
from ..algebra.region import Region


def majorant(expr: sp.Expr, region: Region, r: sp.Symbol, end: sp.Expr) -> sp.Expr:
    """A sum of positive terms, a multiple of which exceeds |expr| once `r` is near the infinite `end`."""

    def bound(node: sp.Expr) -> sp.Expr:
        if not node.has(*region.spans):
            return sp.S.Zero if node == 0 else sp.S.One
        if node.is_Add or node.is_Mul:
            return node.func(*map(bound, node.args))
        if isinstance(node, Branch):
            switch, above, below = node.args
            is_clock = switch.free_symbols & region.spans.keys() == {r}
            lead = leading_term(switch, r, end, -int(sp.sign(end))) if is_clock else None
            if lead and lead[0].is_nonzero and lead[0].is_number:
                return bound(above if lead[0].is_positive else below)
            return bound(above) + bound(below)
        if node.is_Pow and node.exp.is_Integer and node.exp > 0 and not node.base.is_Symbol:
            return bound(node.base) ** node.exp
        if isinstance(node, sp.sinh | sp.cosh):
            return sp.exp(node.args[0]) + sp.exp(-node.args[0])
        if isinstance(node, sp.exp) or (node.is_Pow and node.base.is_positive):
            return node
        if Growth(region).of(node) == BOUNDED:
            return sp.S.One
        return node if node.is_nonnegative else 1 + node**2

    return bound(expr)


def envelope(expr: sp.Expr, spans: Mapping[sp.Symbol, Span]) -> sp.Expr:
    """The same for all values of the variables in `spans`. Its means can be taken in any order."""
    return majorant(expr, Region(spans), sp.Dummy(), sp.oo)


def has_integrable_ends(integral: sp.Integral) -> bool:
    """Whether the weight is integrable at each finite limit, whatever the values that it multiplies."""
    integrand, r, low, high = peel(integral)
    weight = integrand.xreplace(
        {each: sp.Dummy(real=True) for each in integrand.atoms(Value, E, RiskMeasure)}
    )
    guards = [hazard.guard for hazard in hazards(weight) if hazard.guard.has(r)]
    inward = -1 if (high - low).is_negative else 1
    for end, side in (low, inward), (high, -inward):
        if end.is_infinite or all(guard.xreplace({r: end}).is_nonzero for guard in guards):
            continue
        # Within an integrable power of the distance, a logarithm counts as a constant.
        logs = {each: sp.Dummy(real=True) for each in weight.atoms(sp.log) if each.args[0].is_polynomial(r)}
        plain = weight.xreplace(logs)
        lead = leading_term(plain if plain.is_polynomial(*logs.values()) else weight, r, end, side)
        if lead is None or lead[1] <= -1:
            return False
    return True
