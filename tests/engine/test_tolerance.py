import numpy as np
import pytest
import references
import reliability
import sympy as sp
from helpers import bundled, normal_mean, start_error
from scipy.special import ndtr

from absde_sym import (
    AccuracyWarning,
    Problem,
    SolverError,
    ThetaScheme,
    Y,
    Z,
    manufacture,
    solve,
    t,
    variables,
    x,
)
from absde_sym.cli.targets import bundled as catalogue

LOOSER = {"nonlinear_3d": 1e-4, "nonlinear_2d": 1e-6, "margrabe_exchange": 1e-5, "bergman_spread": 1e-5}
LOOSER |= {"initial_margin_butterfly": 1e-5, "initial_margin_call": 2e-6, "margin_proxy_call": 1e-6}
LOOSER |= {"margin_with_gaps": 2e-6, "kou_call": 1e-7, "mean_absolute_move": 1e-7, "peng_yang_abs": 1e-7}
LOOSER |= {"american_put": 1e-6, "bermudan_put": 1e-6, "put_looking_ahead": 1e-5, "merton_put": 1e-5}
LOOSER |= {"initial_margin_put": 1e-5, "penalised_put": 1e-5, "max_call_2d": 1e-3, "two_obstacles": 1e-6}
LOOSER |= {"heston_call": 1e-5, "heston_touching_zero": 1e-4, "heston_looking_ahead": 1e-5}
LOOSER |= {"asian_call": 1e-4, "two_factor_bond": 1e-6, "kinetic": 1e-6, "changing_2d": 1e-6}
LOOSER |= {"basket_margin": 1e-3}
LOOSER |= dict.fromkeys(["allen_cahn_100", "default_risk_100", "hjb_100", "two_rates_100"], 2e-2)
QUICK_WITH_OBSTACLES = [254, 59, 164, 119, 324, 379, 484, 589, 44, 49]
"""A seed from each family."""


@pytest.mark.parametrize("name", catalogue())
def test_the_catalogue_meets_its_references(name):
    tol = LOOSER.get(name, 1e-9)
    solution = solve(bundled(name), tol=tol)
    assert start_error(solution, name) <= tol
    assert solution.error_estimate <= tol


@pytest.mark.parametrize("seed", [seed for seed in range(32) if seed % 5 < 4] + QUICK_WITH_OBSTACLES)
def test_a_sample_of_random_problems(seed):
    outcome = reliability.trial(seed)
    assert outcome.miss <= 1 and not outcome.warned


@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize("region", [None, (-12, 20)])
def test_dense_output_meets_the_tolerance(tol, region):
    solution = solve(bundled("hu_jiang_2"), tol=tol, region=region)
    assert solution.region == pytest.approx(region or (-3, 3)) and solution.trusted_until == 1
    times, places = np.linspace(0, 1, 37)[:, None], np.linspace(*solution.region, 101)
    assert np.abs(solution.y(times, places) - np.sin(times + places)).max() <= tol
    assert np.abs(solution.z(times, places) - np.cos(times + places)).max() <= tol


def test_exact_plays_no_part():
    right = bundled("hu_jiang_2")
    a, b = (
        solve(Problem(right.generator, T=1, terminal=right.exact, exact=u)) for u in (None, sp.exp(9 * x))
    )
    assert (a.y0, a.error_estimate, a.stats["grid"]) == (b.y0, b.error_estimate, b.stats["grid"])


def test_slabs_end_on_the_breakpoints():
    edges = solve(bundled("constant_delay"), tol=1e-9).dense.edges
    assert all(np.abs(edges - time).min() < 1e-12 for time in (0.7, 0.4, 0.1))


def test_a_very_short_delay_does_not_force_short_steps():
    solution = solve(Problem(-Y(t + 1e-6), T=1, terminal=1), tol=1e-9)
    assert solution.stats["steps"] < 30
    assert solution.y0 == pytest.approx(np.exp(-1) * (1 - 1e-6), abs=1e-9)


@pytest.mark.parametrize(
    ("terminal", "cuts"),
    [
        (100 * sp.exp(-(((x - 0.7) * 100) ** 2)), (0.6, 0.7, 0.8)),
        (sp.Piecewise((100, abs(x - 0.7) < 0.005), (0, True)), (0.695, 0.705)),
        (sp.tanh(200 * (x - 0.2)), (0.1, 0.2, 0.3)),
        (sp.sin(50 * x) + x, tuple(range(-9, 10))),
        (sp.sqrt(abs(x)), (0,)),
        (sp.exp(3 * x), (3,)),
    ],
    ids=["bump", "window", "front", "wave", "cusp", "growth"],
)
def test_awkward_terminal_data(terminal, cuts):
    solution = solve(Problem(0, T=1, terminal=terminal, x0=0.3), tol=1e-7)
    assert solution.y0 == pytest.approx(normal_mean(terminal, 0.3, cuts), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    ("problem", "wanted"),
    [
        (Problem(1000 * sp.exp(-(((t - 0.4) * 1000) ** 2)), T=1, terminal=0), np.sqrt(np.pi)),
        (Problem(sp.sqrt(abs(t - 0.37)) * Y(t), T=1, terminal=1), np.exp((0.37**1.5 + 0.63**1.5) / 1.5)),
        (Problem(Y(t) ** 2, T=0.499, terminal=2), 1000),
        (Problem(Z(t) ** 2 / 2, T=1, terminal=sp.Heaviside(x), x0=0.3), np.log(1 + (np.e - 1) * ndtr(0.3))),
        (
            Problem(100 * sp.exp(-(((x - 0.4) * 100) ** 2)), T=1, terminal=0),
            references.integral(lambda s: np.exp(-0.16 / (2 * s + 1e-4)) / np.sqrt(2 * s + 1e-4), 0, 0.01, 1),
        ),
        (
            Problem(-x * Y(t), T=2, terminal=1, x0=0, drift=(0.04 - x) / 2, diffusion=sp.sqrt(x) / 2),
            references.cir_bond(0.5, 0.04, 0.5, 2, 0)[0],
        ),
    ],
    ids=["pulse", "cusp in time", "near blow-up", "quadratic digital", "narrow source", "from zero"],
)
def test_awkward_generators(problem, wanted):
    assert solve(problem).y0 == pytest.approx(wanted, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    "generator", [-1e6 * Y(t) + Y(t + 0.2), 20 * Z(t), sp.tanh(Y(t + 0.3))], ids=["stiff", "fast", "integral"]
)
def test_manufactured_in_one_dimension(generator):
    solution = solve(manufacture(generator, exact=sp.sin(x + t), T=1), tol=1e-9)
    assert (solution.y0, solution.z0) == pytest.approx((0, 1), abs=1e-9)
    assert solution.stats["steps"] < 80


(a, b), (U,), _ = variables(1, 2)


@pytest.mark.parametrize(
    "state",
    [
        {"drift": [1, -2], "diffusion": [[0.5, 0], [0.2, 0.4]]},
        {"drift": [-10 * a, -5 * b]},
        {"drift": [-a, -2 * b], "diffusion": [[0.5, 0], [0.2, 0.4]]},
        {"drift": [a / 10, 0], "diffusion": [[a / 5, 0], [b / 10, b / 5]]},
    ],
    ids=["drift", "strong reversion", "correlated reversion", "geometric"],
)
def test_states_in_two_dimensions(state):
    problem = manufacture(U(t + 0.3) / 2, exact=a * b * sp.exp(-t) + a**2, T=1, x0=[1, 0.5], **state)
    solution, noise = solve(problem, tol=1e-5), problem.diffusion.subs({a: 1, b: 0.5})
    assert solution.y0 == pytest.approx([1.5], rel=1e-5)
    assert solution.z0 == pytest.approx([[2.5, 1]] @ np.array(noise, dtype=float), abs=1e-5)


def test_dense_output_near_a_kink_is_right_or_warns():
    solution = solve(Problem(0, T=1, terminal=sp.Max(x, 0)))
    places = np.linspace(-0.5, 0.5, 201)
    assert 0.99 <= solution.trusted_until < 1
    assert solution.z(0.98, places) == pytest.approx(ndtr(places / np.sqrt(0.02)), abs=1e-6)
    with pytest.warns(AccuracyWarning, match="near a kink.*holds for t <="):
        solution.z(1 - 1e-9, places)


@pytest.mark.parametrize(
    ("problem", "options", "reason"),
    [
        (bundled("hu_jiang_2"), {"tol": 1e-17}, "Rounding error"),
        (bundled("bergman_spread"), {"tol": 1e-10, "effort": 0.003}, "effort limit"),
        (Problem(0, T=1, terminal=1e8 * sp.exp(-(((x - 0.7) * 1e8) ** 2))), {}, "too narrow"),
    ],
    ids=["rounding", "effort", "narrow"],
)
def test_a_missed_tolerance_warns_and_says_why(problem, options, reason):
    with pytest.warns(AccuracyWarning, match=reason) as caught:
        solution = solve(problem, **options)
    assert caught[0].filename == __file__
    assert solution.error_estimate > solution.stats["tol"] and solution.warnings


def test_no_result_within_the_effort_is_an_error():
    with pytest.raises(SolverError, match="effort"):
        solve(bundled("hu_jiang_2"), effort=1e-7)


def test_progress_is_reported():
    calls = []
    solve(bundled("hu_jiang_2"), progress=lambda task, fraction: calls.append(fraction))
    assert len(calls) > 3 and calls[-1] == 1 and all(0 <= each <= 1 for each in calls)


@pytest.mark.parametrize("generator", [sp.Abs(Z(t + 0.3) - Z(t)) / 2, sp.Max(Y(t + 0.2), 0)])
def test_a_manufactured_source_with_a_kink_under_its_integral(generator):
    solution = solve(manufacture(generator, exact=sp.sin(t + x), T=1), tol=1e-5)
    assert (solution.y0, solution.z0) == pytest.approx((0, 1), abs=1e-5)
    assert solution.stats["grid"][0] < 1000


def test_a_source_whose_integrand_lives_only_in_a_far_tail():
    problem = manufacture(sp.Max(Y(t + 0.002), 0), exact=sp.sin(t + x), T=0.2, x0=1)
    assert solve(problem, ThetaScheme(steps=10)).y0 == pytest.approx(np.sin(1), abs=1e-3)


def test_a_kink_inside_a_distributed_delay():
    r = sp.Symbol("r")
    problem = Problem(sp.Integral(sp.Abs(Y(t + r)), (r, 0, 0.3)), T=0.5, terminal=x)
    solution, stepped = solve(problem, tol=1e-4), solve(problem, ThetaScheme(steps=40))
    assert solution.y0 == pytest.approx(stepped.y0, abs=1e-4)
    assert solution.stats["passes"] <= 3


@pytest.mark.parametrize(
    ("generator", "terminal", "wanted"),
    [
        pytest.param(30 * Y(t), 1e-13 * sp.cos(x), 1e-13 * np.exp(29.5), id="tiny data that grows"),
        pytest.param(20 * sp.cos(400 * t) * Y(t), 1, np.exp(np.sin(400) / 20), id="hundreds of steps"),
        pytest.param(1 / sp.sqrt(1 - t), 0, 2, id="an integrable singularity"),
    ],
)
def test_errors_that_two_passes_could_share(generator, terminal, wanted):
    assert solve(Problem(generator, T=1, terminal=terminal)).y0 == pytest.approx(wanted, rel=1e-6, abs=1e-6)


def test_a_singularity_in_time_warns_or_fails():
    with pytest.warns(AccuracyWarning, match="singular in time"):
        solve(Problem(1 / sp.sqrt(1 - t), T=1, terminal=0), tol=1e-10)
    with pytest.raises(SolverError, match="t = 0.5"):
        solve(Problem(1 / (t - 0.5), T=1, terminal=0))


def test_a_blow_up_that_comes_from_far_away():
    with pytest.raises(SolverError, match=r"t = 0\.7.*blow up"):
        solve(Problem(Z(t) ** 2, T=1, terminal=x**2))


def test_the_logarithm_of_a_solution_that_is_zero_to_rounding():
    problem = Problem(-Y(t) * sp.log(Y(t)), T=1, terminal=sp.exp(-(x**2)))
    assert solve(problem).y0 == pytest.approx(solve(problem, ThetaScheme(steps=200)).y0, abs=1e-5)
