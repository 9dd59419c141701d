"""Regimes. The references are matrix exponentials and delay ODEs."""

import jump_references as jref
import numpy as np
import pytest
import references
import sympy as sp
from scipy.linalg import expm

from absde_sym import CVaR, Jump, Problem, U, Y, by_regime, solve, t, variables, x

Q = np.array([[-1.0, 1], [2, -2]])
r = sp.Symbol("r")


def test_volatilities_that_differ_tenfold():
    noise = by_regime(0.05, 0.5)
    solution = solve(
        Problem(0, T=1, terminal=sp.Max(x - 1, 0), x0=1, diffusion=noise * x, regimes=Q), tol=1e-7
    )
    found = jref.by_fourier(
        lambda p: 1 / (p * (p - 1)),
        lambda p: jref.exponent(p, [-0.00125, -0.125], [0.05, 0.5], [], Q),
        1,
        0,
        1.5,
        0.05,
    )
    assert [solution.y0, solution.y(0, 1, regime=1)] == pytest.approx(found[0], abs=1e-7)
    assert [solution.z0, solution.z(0, 1, regime=1)] == pytest.approx(found[1] * [0.05, 0.5], abs=1e-7)
    assert solution.u(0, 1, regime=1) == pytest.approx(found[0, 1] - found[0, 0], abs=2e-7)


def test_a_stock_that_stops_at_default():
    state = {"x0": 1, "drift": by_regime(0.1, 0) * x, "diffusion": by_regime(0.3, 0) * x}
    solution = solve(Problem(0, T=2, terminal=x**2, regimes=[[-0.4, 0.4], [0, 0]], **state), tol=1e-8)
    assert solution.y0 == pytest.approx(expm(2 * np.array([[-0.11, 0.4], [0, 0]]))[0].sum(), rel=1e-8)


def test_a_default_rate_that_depends_on_the_state():
    """Survival is the bond of a square-root rate."""
    state = {"x0": 0.05, "drift": 0.04 - x / 2, "diffusion": sp.sqrt(x) / 3, "regimes": [[-x, x], [0, 0]]}
    solution = solve(Problem(0, T=3, terminal=by_regime(1, 0), **state), tol=1e-8)
    assert (solution.y0, solution.z0) == pytest.approx(
        references.cir_bond(0.5, 0.08, 1 / 3, 3, 0.05), abs=1e-8
    )


def test_regimes_with_different_families_of_state():
    state = {
        "x0": 1,
        "drift": by_regime(-x, 0.5),
        "diffusion": by_regime(sp.sqrt(1 + x**2) / 2, 0.3),
        "regimes": Q,
    }
    own = [
        np.array([[0, 0, 0.25], [0, -1, 0], [0, 0, -1.75]]),
        np.array([[0, 0.5, 0.09], [0, 0, 1], [0, 0, 0]]),
    ]
    matrix = np.kron(Q, np.eye(3)) + sum(np.kron(np.diag(np.eye(2)[k]), own[k]) for k in (0, 1))
    wanted = (expm(matrix) @ [0, 0, 1, 0, 0, 1])[:3].sum()
    assert solve(Problem(0, T=1, terminal=x**2, **state), tol=1e-7).y0 == pytest.approx(wanted, abs=1e-7)


def test_a_delay_and_a_jump_for_each_regime():
    lags, sizes = [0.3, 0.45], np.array([0.5, -1])
    matrix = Q + np.diag(np.exp(1j * sizes) - 1.5)

    def slope(s, now, *ahead):
        return matrix @ now + [
            (expm(lag * matrix) @ each)[k] for k, (lag, each) in enumerate(zip(lags, ahead))
        ]

    wanted = references.delay_ode(
        slope, [lambda s: s + 0.3, lambda s: s + 0.45], lambda s: np.ones(2, complex), 1
    )(0)
    state = {"regimes": Q, "regime0": 1, "jumps": [Jump(1, by_regime(*sizes))]}
    solution = solve(Problem(Y(t + by_regime(*lags)), T=1, terminal=sp.sin(x), **state), tol=1e-8)
    assert (solution.y0, solution.z0) == pytest.approx((wanted[1].imag, wanted[1].real), abs=1e-8)


def test_a_distributed_delay_and_a_product_of_two_times():
    """Every later value is terminal data, which names the regime."""
    heights = np.array([1.0, 3])
    generator = sp.Integral(U(t + r, regime=0), (r, 1, 2)) + Y(t + 1) * Y(t + 1.5)
    spread = np.array([references.integral(lambda v, k=k: (expm(v * Q) @ [0, -2])[k], 1, 2) for k in (0, 1)])
    source = spread + expm(Q) @ (heights * (expm(Q / 2) @ heights))
    wanted = expm(Q) @ heights + [
        references.integral(lambda s, k=k: (expm(s * Q) @ source)[k], 0, 1) for k in (0, 1)
    ]
    solution = solve(Problem(generator, T=1, terminal=by_regime(*heights), regimes=Q), tol=1e-8)
    assert solution.y0 == pytest.approx(wanted[0], rel=1e-8)


@pytest.mark.parametrize("drift", [0, -1e-12 * x], ids=["exact", "backward"])
@pytest.mark.parametrize("is_shortfall", [True, False])
def test_a_term_that_does_not_split_sees_the_switches(is_shortfall, drift):
    """Y = X + a(t, regime), so its move is a mixture of two normal laws."""
    move, chances = Y(t + 0.4) - Y(t), expm(0.4 * Q)

    def slope(s, now, ahead):
        mixtures = [np.array([chances[k], ahead - now[k], [np.sqrt(0.4)] * 2]) for k in (0, 1)]
        values = [
            jref.shortfall(each, 0.05) if is_shortfall else jref.mean_excess(each, 0) for each in mixtures
        ]
        return Q @ now + np.array(values) / 3

    wanted = references.delay_ode(slope, [lambda s: s + 0.4], lambda s: np.array([0.0, 2]), 0.5)(0)
    term = CVaR(move, 0.95) if is_shortfall else sp.Max(move, 0)
    solution = solve(Problem(term / 3, T=0.5, terminal=x + by_regime(0, 2), drift=drift, regimes=Q), tol=1e-5)
    assert solution.y0 == pytest.approx(wanted[0], abs=1e-5)


def test_a_system_with_a_diffusion_matrix_for_each_regime():
    (a, b), (first, second), _ = variables(2, 2)
    noises = [np.array([[1, 0], [0.5, 0.6]]), np.array([[0.4, 0.3], [0, 1.2]])]
    k, phase = np.array([1, -0.5]), a - b / 2
    state = {"diffusion": by_regime(*noises), "drift": by_regime([0, 0], [0.3, 0.2]), "regimes": Q}
    problem = Problem([-second(t), first(t)], T=0.5, terminal=[sp.cos(phase), sp.sin(phase)], **state)
    wave = expm(0.5 * (Q + np.diag([1j, 1.2j] - np.square(k @ noises).sum(axis=1) / 2)))[0].sum()
    solution = solve(problem, tol=1e-6)
    assert solution.y0 == pytest.approx([wave.real, wave.imag], abs=1e-6)
    assert solution.z0 == pytest.approx(np.outer([-wave.imag, wave.real], k @ noises[0]), abs=1e-6)
