"""Constants that cancel inside a function, so that SymPy's own value has few digits or none."""

import pytest
from sympy import Rational, Symbol, acos, acosh, exp, tanh

from absde_sym import MonteCarlo, Problem, solve, t, x

a = Symbol("a")
PLACES = {
    "generator": lambda c: Problem(c, T=1, terminal=x),
    "drift": lambda c: Problem(0, T=1, terminal=x, drift=c),
    "x0": lambda c: Problem(0, T=1, terminal=x, x0=c),
    "T": lambda c: Problem(1, T=c, terminal=x),
    "parameter": lambda c: Problem(a, T=1, terminal=x, parameters={a: c}),
    "obstacle": lambda c: Problem(0, T=1, terminal=x, lower=x + c * (1 - t), exercise=[0]),
}


@pytest.mark.parametrize(
    ("constant", "value"),
    [(exp(40) * acos(tanh(40)), 2), (10**20 * acosh(1 + Rational(1, 10**40)), 2**0.5)],
)
@pytest.mark.parametrize("place", PLACES)
def test_it_has_its_value_wherever_it_stands(place, constant, value):
    problem = PLACES[place](constant)
    assert solve(problem, tol=1e-8).y0 == pytest.approx(value, rel=1e-8)
    assert solve(problem, MonteCarlo(paths=2000, steps=4)).y0 == pytest.approx(value, rel=1e-2)
