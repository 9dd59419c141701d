"""Means over marks and later values with jumps and regimes, against quadrature and matrix exponentials."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.stats
import sympy as sp
from sympy import Max, Rational, cos, exp, log, sin, stats, tanh

from absde_sym import Jump, Problem, U, Y, by_regime, manufacture, t, x
from absde_sym.kernels.kernel import Kernel, Signature
from absde_sym.language.branches import branched
from absde_sym.language.symbols import Mark, Value
from absde_sym.proof.claims import Claims

half, quarter = Rational(1, 2), Rational(1, 4)
MARKS = {
    "normal": (stats.Normal("J", quarter, half), scipy.stats.norm(0.25, 0.5)),
    "lognormal": (stats.LogNormal("J", 0, quarter), scipy.stats.lognorm(0.25)),
    "exponential": (stats.Exponential("J", 3), scipy.stats.expon(scale=1 / 3)),
    "gamma": (stats.Gamma("J", 2, quarter), scipy.stats.gamma(2, scale=0.25)),
    "broken gamma": (stats.Gamma("J", Rational(3, 2), quarter), scipy.stats.gamma(1.5, scale=0.25)),
    "uniform": (stats.Uniform("J", -half, 1), scipy.stats.uniform(-0.5, 1.5)),
}
INTEGRANDS = {
    "wave": lambda J: J**2 * exp(-J / 2) * sin(2 * J + x),
    "kink": lambda J: J * Max(J - (1 + x**2) / 2, 0),
    "no rule": lambda J: tanh(x + J) * exp(-J),
}


def evaluated(expr, at):
    return float(Kernel([branched(expr)], Signature(clocks=(t, x)), "mean").at(np.array([0.3]), at)[0][0])


def mean_of(problem, regime, at):
    """E[generator] along `exact`, at t = 0.3."""
    claims = Claims(problem._equation, problem.parameters, regime=regime)
    return evaluated(claims.substitution(symbolic=False).generator()[0], at)


@pytest.mark.parametrize("integrand", INTEGRANDS)
@pytest.mark.parametrize("family", MARKS)
def test_a_manufactured_source_is_the_mean_over_the_mark(family, integrand):
    (J, law), g, v = MARKS[family], INTEGRANDS[integrand], sp.Symbol("v")
    generator = manufacture(g(J), exact=1, T=1, jumps=[Jump(1, J)]).generator
    source = sp.Add(*(term for term in sp.Add.make_args(generator) if not term.has(Mark, Value)))
    at, (low, high) = sp.lambdify(v, g(v).subs(x, 0.7), "math"), law.interval(1 - 1e-15)
    wanted = scipy.integrate.quad(lambda j: at(j) * law.pdf(j), low, high, points=[0.745], epsabs=1e-12)[0]
    assert -evaluated(source, 0.7) == pytest.approx(wanted, abs=1e-8)
    if (family, integrand) not in [("lognormal", "wave"), ("broken gamma", "kink")]:
        assert source.has(sp.Integral) == (integrand == "no rule")


@pytest.mark.parametrize(
    "rates",
    [[[-1, 1], [2, -2]], [[-1, 1], [0, 0]], [[-1, 1, 0], [0, -2, 2], [0, 3, -3]]],
    ids=["recurrent", "default", "three"],
)
def test_a_later_wave_under_regimes_with_their_own_levy_states(rates):
    count = len(rates)
    b, sigma, rate, weight = (np.array(row[:count]) for row in ([0, 3, -1], [2, 1, 1], [1, 0, 2], [1, 2, -1]))
    state = {"drift": by_regime(*b) / 4, "diffusion": by_regime(*sigma) / 2, "regimes": rates}
    jumps = [Jump(by_regime(*rate), MARKS["exponential"][0])]
    problem = Problem(Y(t + half), T=1, exact=by_regime(*weight) * exp(x) * cos(2 * x), jumps=jumps, **state)
    z = 1 + 2j
    psi = z * b / 4 + (z * sigma / 2) ** 2 / 2 + rate * (3 / (3 - z) - 1)
    wanted = (scipy.linalg.expm((rates + np.diag(psi)) / 2) @ weight * np.exp(0.7 * z)).real
    assert [mean_of(problem, i, 0.7) for i in range(count)] == pytest.approx(wanted, rel=1e-10)


def test_a_chain_with_complex_eigenvalues():
    rates = [[-1, 1, 0], [0, -1, 1], [1, 0, -1]]
    problem = Problem(U(t + half, regime=1) * Y(t + 1), T=2, exact=by_regime(1, 5, -2), regimes=rates)
    step, u = scipy.linalg.expm(np.array(rates) / 2), np.array([1, 5, -2])
    assert [mean_of(problem, i, 0.0) for i in range(3)] == pytest.approx(step @ ((5 - u) * (step @ u)))


def test_the_second_moment_of_a_state_whose_reversion_switches():
    rates, k, sigma = np.array([[-1, 1], [2, -2]]), np.array([1, 3]), np.array([2, 1])
    state = {"drift": -by_regime(*k) * x, "diffusion": by_regime(*sigma), "regimes": rates}
    problem = Problem(Y(t + half), T=1, exact=x**2, jumps=[Jump(2, stats.Uniform("J", 0, 1))], **state)
    one, zero = np.eye(2), np.zeros((2, 2))
    # On the coefficients of 1, x and x² in each regime.
    action = np.block(
        [
            [rates, one, np.diag(sigma**2 + 2 / 3)],
            [zero, rates - np.diag(k), 2 * one],
            [zero, zero, rates - np.diag(2 * k)],
        ]
    )
    wanted = 0.7 ** np.arange(3) @ (scipy.linalg.expm(action / 2) @ [0, 0, 0, 0, 1, 1]).reshape(3, 2)
    assert [mean_of(problem, i, 0.7) for i in range(2)] == pytest.approx(wanted, rel=1e-10)


def test_the_logarithm_of_a_geometric_state_has_the_cumulants_of_its_jumps():
    jumps = [Jump(2, x * (stats.LogNormal("J", quarter, half) - 1))]
    problem = Problem(Y(t + half), T=1, exact=log(x) ** 2, x0=1, diffusion=x, jumps=jumps)
    mean, variance = np.log(0.7) + (-0.5 + 2 * 0.25) / 2, (1 + 2 * (0.25**2 + 0.25)) / 2
    assert mean_of(problem, 0, 0.7) == pytest.approx(mean**2 + variance)


def test_one_draw_serves_every_use_of_a_source_under_one_expectation():
    J, K = stats.Normal("J", 1, 2), stats.Normal("K", 1, 2)
    state = {"T": 1, "exact": x, "jumps": [Jump(1, J), Jump(1, K)]}
    first, second = U(t, source=0), U(t + half, source=0)
    assert mean_of(Problem(first * second, **state), 0, 0.0) == pytest.approx(5)
    assert mean_of(Problem(second * J, **state), 0, 0.0) == pytest.approx(5)
    assert mean_of(Problem(first * K, **state), 0, 0.0) == pytest.approx(1)


def test_a_later_change_comes_from_the_terminal_data_and_the_later_size():
    problem = Problem(U(t + 1), T=1, exact=x, terminal=x * t, diffusion=0, jumps=[Jump(2, -x / 2)])
    assert mean_of(problem, 0, 0.7) == pytest.approx(1.3 * -0.7 / 2 * np.exp(-1))
