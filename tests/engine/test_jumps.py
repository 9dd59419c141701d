"""Jumps: marks, U, and what a later value sees of them. The references are moments and transforms."""

import jump_references as jref
import numpy as np
import pytest
import references
import sympy as sp
from helpers import bundled, slope, start_error
from scipy import stats as laws
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from sympy import stats

from absde_sym import (
    AccuracyWarning,
    CVaR,
    E,
    Jump,
    Problem,
    ProblemError,
    ThetaScheme,
    U,
    X,
    Y,
    Z,
    solve,
    t,
    variables,
    x,
)

J, r = stats.Normal("J", 0.2, 0.3), sp.Symbol("r")
NORMAL = laws.norm(0.2, 0.3)
MARKS = {
    "log-normal": (stats.LogNormal("L", -1, 0.4), laws.lognorm(0.4, scale=np.exp(-1)), lambda m: m),
    "gamma with a pole": (stats.Gamma("G", 0.3, 0.8), laws.gamma(0.3, scale=0.8), lambda m: m),
    "uniform": (stats.Uniform("V", -0.9, 0.4), laws.uniform(-0.9, 1.3), lambda m: m),
    "capped": (sp.Min(stats.Exponential("C", 2), 0.7), laws.expon(scale=0.5), lambda m: min(m, 0.7)),
    "stepped": (sp.Piecewise((J, J > 0.3), (-1, True)), NORMAL, lambda m: m if m > 0.3 else -1),
}


def mean(law, function, *cuts):
    ends = law.ppf(1e-17), law.isf(1e-17)
    return references.integral(lambda m: function(m) * law.pdf(m), *ends, *cuts)


def wave_error(solution, amplitude, k=1.0, noise=1.0):
    wave = amplitude * np.exp(1j * k * solution.x0)
    return max(abs(solution.y0 - wave.imag), abs(solution.z0 - noise * k * wave.real))


@pytest.mark.parametrize("name", MARKS)
def test_each_family_of_marks(name):
    size, law, move = MARKS[name]
    cuts = [cut for cut in (0.3, 0.7) if law.ppf(1e-9) < cut < law.isf(1e-9)]
    change = mean(law, lambda m: np.cos(move(m)) - 1, *cuts) + 1j * mean(
        law, lambda m: np.sin(move(m)), *cuts
    )
    solution = solve(Problem(0, T=1, terminal=sp.sin(x), x0=0.4, jumps=[Jump(2, size)]), tol=1e-8)
    amplitude = np.exp(2 * change - 0.5)
    assert wave_error(solution, amplitude) < 1e-8
    assert solution.u(0, 1) == pytest.approx((amplitude * change * np.exp(1j)).imag, abs=1e-8)


@pytest.mark.parametrize("rate", [0, 0.01, 100])
def test_rare_and_frequent_jumps_need_no_settings(rate):
    move = stats.Normal("J", -0.02, 0.04)
    growth = -rate * (np.exp(-0.02 + 0.0008) - 1)
    jump = Jump(rate, x * (sp.exp(move) - 1))
    problem = Problem(
        0, T=1, terminal=sp.Max(x - 1, 0), x0=1, drift=growth * x, diffusion=0.1 * x, jumps=[jump]
    )
    mixture = jref.normal_mixture(1, 0.1, rate, -0.02, 0.04).T
    wanted = sum(p * references.option("call", 1, m + growth - 0.005, s, True) for p, m, s in mixture) * [
        1,
        0.1,
    ]
    solution = solve(problem, tol=1e-7)
    assert (solution.y0, solution.z0) == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize(
    ("term", "function"),
    [
        (sp.Abs(U(t)), abs),
        (J * U(t + 0.3), lambda m: m * m),
        (U(t) * U(t + 0.3), lambda m: m * m),
        (sp.Max(U(t + 0.3) - 0.3, 0), lambda m: max(m - 0.3, 0)),
        (sp.Heaviside(J - 0.3) * U(t), lambda m: m * (m > 0.3)),
        (E(U(t)) ** 2, lambda m: 0.04),
        (U(t) * Z(t + 0.3), lambda m: m),
        (J * sp.Integral(U(t + r), (r, 0, 0.5)), lambda m: m * m / 2),
        (CVaR(U(t), 0.9), lambda m: m * (m > NORMAL.ppf(0.9)) / 0.1),
    ],
    ids=lambda given: str(given) if isinstance(given, sp.Expr) else "",
)
def test_terms_in_the_marks(term, function):
    """Y = X + a(t), so every U is the mark."""
    solution = solve(Problem(term, T=1, terminal=x, jumps=[Jump(1.5, J)]), tol=1e-7)
    assert solution.y0 == pytest.approx(0.3 + mean(NORMAL, function, 0, 0.3, NORMAL.ppf(0.9)), abs=1e-7)


def test_two_sources_draw_independently():
    jumps = [Jump(1, J), Jump(2, stats.FiniteRV("F", {1: 0.25, -0.5: 0.75}))]
    generator = (U(t, source=0) + U(t, source=1)) ** 2 + sp.cos(U(t, source=0) * U(t, source=1))
    cosine = mean(NORMAL, lambda m: np.cos(m) / 4 + 3 * np.cos(m / 2) / 4)
    wanted = 0.2 - 0.25 + (0.13 - 0.05 + 0.4375) + cosine
    assert solve(Problem(generator, T=1, terminal=x, jumps=jumps), tol=1e-8).y0 == pytest.approx(
        wanted, abs=1e-8
    )


@pytest.mark.parametrize("size", [0.7, J])
def test_u_after_T_comes_from_kinked_terminal_data(size):
    """The generator reads only the data, and the jumps never come, so Y(0) is an integral of the data."""
    problem = Problem(U(t + 1) ** 2, T=1, terminal=sp.Max(x, 0), jumps=[Jump(0, size)])
    nodes, weights = np.polynomial.legendre.leggauss(12)

    def squared(m):
        def at(s):
            return references.integral(
                lambda y: (max(y + m, 0) - max(y, 0)) ** 2 * references.density(y / s) / s, -15, 0, -m, 15
            )

        return weights @ [at(np.sqrt(1.5 + v / 2)) for v in nodes] / 2

    if size is J:
        marks, shares = np.polynomial.legendre.leggauss(24)
        sides = [(end * (marks + 1) / 2, abs(end) * shares / 2) for end in (-2, 2.4)]
        total = sum(w * NORMAL.pdf(m) * squared(m) for side in sides for m, w in zip(*side))
    wanted = references.density(0) + (total if size is J else squared(size))
    assert solve(problem, tol=1e-6).y0 == pytest.approx(wanted, abs=1e-6)


def test_rates_sizes_and_laws_that_depend_on_the_state():
    """L keeps the quadratics, so the later mean of one is a matrix exponential."""
    jumps = [Jump(1 + x, stats.Exponential("A", 5)), Jump(2, stats.Uniform("B", -x / 2, 0))]
    state = {"x0": 0.5, "drift": 1 - x, "diffusion": sp.sqrt(x) / 2, "jumps": jumps}
    matrix = np.array([[0, 1.2, 0.08], [0, -1.3, 2.73], [0, 0, -2 + 0.4 - 1 + 1 / 6]])
    flow = expm(0.3 * matrix)
    later = [lambda s: s + 0.3]
    value = references.delay_ode(
        lambda s, now, ahead: matrix @ now + flow @ ahead, later, lambda s: np.eye(3)[2], 0.5
    )
    solution = solve(Problem(Y(t + 0.3), T=0.5, terminal=x**2, **state), tol=1e-6)
    assert solution.y0 == pytest.approx(value(0) @ [1, 0.5, 0.25], rel=1e-6)


def test_a_size_that_changes_with_time():
    solution = solve(Problem(U(t), T=1, terminal=sp.sin(x), jumps=[Jump(sp.Heaviside(t - 0.3), t)]), tol=1e-8)
    change = [(np.exp(1j) - np.exp(1j * a)) / 1j - (1 - a) for a in (0, 0.3)]
    assert wave_error(solution, np.exp(sum(change) - 0.5)) < 1e-8


def test_jumps_without_a_diffusion():
    problem = Problem(0, T=1, terminal=x**2, x0=2, drift=0.1 * x, diffusion=0, jumps=[Jump(3, -x / 5)])
    solution = solve(problem, tol=1e-7)
    assert (solution.y0, solution.z0) == pytest.approx((4 * np.exp(0.2 - 3 * 0.36), 0), abs=2e-7)


def test_a_generator_that_makes_rare_jumps_frequent_widens_the_domain():
    problem = Problem(12 * U(t), T=1, terminal=sp.exp(-((x - 36) ** 2)), jumps=[Jump(0.01, 3)])
    counts = np.arange(60)
    wanted = laws.poisson.pmf(counts, 12.01) @ np.exp(-((3 * counts - 36) ** 2) / 3) / np.sqrt(3)
    assert solve(problem, tol=1e-5).y0 == pytest.approx(wanted, abs=1e-5)


def test_a_mean_over_the_marks_that_diverges_is_refused():
    mark = stats.Exponential("J", 1)
    with pytest.raises(ProblemError, match="does not converge"):
        solve(Problem(sp.exp(1.1 * mark), T=1, terminal=sp.sin(x), jumps=[Jump(1, mark)]))
    slow = solve(Problem(sp.exp(0.8 * mark), T=1, terminal=0, jumps=[Jump(1, mark)]))
    assert slow.y0 == pytest.approx(5, rel=1e-6)


def test_a_term_that_does_not_split_in_two_dimensions():
    (a, b), (y,), _ = variables(1, 2)
    problem = Problem(
        sp.cos(y(t + 0.3) - y(t)) ** 5, T=0.3, terminal=(3 * a + 4 * b) / 5, jumps=[Jump(1, [0.5, 0.25])]
    )
    counts = np.arange(12)[:, None]

    def slope_of(s, now, ahead):
        waves = np.cos(np.array([1, 3, 5]) * (ahead - now + 0.5 * counts)) * np.exp(
            -0.15 * np.array([1, 9, 25])
        )
        return 0.5 + laws.poisson.pmf(counts[:, 0], 0.3) @ waves @ [10, 5, 1] / 16

    wanted = references.delay_ode(slope_of, [lambda s: s + 0.3], lambda s: 0.0, 0.3)(0)
    assert solve(problem, tol=1e-3).y0 == pytest.approx([wanted], abs=1e-3)


def test_a_system_in_three_dimensions():
    xs, _, _ = variables(2, 3)
    phase = xs[0] - xs[1] / 2 + xs[2] / 3
    problem = Problem(
        [U[1](t), -U[0](t)], T=0.3, terminal=[sp.cos(phase), sp.sin(phase)], jumps=[Jump(1, [J, 0, 0.3])]
    )
    wave = np.exp(0.3 * ((1 - 1j) * (np.exp(0.3j - 0.045) - 1) - (1 + 1 / 4 + 1 / 9) / 2))
    assert solve(problem, tol=1e-4).y0 == pytest.approx([wave.real, wave.imag], abs=1e-4)


@pytest.mark.parametrize("name", ["jump_wave", "exponential_utility", "regime_wave"])
def test_the_theta_scheme_is_of_second_order(name):
    counts = [20, 40, 80]
    errors = [start_error(solve(bundled(name), ThetaScheme(steps=n)), name) for n in counts]
    assert slope(counts, errors) == pytest.approx(2, abs=0.1) and errors[-1] < 2e-4


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"x0": 1, "diffusion": x / 5, "jumps": [Jump(1, -x)]}, "leave the state's domain"),
        ({"x0": 1, "diffusion": x / 5, "jumps": [Jump(1, x * J)]}, "leave the state's domain"),
        ({"x0": 1, "diffusion": sp.sqrt(x), "jumps": [Jump(1, -0.3)]}, "leave the state's domain"),
        ({"jumps": [Jump(1 + x / 3, 1)]}, "rate of jump 0 is -"),
        ({"regimes": [[-2 - x, 2 + x], [0, 0]]}, "rate from regime 0 to regime 1 is -"),
        ({"jumps": [Jump(1, sp.Max(J, stats.Normal("K", 0, 1)))]}, "several marks"),
    ],
)
def test_what_goes_wrong_away_from_the_start_is_refused(arguments, words):
    with pytest.raises(ProblemError, match=words):
        solve(Problem(0, T=1, terminal=sp.sin(x), **arguments))


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (CVaR(U(t + 0.1), 0.9), "CVaR of"),
        (sp.Abs(U(t)) * U(t + 0.1), "kink in the present"),
        (sp.Abs(Y(t) + Y(t + 0.1) - Y(t + 0.2)), "several later times"),
    ],
)
def test_terms_that_are_not_supported_are_refused_by_name(term, words):
    with pytest.raises(ProblemError, match=words):
        solve(Problem(term, T=1, terminal=sp.sin(x), jumps=[Jump(1, J)]))


@pytest.mark.parametrize(("rate", "tol"), [(0.01, 1e-4), (1, 1e-6)])
def test_a_jump_across_the_whole_domain(rate, tol):
    problem = Problem(0, T=1, terminal=x, x0=10, diffusion=0.1, jumps=[Jump(rate, -2 * x)])
    assert solve(problem, tol=tol).y0 == pytest.approx(10 * np.exp(-2 * rate), rel=tol)
    assert solve(problem, ThetaScheme(steps=10)).y0 == pytest.approx(10 * np.exp(-2 * rate), rel=1e-4)


def test_a_rate_that_is_negative_only_where_the_state_cannot_go():
    hawkes = Problem(0, T=1, terminal=x, x0=1, drift=2 * (1 - x), diffusion=0, jumps=[Jump(x, 0.5)])
    assert solve(hawkes, tol=1e-5).y0 == pytest.approx(4 / 3 - np.exp(-1.5) / 3, rel=1e-5)


def test_a_state_that_starts_on_its_wall():
    state = {"drift": 0.04 - x, "diffusion": 0.6 * sp.sqrt(x), "jumps": [Jump(2, stats.Exponential("J", 10))]}
    solution = solve(Problem(0, T=1, terminal=x, **state))
    assert solution.y0 == pytest.approx(0.24 * (1 - np.exp(-1)), abs=1e-6) and solution.region[1] < 5


@pytest.mark.parametrize("width", [0.01, 0.002])
def test_a_narrow_weight_on_the_mark(width):
    weight = sp.exp(-(((J - 0.7) / width) ** 2)) / width
    wanted = mean(NORMAL, lambda m: m * m * np.exp(-(((m - 0.7) / width) ** 2)) / width, 0.65, 0.7, 0.75)
    solution = solve(Problem(weight * U(t) ** 2, T=1, terminal=x, jumps=[Jump(1, J)]), tol=1e-5)
    assert solution.y0 == pytest.approx(0.2 + wanted, abs=1e-5)


def test_a_quantile_on_an_atom_of_the_state_is_doubted():
    problem = Problem(CVaR(X(t + 1) - x, 0.9), T=1, terminal=0, diffusion=0, jumps=[Jump(2, 1)])
    with pytest.warns(AccuracyWarning):
        solution = solve(problem, tol=1e-3, effort=0.1)
    counts = np.arange(5, 40)
    wanted = 4 + (counts - 4) @ laws.poisson.pmf(counts, 2) / 0.1
    assert abs(solution.y0 / wanted - 1) < solution.error_estimate


def test_jumps_leave_the_domain_of_a_square_root_factor_small():
    """The transform of a Cox-Ingersoll-Ross factor that jumps by 0.1, from its Riccati equation."""
    state = {"x0": 0.46, "drift": 0.3 - 1.7 * x, "diffusion": 0.8 * sp.sqrt(x), "jumps": [Jump(0.3, 0.1)]}
    solution = solve(Problem(0, T=1, terminal=sp.sin(2 * x), **state))

    def slopes(_, parts):
        return [-1.7 * parts[0] + 0.32 * parts[0] ** 2, 0.3 * parts[0] + 0.3 * np.expm1(0.1 * parts[0])]

    exponent = solve_ivp(slopes, (0, 1), [2j, 0], rtol=1e-10, atol=1e-12).y[:, -1] @ [0.46, 1]
    assert solution.y0 == pytest.approx(np.exp(exponent).imag, abs=1e-6)
    assert solution.stats["grid"][0] < 500


@pytest.mark.parametrize("noise", [0, 0.03, 0.6])
@pytest.mark.parametrize("turn", [1, -1])
def test_a_jumping_position_carried_by_its_velocity_needs_little_effort(noise, turn):
    """Y is the transform of the state, times the solution of a delay equation."""
    axes, (y,), _ = variables(1, 2)
    position, velocity = axes[::turn]
    state = {"x0": [0.1, -0.3], "drift": [velocity, -velocity], "diffusion": [[noise, 0], [0, 0.6]]}
    problem = Problem(
        y(sp.Min(t + 0.5, 0.8)) / 2,
        T=0.8,
        terminal=sp.sin(position + velocity / 2),
        jumps=[Jump(1.5, [J, 0][::turn])],
        **{name: value[::turn] for name, value in state.items()},
    )
    solution = solve(problem, tol=1e-5, effort=0.15)

    def wave(s):
        return 1 - np.exp(-s) / 2

    jumps = 1.5 * np.expm1(0.2j - 0.3**2 / 2)
    spread = references.integral(lambda s: (noise**2 + (0.6 * wave(s)) ** 2) / 2, 0, 0.8)
    mean = np.exp(1j * (0.1 - 0.3 * wave(0.8)) + 0.8 * jumps - spread).imag
    assert solution.y0 == pytest.approx((1 + 0.8 / 2 + 0.3**2 / 8) * mean, abs=1e-5)


def bell_mean(width):
    """Of exp(-(J - 0.77)²/2·width²) for a standard normal J."""
    return width * np.sqrt(2 * np.pi) * laws.norm.pdf(0.77, scale=np.hypot(1, width))


def test_a_narrow_feature_in_u():
    """Y is x plus a function of t, so U is the mark."""
    bump, jump = sp.exp(-((U(t) - 0.77) ** 2) / 8e-4), Jump(1, stats.Normal("J", 0, 1))
    solution = solve(Problem(bump, T=1, terminal=x, jumps=[jump]), tol=1e-4)
    assert solution.y0 == pytest.approx(bell_mean(0.02), abs=1e-4)


def test_a_power_of_a_u_that_vanishes():
    """Y is x plus a function of t, so U is the size."""
    p, jump = sp.Symbol("p"), Jump(1, sp.Max(stats.Normal("J", 0, 1), 0))
    problem = Problem(abs(U(t)) ** p, T=1, terminal=x, jumps=[jump], parameters={p: 2})
    assert solve(problem, tol=1e-3).y0 == pytest.approx(laws.norm.pdf(0) + 0.5, abs=1e-3)


def test_a_size_with_a_narrow_feature_in_its_mark():
    size = 10 * sp.exp(-((stats.Normal("J", 0, 1) - 0.77) ** 2) / 1.8e-5)
    solution = solve(Problem(0, T=1, terminal=x, jumps=[Jump(1, size)]), tol=1e-5)
    assert solution.y0 == pytest.approx(10 * bell_mean(0.003), abs=1e-5)
