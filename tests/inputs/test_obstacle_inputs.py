import pickle

import pytest
import sympy as sp

from absde_sym import Problem, ProblemError, ThetaScheme, Y, by_regime, solve, t, x

k = sp.Symbol("k")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"lower": 2 * t, "upper": 1}, "t = 1"),
        ({"lower": by_regime(0, 2), "upper": 1, "regimes": [[-1, 1], [1, -1]]}, "regime 1"),
        ({"lower": 0, "exercise": [0.5, 1.5]}, r"1.5 is outside \[0, T\]"),
        ({"lower": 0, "exercise": [-0.1]}, "outside"),
        ({"exercise": [0.5]}, "no obstacle"),
        ({"lower": None, "upper": sp.oo, "exercise": [0.5]}, "no obstacle"),
        ({"lower": 0, "exercise": []}, "1 to 5000 dates"),
        ({"lower": 0, "exercise": [x]}, "exercise"),
        ({"lower": [0, 0]}, "lower has shape"),
        ({"lower": Y(t + 1)}, "lower"),
        ({"upper": sp.Integral(sp.exp(-(k**2)), (k, 0, x))}, "closed form"),
    ],
)
def test_an_ill_stated_obstacle_is_refused(given, words):
    with pytest.raises(ProblemError, match=words):
        Problem(0, T=1, **{"terminal": x} | given)


@pytest.mark.parametrize("scheme", [None, ThetaScheme(steps=5)])
def test_obstacles_that_cross_away_from_the_start(scheme):
    with pytest.raises(ProblemError, match="cross.* x = "):
        solve(Problem(0, T=1, terminal=0, lower=x - 1, upper=0.5), scheme)


def test_dates_follow_their_parameters():
    problem = Problem(0, T=1, terminal=0, lower=t, exercise=[k, k / 2], parameters={k: 0.5})
    assert solve(pickle.loads(pickle.dumps(problem)).with_parameters(k=0.8)).y0 == pytest.approx(0.8)
    with pytest.raises(ProblemError, match="outside"):
        problem.with_parameters(k=2)
