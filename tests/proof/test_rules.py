"""Each closed form against quadrature."""

import pytest
import references
import sympy as sp
from helpers import normal_mean
from hypothesis import given
from hypothesis import strategies as st

from absde_sym import x
from absde_sym.language.branches import branched, unbranched
from absde_sym.proof.algebra.integrals import definite_integral
from absde_sym.proof.algebra.provisos import Provisos
from absde_sym.proof.expectations.rules import gaussian_mean

numbers = st.integers(-12, 12).filter(bool).map(lambda n: sp.Rational(n, 8))
powers = st.integers(0, 3)
RULES = {
    "exponential": lambda a, b, c: sp.exp(a * x + b * x**2 / 8 + c),
    "wave": lambda a, b, c: sp.sin(a * x + b) * sp.cos(c * x),
    "chirp": lambda a, b, c: sp.cos(a * x**2 / 2 + b * x) * sp.exp(c * x / 2),
    "hyperbolic": lambda a, b, c: sp.sinh(a * x + c) * sp.cosh(b * x / 2) * sp.sin(x),
    "power": lambda a, b, c: 2 ** (a * x) * (b * x + c) ** 2,
    "abs": lambda a, b, c: sp.Abs(a * x + b) * sp.exp(c * x),
    "max": lambda a, b, c: sp.Max(a * x + b, c),
    "step": lambda a, b, c: sp.Heaviside(a * x + b) * sp.exp(c * x**2 / 8),
    "window": lambda a, b, c: sp.Heaviside(a * x + b) * sp.Heaviside(x - c),
    "call": lambda a, b, c: sp.Max(sp.exp(a * x + b) - 1, 0),
    "erf": lambda a, b, c: sp.erf(a * x + b) * sp.exp(c * x - x**2 / 4),
    "erfc": lambda a, b, c: sp.erfc(a * x + b),
}


@pytest.mark.parametrize("rule", RULES)
@given(numbers, numbers, numbers, powers)
def test_gaussian_rules(rule, a, b, c, power):
    expr, provisos = x**power * RULES[rule](a, b, c), Provisos()
    closed = unbranched(gaussian_mean(branched(expr), x, provisos))
    assert not closed.has(sp.Integral) and not provisos.positive and not provisos.unbounded
    cuts = [float(cut) for cut in (-b / a, (c - b) / a, c, -16, 16) if abs(cut) <= 16]
    assert float(closed) == pytest.approx(normal_mean(expr, 0, cuts), rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("rule", ["wave", "hyperbolic", "power", "abs", "max"])
@given(numbers, numbers, numbers, powers)
def test_integrals_over_a_delay(rule, a, b, c, power):
    expr = x**power * RULES[rule](a, b, c)
    closed = unbranched(definite_integral(branched(expr), x, sp.S.Zero, sp.S(2)))
    assert not closed.has(sp.Integral)
    cuts = [float(cut) for cut in (-b / a, (c - b) / a) if 0 < cut < 2]
    wanted = references.integral(sp.lambdify(x, expr, "math"), 0, *cuts, 2)
    assert float(closed) == pytest.approx(wanted, rel=1e-9, abs=1e-9)


def test_integrability_is_checked():
    provisos = Provisos()
    gaussian_mean(sp.exp(x**2) + sp.exp(x**4) + 1 / x + sp.tanh(x), x, provisos)
    assert provisos.positive == [-1]
    assert set(provisos.unbounded) == {sp.exp(x**4), 1 / x}
