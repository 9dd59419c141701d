"""Seeded random problems on general states, each with a reference that does not come from the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import references as ref
import state_references as sref
import sympy as sp
from families import Case, Dice
from scipy.special import ndtri
from state_references import Moments, State, Variance

from absde_sym import Problem, VaR, X, Y, Z, t, variables, x

(a, b), (y,), (z,) = variables(1, 2)
SMOOTH, KINKED, SOLID = (3, 4, 4, 5, 5, 5, 6), (3, 3, 3, 4, 4, 4, 5), (3, 3, 3, 3, 3, 4, 4)
"""The digits of the tolerances for smooth data, for kinks, and in three dimensions."""


@dataclass(frozen=True)
class Factors(Case):
    """`digits` are those of the seven tolerances."""

    digits: tuple[int, ...] = SMOOTH


def _state(x0: Sequence[float], drift: Sequence[Any], diffusion: Any) -> State:
    return State(t, list(variables(1, len(x0))[0]), x0, drift, diffusion)


def _perhaps_swapped(r: Dice, state: State) -> State:
    if r.pick(True, False):
        return state
    swap = dict(zip(state.x, state.x[::-1]))
    drift, noise = (sp.Matrix(each).xreplace(swap)[::-1, :] for each in (state.drift, state.diffusion))
    return _state(state.x0[::-1], list(drift), noise)


def _variance(r: Dice, level: float) -> Variance:
    """Feller's condition holds in about half of them."""
    kappa, theta, feller = r(0.5, 3), round(level * r(0.5, 1.5), 4), r.pick(r(0.4, 1), r(1, 4))
    rho = r.pick(r(-0.8, 0), r(-0.8, 0.5), r(-0.95, 0.95))
    return Variance(kappa, theta, round(np.sqrt(2 * kappa * theta / feller), 3), rho)


def _start(r: Dice, factor: Variance) -> float:
    """At times on the boundary, or beside it."""
    return round(factor.theta * r.pick(r(0.5, 2), r(0.5, 2), r(0.5, 2), r(0, 0.05), 0), 6)


def _noises(factor: Variance, v: sp.Expr) -> list[sp.Expr]:
    return [factor.xi * sp.sqrt(v) * share for share in (factor.rho, float(np.sqrt(1 - factor.rho**2)))]


def _polynomial(
    r: Dice, state: State, digits: tuple[int, ...] = SMOOTH, hedge: Any = 0, span: float = 1
) -> Case:
    """Quadratic data, a delay, and `hedge` times the last Z. The moment equations close."""
    xs, (own,), (slopes,) = variables(1, len(state.x))
    T, delay, rate, weight = span * r(0.3, 1.2), span * r(0.2, 0.6), r(-1, 0.5), r(-1, 1)
    later, last = t + delay * r.pick(1, 1, 1 + t / 2), len(state.x) - 1
    terminal = sum(r(-1, 1) * xs[i] * xs[j] for i in range(last + 1) for j in range(i + 1)) + t * xs[0]
    hedged = t if sp.sympify(hedge).free_symbols else r.pick(t, later)
    generator = rate * own(t) + weight * own(later) + hedge * slopes[last](hedged)
    terms = [
        (t, lambda u: rate * u),
        (later, lambda u: weight * u),
        (hedged, lambda u: hedge * state.z(u)[last]),
    ]
    field = Moments(state, 2, T + 1).solve(terminal, T, terms)
    return Factors(
        Problem(generator, T=T, terminal=terminal, **state.arguments), state.with_z(field), False, digits
    )


def _kinked(r: Dice, problem: Problem, reference: sref.Field) -> Case:
    """Beside a kink the dense output costs far more than the solve, so only one in four reads it."""
    return Factors(problem, reference, r.pick(True, True, True, False), KINKED)


def heston_option(r: Dice) -> Case:
    """A call or a put, on the stock or on its logarithm, that may earn a share of its later value."""
    factor, spot, rate, T = _variance(r, 0.05), r.pick(1, 100), r(0, 0.06), r.pick(r(0.05, 0.3), r(0.3, 2))
    kind, strike = r.pick("call", "put"), round(spot * np.exp(0.2 * np.sqrt(T) * r(-1, 1)), 3)
    weight, delay, logged = r.pick(0, 0, r(-0.5, 0.5)), r(0.2, 0.6), r.pick(False, False, True)
    stock, size = (sp.exp(a), 1) if logged else (a, a)
    state = _state(
        [np.log(spot) if logged else spot, _start(r, factor)],
        [rate - b / 2 if logged else rate * a, factor.kappa * (factor.theta - b)],
        [[size * sp.sqrt(b), 0], _noises(factor, b)],
    )

    def mean(s: float, at: Any, late: float) -> np.ndarray:
        price = np.exp(at[0]) if logged else at[0]
        return sref.heston(kind, strike, rate, [factor], late - s, [price, at[1]]) * [1, price**logged, 1]

    payoff = sp.Max(stock - strike if kind == "call" else strike - stock, 0)
    problem = Problem(-rate * y(t) + weight * y(t + delay), T=T, terminal=payoff, **state.arguments)
    return _kinked(r, problem, state.with_z(sref.looking_ahead(mean, T, -rate, weight, delay)))


def square_roots(r: Dice) -> Case:
    """Two square-root factors that feed each other, or a factor and its stochastic variance."""
    one, two = _variance(r, 0.5), _variance(r, 0.5)
    pull = two.kappa * (two.theta - b)
    state = r.pick(
        _state(
            [_start(r, one), _start(r, two)],
            [one.kappa * (one.theta - a) + r(0, 0.3) * b, pull + r.pick(0, r(0, 0.3)) * a],
            sp.diag(one.xi * sp.sqrt(a), two.xi * sp.sqrt(b)),
        ),
        _state(
            [r(-1, 1), _start(r, two)], [r(-1, 1) * b - r(0, 1) * a, pull], [[sp.sqrt(b), 0], _noises(two, b)]
        ),
    )
    state = _perhaps_swapped(r, state)
    return _polynomial(r, state, hedge=r.pick(0, r(-0.3, 0.3)) * sum(sp.Matrix(state.diffusion)[:, 1]))


def two_factor_bond(r: Dice) -> Case:
    """The short rate is the sum of two square-root factors."""
    factors, T = [_variance(r, 0.03), _variance(r, 0.03)], r.pick(r(0.5, 3), r(3, 15))
    state = _state(
        [_start(r, each) for each in factors],
        [each.kappa * (each.theta - v) for each, v in zip(factors, (a, b))],
        sp.diag(factors[0].xi * sp.sqrt(a), factors[1].xi * sp.sqrt(b)),
    )
    problem = Problem(-(a + b) * y(t), T=T, terminal=1, **state.arguments)
    return Factors(problem, state.with_z(lambda s, at: sref.bond(factors, T - s, at)))


def kinetic(r: Dice) -> Case:
    """A position with a noisy velocity, or a linear state whose coefficients change with time."""
    season = 1 + r(0.1, 0.8) * r.pick(t, sp.sin(4 * t), sp.Abs(t - 0.25))
    spring = [b, -r(0, 4) * a - r(0, 1.5) * b]
    drift, noise = r.pick(
        (spring, sp.diag(0, r(0.3, 1.5))),
        (spring, sp.diag(0, r(0.3, 1) * season)),
        ([r(-1, 1) * season * b, season - b], [[r(0.3, 1) * season, 0], [r(-0.5, 0.5), r(0.3, 1)]]),
    )
    state = _state([r(-1, 1) * r.pick(1, 10), r(-1, 1)], drift, noise)
    return _polynomial(r, _perhaps_swapped(r, state), hedge=r.pick(0, r(-1, 1)))


def running_average(r: Dice) -> Case:
    """A call on the integral of a stock or of a Gaussian factor: the kink lies along the noiseless axis."""
    T, sigma, rate = r(0.4, 1.5), r(0.2, 0.5), r(0.01, 0.1)
    if r.pick(True, False, False):
        spot = r.pick(2, 100)
        strike = round(spot * T * r(0.9, 1.1), 3)
        state = _state([spot, 0], [rate * a, a], sp.diag(sigma * a, 0))
        value = np.exp(-rate * T) * sref.asian(rate, sigma, strike, T, spot, 400)
        problem = Problem(-rate * y(t), T=T, terminal=sp.Max(b - strike, 0), **state.arguments)
        return Factors(problem, state.with_z(lambda s, at: value), True, KINKED)
    pull, noise = [[-r.pick(0, r(0, 2)), 0], [1, -r.pick(0, r(0, 2))]], [[2 * sigma, 0], [0, 0]]
    state, strike = _state([r(-0.3, 0.3), 0], list(sp.Matrix(pull) * sp.Matrix([a, b])), noise), r(-0.2, 0.2)
    field = sref.looking_ahead(
        lambda s, at, late: sref.gaussian_option("call", strike, [0, 1], pull, noise, late - s, at), T, -rate
    )
    problem = Problem(-rate * y(t), T=T, terminal=sp.Max(b - strike, 0), **state.arguments)
    return _kinked(r, problem, state.with_z(field))


def local_plane(r: Dice) -> Case:
    """Local volatility in two dimensions and a nonlinear generator, with a manufactured solution."""
    noise = [
        [r(0.5, 1) * (1 + r(0.1, 0.4) * sp.sin(a + r.pick(0, b, t))), 0],
        [r(-0.4, 0.4) * r.pick(1, sp.cos(a)), r(0.5, 0.9) + r(-0.25, 0.25) * sp.tanh(r.pick(a, b))],
    ]
    state = _state([r(-1, 1), r(-1, 1)], [r(-1, 1) * sp.sin(b) - r(0, 1) * a, -r(0, 1) * b], noise)
    exact = sp.sin(r(0.3, 1.2) * a + r(-1, 1) * t) * sp.cos(r(0.3, 1.2) * b) + r.pick(0, r(-1, 1) * t * b)
    term = r.pick(lambda u, v: sp.sin(u) + v[0] * v[1] / 2, lambda u, v: sp.tanh(v[1]) - u / (1 + u**2))
    source = term(exact, state.z(exact)) + exact.diff(t) + state.apply(exact)
    generator = term(y(t), [z[0](t), z[1](t)]) - source
    problem = Problem(generator, T=r(0.3, 1), terminal=exact, **state.arguments)
    return Factors(problem, state.with_z(state.field(exact)))


def three_factors(r: Dice) -> Case:
    """A factor and its stochastic variance, with a third that is noisy or their running sum."""
    (p, q, s), _, _ = variables(1, 3)
    factor = Variance(r(1, 2), r(0.5, 1), r(0.2, 0.6), r.pick(0, r(-0.7, 0.7)))
    state = _state(
        [r(-1, 1), r(0.5, 1), r(-1, 1)],
        [-r(0, 1) * p, factor.kappa * (factor.theta - q), p - r(0, 1) * s],
        [[sp.sqrt(q) / 2, 0, 0], [*_noises(factor, q), 0], [0, 0, r.pick(0, r(0.2, 0.6))]],
    )
    return _polynomial(r, state, SOLID, span=0.5)


def later_state(r: Dice) -> Case:
    """A function of X(a) times Z(a), on a polynomial state of one factor."""
    kappa, theta, sigma, T, delay = r(0.2, 2), r(0.3, 1), r(0.2, 0.7), r(0.4, 1.2), r(0.15, 0.6)
    later, weight, rate = t + delay * r.pick(1, 1 + t / 2), r(-0.8, 0.8), r(-1, 0.5)
    shape = r.pick(1, x, sp.sqrt(x))
    state = State(t, [x], [r(0.2, 1.5)], [r.pick(1, 1 + t / 2) * kappa * (theta - x)], [[sigma * shape]])
    terminal = r(-1, 1) * x**3 + r(-1, 1) * x**2 + t * x
    # This factor keeps the degree of a polynomial.
    terms = [
        (t, lambda u: rate * u),
        (later, lambda u: weight * x / shape * state.z(u)[0]),
        (later, lambda u: u / 2),
    ]
    generator = rate * Y(t) + weight * (x / shape).subs(x, X(later)) * Z(later) + Y(later) / 2
    field = state.with_z(Moments(state, 3, T + 1).solve(terminal, T, terms))
    arguments = {"x0": state.x0[0], "drift": state.drift[0], "diffusion": sigma * shape}
    return Case(Problem(generator, T=T, terminal=terminal, **arguments), lambda s, at: field(s, [at]))


def value_at_risk(r: Dice) -> Case:
    """Y is a(t)·X + c(t) on a Gaussian state or a(t)·X on a stock, so the quantile is the state's."""
    T, delay, cost, level = r(0.4, 1.2), r(0.1, 0.6), r(-0.4, 0.4), r.pick(0.5, 0.9, 0.975, 0.99)
    later, sigma, side = t + delay * r.pick(1, 1 + t / 2), r(0.15, 0.6), r.pick(-1, 1)
    arrival, stock, mu = sp.lambdify(t, later, "math"), r.pick(True, False), r(-0.5, 0.2)

    def slope(s: float, now: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        span, tail = arrival(s) - s, -side * sigma * ndtri(level)
        if stock:
            worst = [ahead[0] * np.exp((mu - sigma**2 / 2) * span + tail * np.sqrt(span)), 0]
        else:
            deviation = np.sqrt(np.expm1(2 * mu * span) / (2 * mu))
            worst = [ahead[0] * np.exp(mu * span), ahead[1] + ahead[0] * tail * deviation]
        return now * [mu, 0] + cost * (now - worst)

    line = ref.delay_ode(slope, [arrival], lambda s: np.array([side, 0.0]), T)
    state = {"x0": r(0.5, 2), "drift": mu * x, "diffusion": sigma * (x if stock else 1)}
    problem = Problem(cost * VaR(Y(t) - Y(later), level), T=T, terminal=side * x, **state)
    return Case(problem, lambda s, at: [line(s) @ [at, 1], line(s)[0] * sigma * (at if stock else 1)])


GENERAL = [heston_option, square_roots, kinetic, running_average, local_plane]
GENERAL += [two_factor_bond, three_factors, later_state, value_at_risk, heston_option]
