"""Closed forms for Gaussian expectations. The rest stays an `Integral`."""

import sympy as sp

from ...language.branches import Branch
from ..algebra.complex_numbers import inverse, real_part, times
from ..algebra.growth import is_tame
from ..algebra.integrals import quadratic
from ..algebra.provisos import Provisos
from ..algebra.terms import ONE, ZERO, Term, coefficients, decompose


def _smooth_rule(term: Term, w: sp.Symbol) -> sp.Expr:
    """E[w**n·exp(c + b·w + a·w²)] = √s·exp(c + b²s/2)·E[N(b·s, s)**n], with s = 1/(1 - 2a)."""
    c, b, a = quadratic(term, w)
    precision = (1 - 2 * a[0], -2 * a[1])
    variance = inverse(precision)
    mean = times(b, variance)
    before, moment = (ZERO, ZERO), (ONE, ZERO)
    for n in range(term.power):
        first, second = times(mean, moment), times(variance, before)
        before = moment
        moment = sp.expand_mul(first[0] + n * second[0]), sp.expand_mul(first[1] + n * second[1])
    gain = times(b, mean)
    size = (
        precision[0] ** -sp.S.Half
        if a[1] == 0
        else (precision[0] ** 2 + precision[1] ** 2) ** sp.Rational(-1, 4)
    )
    turn = -sp.atan(precision[1] / precision[0]) / 2
    return size * real_part(moment, (c[0] + gain[0] / 2, c[1] + gain[1] / 2 + turn))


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
    elif isinstance(term.other, sp.erf) and low is None and high is None:
        if (line := coefficients(term.other.args[0], w, 1)) is None:
            return None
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
