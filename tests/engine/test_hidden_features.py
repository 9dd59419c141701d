"""Features that both of two passes could miss: narrow in the solution, or far from the region."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

from absde_sym import Problem, Y, Z, manufacture, solve, t, variables, x

_, (Clock, _), _ = variables(2, 1)
r = sp.Symbol("r")
ROOT_PI = np.sqrt(np.pi)


def bell(value, sharpness):
    return sharpness * sp.exp(-((sharpness * (value - 0.437)) ** 2))


def soft_call(strike):
    return sp.log(1 + sp.exp(3000 * (Clock(t) - strike))) / 30


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        (bell(Clock(t), 200), ROOT_PI),
        (200 * sp.exp(sp.expand(-((200 * (Clock(t) - sp.Rational(3, 7))) ** 2)), evaluate=False), ROOT_PI),
        (bell(Clock(t + 0.1), 2e4) * (2e4 * (Clock(t + 0.1) - 0.437)) ** 2, ROOT_PI / 2),
        (sp.Integral(bell(Clock(t + r), 200), (r, 0, 0.3)), 0.3 * ROOT_PI),
        (soft_call(0.43) - 2 * soft_call(0.44) + soft_call(0.45), 0.01),
        (1e-5 / (1e-10 + (Clock(t) - 0.437) ** 2), np.arctan(0.437e5) + np.arctan(0.563e5)),
    ],
)
def test_a_narrow_feature_in_y(pulse, area, tol):
    solution = solve(Problem([1, pulse], T=1, terminal=[0, 0]), tol=tol)
    assert solution.y0 == pytest.approx([1, area], rel=tol, abs=tol)


def test_a_narrow_feature_that_holds_the_solution_back():
    y0 = solve(Problem(1 - 0.9 * bell(Y(t), 200) / 200, T=1, terminal=0), tol=1e-7).y0
    time, _ = quad(lambda y: 1 / (1 - 0.9 * np.exp(-((200 * (y - 0.437)) ** 2))), 0, y0, points=[0.4, 0.47])
    assert time == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("clearance", [1e-5, 1e-8])
def test_a_jump_that_the_solution_grazes(clearance):
    generator = [1 - (1 - t) / 0.437, 10 * sp.Heaviside(Clock(t) - 0.2185 + clearance)]
    solution = solve(Problem(generator, T=1, terminal=[0, 0]))
    assert solution.y0[1] == pytest.approx(20 * np.sqrt(0.874 * clearance), abs=1e-6)


@pytest.mark.parametrize(("gain", "strike", "side"), [(5, 8, 1), (4, 6, -1), (-5, 8, -1)])
def test_distant_data_that_a_quadratic_generator_draws_in(gain, strike, side):
    """By the Cole-Hopf transform the solution is the linear branch's, which has overtaken the flat one."""
    sign = np.sign(gain)
    solution = solve(
        Problem(gain * Z(t) ** 2, T=1, terminal=2 * sign * sp.Max(side * x - strike, 0)), tol=1e-2
    )
    assert (solution.y0, solution.z0) == pytest.approx(
        (4 * gain - 2 * sign * strike, 2 * sign * side), abs=1e-2
    )


@pytest.mark.filterwarnings("ignore::absde_sym.AccuracyWarning")
@pytest.mark.parametrize(("curvature", "T"), [(0.9, 1.25), (-0.75, 1.5)])
def test_errors_that_grow_until_the_generator_saturates_them(curvature, T):
    exact = sp.sin(2 * x + t + 1.5) + curvature * t * x**2
    generator = Y(t) / 2 + 0.93 * Y(t + 0.27 * (T - t)) * sp.cos(Y(t))
    solution = solve(manufacture(generator, exact=exact, T=T, x0=-0.65), tol=1e-4, effort=0.1)
    at = np.linspace(*solution.region, 101)
    allowed = max(1e-4, solution.error_estimate if solution.warnings else 0)
    assert solution.z(0, at) == pytest.approx(2 * np.cos(2 * at + 1.5), rel=allowed, abs=allowed)


@pytest.mark.parametrize(("centre", "width", "tol"), [(0.77, 0.01, 1e-4), (-2.37, 0.02, 1e-5)])
def test_a_narrow_feature_that_y_passes_in_space(centre, width, tol):
    pulse = 10 * sp.exp(-(((Clock(t) - centre) / width) ** 2))
    exact, _ = quad(
        lambda s: 10 * width * np.exp(-(centre**2) / (2 * s + width**2)) / np.sqrt(2 * s + width**2), 0, 1
    )
    assert solve(Problem([0, pulse], T=1, terminal=[x, 0]), tol=tol).y0[1] == pytest.approx(exact, abs=tol)


def test_growth_from_a_tiny_seed():
    assert solve(Problem(30 * (Y(t) - Y(t) ** 3), T=10, terminal=1e-100)).y0 == pytest.approx(1, abs=1e-6)


def test_a_front_that_invades_from_afar():
    """The reference is from fourth-order differences on two grids, which agree to 2e-5."""
    solution = solve(Problem(10 * Y(t) * (1 - Y(t)), T=3, terminal=sp.exp(-((x - 14) ** 2))), tol=1e-4)
    assert solution.y0 == pytest.approx(0.27247, abs=1.2e-4)


@pytest.mark.parametrize(("clearance", "T", "peaks", "tol"), [(1e-8, 3, 1, 1e-6), (1e-5, 10, 2, 1e-4)])
def test_an_oscillation_that_grazes_a_jump(clearance, T, peaks, tol):
    _, (sine, cosine, _), _ = variables(3, 1)
    generator = [cosine(t), -sine(t), sp.Heaviside(sine(t) - 1 + clearance)]
    solution = solve(Problem(generator, T=T, terminal=[0, 1, 0]), tol=tol)
    assert solution.y0[2] == pytest.approx(2 * peaks * np.arccos(1 - clearance), abs=tol)
