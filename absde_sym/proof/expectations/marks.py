"""Expectations over the marks of jumps, in closed form where a rule applies. The rest stays an `Integral`."""

from collections.abc import Iterable
from dataclasses import replace

import sympy as sp

from ...language.marks import FINITE
from ..algebra.complex_numbers import parts
from ..algebra.growth import Growth, exact_order
from ..algebra.integrals import definite_integral, quadratic
from ..algebra.provisos import Provisos
from ..algebra.region import Region
from ..algebra.terms import ONE, ZERO, Term, coefficients, decompose
from ..states.marks import GAMMA, NORMAL, Noise
from .rules import gaussian_mean

_MAX_WHOLE_SHAPE = 20
"""Up to this shape, a gamma density is integrated by parts across a kink."""


def _gamma_transform(term: Term, v: sp.Symbol, shape: sp.Expr) -> sp.Expr:
    """E[v**n·exp(c + b·v)] = exp(c)·k(k + 1)...(k + n - 1)/(1 - b)**(k + n), for complex b and c."""
    (c, phase), (b, wave), _ = quadratic(term, v)
    rising, order = sp.Mul(*(shape + j for j in range(term.power))), shape + term.power
    if wave == 0:
        return rising * sp.exp(c) * sp.cos(phase) / (1 - b) ** order
    if order.is_Integer:
        return rising * parts(sp.exp(c + sp.I * phase) / (1 - b - sp.I * wave) ** order)[0]
    turn = order * sp.atan(wave / (1 - b))
    return rising * sp.exp(c) * sp.cos(phase + turn) / ((1 - b) ** 2 + wave**2) ** (order / 2)


def _gamma_margins(term: Term, v: sp.Symbol, shape: sp.Expr) -> list[sp.Expr] | None:
    """Expressions whose being positive makes the term integrable, or None if its growth is not known."""
    _, (slope, _), (curvature, _) = quadratic(term, v)
    if not curvature.is_nonpositive:
        return None
    tail = [] if curvature.is_negative else [1 - slope]
    size = Growth(Region({v: (ZERO, sp.oo)}), edges={v: (ZERO,)}).of(term.other)
    if size.is_known and not size.some_power:
        return [*tail, shape + term.power - exact_order(size.edge)]
    # As a function of exp(v), what grows exponentially grows like a power.
    q = sp.Dummy(positive=True)
    size = Growth(Region({q: (ONE, sp.oo)})).of(term.other.xreplace({v: sp.log(q)}))
    if size.is_known and not size.some_power:
        return [each - exact_order(size.far) for each in tail]
    return None


def _gamma_mean(term: Term, v: sp.Symbol, shape: sp.Expr, provisos: Provisos) -> sp.Expr:
    lines = [coefficients(each, v, 1) for each in (term.exponent, term.phase)]
    if term.other == 1 and lines[0] and lines[1]:
        if not (term.lower or term.upper):
            provisos.marks.append(1 - lines[0][1])
            return _gamma_transform(term, v, shape)
        if shape.is_Integer and 0 < shape <= _MAX_WHOLE_SHAPE:
            weighted = replace(term, power=term.power + int(shape) - 1, exponent=term.exponent - v)
            own = Provisos(decays=provisos.marks, unbounded=provisos.unbounded)
            return definite_integral(weighted.expr(v), v, ZERO, sp.oo, own) / sp.gamma(shape)
    if (margins := _gamma_margins(term, v, shape)) is None:
        provisos.unbounded.append(term.expr(v))
    provisos.marks += margins or []
    # In the root of v the weight is Gaussian, which every quadrature and bound expects of an endless range.
    s = sp.Dummy(positive=True)
    weighted = replace(term, exponent=term.exponent - v).expr(v).xreplace({v: s**2}) * s ** (2 * shape - 1)
    return 2 * sp.Integral(weighted, (s, 0, sp.oo)) / sp.gamma(shape)


def _uniform_mean(expr: sp.Expr, v: sp.Symbol, provisos: Provisos) -> sp.Expr:
    growth = Growth(Region({v: (ZERO, ONE)}), edges={v: (ZERO, ONE)})
    for term in decompose(expr, v):
        size = growth.of(term.other)
        if not size.is_known or size.some_power or exact_order(size.edge) >= 1:
            provisos.unbounded.append(term.other)
    return definite_integral(expr, v, ZERO, ONE)


def _mean(expr: sp.Expr, noise: Noise, provisos: Provisos) -> sp.Expr:
    v = noise.symbol
    if noise.family == FINITE:
        return sp.Add(*(chance * expr.xreplace({v: value}) for value, chance in noise.outcomes))
    if noise.family == NORMAL:
        return gaussian_mean(expr, v, Provisos(positive=provisos.marks, unbounded=provisos.unbounded))
    if noise.family == GAMMA:
        terms = decompose(expr, v).items()
        return sp.Add(*(c * _gamma_mean(term, v, noise.parameters[0], provisos) for term, c in terms))
    return _uniform_mean(expr, v, provisos)


def mean_over(expr: sp.Expr, noises: Iterable[Noise], provisos: Provisos) -> sp.Expr:
    """E[expr] over independent noises, one after another. Fubini's theorem is left to the caller."""
    for noise in sorted(noises, key=lambda noise: noise.family != FINITE):
        if expr.has(noise.symbol):
            expr = _mean(expr, noise, provisos)
    return expr
