"""Seeded random problems with jumps and regimes, each with a reference that does not come from the solver."""

from typing import Any

import jump_references as jref
import numpy as np
import references as ref
import sympy as sp
from families import Case, Dice
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from sympy import stats

from absde_sym import CVaR, Jump, Problem, U, Y, Z, by_regime, t, variables, x


def _rate(r: Dice) -> float:
    """From 0.01 to 100."""
    return float(f"{10 ** r.pick(r(-2, 2), r(-0.5, 0.7)):.2g}")


def _move(r: Dice, name: str, size: float) -> tuple[Any, jref.Transform]:
    """A move of about that size, and its transform. It has exponential moments up to 1/size."""
    a, b = (float(f"{size * r(*ends):.3g}") for ends in ((-1, 1), (0.2, 1)))
    side, k, chance = r.pick(-1, 1), r(0.4, 3), r(0.1, 0.9)
    kind = r.pick("fixed", "normal", "normal", "exponential", "gamma", "uniform", "two")
    if kind == "fixed":
        return side * b, lambda p: np.exp(p * side * b)
    if kind == "normal":
        return stats.Normal(name, a, b), lambda p: np.exp(p * a + (p * b) ** 2 / 2)
    if kind == "exponential":
        return side * b * stats.Exponential(name, 1), lambda p: 1 / (1 - p * side * b)
    if kind == "gamma":
        return side * stats.Gamma(name, k, b / 2), lambda p: (1 - p * side * b / 2) ** -k
    if kind == "uniform":
        return stats.Uniform(name, a - b, a + b), lambda p: np.exp(p * a) * np.sinh(p * b) / (p * b)
    two = stats.Bernoulli(name, chance, a, a - b)
    return two, lambda p: chance * np.exp(p * a) + (1 - chance) * np.exp(p * (a - b))


class Levy:
    """A Brownian motion with drift, with up to two sources of jumps and up to three regimes."""

    def __init__(self, r: Dice, noise: float, size: float) -> None:
        self.count, sources = r.pick((1, 1), (1, 1), (1, 2), (2, 0), (3, 0), (2, 1))
        self.regime0 = r.pick(*range(self.count))
        self.rates = np.array(
            [[r.pick(0, _rate(r), _rate(r)) for _ in range(self.count)] for _ in range(self.count)], float
        )
        self.rates -= np.diag(self.rates.sum(axis=1))
        spread = r.pick(1.5, 3, 10) if self.count > 1 else 1
        self.noises = [round(noise * spread ** -r(0, 1), 4) for _ in range(self.count)]
        self.drifts = [round(noise * r(-1, 1), 4) for _ in range(self.count)]
        self.moves, self.jumps = [], []
        for k in range(sources):
            rate = _rate(r)
            move, transform = _move(r, f"J{k}", size / max(rate, 1) ** 0.6)
            self.moves.append(move)
            self.jumps.append(([rate * r.pick(1, 0.5) for _ in range(self.count)], transform))

    def by(self, values: Any) -> Any:
        return by_regime(*values) if self.count > 1 else values[0]

    def exponent(self, p: Any) -> np.ndarray:
        return jref.exponent(p, self.drifts, self.noises, self.jumps, self.rates)

    def arguments(self, geometric: bool = False) -> dict[str, Any]:
        """Those of `Problem`, for this state or its exponential."""
        drift, noise, sizes = self.by(self.drifts), self.by(self.noises), self.moves
        if geometric:
            drift, noise, sizes = (
                (drift + noise**2 / 2) * x,
                noise * x,
                [x * (sp.exp(move) - 1) for move in sizes],
            )
        jumps = [Jump(self.by(rates), size) for (rates, _), size in zip(self.jumps, sizes)]
        chain = {"regimes": self.rates.round(10).tolist(), "regime0": self.regime0} if self.count > 1 else {}
        return {"drift": drift, "diffusion": noise, "jumps": jumps, **chain}


def jumping_wave(r: Dice) -> Case:
    """Terminal data Im(c·exp(ikx)), with delays in Y, Z and U."""
    state, T, k, delay = Levy(r, r(0.5, 1.3), 1), r(0.5, 1.5), r(0.3, 2.5), r(0.15, 0.7)
    later = t + r.pick(delay, delay, delay * (1 + t / 2))
    (a, b, c, e), heights = (
        (np.array([r(-1, 1) for _ in range(state.count)]) for _ in range(4)),
        np.arange(state.count) + 1.0,
    )
    change, changing = (
        U(later, regime=0) if state.count > 1 else 0,
        np.eye(state.count)[0] - np.eye(state.count),
    )
    if state.jumps:
        change, changing = U(later, source=0), (state.jumps[0][1](1j * k) - 1) * np.eye(state.count)
    generator = state.by(a) * Y(t) + state.by(b) * Y(later) + state.by(c) * Z(later) + state.by(e) * change
    problem = Problem(
        generator, T=T, terminal=state.by(heights) * sp.sin(k * x), x0=r(-1, 1), **state.arguments()
    )
    matrix, z, arrival = (
        state.exponent(1j * k),
        1j * k * np.array(state.noises),
        sp.lambdify(t, later, "math"),
    )

    def slope(s: float, now: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        flow = expm((arrival(s) - s) * matrix)
        return (
            matrix @ now
            + a * now
            + b * (flow @ ahead)
            + c * (flow @ (z * ahead))
            + e * (flow @ changing @ ahead)
        )

    amplitude, own = ref.delay_ode(slope, [arrival], lambda s: heights + 0j, T), state.regime0
    return Case(problem, lambda s, at: (amplitude(s)[own] * np.exp(1j * k * at) * np.array([1, z[own]])).imag)


def jumping_option(r: Dice) -> Case:
    """A call or a digital on a stock, with an interest rate for each regime."""
    state, T, spot, is_call = (
        Levy(r, r(0.15, 0.5), 0.3),
        r(0.2, 1.5),
        r.pick(1, 100),
        r.pick(True, True, False),
    )
    strike, interest, own = (
        round(spot * r(0.8, 1.25), 3),
        [r(0, 0.1) for _ in range(state.count)],
        state.regime0,
    )
    payoff = sp.Max(x - strike, 0) if is_call else sp.Heaviside(x - strike)
    problem = Problem(
        -state.by(interest) * Y(t), T=T, terminal=payoff, x0=spot, **state.arguments(geometric=True)
    )

    def reference(s: float, at: float) -> np.ndarray:
        found = jref.by_fourier(
            (lambda p: strike / (p * (p - 1))) if is_call else (lambda p: 1 / p),
            lambda p: state.exponent(p) - np.diag(interest),
            T - s,
            np.log(at / strike),
            1.1 if is_call else 0.3,
            min(state.noises) * np.sqrt(T - s),
        )
        return found[:, own] * [1, state.noises[own]]

    return Case(problem, reference, start_only=state.count > 1)


def utility(r: Dice) -> Case:
    """Exponential utility: exp(γY) is a martingale."""
    state, T, k, gamma, level = (
        Levy(r, r(0.5, 1.3), 1),
        r(0.5, 1.5),
        r(0.3, 2),
        r.pick(-1, 1) * r(0.5, 2),
        r(1.3, 3),
    )
    changes = [(state.by(rates), U(t, source=i)) for i, (rates, _) in enumerate(state.jumps)]
    changes += [(state.by(state.rates[:, j]), U(t, regime=j)) for j in range(state.count) if state.count > 1]
    generator = gamma * Z(t) ** 2 / 2 + sum(
        rate * ((sp.exp(gamma * u) - 1) / gamma - u) for rate, u in changes
    )
    problem = Problem(
        generator, T=T, terminal=sp.log(level + sp.sin(k * x)) / gamma, x0=r(-1, 1), **state.arguments()
    )

    def reference(s: float, at: float) -> np.ndarray:
        wave = expm((T - s) * state.exponent(1j * k))[state.regime0].sum() * np.exp(1j * k * at)
        return (
            np.array(
                [np.log(level + wave.imag), state.noises[state.regime0] * k * wave.real / (level + wave.imag)]
            )
            / gamma
        )

    return Case(problem, reference)


def gap_risk(r: Dice) -> Case:
    """Y = X + a(t), so the move of Y is a mixture of normal laws, shifted as a delay ODE says."""
    T, delay, cost, level, rate = (
        r(0.5, 1.2),
        r(0.15, 0.6),
        r(-0.5, 0.5),
        r.pick(0.9, 0.975, 0.99),
        min(_rate(r), 20),
    )
    noise, mean, deviation = r(0.3, 1), r(-1, 1), r.pick(0, r(0.1, 0.6))
    move, mixture = Y(t + delay) - Y(t), jref.normal_mixture(delay, noise, rate, mean, deviation)
    tail = jref.shortfall(mixture * [[1], [-1], [1]], 1 - level)
    term, value = r.pick(
        (CVaR(-move, level), lambda shift: tail - shift),
        (sp.Max(move, 0), lambda shift: jref.mean_excess(mixture, -shift)),
    )
    shift = ref.delay_ode(
        lambda s, now, ahead: rate * mean + cost * value(ahead - now), [lambda s: s + delay], lambda s: 0.0, T
    )
    jump = Jump(rate, stats.Normal("J", mean, deviation) if deviation else mean)
    problem = Problem(cost * term, T=T, terminal=x, x0=r(-1, 1), diffusion=noise, jumps=[jump])
    return Case(problem, lambda s, at: [at + shift(s), noise])


def self_exciting(r: Dice) -> Case:
    """A bond on a square-root rate that jumps up more often when it is high, by Riccati's equations."""
    T, kappa, theta, sigma = r(0.5, 4), r(0.5, 1.5), r(0.02, 0.1), r(0.05, 0.4)
    base, slope, size = r(0.05, 2), r.pick(0, r(1, 10)), r(0.005, 0.04)
    season = r.pick(0, r(0.1, 0.9))
    jump = Jump(
        base * (1 + season * sp.sin(5 * t)) + slope * x, stats.Exponential("J", 1 / sp.Rational(str(size)))
    )
    state = {
        "x0": r(0.01, 0.1),
        "drift": kappa * (theta - x),
        "diffusion": sigma * sp.sqrt(x),
        "jumps": [jump],
    }

    def riccati(s: float, both: np.ndarray) -> list[float]:
        b = both[1]
        gain = 1 / (1 - b * size) - 1
        return [
            -kappa * theta * b - base * (1 + season * np.sin(5 * s)) * gain,
            kappa * b - (sigma * b) ** 2 / 2 - slope * gain + 1,
        ]

    solved = solve_ivp(riccati, (T, 0), [0, 0], **ref.TIGHT).sol

    def reference(s: float, at: float) -> np.ndarray:
        a, b = solved(s)
        return np.exp(a + b * at) * np.array([1, b * sigma * np.sqrt(at)])

    return Case(Problem(-x * Y(t), T=T, terminal=1, **state), reference)


def spikes(r: Dice) -> Case:
    """A wave on a mean-reverting state with jumps, which also change its rate through U."""
    T, k, kappa, noise, rate = (
        r(0.5, 1.5),
        r(0.3, 2),
        r.pick(r(0.3, 3), r(5, 20)),
        r(0.4, 1.2),
        min(_rate(r), 20),
    )
    (move, transform), added = _move(r, "J", 1.5 / max(rate, 1) ** 0.6), r.pick(0, r(0, 3))
    state = {"x0": r(-1, 1), "drift": -kappa * x, "diffusion": noise, "jumps": [Jump(rate, move)]}
    nodes, weights = np.polynomial.legendre.leggauss(200)

    def reference(s: float, at: float) -> np.ndarray:
        p = 1j * k * np.exp(-kappa * (T - s) * (nodes + 1) / 2)
        total = (T - s) / 2 * weights @ ((p * noise) ** 2 / 2 + (rate + added) * (transform(p) - 1))
        last = 1j * k * np.exp(-kappa * (T - s))
        return (np.exp(total + last * at) * np.array([1, last * noise])).imag

    return Case(Problem(added * U(t), T=T, terminal=sp.sin(k * x), **state), reference)


def plane_wave(r: Dice) -> Case:
    """In two dimensions, with a jump along a line or of two independent sizes, and perhaps two regimes."""
    xs, (y,), _ = variables(1, 2)
    T, delay, weight, rate, count = r(0.4, 1), r(0.2, 0.6), r(-1, 1), min(_rate(r), 5), r.pick(1, 2)
    k, start = np.array([r(-1.2, 1.2), r(0.3, 1.2)]), np.array([r(-1, 1), r(-1, 1)])
    noises = [np.array([[r(0.6, 1), 0], [r(-0.4, 0.4), r(0.6, 1)]]) for _ in range(count)]
    (first, one), (second, two), slant = _move(r, "A", 0.5), _move(r, "B", 0.5), r.pick(None, r(-1, 1))
    size = [first, second] if slant is None else [first, slant * first]
    wave = one(1j * k[0]) * two(1j * k[1]) if slant is None else one(1j * (k[0] + slant * k[1]))
    rates = np.array([[-1.0, 1], [2, -2]]) * r(0.1, 2) if count > 1 else np.zeros((1, 1))
    matrix = rates + np.diag([rate * (wave - 1) - np.sum((k @ noise) ** 2) / 2 for noise in noises])
    flow = weight * expm(delay * matrix)
    amplitude = ref.delay_ode(
        lambda s, now, ahead: matrix @ now + flow @ ahead,
        [lambda s: s + delay],
        lambda s: np.ones(count, complex),
        T,
    )
    state = {"x0": start, "diffusion": by_regime(*noises), "jumps": [Jump(rate, size)], "regimes": rates}
    problem = Problem(weight * y(t + delay), T=T, terminal=sp.sin(k @ xs), **state)
    return Case(
        problem,
        lambda s, at: (amplitude(s)[0] * np.exp(1j * k @ at) * np.array([1, *(1j * k @ noises[0])])).imag,
        start_only=True,
    )


JUMPING = [jumping_wave, jumping_wave, jumping_option, jumping_option, jumping_option]
JUMPING += [utility, gap_risk, self_exciting, spikes, plane_wave]
