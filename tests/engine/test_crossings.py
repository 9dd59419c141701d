"""States that cross a zero of their noise, explode, or have a pole in time.

The references are moment equations, and Crank and Nicolson's scheme with Richardson's extrapolation.
"""

import numpy as np
import pytest
import sympy as sp
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu
from sympy import Abs, Heaviside, Max, cos, exp, sin, sqrt

from absde_sym import Jump, Problem, ProblemError, by_regime, solve, t, variables, x

(a, b), _, _ = variables(m=1, d=2)
DEBT = 0.2250591
"""E max(-X(1), 0) where dX = -dt + X dW from one."""


def by_differences(x0, drift, diffusion, terminal, T=1, width=0.3, low=-3e4):
    """E terminal(X(T)), on a grid that is crowded within `width` of a point at zero."""
    speed, noise, data = (sp.lambdify(x, each) for each in (drift, diffusion, terminal))

    def value(h, steps):
        even = h * np.arange(np.ceil(np.arcsinh(low / width) / h), 18 / h)
        at = width * np.sinh(even)
        left, right, inner = np.diff(at)[:-1], np.diff(at)[1:], at[1:-1]
        down = (noise(inner) ** 2 - speed(inner) * right) / left / (left + right)
        up = (noise(inner) ** 2 + speed(inner) * left) / right / (left + right)
        bands = [np.r_[down, 0], np.r_[0, -down - up, 0], np.r_[0, up]]
        half = sparse.diags(bands, [-1, 0, 1], format="csc") * (T / steps / 2)
        implicit = splu(sparse.identity(len(at), format="csc") - half).solve
        u = (data(width * np.sinh(even - h / 4)) + data(width * np.sinh(even + h / 4))) / 2
        for n in range(steps):
            u = implicit(implicit(u) if n < 2 else u + half @ u)
        return CubicSpline(at, u)(x0)

    return (4 * value(0.005, 400) - value(0.01, 200)) / 3


def test_the_reference():
    assert by_differences(1, -1, x, Max(-x, 0)) == pytest.approx(DEBT, abs=1e-7)


@pytest.mark.parametrize("x0", [100, 77, 3e3, 1.3e6])
def test_a_fund_with_withdrawals(x0):
    fund = Problem(0, T=1, x0=x0, drift=x / 20 - x0 / 100, diffusion=x / 5, terminal=x)
    assert solve(fund, tol=1e-8).y0 == pytest.approx(x0 * (0.2 + 0.8 * np.exp(0.05)), rel=1e-8)


@pytest.mark.parametrize(
    ("x0", "drift", "diffusion", "terminal", "T", "grid"),
    [
        pytest.param(1, -1, x, Max(-x, 0), 1, {}, id="down"),
        pytest.param(-1, 2, x / 2, Max(x - 1, 0), 1, {}, id="up"),
        pytest.param(100, x / 20 - 8, x / 5, Heaviside(-x), 20, {"width": 10}, id="ruin"),
        pytest.param(20, -0.01, 2 * x, Heaviside(-x), 2, {"width": 0.003}, id="weak drift"),
        pytest.param(1e-3, -1, x, Max(-x - 1, 0) / (1 + x**2), 1, {"width": 1 / np.sinh(2)}, id="beside"),
        pytest.param(0, -1, x, 1 / (1 + x**2), 1, {}, id="on the zero"),
        pytest.param(0.3, -0.5 - x, x * sqrt(x + 1), Max(-x, 0), 1, {"low": -1}, id="then a wall"),
        pytest.param(1, 1, cos(x), sin(x), 2, {"width": 3}, id="many zeros"),
    ],
)
def test_a_line_crosses_a_zero(x0, drift, diffusion, terminal, T, grid):
    problem = Problem(0, T=T, x0=x0, drift=drift, diffusion=diffusion, terminal=terminal)
    wanted = by_differences(x0, drift, diffusion, terminal, T, **grid)
    assert solve(problem, tol=1e-5).y0 == pytest.approx(wanted, abs=1e-5)


def test_a_line_with_jumps_or_regimes():
    jumping = Problem(0, T=1, x0=1, drift=-1, diffusion=x, terminal=x, jumps=[Jump(1, -x / 2)])
    assert solve(jumping, tol=1e-5).y0 == pytest.approx(3 * np.exp(-0.5) - 2, abs=1e-5)
    state = {"drift": by_regime(1, -2), "diffusion": by_regime(x, x / 2), "regimes": [[-1, 1], [0, 0]]}
    switching = Problem(0, T=1, x0=1, terminal=x, **state)
    assert solve(switching, tol=1e-5).y0 == pytest.approx(2 - 3 / np.e, abs=1e-5)


PLANE = {"x0": [1, 0], "drift": [-1, 0], "diffusion": sp.diag(a, 1), "terminal": Max(-a, 0)}


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, id="plain"),
        pytest.param(
            {"x0": [0, 2], "drift": [0, 1], "diffusion": sp.diag(1, b - 3), "terminal": Max(b - 3, 0)},
            id="swapped, shifted and reflected",
        ),
        pytest.param({"diffusion": [[0.6 * a, -0.8 * a], [0, 1]]}, id="correlated"),
        pytest.param({"jumps": [Jump(1, [0, 0.5])]}, id="jumps"),
        pytest.param(
            {"diffusion": sp.diag(by_regime(a, -a), 1), "regimes": [[-1, 1], [1, -1]]}, id="regimes"
        ),
    ],
)
def test_a_plane_crosses_a_zero(changes):
    assert solve(Problem(0, T=1, **PLANE | changes), tol=3e-3).y0[0] == pytest.approx(DEBT, abs=3e-3)


def test_a_space_crosses_a_zero():
    (*_, c), _, _ = variables(m=1, d=3)
    problem = Problem(0, T=1, x0=[0, 0, 1], drift=[0, 0, -1], diffusion=sp.diag(1, 1, c / 2), terminal=c**2)
    # The mean is 1 - t, and the second moment m has m' = m/4 - 2(1 - t).
    assert solve(problem, tol=1e-2).y0[0] == pytest.approx(25 * np.exp(0.25) - 32, abs=1e-2)


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"drift": -1, "diffusion": sqrt(x)}, "across x = 0, beyond which its diffusion is not real"),
        ({"drift": -3 - x, "diffusion": x * sqrt(x + 1)}, "across x = -1, beyond which"),
        (
            {"drift": -0.1, "diffusion": sqrt(Abs(x))},
            "across x = 0, where its diffusion vanishes like a root",
        ),
        ({"drift": x**3}, "explodes"),
        ({"drift": -(x**2), "x0": -1}, "explodes"),
        ({"drift": exp(x)}, "explodes"),
        ({"drift": x**2, "diffusion": x}, "explodes"),
        ({"drift": x**2, "diffusion": sqrt(x)}, "explodes"),
        ({"drift": x**3, "x0": 0, "T": 0.2}, "explodes"),
        ({"drift": x**3, "x0": 0, "T": 0.1, "jumps": [Jump(1, 0.1)]}, "explodes"),
        ({"drift": by_regime(x**3, -(x**3)), "regimes": [[-1, 1], [1, -1]]}, "explodes"),
        ({"diffusion": 1 / (t - 0.5)}, "diffusion has a pole at t = 0.5"),
        ({"diffusion": 1 / sqrt(1 - t)}, "diffusion has a pole at t = 1"),
        ({"drift": -x / (1 - t), "x0": 0}, "drift has a pole at t = 1"),
        ({"drift": 1 / (t - 0.3) ** 2}, "drift has a pole at t = 0.3"),
    ],
)
def test_a_line_that_cannot_be_followed(state, words):
    with pytest.raises(ProblemError, match=words):
        solve(Problem(0, **{"T": 1, "x0": 1, "terminal": cos(x)} | state))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"diffusion": sp.diag(sqrt(Abs(a)), 1)}, r"x\[0\] = 0, where its diffusion vanishes like a root"),
        ({"drift": [0, (a - 1) / (1 - t)]}, "drift has a pole at t = 1"),
    ],
)
def test_a_plane_that_cannot_be_followed(changes, words):
    with pytest.raises(ProblemError, match=words):
        solve(Problem(0, T=1, **PLANE | changes))


def test_a_pole_that_can_be_integrated():
    problem = Problem(0, T=1, drift=1 / sqrt(1 - t), terminal=cos(x))
    assert solve(problem, tol=1e-3).y0 == pytest.approx(np.cos(2) * np.exp(-0.5), abs=1e-3)


def test_a_fast_drift_that_does_not_explode_in_time():
    state = {"x0": 0.1, "drift": x**2, "diffusion": x / 5, "terminal": cos(x)}
    wanted = by_differences(**state, width=0.05, low=0)
    assert solve(Problem(0, T=1, **state), tol=1e-6).y0 == pytest.approx(wanted, abs=1e-6)
