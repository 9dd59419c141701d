"""Closed forms for integrals over time. The rest stays an `Integral`."""

from dataclasses import replace

import sympy as sp

from ...language.branches import Branch
from ...language.limits import is_singular
from .complex_numbers import Pair, inverse, real_part, times
from .provisos import Provisos
from .terms import ONE, ZERO, Term, coefficients, decompose, larger, smaller


def quadratic(term: Term, v: sp.Symbol) -> list[Pair]:
    """The complex coefficients of exponent + i·phase."""
    return list(zip(coefficients(term.exponent, v, 2) or (), coefficients(term.phase, v, 2) or ()))


def _root_antiderivative(term: Term, r: sp.Symbol) -> sp.Expr | None:
    """Of r**n·(c + k·r)**p for a fraction p > -1, by writing r in terms of the base."""
    base, p = term.other.as_base_exp()
    line, n = coefficients(base, r, 1), term.power
    if not (line and line[1].is_nonzero and p.is_Rational and not p.is_Integer and p > -1):
        return None
    parts = (
        sp.binomial(n, j) * (-line[0]) ** (n - j) * base ** (p + j + 1) / (p + j + 1) for j in range(n + 1)
    )
    return sp.Add(*parts) / line[1] ** (n + 1)


def _antiderivative(term: Term, r: sp.Symbol) -> sp.Expr | None:
    """Of r**n·exp(c + b·r): exp(c + b·r)·Σ (-1)**k·n!/(n - k)!·r**(n - k)/b**(k + 1), unless b = 0."""
    c, b, a = quadratic(term, r)
    if a == b == (0, 0) and (root := _root_antiderivative(term, r)) is not None:
        return real_part((root, ZERO), c)
    if a != (0, 0) or term.other != 1:
        return None
    n = term.power
    flat = real_part((r ** (n + 1) / (n + 1), ZERO), c)
    if b == (0, 0):
        return flat
    reciprocal = inverse(b)
    factor = (ONE, ZERO)
    total = (ZERO, ZERO)
    for k in range(n + 1):
        factor = times(factor, reciprocal)
        weight = (-1) ** k * sp.ff(n, k) * r ** (n - k)
        total = (total[0] + weight * factor[0], total[1] + weight * factor[1])
    return Branch(b[0] ** 2 + b[1] ** 2, real_part(total, (c[0] + b[0] * r, c[1] + b[1] * r)), flat)


def _clipped(limit: sp.Expr, term: Term) -> sp.Expr:
    """The nearest point of the interval on which the term lives."""
    low, high = term.ends()
    if low is not None and limit != sp.oo:
        limit = low if limit.is_infinite else larger(limit, low)
    if high is not None and limit != -sp.oo:
        limit = high if limit.is_infinite else smaller(limit, high)
    return limit


def definite_integral(
    expr: sp.Expr, r: sp.Symbol, start: sp.Expr, end: sp.Expr, provisos: Provisos | None = None
) -> sp.Expr:
    """The integral of `expr` over `r`. An infinite limit needs `provisos`, to hold the rates of decay."""
    provisos = provisos or Provisos()
    total, poles = [], []
    for term, coefficient in decompose(expr, r).items():
        primitive = _antiderivative(replace(term, lower=frozenset(), upper=frozenset()), r)
        if primitive is None:
            if start.is_infinite or end.is_infinite:
                provisos.unbounded.append(term.expr(r))
            if any(not e.is_infinite and is_singular(term.other.xreplace({r: e})) for e in (start, end)):
                poles.append(coefficient * term.expr(r))
            else:
                total.append(coefficient * sp.Integral(term.expr(r), (r, start, end)))
            continue
        limits = _clipped(start, term), _clipped(end, term)
        provisos.decays += [-sp.sign(e) * quadratic(term, r)[1][0] for e in limits if e.is_infinite]
        first, last = (ZERO if e.is_infinite else primitive.xreplace({r: e}) for e in limits)
        total.append(coefficient * (last - first))
    if poles:
        # Apart, the terms of a weight such as (1 - exp(-r))/r diverge.
        known, moving = sp.factor_terms(sp.Add(*poles)).as_independent(r, as_Add=False)
        total.append(known * sp.Integral(moving, (r, start, end)))
    return sp.Add(*total)
