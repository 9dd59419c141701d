"""States that take single values with positive probability, under data that jumps."""

import math

import pytest
from sympy import Abs, Eq, Piecewise, Rational, cos, stats

from absde_sym import Jump, MonteCarlo, Problem, ProblemError, U, X, Y, by_regime, solve, t, variables, x

(a, b), _, _ = variables(1, 2)
J = stats.Normal("J", 0, 1)
COUNTER = {"diffusion": 0, "jumps": [Jump(2, 1)]}
COMPOUND = {"diffusion": 0, "jumps": [Jump(1, J)]}
ASLEEP = {"diffusion": by_regime(0, 1), "regimes": [[-1, 1], [0, 0]]}


def where(condition):
    return Piecewise((1, condition), (0, True))


@pytest.mark.parametrize(
    "given",
    [
        {"terminal": where(Eq(x, 2)), **COUNTER},
        {"terminal": where(x >= 2), **COUNTER},
        {"terminal": where(Abs(x - 2) < 0.001), **COUNTER},
        {"terminal": where(x >= 2.5), "drift": 0.5, **COUNTER},
        {"terminal": where(x >= 300), "diffusion": 0, "jumps": [Jump(100, 3)]},
        {"generator": where(Eq(x, 0)), **COUNTER},
        {"terminal": x, "x0": 1, "diffusion": 0, "jumps": [Jump(where(x > 0), -1)]},
        {"terminal": where(x > 0), **COMPOUND},
        {"terminal": where(Eq(x, 0)), **ASLEEP},
        {"generator": where(X(t + 1) > x), **COMPOUND},
        {"generator": where(Y(t + 1) > Y(t)), "terminal": x, **COMPOUND},
        {"generator": where(X(t + 1) >= x), **ASLEEP},
        {"terminal": where(b >= 0) * cos(a), "x0": [0, 0], "diffusion": [[1, 0], [0, 0]]},
        {"terminal": where(b >= a), "x0": [0, 0], "diffusion": [[1, 0], [1, 0]]},
    ],
)
def test_a_jump_of_the_data_on_an_atom_is_refused(given):
    with pytest.raises(ProblemError, match="positive probability.*MonteCarlo"):
        solve(Problem(**{"generator": 0, "T": 1, "terminal": 0, **given}))


@pytest.mark.parametrize(
    ("given", "y0"),
    [
        ({"terminal": where(x > 1.5), **COUNTER}, 1 - 3 * math.exp(-2)),
        ({"terminal": x**2 * where(x > 0), **COMPOUND}, 0.5),
        ({"terminal": where(x > 0), **ASLEEP, "diffusion": by_regime(1, 0)}, 0.5),
        ({"terminal": where(b > 0), "x0": [0, 0], "drift": [0, a], "diffusion": [[1, 0], [0, 0]]}, 0.5),
    ],
)
def test_one_that_misses_the_atoms_is_solved(given, y0):
    assert solve(Problem(0, T=1, **given), tol=1e-2).y0 == pytest.approx(y0, abs=1e-2)


def test_a_simulation_counts_the_atoms():
    solution = solve(Problem(where(X(t + 1) > x), T=1, terminal=0, **COUNTER), MonteCarlo(), tol=2e-2)
    assert abs(solution.y0 - (1 - math.exp(-2))) <= solution.error_estimate


def test_a_jump_of_size_zero_changes_nothing():
    coin = stats.Bernoulli("B", Rational(3, 10))
    problem = Problem(where(U(t) > 0), T=1, terminal=x, jumps=[Jump(1, coin)])
    assert solve(problem, tol=1e-4).y0 == pytest.approx(0.6, abs=1e-4)
