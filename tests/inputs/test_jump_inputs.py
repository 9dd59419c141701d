"""What users may write of jumps and regimes, and what they are told otherwise."""

import pickle
import subprocess
import sys

import pytest
import sympy as sp
from sympy import stats

from absde_sym import Jump, Problem, ProblemError, U, Y, by_regime, solve, sweep, t, variables, x

J, a = stats.Normal("J", 0, 1), sp.Symbol("a")
CHAIN = [[-1, 1], [2, -2]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"jumps": [Jump(-1, 1)]}, "rate of jump 0 is -1"),
        ({"jumps": [Jump(0.5 - t, 1)]}, "rate of jump 0 is -0.49"),
        ({"jumps": [(1, 1)]}, "list of Jump"),
        ({"jumps": [Jump(J, 1)]}, "random variable J"),
        ({"jumps": [Jump(1, Y(t))]}, "Only the generator"),
        ({"jumps": [Jump(1, [1, 2])], "x0": [0]}, "shapes disagree"),
        ({"jumps": [Jump(1, 1)], "x0": [0, 0], "terminal": 0}, "has 1 entries"),
        ({"jumps": [Jump(1, stats.Cauchy("C", 0, 1))]}, "distribution Cauchy"),
        ({"jumps": [Jump(1, stats.Normal("K", 0, a))], "parameters": {a: -1}}, "standard deviation is -1"),
        ({"jumps": [Jump(1, stats.Normal("a", 0, 1))], "parameters": {a: 1}}, "Rename it"),
        ({"jumps": [Jump(1, [stats.Normal("x_4", 0, 1)] * 5)], "terminal": 0}, "Rename it"),
        ({"jumps": [Jump(1, J)], "terminal": x + J}, "terminal uses the random variable J"),
        ({"generator": J}, "only in the size of a Jump"),
        ({"generator": J, "jumps": [Jump(1, J), Jump(1, -J)]}, "several sources draw"),
        ({"generator": U(t)}, "no jumps"),
        ({"generator": U(t), "jumps": [Jump(1, 1), Jump(1, 2)]}, "source=0 to source=1"),
        ({"generator": [U(t), 0], "terminal": [x, x], "jumps": [Jump(1, 1)]}, "index of an equation"),
        ({"generator": U(t, regime=2), "regimes": CHAIN}, "from 0 to 1"),
        ({"regimes": [[0.9, 0.1], [0.2, 0.8]]}, "rates, not probabilities"),
        ({"regimes": [[-1, 1], [2, -1]]}, "row 1 sums to 1"),
        ({"regimes": [[1, -1], [0, 0]]}, "from regime 0 to regime 1 is -1"),
        ({"regimes": [-1, 1]}, "square matrix"),
        ({"regimes": CHAIN, "regime0": 2}, "from 0 to 1"),
        ({"regimes": CHAIN, "parameters": {a: by_regime(1, 2)}}, "must be a finite real number"),
        (
            {"regimes": CHAIN, "jumps": [Jump(1, stats.FiniteRV("K", {1: by_regime(0.2, 0.5), 2: 0.5}))]},
            "sum to 0.7",
        ),
        ({"jumps": [Jump(1, stats.Normal("K", J, 1))]}, "itself random"),
        ({"regime0": 1}, "Give regimes"),
        ({"regimes": CHAIN, "drift": by_regime(1, 2, 3)}, "3 values, but there are 2 regimes"),
        ({"drift": by_regime(1, 2)}, "regimes=... is missing"),
        ({"regimes": CHAIN, "T": by_regime(1, 2)}, "same in every regime"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, words):
    with pytest.raises(ProblemError, match=words):
        Problem(**{"generator": 0, "T": 1, "terminal": x} | arguments)


@pytest.mark.parametrize(
    "write",
    [
        lambda: U(t, source=0, regime=1),
        lambda: U(t, source=-1),
        lambda: U[0][1],
        lambda: U + 1,
        lambda: by_regime([1, 2], 3),
    ],
)
def test_a_wrong_use_of_the_vocabulary(write):
    with pytest.raises(ProblemError):
        write()


def test_a_problem_prints_pickles_and_gives_back_its_parts():
    jumps = (Jump(a, x * (sp.exp(J) - 1)),)
    problem = Problem(
        J * U(t), T=1, terminal=by_regime(x, 0), jumps=jumps, regimes=CHAIN, regime0=1, parameters={a: 2}
    )
    assert repr(problem) == (
        "Problem(J*U(t), T=1, terminal=by_regime(x, 0), jumps=[Jump(a, x*(exp(Normal('J', 0, 1)) - 1))], "
        "regimes=[[-1, 1], [2, -2]], regime0=1, parameters={a: 2})"
    )
    assert pickle.loads(pickle.dumps(problem)) == problem
    parts = {
        name: getattr(problem, name)
        for name in ("T", "terminal", "jumps", "regimes", "regime0", "parameters")
    }
    assert Problem(problem.generator, **parts) == problem
    assert r"J \sim \mathrm{Normal}" in problem._repr_latex_()


def test_the_size_gives_the_dimension():
    assert Problem(U(t), T=1, terminal=0, jumps=[Jump(1, [1, 2])]).d == 2
    assert Problem([U[1](t), 0], T=1, terminal=variables(2, 2)[0], jumps=Jump(1, sp.Matrix([1, 2]))).m == 2


def test_a_sweep_over_a_rate_and_a_law_keeps_the_points_that_are_valid():
    problem = Problem(0, T=1, terminal=x**2, jumps=[Jump(a, stats.Normal("J", 0, a))], parameters={a: 1})
    with pytest.warns(UserWarning, match="1 of 3 points"):
        points = sweep(problem, {a: [-1, 0.5, 2]})
    assert [point.y0 for point in points[1:]] == pytest.approx([1.125, 9], rel=1e-6)


def test_sympy_stats_is_imported_only_by_the_user():
    script = (
        "import sys; from absde_sym import *; solve(Problem(U(t), T=1, terminal=x, jumps=[Jump(1, 1)]));"
        "assert 'sympy.stats' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_renamed_mark_does_not_take_the_name_of_a_parameter():
    rate = sp.Symbol("J_1")
    problem = Problem(rate, T=1, terminal=0, jumps=[Jump(1, J), Jump(1, -J)], parameters={rate: 3})
    assert solve(problem).y0 == pytest.approx(3)
