"""Distributed delays with awkward weights, and terms that do not split on several axes."""

import numpy as np
import pytest
import sympy as sp
from helpers import slope
from scipy.integrate import quad

from absde_sym import (
    AccuracyWarning,
    Problem,
    SolverError,
    ThetaScheme,
    Y,
    manufacture,
    solve,
    t,
    variables,
    verify,
    x,
)

r = sp.Symbol("r")
xs, (Ys,), (Zs,) = variables(1, 2)


@pytest.mark.parametrize(
    ("weight", "delay"),
    [
        (sp.exp(-r), r),
        (sp.Max(r - 0.13, 0), r),
        (sp.Heaviside(r - 0.13), r),
        (200 * sp.exp(-200 * r), r),
        (30 * sp.cos(90 * r), r),
        (100 * sp.exp(-(((r - 0.13) / 0.002) ** 2)), r),
        (1 / sp.sqrt(r), r),
        (-sp.log(r), r),
        (sp.S.One, sp.Abs(r - 0.13) + r**2),
    ],
)
def test_the_weight_of_a_distributed_delay(weight, delay):
    """Every read lies after T, so Y(0) is E[cos X] times an integral over r."""
    generator = sp.Integral(weight * Y(t + 0.25 + delay), (r, 0, 0.5))
    problem = Problem(generator, T=0.25, terminal=sp.cos(x))
    integrand = sp.lambdify(r, weight * sp.exp(-delay / 2), "math")
    total = quad(integrand, 0, 0.5, points=[0.12, 0.13, 0.14], epsabs=1e-12, limit=500)[0]
    wanted = np.exp(-1 / 8) * (1 + 2 * (1 - np.exp(-1 / 8)) * total)
    assert solve(problem, tol=1e-7).y0 == pytest.approx(wanted, abs=1e-7)
    assert solve(problem, ThetaScheme(steps=20)).y0 == pytest.approx(wanted, abs=1e-4)


def test_a_curved_delay_equals_its_change_of_variable():
    curved, singular = (
        solve(Problem(integral, T=1, terminal=sp.cos(x)), tol=1e-7).y0
        for integral in (
            sp.Integral(2 * Y(t + r**2), (r, 0, 0.5)),
            sp.Integral(Y(t + r) / sp.sqrt(r), (r, 0, 0.25)),
        )
    )
    assert curved == pytest.approx(singular, abs=2e-7)


@pytest.mark.parametrize("scheme", [None, ThetaScheme(steps=10)])
def test_a_weight_that_is_not_integrable_is_refused(scheme):
    with pytest.raises(SolverError, match=r"Y\(r \+ t\)/r.*integrable"):
        solve(Problem(sp.Integral(Y(t + r) / r, (r, 0, 1)), T=1, terminal=1), scheme)


def test_second_order_for_a_term_that_does_not_split_in_two_dimensions():
    line = Problem(sp.sin(Y(t + 0.2) * Y(t)), T=1, terminal=sp.cos(x), diffusion=sp.sqrt(2))
    plane = Problem(sp.sin(Ys(t + 0.2) * Ys(t)), T=1, terminal=sp.cos(xs[0] + xs[1]))
    wanted, counts = solve(line, tol=1e-7).y0, [10, 20, 30]
    errors = [abs(solve(plane, ThetaScheme(steps=n)).y0[0] - wanted) for n in counts]
    assert slope(counts, errors) == pytest.approx(2, abs=0.2)


def test_a_source_that_varies_in_one_direction_is_a_single_integral():
    problem = manufacture(sp.tanh(Ys(t + 0.2)), exact=sp.sin(xs[0] - 2 * xs[1] + t), T=0.5, x0=[1, 0])
    (integral,) = problem.generator.atoms(sp.Integral)
    assert len(integral.limits) == 1
    assert verify(problem).status == "proved"
    assert solve(problem, ThetaScheme(steps=10)).y0[0] == pytest.approx(np.sin(1), abs=5e-3)


def test_the_norm_of_z_is_solved_at_the_start_and_doubted_elsewhere():
    norm = sp.sqrt(Zs[0](t) ** 2 + Zs[1](t) ** 2)
    problem = Problem(norm / 2, T=1, terminal=sp.sin(xs[0]) + sp.cos(xs[1]), x0=[0.3, 0.2])
    solution = solve(problem, tol=1e-4)
    assert solution.y0 == pytest.approx(solve(problem, ThetaScheme(steps=60)).y0, abs=2e-4)
    with pytest.warns(AccuracyWarning, match="kink"):
        solution.z(0.9, [np.pi / 2, 0])
