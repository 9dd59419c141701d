"""Hidden and periodic joins in each part of a problem, against quadrature or a closed form."""

import numpy as np
import pytest
import sympy as sp
from helpers import normal_mean
from sympy import Mod, Piecewise, Rational, acos, asin, atan, ceiling, cos, floor, frac, sin, sqrt, tan

from absde_sym import Problem, Y, manufacture, solve, t, x

r = sp.Symbol("r")
QUARTER_TURNS, HALVES = np.arange(-6, 7) * np.pi / 2, np.arange(-20, 21) / 2


@pytest.mark.parametrize(
    ("terminal", "cuts"),
    [
        (asin(sin(x)), QUARTER_TURNS),
        (acos(cos(2 * x)), QUARTER_TURNS),
        (atan(2 * tan(x)), QUARTER_TURNS),
        (sqrt(1 - cos(x)), QUARTER_TURNS),
        (floor(2 * x) ** 2, HALVES),
        (Piecewise((1, Mod(x, 2) < 0.5), (0, True)), HALVES),
    ],
    ids=lambda each: str(each) if isinstance(each, sp.Expr) else "",
)
def test_terminal_data(terminal, cuts):
    solution = solve(Problem(0, T=1, terminal=terminal, x0=1))
    assert solution.y0 == pytest.approx(normal_mean(terminal, 1, cuts), rel=1e-6, abs=1e-6)


def test_a_square_wave_in_the_generator():
    problem = Problem(-Y(t) + Piecewise((1, Mod(t, 0.2) < 0.1), (-1, True)), T=1, terminal=cos(x))
    source = -np.diff(np.exp(-np.arange(11) / 10)) @ (-1.0) ** np.arange(10)
    assert solve(problem, tol=1e-8).y0 == pytest.approx(np.exp(-1.5) + source, abs=1e-8)


@pytest.mark.parametrize(
    ("parts", "wanted"),
    [
        ({"generator": frac(100 * t)}, 0.5),
        ({"generator": acos(cos(4 * sp.pi * t))}, np.pi / 2),
        ({"generator": Piecewise((1000, Mod(t, 0.2) < 0.001), (0, True))}, 5),
        ({"generator": floor(Y(t + 2)), "terminal": x, "x0": 0.3}, 0.3 + (0.3 - 0.5)),
        ({"generator": Y(ceiling(4 * t) / 4), "terminal": 1}, 1.25**4),
        ({"generator": sp.Integral(floor(4 * r) * Y(t + 1 + r), (r, 0, 1)), "terminal": 1}, 2.5),
        ({"generator": sp.sign(Y(t))}, 0),
        ({"terminal": floor(t) + ceiling(t) + Mod(t, 0.2), "T": Rational(3, 5)}, 1),
        ({"terminal": floor(t)}, 1),
        ({"terminal": x**2, "diffusion": 1 + floor(3 * t)}, 14 / 3),
        ({"terminal": x, "drift": Mod(t, 0.3)}, 0.14),
    ],
    ids=str,
)
def test_every_other_part(parts, wanted):
    problem = Problem(**{"generator": 0, "T": 1, "terminal": 0, **parts})
    assert solve(problem).y0 == pytest.approx(wanted, rel=1e-6, abs=1e-6)


def test_a_triangle_wave_of_the_solution():
    problem = manufacture(asin(sin(Y(t))), T=1, exact=3 * sin(x + t), x0=0.3)
    assert solve(problem, tol=1e-4).y0 == pytest.approx(3 * np.sin(0.3), abs=1e-4)
