"""Obstacles that a grid may miss: between its points, near a kink at T, and beside a noiseless axis."""

import numpy as np
import obstacle_references as oref
import pytest
from references import density, integral
from scipy.special import ndtr
from sympy import Abs, Heaviside, Max, Min, Piecewise, diag, sqrt

from absde_sym import AccuracyWarning, Problem, solve, t, variables, x

(a, b), (y,), _ = variables(m=1, d=2)


@pytest.mark.parametrize("level", [1.3, 1.9, 2.1])
def test_the_estimate_covers_a_barrier_between_grid_points(level):
    touch = Heaviside(b - level)
    solution = solve(Problem(0, T=1, terminal=touch, lower=touch, x0=[0, 0]), tol=0.05)
    errors = solution.y0 - 2 * ndtr(-level), solution.z0[0, 1] - 2 * density(level)
    assert max(np.abs(each).max() for each in errors) <= solution.error_estimate


def test_a_barrier_that_acts_only_near_the_end():
    early, late = np.sqrt([0.95, 0.05])
    wanted = ndtr(-0.45 / early) + integral(
        lambda w: 2 * density(w) * ndtr((w * early - 0.45) / late), -8, 0.45 / early
    )
    problem = Problem(0, T=1, terminal=0, lower=Heaviside(x - 0.45) * Heaviside(t - 0.95))
    assert solve(problem, tol=1e-3).y0 == pytest.approx(wanted, abs=1e-3)


def test_a_put_beside_the_running_integral_of_its_stock():
    put, state = Max(100 - a, 0), {"x0": [100, 0], "drift": [0.05 * a, a], "diffusion": diag(0.3 * a, 0)}
    solution = solve(Problem(-0.05 * y(t), T=1, terminal=put, lower=put, **state), tol=3e-3)
    assert solution.y0 == pytest.approx(oref.American(oref.Put(100, 0.05, 0, 0.3, 1))(0, 100)[0], rel=3e-3)


def test_z_is_not_trusted_beside_the_boundary_just_before_the_end():
    put, noise = Max(100 - sqrt(a * b), 0), [[0.2 * a, 0], [0.12 * b, 0.16 * b]]
    state = {"x0": [74, 61], "drift": [-0.023 * a, -0.014 * b], "diffusion": noise}
    solution = solve(Problem(-0.039 * y(t), T=1.127, terminal=put, lower=put, **state), tol=1e-3)
    with pytest.warns(AccuracyWarning):
        solution.z(1.105, [68.7, 56.8])


@pytest.mark.parametrize(
    ("generator", "lower"),
    [
        (0, Piecewise((2, (t > 0.97) & (t < 0.99)), (0, True))),
        (0, 2 - 3000 * (t - 0.97) ** 2),
        (Piecewise((-200, t > 0.99), (200, t > 0.98), (0, True)), 0),
    ],
    ids=["a window", "a peak", "a generator that turns"],
)
def test_an_obstacle_acts_while_a_terminal_kink_still_ripples(generator, lower):
    problem = Problem(generator, T=1, terminal=Min(Abs(a), 1), lower=lower, x0=[0, 0])
    assert solve(problem, tol=0.2).y0 == pytest.approx(2, abs=0.2)
