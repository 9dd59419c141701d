import numpy as np
import pytest
import sympy as sp
from helpers import bundled, slope, start_error
from scipy.special import ndtr

from absde_sym import (
    AccuracyWarning,
    CVaR,
    E,
    Problem,
    ProblemError,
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

r = sp.Symbol("r")


def rate(problem, counts, **options):
    """Of the largest error along a line through x0, since the error at one point can pass through zero."""
    at = np.linspace(0.8, 1.2, 5)
    u, z = (sp.lambdify(x, e.subs(t, 0)) for e in (problem.exact, problem.exact.diff(x) * problem.diffusion))
    solutions = [solve(problem, ThetaScheme(steps=n, **options)) for n in counts]
    return slope(counts, [np.abs([s.y(0, at) - u(at), s.z(0, at) - z(at)]).max() for s in solutions])


@pytest.mark.parametrize(
    "delay",
    [0, 0.3, sp.sqrt(2) / 5, 1.7, t**2 / 4, (1 - t) / 2, 0.8 - t / 2, 1e-4, sp.Min(0.3, 1 - t), abs(t - 0.5)],
    ids=str,
)
def test_each_delay_has_second_order(delay):
    generator = sp.sin(Y(t)) + Y(t + delay) / 2 - Z(t + delay) / 3
    problem = manufacture(generator, exact=sp.sin(x + 2 * t), T=1, x0=1)
    assert rate(problem, [20, 40, 80, 160]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        *(
            (name, [20, 40, 80])
            for name in ["constant_delay", "pantograph", "two_delays", "distributed_delay"]
        ),
        *((name, [20, 40, 80, 160]) for name in ["squared_expectation", "mean_absolute_move", "logistic"]),
        *((name, [20, 40, 80]) for name in ["ornstein_uhlenbeck", "cir_bond", "quadratic"]),
        ("system_2d", [10, 20, 40]),
        ("nonlinear_2d", [10, 20, 40]),
    ],
)
def test_second_order_against_references(name, counts):
    errors = [start_error(solve(bundled(name), ThetaScheme(steps=n)), name) for n in counts]
    assert slope(counts, errors) == pytest.approx(2, abs=0.2)
    assert errors[-1] < 1e-3


@pytest.mark.parametrize(
    "generator",
    [
        Y(t + 0.2) * Y(t + 0.45) / 2,
        Y(t + t / 2) * Z(t + 0.25) / 2,
        sp.exp(-((Y(t + 0.25) - Y(t)) ** 2)),
        sp.Integral(sp.exp(-r) * Z(t + r), (r, 0, t / 2)),
        E(Y(t + 0.3) ** 2) - E(Y(t + 0.3)) ** 2,
    ],
    ids=["joint law", "crossing delays", "unsplit", "growing window", "variance"],
)
def test_general_terms_have_second_order(generator):
    problem = manufacture(generator, exact=sp.sin(x + t), T=1, x0=1)
    assert rate(problem, [20, 40, 80]) == pytest.approx(2, abs=0.15)


def test_a_kinked_term_that_does_not_split_has_second_order():
    problem = manufacture(abs(Z(t + 0.25) - Z(t)), exact=x**2 * sp.exp(-t), T=1, x0=1)
    assert rate(problem, [20, 40, 80]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    "state",
    [
        {"drift": 0.7, "diffusion": 0.6},
        {"drift": sp.cos(t) - x, "diffusion": 0.5 + t / 3},
        {"drift": x / 10, "diffusion": x / 4},
        {"drift": 1 - x, "diffusion": sp.sqrt(x) / 2},
    ],
    ids=["drift", "varying", "geometric", "square root"],
)
def test_each_state_has_second_order(state):
    problem = manufacture(Y(t + 0.3) / 2 + sp.sin(Z(t)), exact=x**2 * sp.exp(-t), T=1, x0=1, **state)
    assert rate(problem, [20, 40, 80]) == pytest.approx(2, abs=0.15)


def test_a_one_dimensional_system_has_second_order():
    _, (u, v), (_, w) = variables(2, 1)
    generator = [v(t + 0.3) * u(t), w(t + t / 3) - u(t + 0.1)]
    problem = manufacture(generator, exact=[sp.sin(x + t), sp.cos(x - t)], T=1)
    solutions = [solve(problem, ThetaScheme(steps=n)) for n in (20, 40, 80)]
    errors = [np.abs([s.y0 - [0, 1], s.z0[:, 0] - [1, 0]]).max() for s in solutions]
    assert slope([20, 40, 80], errors) == pytest.approx(2, abs=0.15)


def test_three_dimensions():
    solution = solve(bundled("nonlinear_3d"), ThetaScheme(steps=6))
    assert solution.z0.shape == (1, 3) and start_error(solution, "nonlinear_3d") < 0.03


@pytest.mark.parametrize("theta", [(0, 0, 1), (1, 1, 1), (0.3, 0.9, 0.4)])
def test_other_weights_have_first_order(theta):
    problem = manufacture(Y(t + 0.3), exact=sp.sin(x + 2 * t), T=1, x0=1)
    assert rate(problem, [40, 80, 160], theta=theta) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("name", "bound"), [("joint_law", 1e-6), ("peng_yang_abs", 1e-5), ("own_terminal_z", 2e-2)]
)
def test_references_at_a_hundred_steps(name, bound):
    assert start_error(solve(bundled(name), ThetaScheme(steps=100)), name) < bound


@pytest.mark.parametrize("digital", [False, True])
def test_the_error_does_not_oscillate_with_the_strike(digital):
    K, errors = sp.Symbol("K"), []
    problem = Problem(
        -Y(t), T=1, terminal=sp.Heaviside(x - K) if digital else sp.Max(x - K, 0), parameters={K: 0}
    )
    for strike in np.linspace(0.1, 0.1 + 40**-0.75, 7):
        call = np.exp(-(strike**2) / 2) / np.sqrt(2 * np.pi) - strike * ndtr(-strike)
        value = solve(problem.with_parameters(K=strike), ThetaScheme(steps=40)).y0
        errors.append(value / (np.exp(-1) * (ndtr(-strike) if digital else call)) - 1)
    assert np.ptp(errors) < 1e-3 * np.abs(errors).max() < 1e-6


def test_initial_margin():
    assert (
        start_error(solve(bundled("initial_margin_call"), ThetaScheme(steps=100)), "initial_margin_call")
        < 1e-4
    )


def test_parameters_reach_delays_and_the_final_time():
    d, T = sp.symbols("d T", positive=True)
    problem = Problem(Y(t + d), T=T, terminal=sp.sin(x), x0=d, parameters={d: 0.1, T: 1})
    written = Problem(Y(t + 0.35), T=0.8, terminal=sp.sin(x), x0=0.35)
    scheme = ThetaScheme(steps=20)
    assert solve(problem.with_parameters(d=0.35, T=0.8), scheme).y0 == pytest.approx(
        solve(written, scheme).y0
    )


def test_keep_chooses_what_the_solution_holds():
    everything, start = (solve(bundled("hu_jiang_2"), ThetaScheme(keep=keep)) for keep in ("all", "start"))
    assert everything.y(0.333, 0.5) == pytest.approx(np.sin(0.833), abs=1e-4)
    assert start.y0 == everything.y0 and len(start.dense.values) == 1
    with pytest.raises(ProblemError, match='keep="all"'):
        start.y(0.5, 0)


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ({"terminal": sp.exp(-((100 * x - 70) ** 2))}, "Pass dx="),
        ({"terminal": sp.Piecewise((1, abs(x) < 0.005), (0, True))}, "Pass dx="),
        ({"terminal": x, "drift": -200 * x}, "at least steps="),
    ],
    ids=["bump", "window", "reversion"],
)
def test_a_grid_that_cannot_see_the_problem_warns(given, advice):
    with pytest.warns(AccuracyWarning, match=advice):
        solve(Problem(0, T=1, **given), ThetaScheme(steps=40))


def test_memory_is_refused_before_it_is_allocated():
    with pytest.raises(SolverError, match="GiB.*Reduce steps.*max_memory"):
        solve(bundled("nonlinear_3d"), ThetaScheme(steps=1000))
    with pytest.raises(SolverError, match="GiB"):
        solve(Problem(sp.Integral(Y(t + r), (r, 0, 1000)), T=1, terminal=sp.sin(x)), ThetaScheme(steps=100))


@pytest.mark.parametrize(
    ("generator", "words"),
    [
        (sp.sin(sp.Integral(Y(t + r), (r, 0, 1))), "sin.*Integral.*whole future"),
        (CVaR(Y(t + 1) + Y(t + 2), 0.9), "CVaR.*several later times"),
    ],
)
def test_what_cannot_be_computed_is_refused_by_name(generator, words):
    with pytest.raises(ProblemError, match=words):
        solve(Problem(generator, T=1, terminal=x), ThetaScheme(steps=4))


@pytest.mark.parametrize(
    "pulse",
    [sp.exp(-(((t - 0.373) / 0.002) ** 2)), sp.Piecewise((1, (t > 0.372) & (t < 0.376)), (0, True))],
)
def test_a_pulse_between_two_steps_warns(pulse):
    problem = Problem(100 * pulse - Y(t), T=1, terminal=sp.sin(x))
    with pytest.warns(AccuracyWarning, match="pulse at t = 0.37"):
        solve(problem, ThetaScheme(steps=100))
    assert not solve(problem, ThetaScheme(steps=2000, dx=0.1)).warnings


def test_a_state_that_forgets_its_start_within_the_delay():
    xs, (Ys,), _ = variables(1, 2)
    drift = [-800 * xs[0] + xs[1], -900 * xs[1]]
    problem = Problem(Ys(t + 1), T=1, terminal=xs[1] ** 2, drift=drift, diffusion=30)
    with pytest.warns(AccuracyWarning, match="Lipschitz"):
        assert solve(problem, ThetaScheme(steps=10)).y0 == pytest.approx(1, abs=1e-2)
