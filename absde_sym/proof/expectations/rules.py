"""Closed forms for Gaussian expectations and for integrals over a delay. The rest stays an `Integral`."""

from dataclasses import dataclass, field, replace

import sympy as sp

from ...language.branches import Branch
from ...language.limits import is_singular
from ..algebra.growth import is_tame
from ..algebra.terms import ONE, ZERO, Term, coefficients, decompose, larger, smaller
from .complex_numbers import Pair, inverse, times


@dataclass
class Provisos:
    """What must hold for the expectations taken so far to exist."""

    positive: list[sp.Expr] = field(default_factory=list)
    """Each of these must be positive, or a Gaussian integral diverges."""
    decays: list[sp.Expr] = field(default_factory=list)
    """Each of these rates must be positive, or an integral over an endless delay diverges."""
    marks: list[sp.Expr] = field(default_factory=list)
    """Each of these must be positive, or an expectation over a mark diverges."""
    unbounded: list[sp.Expr] = field(default_factory=list)
    """Integrands whose growth no rule bounds."""


def quadratic(term: Term, v: sp.Symbol) -> list[Pair]:
    """The complex coefficients of exponent + i·phase."""
    return list(zip(coefficients(term.exponent, v, 2) or (), coefficients(term.phase, v, 2) or ()))


def _real_part(factor: Pair, exponent: Pair) -> sp.Expr:
    """Re[factor·exp(exponent)]."""
    return sp.exp(exponent[0]) * (factor[0] * sp.cos(exponent[1]) - factor[1] * sp.sin(exponent[1]))


def _smooth_rule(term: Term, w: sp.Symbol) -> sp.Expr:
    """E[w**n·exp(c + b·w + a·w²)] = √s·exp(c + b²s/2)·E[N(b·s, s)**n], with s = 1/(1 - 2a)."""
    c, b, a = quadratic(term, w)
    precision = (1 - 2 * a[0], -2 * a[1])
    variance = inverse(precision)
    mean = times(b, variance)
    before, moment = (ZERO, ZERO), (ONE, ZERO)
    for n in range(term.power):
        first, second = times(mean, moment), times(variance, before)
        before, moment = (
            moment,
            (sp.expand_mul(first[0] + n * second[0]), sp.expand_mul(first[1] + n * second[1])),
        )
    gain = times(b, mean)
    size = (
        precision[0] ** -sp.S.Half
        if a[1] == 0
        else (precision[0] ** 2 + precision[1] ** 2) ** sp.Rational(-1, 4)
    )
    turn = -sp.atan(precision[1] / precision[0]) / 2
    return size * _real_part(moment, (c[0] + gain[0] / 2, c[1] + gain[1] / 2 + turn))


def _erf_rule(term: Term, w: sp.Symbol) -> sp.Expr | None:
    """The same with a real exponent, on an interval or times erf of an affine argument.

    The exponential tilts w to N(b·s, s). Each factor w is one derivative with respect to b.
    """
    (c, phase), (b, wave), (a, chirp) = quadratic(term, w)
    if wave != 0 or chirp != 0:
        return None
    tilt, variance = sp.Dummy(real=True), 1 / (1 - 2 * a)
    low, high = term.ends()
    if term.other == 1:
        tails = [
            side if end is None else sp.erf((tilt * variance - end) / sp.sqrt(2 * variance))
            for end, side in ((low, 1), (high, -1))
        ]
        mass = (tails[0] - tails[1]) / sp.S(2)
    elif (
        isinstance(term.other, sp.erf)
        and low is high is None
        and (line := coefficients(term.other.args[0], w, 1))
    ):
        mass = sp.erf((line[0] + line[1] * tilt * variance) / sp.sqrt(1 + 2 * line[1] ** 2 * variance))
    else:
        return None
    value = (sp.exp(c + tilt**2 * variance / 2) * mass).diff(tilt, term.power).xreplace({tilt: b})
    value *= sp.sqrt(variance) * sp.cos(phase)
    return value if low is None or high is None else Branch(sp.expand_mul(high - low), value, 0)


def gaussian_mean(expr: sp.Expr, w: sp.Symbol, provisos: Provisos) -> sp.Expr:
    """E[expr] for a standard normal `w`."""
    total = []
    for term, coefficient in decompose(expr, w).items():
        curvature = quadratic(term, w)[2][0]
        if not (1 - 2 * curvature).is_positive:
            provisos.positive.append(1 - 2 * curvature)
        smooth = term.other == 1 and not term.lower and not term.upper
        value = _smooth_rule(term, w) if smooth else _erf_rule(term, w)
        if value is None:
            if not is_tame(term.other, w):
                provisos.unbounded.append(term.other)
            value = sp.Integral(term.expr(w) * sp.exp(-(w**2) / 2), (w, -sp.oo, sp.oo)) / sp.sqrt(2 * sp.pi)
        total.append(coefficient * value)
    return sp.Add(*total)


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
        return _real_part((root, ZERO), c)
    if a != (0, 0) or term.other != 1:
        return None
    n = term.power
    flat = _real_part((r ** (n + 1) / (n + 1), ZERO), c)
    if b == (0, 0):
        return flat
    reciprocal, factor, total = inverse(b), (ONE, ZERO), (ZERO, ZERO)
    for k in range(n + 1):
        factor, weight = times(factor, reciprocal), (-1) ** k * sp.ff(n, k) * r ** (n - k)
        total = (total[0] + weight * factor[0], total[1] + weight * factor[1])
    return Branch(b[0] ** 2 + b[1] ** 2, _real_part(total, (c[0] + b[0] * r, c[1] + b[1] * r)), flat)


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
    total, provisos = [], provisos or Provisos()
    poles = []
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
