"""Seeded random problems in up to 100 dimensions, with unequal weights, volatilities and correlations.

Each reference gives Y(0), by quadrature or by an equation in one variable.
"""

import numpy as np
import obstacle_references as oref
import references as ref
import sympy as sp
from families import Case, Dice
from scipy.linalg import expm
from scipy.special import gamma, log_ndtr, ndtri
from sympy.stats import Normal

from absde_sym import CVaR, Jump, Problem, VaR, by_regime, manufacture, maximum, minimum, t, variables


def _case(problem: Problem, y0: float) -> Case:
    return Case(problem, lambda s, at: [y0], start_only=True)


def _numbers(r: Dice, low: float, high: float, *shape: int) -> np.ndarray:
    return r.generator.uniform(low, high, shape).round(3)


def _volatility(r: Dice, d: int, low: float, high: float) -> np.ndarray:
    """Diagonal, or with a common factor, or in up to 20 dimensions triangular."""
    matrix = np.eye(d)
    kind = r.pick("diagonal", "factor", "full" if d <= 20 else "factor")
    if kind == "factor":
        matrix[1:, 0] = _numbers(r, -0.3, 1, d - 1)
    elif kind == "full":
        matrix += np.tril(_numbers(r, -0.3, 0.6, d, d), -1)
    return (matrix * (_numbers(r, low, high, d) / np.linalg.norm(matrix, axis=1))[:, None]).round(3)


def _dot(weights: np.ndarray, xs: list) -> sp.Expr:
    return sp.Add(*(float(w) * each for w, each in zip(weights, xs)))


def _stocks(s: tuple, spots: np.ndarray, growth: np.ndarray, sigma: np.ndarray) -> dict:
    diffusion = [[float(entry) * each for entry in row] for each, row in zip(s, sigma)]
    return {"x0": spots, "drift": [float(g) * each for g, each in zip(growth, s)], "diffusion": diffusion}


def control(r: Dice) -> Case:
    """Hamilton, Jacobi and Bellman's equation, which the exponential of Y makes linear."""
    d, T, cost = r.pick(5, 20, 50, 100), r(0.3, 1.5), r.pick(0.5, 1, 2)
    (xs, _, (z,)), sigma = variables(1, d), _volatility(r, d, 0.5, 1.5)
    weights, x0 = _numbers(r, 0.3, 1.5, d) ** 2, _numbers(r, -1, 1, d) * r.pick(0, 1)
    terminal = sp.log((1 + _dot(weights, [each**2 for each in xs])) / 2)
    generator = -cost * sp.Add(*(each(t) ** 2 for each in z)) / 2
    root = np.sqrt(weights)[:, None] * sigma
    variances, axes = np.linalg.eigh(T * root @ root.T)
    means = axes.T @ (np.sqrt(weights) * x0)

    def laplace(log_s: float) -> float:
        s = np.exp(log_s)
        exponents = np.log1p(2 * s * variances) / 2 + s * means**2 / (1 + 2 * s * variances)
        return s**cost * np.exp(-s - exponents.sum())

    mean = 2**cost / gamma(cost) * ref.integral(laplace, -80, -10, -5, 0, 5)
    return _case(Problem(generator, T=T, terminal=terminal, x0=x0, diffusion=sigma), -np.log(mean) / cost)


def waves(r: Dice) -> Case:
    """Each wave has its own delay equation."""
    d, T, lags = r.pick(4, 10, 30, 100), r(0.5, 1.2), [r(0.1, 0.6), r(0.1, 0.6)]
    (xs, (y,), (z,)), sigma, mu = variables(1, d), _volatility(r, d, 0.5, 1.2), _numbers(r, -0.5, 0.5, d)
    (a, b, c), tilt = _numbers(r, -1, 1, 3).tolist(), _numbers(r, -1, 1, 3)
    generator = a * y(t) + b * y(t + lags[0]) + c * _dot(tilt, [each(t + lags[1]) for each in z])
    terminal, y0 = 0, 0.0
    for k in (_numbers(r, -2, 2, r.pick(1, 2, 4), d) / np.sqrt(d)).round(3):
        phase, symbol = r(0, 3), 1j * k @ mu - np.sum((k @ sigma) ** 2) / 2
        weights = np.array([b, 1j * c * (k @ sigma)[:3] @ tilt]) * np.exp(symbol * np.array(lags))
        terminal += sp.sin(phase + _dot(k, xs))
        y0 += (np.exp(1j * phase) * ref.linear_delay_ode(symbol + a, weights, lags, T)(0)).imag
    return _case(Problem(generator, T=T, terminal=terminal, x0=[0] * d, drift=mu, diffusion=sigma), y0)


def best_of(r: Dice) -> Case:
    """A call on the best or the worst stock. Its hedge always borrows, so only the higher rate counts."""
    d, T, lend, borrow, is_best = r.pick(5, 20, 100), r(0.3, 1), r(0, 0.04), r(0.05, 0.1), r.pick(1, 1, 0)
    (s, (y,), (z,)), spots, vols = variables(1, d), _numbers(r, 90, 110, d), _numbers(r, 0.1, 0.35, d)
    levels = np.linspace(0, 1000, 20001)[1:]
    scores = (np.log(levels[:, None] / spots) - (borrow - vols**2 / 2) * T) / (vols * np.sqrt(T))
    above = -np.expm1(log_ndtr(scores).sum(axis=1)) if is_best else np.exp(log_ndtr(-scores).sum(axis=1))
    first = np.searchsorted(-above, -r(0.3, 0.9))
    held = sp.Add(*(each(t) / float(vol) for each, vol in zip(z, vols)))
    generator = -lend * y(t) + (borrow - lend) * sp.Max(held - y(t), 0)
    terminal = sp.Max((maximum if is_best else minimum)(*s) - round(levels[first], 2), 0)
    problem = Problem(generator, T=T, terminal=terminal, **_stocks(s, spots, np.full(d, lend), np.diag(vols)))
    return _case(problem, np.exp(-borrow * T) * np.trapezoid(above[first:], levels[first:]))


def bermudan_basket(r: Dice) -> Case:
    """A put on a geometric mean, which is itself a stock."""
    d, T, rate, count = r.pick(4, 10, 40), r(0.5, 2), r(0.03, 0.1), r.pick(3, 6, 10)
    (s, (y,), _), sigma, spots = variables(1, d), _volatility(r, d, 0.2, 0.6), _numbers(r, 80, 120, d)
    weights = (_numbers(r, 0.5, 1.5, d) / d).round(3)
    weights[0] = round(1 - weights[1:].sum(), 3)
    vol, spot = np.linalg.norm(weights @ sigma), np.exp(weights @ np.log(spots))
    dividend = weights @ np.sum(sigma**2, axis=1) / 2 - vol**2 / 2
    put = oref.Put(round(spot * r(0.95, 1.15), 1), rate, dividend, vol, T)
    dates = [round(T * k / count, 4) for k in range(1, count)] + [T]
    payoff = sp.Max(put.strike - sp.exp(_dot(weights, [sp.log(each) for each in s])), 0)
    state = _stocks(s, spots, np.full(d, rate), sigma)
    problem = Problem(-rate * y(t), T=T, terminal=payoff, lower=payoff, exercise=dates, **state)
    return _case(problem, oref.Bermudan(put, dates)(0.0, spot)[0])


def margined_basket(r: Dice) -> Case:
    """Initial margin on a call on a weighted sum, or the value at risk of the sum itself."""
    d, T, delay, level = r.pick(4, 10, 30), r(0.3, 1), r(0.05, 0.2), r.pick(0.9, 0.975, 0.99)
    (xs, (y,), _), sigma, weights = variables(1, d), _volatility(r, d, 0.5, 1.5), _numbers(r, 0.2, 1, d)
    cost, strike, size = r(0.01, 0.2), r(-0.5, 0.5), np.linalg.norm(weights @ sigma)
    basket, state = _dot(weights, xs) / size, {"T": T, "x0": [0] * d, "diffusion": sigma}
    loss = y(t) - y(sp.Min(t + delay, T))
    if r.pick(0, 1):
        problem = Problem(cost * CVaR(loss, level), terminal=sp.Max(basket - strike, 0), **state)
        return _case(problem, ref.margined_call(strike, cost, 1 - level, delay, T)[0])
    shift = ref.delay_ode(
        lambda s, now, ahead: cost * (now - ahead + ndtri(level) * np.sqrt(delay)),
        [lambda s: s + delay],
        lambda s: 0.0,
        T,
    )
    problem = Problem(cost * VaR(y(t) - y(t + delay), level), terminal=basket, **state)
    return _case(problem, float(shift(0.0)))


def switching_wave(r: Dice) -> Case:
    """Regimes change the volatility, the discount and the rate of a jump that moves every coordinate."""
    d, T, count = r.pick(4, 10, 50), r(0.5, 1.5), r.pick(2, 3)
    (xs, (y,), _), rates = variables(1, d), _numbers(r, 0, 2, count, count) * (1 - np.eye(count))
    rates = (rates - np.diag(rates.sum(axis=1))).round(3)
    vols, discounts, sizes, often = (_numbers(r, 0.2, 1.3, count) for _ in range(4))
    k, loadings = (_numbers(r, -0.5, 2, 2, d) / np.sqrt(d)).round(3)
    mark, phase = Normal("J", -0.2, 0.4), r(0, 3)
    problem = Problem(
        -by_regime(*discounts) * y(t),
        T=T,
        terminal=by_regime(*sizes) * sp.sin(phase + _dot(k, xs)),
        x0=[0] * d,
        diffusion=by_regime(*vols),
        jumps=[Jump(by_regime(*often), [float(each) * mark for each in loadings])],
        regimes=rates,
        regime0=count - 1,
    )
    jump = np.exp(-0.2j * (k @ loadings) - (0.4 * k @ loadings) ** 2 / 2) - 1
    symbol = rates + np.diag(often * jump - discounts - vols**2 * (k @ k) / 2)
    return _case(problem, (np.exp(1j * phase) * expm(T * symbol) @ sizes)[-1].imag)


def bond(r: Dice) -> Case:
    """The short rate is a sum of square-root factors, some of which touch zero."""
    d, T = r.pick(4, 10, 30), r(1, 5)
    (xs, (y,), _), speeds, vols = variables(1, d), _numbers(r, 0.2, 2, d), _numbers(r, 0.05, 0.25, d)
    levels, x0 = (_numbers(r, 0.05, 0.3, 2, d) / d).round(4)
    problem = Problem(
        -sp.Add(*xs) * y(t),
        T=T,
        terminal=10,
        x0=x0,
        drift=[float(a) * (float(b) - each) for a, b, each in zip(speeds, levels, xs)],
        diffusion=sp.diag(*(float(vol) * sp.sqrt(each) for vol, each in zip(vols, xs))),
    )
    factors = zip(speeds, levels, vols, [T] * d, x0)
    return _case(problem, 10 * np.prod([ref.cir_bond(*each)[0] for each in factors]))


def chain(r: Dice) -> Case:
    """A nonlinear generator that looks ahead, and a solution that couples neighbours."""
    d, T, later = r.pick(4, 6, 10), r(0.5, 1.2), t + r.pick(r(0.1, 0.4), t**2 / 4)
    xs, (y,), (z,) = variables(1, d)
    exact = sp.Add(*(r(0.5, 1.5) * sp.cos(t + xs[i] + r(-1, 1) * xs[i - 1]) for i in range(d))) / d
    ahead = r.pick(y(later) * sp.cos(y(t)), y(later) ** 2 / 2, z[0](later) / (1 + y(t) ** 2))
    present = r.pick(sp.sin(2 * y(t)), sp.tanh(sp.Add(*(each(t) for each in z))), z[0](t) * z[1](t))
    x0 = _numbers(r, -0.5, 0.5, d)
    problem = manufacture(r(-1, 1) * ahead + r(-1, 1) * present, exact=exact, T=T, x0=x0)
    return _case(problem, float(exact.subs({t: 0, **dict(zip(xs, x0))})))


MANY = [control, waves, best_of, bermudan_basket, margined_basket, switching_wave, bond, chain]
