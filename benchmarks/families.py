"""Seeded random problems, each with a reference for (Y, Z) at (t, x) that does not come from the solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import references as ref
import sympy as sp
from scipy.special import ndtr, ndtri

from absde_sym import CVaR, E, Problem, Y, Z, manufacture, t, variables, x


@dataclass(frozen=True)
class Case:
    problem: Problem
    reference: Callable[[float, Any], Any]
    start_only: bool = False


class Dice:
    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed)

    def __call__(self, low: float, high: float) -> float:
        return round(self.generator.uniform(low, high), 3) or 0.001

    def pick(self, *choices: Any) -> Any:
        return choices[self.generator.integers(len(choices))]


def _known(problem: Problem) -> Case:
    return Case(
        problem, sp.lambdify((t, x), [problem.exact, problem.exact.diff(x) * problem.diffusion], "scipy")
    )


def manufactured(r: Dice) -> Case:
    T, size = r(0.3, 2), r(0.05, 0.7)
    later = t + r.pick(
        size, size * t**2, size * (T - t), size / 300, sp.Min(size, T - t), size * (1 + sp.sin(3 * t))
    )
    waves = sp.sin(r(0.3, 3) * x + r(-2, 2) * t + r(0, 3))
    exact = waves + r.pick(
        0, r(-1, 1) * x**2 * t, sp.exp(r(-1.5, 1.5) * x - t), sp.exp(-r(0.3, 20) * (x - r(-1, 1)) ** 2)
    )
    present = r.pick(Y(t), sp.sin(Y(t)), sp.tanh(Z(t)), Z(t), Y(t) / (1 + Z(t) ** 2), -r(20, 2000) * Y(t))
    ahead = r.pick(Y(later), Z(later), Y(later) * sp.cos(Y(t)), sp.sin(E(Y(later))))
    state = r.pick(
        {},
        {},
        {"drift": r(-2, 2), "diffusion": r(0.3, 1.5)},
        {"drift": -r(0.2, 3) * x, "diffusion": r(0.3, 1)},
    )
    return _known(manufacture(r(0.1, 1) * present + r(-1, 1) * ahead, exact=exact, T=T, x0=r(-1, 1), **state))


def manufactured_stock(r: Dice) -> Case:
    later, exact = t + r(0.05, 0.5), sp.exp(-t) * x ** r(-1, 2.5) + sp.sin(2 * sp.log(x) + t)
    generator = r(-1, 1) * Y(later) + sp.sin(Z(t)) / 4
    state = {"x0": r(0.5, 3), "drift": r(-0.2, 0.3) * x, "diffusion": r(0.1, 0.6) * r.pick(1, 1 + t / 2) * x}
    return _known(manufacture(generator, exact=exact, T=r(0.3, 2), **state))


def local_volatility(r: Dice) -> Case:
    noise = r.pick(1 + sp.sin(x) / 2, sp.sqrt(1 + x**2) / 2, 0.5 + t * sp.exp(-(x**2)) / 2)
    exact = sp.tanh(r(0.3, 1.5) * x + t)
    return _known(
        manufacture(
            sp.cos(Y(t)) + r(-1, 1) * Z(t),
            exact=exact,
            T=r(0.3, 1.5),
            x0=r(-1, 1),
            drift=-r(0, 1) * x,
            diffusion=noise,
        )
    )


def _arrival(r: Dice) -> sp.Expr:
    size = r(0.12, 0.7)
    return t + r.pick(size, size, size * (1 + t / 2), size * (1 + sp.sin(t) / 2), size + sp.Abs(t - 0.4) / 3)


def wave(r: Dice) -> Case:
    """Terminal data Im(c(t)·exp(ikx)) that does not continue the solution."""
    T, k, growth, mu, sigma = r(0.5, 1.5), r(0.3, 2.5), r(-1, 1), r.pick(0, r(-1, 1)), r.pick(1, r(0.4, 1.3))
    first = _arrival(r)
    second, (a, b, c, e) = r.pick(first, t + r(0.3, 0.8)), (r(-1.5, 1.5) for _ in range(4))
    generator = a * Y(t) + b * Z(t) + c * Y(first) + e * Z(second)
    problem = Problem(
        generator, T=T, terminal=sp.exp(growth * t) * sp.sin(k * x), x0=r(-1, 1), drift=mu, diffusion=sigma
    )
    symbol, z = 1j * k * mu - (k * sigma) ** 2 / 2, 1j * k * sigma
    one, two = (sp.lambdify(t, each, "math") for each in (first, second))

    def slope(s: float, now: complex, y_ahead: complex, z_ahead: complex) -> complex:
        ahead = c * y_ahead * np.exp(symbol * (one(s) - s)) + e * z * z_ahead * np.exp(symbol * (two(s) - s))
        return (symbol + a + b * z) * now + ahead

    amplitude = ref.delay_ode(slope, [one, two], lambda s: np.exp(growth * s) + 0j, T)
    return Case(problem, lambda s, at: (amplitude(s) * np.exp(1j * k * at) * np.array([1, z])).imag)


def moves(r: Dice) -> Case:
    """Y = X + a(t), so the move of Y is normal, with a mean that a delay ODE gives."""
    T, later, c, level = r(0.5, 1.2), _arrival(r), r(-0.8, 0.8), r.pick(0.9, 0.975, 0.99)
    move, arrival = Y(later) - Y(t), sp.lambdify(t, later, "math")
    term, mean = r.pick(
        (sp.Abs(move), lambda m, s: m * (2 * ndtr(m / s) - 1) + 2 * s * ref.density(m / s)),
        (sp.Max(move, 0), lambda m, s: m * ndtr(m / s) + s * ref.density(m / s)),
        (sp.sqrt(E(move**2)), lambda m, s: np.hypot(m, s)),
        (sp.cos(move), lambda m, s: np.cos(m) * np.exp(-(s**2) / 2)),
        (sp.exp(-(move**2)), lambda m, s: np.exp(-(m**2) / (1 + 2 * s**2)) / np.sqrt(1 + 2 * s**2)),
        (CVaR(-move, level), lambda m, s: -m + s * ref.density(ndtri(level)) / (1 - level)),
    )
    shift = ref.delay_ode(
        lambda s, now, ahead: c * mean(ahead - now, np.sqrt(arrival(s) - s)), [arrival], lambda s: 0.0, T
    )
    return Case(Problem(c * term, T=T, terminal=x, x0=r(-1, 1)), lambda s, at: [at + shift(s), 1])


def _payoff(
    r: Dice, spot: float, width: float, monotone: bool
) -> tuple[sp.Expr, list[tuple[float, str, float]]]:
    low, high = spot + width * r(-0.8, 0), spot + width * r(0.05, 0.8)
    legs = r.pick(
        [(1, "call", low)],
        [(1, "call", high)],
        [(1, "call", low), (-1 if monotone else -2, "call", high)],
        [(1, "digital", r.pick(low, high, spot))],
    )
    pieces = {"call": lambda k: sp.Max(x - k, 0), "digital": lambda k: sp.Piecewise((1, x > k), (0, True))}
    return sum(n * pieces[kind](k) for n, kind, k in legs), legs


def stock_option(r: Dice) -> Case:
    """Discounting, a risk premium that may be written with |Z|, and a term that reads the payoff after T."""
    T, spot, mu, sigma, rate, premium = (
        r(0.1, 1.5),
        r.pick(1, 20, 100),
        r(-0.1, 0.2),
        r(0.1, 0.5),
        r(0, 0.1),
        r(-0.5, 0.5),
    )
    kinked, carry = r.pick((True, 0), (False, 0), (False, r(0.1, 0.5)))
    payoff, legs = _payoff(r, spot, spot * sigma * np.sqrt(T), kinked)
    generator = -rate * Y(t) + premium * (sp.Abs(Z(t)) if kinked else Z(t)) + carry * Y(t + T)

    def reference(s: float, at: float) -> np.ndarray:
        def value(hedged: float, span: float) -> np.ndarray:
            mean = np.log(at) + (mu - sigma**2 / 2) * span + premium * sigma * hedged
            return np.exp(-rate * hedged) * sum(
                n * ref.option(kind, k, mean, sigma * np.sqrt(span), True) for n, kind, k in legs
            )

        carried = [ref.integral(lambda v, i=i: value(v, v + T)[i], 0, T - s) for i in (0, 1)]
        return (value(T - s, T - s) + carry * np.array(carried)) * [1, sigma]

    return Case(
        Problem(generator, T=T, terminal=payoff, x0=spot, drift=mu * x, diffusion=sigma * x), reference
    )


def reverting_option(r: Dice) -> Case:
    T, kappa, sigma, x0 = r(0.2, 2), r(0.1, 3), r(0.2, 1.5), r(-0.5, 0.5)
    payoff, legs = _payoff(r, x0, sigma / 2, False)

    def reference(s: float, at: float) -> np.ndarray:
        decay = np.exp(-kappa * (T - s))
        deviation = sigma * np.sqrt((1 - decay**2) / (2 * kappa))
        return sum(n * ref.option(kind, k, at * decay, deviation, False) for n, kind, k in legs) * [
            1,
            sigma * decay,
        ]

    return Case(Problem(0, T=T, terminal=payoff, x0=x0, drift=-kappa * x, diffusion=sigma), reference)


def ambiguity(r: Dice) -> Case:
    """The generator k|Z| with an even payoff, so that its kink is met at x = 0 at all times."""
    T, push = r(0.3, 1.5), r(-0.8, 0.8)
    payoff = r.pick(x**2, sp.Abs(x), sp.cosh(x / 2))
    function = sp.lambdify(x, payoff, "math")
    problem = Problem(push * sp.Abs(Z(t)), T=T, terminal=payoff, x0=r(-1, 1))
    return Case(problem, lambda s, at: [ref.pushed_outwards(function, at, push, T - s), np.nan])


def square_root(r: Dice) -> Case:
    T, kappa, theta, sigma = r(0.5, 8), r(0.1, 1.5), r(0.01, 0.1), r(0.05, 0.6)
    problem = Problem(
        -x * Y(t), T=T, terminal=1, x0=r(0.005, 0.1), drift=kappa * (theta - x), diffusion=sigma * sp.sqrt(x)
    )
    return Case(problem, lambda s, at: ref.cir_bond(kappa, theta, sigma, T - s, at))


def exchange(r: Dice) -> Case:
    (a, b), _, _ = variables(1, 2)
    T, first, second, angle = r(0.3, 1.5), r(0.15, 0.4), r(0.15, 0.4), r(0.7, 2.3)
    noise = np.array([[first, 0], [second * np.cos(angle), second * np.sin(angle)]])
    problem = Problem(
        0, T=T, terminal=sp.Max(a - b, 0), x0=[1, r(0.8, 1.2)], diffusion=sp.diag(a, b) * sp.Matrix(noise)
    )

    def reference(s: float, at: Any) -> np.ndarray:
        deviation = np.linalg.norm(noise[0] - noise[1]) * np.sqrt(T - s)
        d = np.log(at[0] / at[1]) / deviation + deviation / 2
        held = np.array([at[0] * ndtr(d), -at[1] * ndtr(d - deviation)])
        return np.array([held.sum(), *(held @ noise)])

    return Case(problem, reference, start_only=True)


def relay(r: Dice) -> Case:
    """A delay ODE whose generator jumps or kinks when a present or later value passes a level."""
    T, delay, level, start = r(1, 3), r.pick(0, r(0.2, 1), r(0.2, 1)), r(-0.3, 0.3), r(0.5, 1.2)
    decay, size = r(0, 1.2), r(0.5, 1.5)
    # Without a delay, the solution must be driven through the level and not stick to it.
    push = -r(0.1, 1) - (0 if delay else size + decay)
    gap = Y(t + delay) - level
    term, sides = r.pick(
        (sp.sign(gap), (lambda g: -1, lambda g: 1)),
        (sp.Heaviside(gap), (lambda g: 0, lambda g: 1)),
        (sp.Piecewise((gap, gap < 0), (1, True)), (lambda g: g, lambda g: 1)),
        (sp.Abs(gap), (lambda g: -g, lambda g: g)),
    )
    value = ref.switching_ode(
        lambda now, ahead, above: push - decay * now - size * sides[above](ahead - level),
        delay,
        level,
        start,
        T,
    )
    # A ripple that is far below any tolerance keeps the switch from being exactly the same at every x.
    terminal = start + r.pick(0, 1e-13) * sp.sin(x)
    return Case(
        Problem(push - decay * Y(t) - size * term, T=T, terminal=terminal), lambda s, at: [value(s), 0]
    )


def many_delays(r: Dice) -> Case:
    """Uneven constant delays, with terminal data that does not continue the solution."""
    T, k, decay, count = r(0.5, 1.2), r(0.3, 2), r(-1, 1), r.pick(4, 7, 12, 30)
    lags, weights = [r(0.2, 0.9) + i * 1e-4 for i in range(count)], [r(-1, 3) / count for _ in range(count)]
    generator = sum(weight * Y(t + lag) for weight, lag in zip(weights, lags)) - decay * Y(t)
    amplitude = ref.linear_delay_ode(
        -decay - k**2 / 2, [w * np.exp(-(k**2) * lag / 2) for w, lag in zip(weights, lags)], lags, T
    )
    problem = Problem(generator, T=T, terminal=sp.sin(k * x), x0=r(-1, 1))
    return Case(problem, lambda s, at: amplitude(s) * np.array([np.sin(k * at), k * np.cos(k * at)]))


def strong_drift(r: Dice) -> Case:
    """The drift is 30 to 3,000 times the diffusion."""
    T, k, mu, delay, weight = (
        r(0.5, 1.5),
        r(0.3, 3),
        r.pick(-1, 1) * r(0.5, 2),
        r(0.15, 0.6),
        r.pick(0, r(-1, 1)),
    )
    sigma = float(f"{abs(mu) * 10 ** -r(1.5, 3.5):.2g}")
    symbol = 1j * k * mu - (k * sigma) ** 2 / 2
    amplitude = ref.linear_delay_ode(symbol, [weight * np.exp(symbol * delay)], [delay], T)
    problem = Problem(weight * Y(t + delay), T=T, terminal=sp.sin(k * x), drift=mu, diffusion=sigma)
    return Case(
        problem, lambda s, at: (amplitude(s) * np.exp(1j * k * at) * np.array([1, 1j * k * sigma])).imag
    )


def margin(r: Dice) -> Case:
    """Initial margin on a call, which is monotone, so that its shortfall is linear in it."""
    T, delay, level, cost, strike = (
        r(0.3, 1),
        r(0.02, 0.2),
        r.pick(0.9, 0.975, 0.99),
        r(0.01, 0.3),
        r(-0.5, 0.5),
    )
    generator = cost * CVaR(Y(t) - Y(sp.Min(t + delay, T)), level)
    value = ref.margined_call(strike, cost, 1 - level, delay, T)
    return Case(Problem(generator, T=T, terminal=sp.Max(x - strike, 0)), lambda s, at: value, start_only=True)


SMOOTH = [manufactured] * 6 + [manufactured_stock, manufactured_stock, local_volatility, square_root]
BROKEN = [wave, wave, wave, moves, moves, stock_option, stock_option, reverting_option, ambiguity, exchange]
"""Their terminal data does not continue the solution smoothly."""
AWKWARD = [relay] * 4 + [many_delays] * 2 + [strong_drift] * 2 + [margin] * 2
"""Generators that switch with the solution, many delays, strong drifts and initial margin."""
