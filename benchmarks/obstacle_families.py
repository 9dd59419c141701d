"""Seeded random problems with obstacles, each with a reference that does not come from the solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import obstacle_references as oref
import sympy as sp
from families import Case, Dice
from scipy.optimize import brentq
from sympy import stats

from absde_sym import Jump, Problem, Y, Z, by_regime, t, variables, x


@dataclass(frozen=True)
class Reflected(Case):
    """`digits` are those of the seven tolerances, and `boundary` gives a state on it at each time."""

    digits: tuple[int, ...] = (3, 4, 5, 5, 6, 6, 7)
    boundary: Callable[[float], Any] | None = None


def _beside(r: Dice) -> float:
    """A distance from the boundary, in deviations. It is positive where Y is free."""
    return r.pick(0, r.pick(-1, 1, 1) * 10 ** r(-4, -1), r(-0.3, 0.3), r(0.3, 1.5), r(0.3, 1.5))


def _put(r: Dice, **given: Any) -> oref.Put:
    drawn = {"strike": r.pick(1, 40, 100), "rate": r(0.01, 0.1), "dividend": r.pick(0, r(0, 0.12))}
    return oref.Put(**drawn | {"sigma": r(0.12, 0.5), "T": r.pick(r(0.05, 0.5), r(0.5, 3))} | given)


def _stock(put: oref.Put) -> dict[str, Any]:
    rate, mean, deviation = put.jumps
    jumps = [Jump(rate, x * (sp.exp(stats.Normal("J", mean, deviation)) - 1))] if rate else []
    drift = round(put.growth + put.sigma**2 / 2, 15)
    return {"T": put.T, "drift": drift * x, "diffusion": put.sigma * x, "jumps": jumps}


def _dates(r: Dice, T: float, closest: float) -> list[float]:
    """Uneven, and perhaps with a close pair, or with one at or near either end."""
    dates = [T * r(0.02, 0.98) for _ in range(r.pick(1, 3, 6, 15))]
    gap = 10 ** r(np.log10(closest), -2)
    dates += r.pick([], [dates[0] + gap], [dates[0] + gap], [gap], [T - gap], [0])
    return sorted({round(date, 7) for date in dates if date < T} | {T})


def american_option(r: Dice) -> Case:
    """A put, or the call that mirrors it, with dividends."""
    put, is_call = _put(r), r.pick(False, False, True)
    value, strike = oref.American(put), put.strike
    spot = value.boundary(0) * np.exp(_beside(r) * put.sigma * np.sqrt(put.T))
    if not is_call:
        payoff = sp.Max(strike - x, 0)
        problem = Problem(-put.rate * Y(t), terminal=payoff, lower=payoff, x0=spot, **_stock(put))
        return Reflected(problem, lambda s, at: value(s, at) * [1, put.sigma], boundary=value.boundary)

    def reference(s: float, at: float) -> np.ndarray:
        y, slope = value(s, strike**2 / at)
        return at / strike * np.array([y, put.sigma * (y - slope)])

    payoff, state = sp.Max(x - strike, 0), _stock(put) | {"drift": (put.dividend - put.rate) * x}
    problem = Problem(-put.dividend * Y(t), terminal=payoff, lower=payoff, x0=strike**2 / spot, **state)
    return Reflected(problem, reference, boundary=lambda s: strike**2 / value.boundary(s))


def bermudan_put(r: Dice) -> Case:
    """Perhaps under Merton's jumps."""
    put = _put(r, jumps=r.pick((0, 0, 0), (0, 0, 0), (r(0.1, 1), r(-0.3, 0.1), r(0.05, 0.2))))
    dates = _dates(r, put.T, 3e-3 if put.jumps[0] else 1e-4)
    value, payoff = oref.Bermudan(put, dates), sp.Max(put.strike - x, 0)
    # At a date Z jumps on the boundary, so x0 is never quite on it.
    spot = value.boundary(0) * np.exp((_beside(r) or 1e-3) * put.sigma * np.sqrt(put.T))
    problem = Problem(-put.rate * Y(t), terminal=payoff, lower=payoff, exercise=dates, x0=spot, **_stock(put))
    return Reflected(problem, lambda s, at: value(s, at) * [1, put.sigma], boundary=value.boundary)


def _exponents(put: oref.Put, discount: float) -> tuple[float, float]:
    """The negative and the positive p for which x**p is steady."""
    low, high = sorted(np.roots([put.sigma**2 / 2, put.growth, -discount]))
    return float(low), float(high)


def _known(u: sp.Expr, noise: sp.Expr) -> Callable[[float, float], Any]:
    return sp.lambdify((t, x), [u, u.diff(x) * noise], "mpmath")


def perpetual_put(r: Dice) -> Case:
    """The terminal data is the steady solution, perhaps under exponential jumps downwards."""
    put, rate, decay = _put(r), r.pick(0, r(0.1, 2), r(0.1, 2)), r.pick(3, 5, 12)
    state, strike, p = _stock(put), put.strike, np.polynomial.Polynomial([0, 1])
    if rate:
        state["jumps"] = [Jump(rate, x * (sp.exp(-stats.Exponential("J", decay)) - 1))]
        state["drift"] += rate / (decay + 1) * x
        steady = (put.sigma * p) ** 2 / 2 + (put.growth + rate / (decay + 1)) * p - put.rate - rate
        powers = np.sort((steady * (decay + p) + rate * decay).roots())[:2]
        # Y and its slope are continuous, and a jump from the boundary has the same mean under both formulas.
        rows = [[1, 1, 1], [*powers, 1], [*decay / (decay + powers), decay / (decay + 1)]]
        *heights, edge = np.linalg.solve(rows, [strike, 0, strike])
    else:
        powers = _exponents(put, put.rate)[:1]
        edge = strike * powers[0] / (powers[0] - 1)
        heights = [strike - edge]
    free = sum(height * (x / edge) ** power for height, power in zip(heights, powers))
    u, spot = sp.Piecewise((strike - x, x <= edge), (free, True)), edge * np.exp(_beside(r) * put.sigma)
    problem = Problem(-put.rate * Y(t), terminal=u, lower=sp.Max(strike - x, 0), x0=spot, **state)
    return Reflected(problem, _known(u, put.sigma * x), boundary=lambda s: edge)


def game_put(r: Dice) -> Case:
    """A perpetual put that its writer may cancel for a fee. The upper obstacle acts at the strike alone."""
    put = _put(r, dividend=0)
    strike, power = put.strike, _exponents(put, put.rate)[0]
    lowest = strike * power / (power - 1)
    fee = r(0.2, 0.9) * (strike - lowest) * (strike / lowest) ** power

    def between(edge: float, at: Any) -> Any:
        return strike * ((at / edge) ** power - power * at / edge) / (1 - power) - at

    edge = brentq(lambda edge: between(edge, strike) - fee, lowest, strike, xtol=1e-15)
    pieces = (strike - x, x <= edge), (between(edge, x), x <= strike), (fee * (x / strike) ** power, True)
    u, payoff = sp.Piecewise(*pieces), sp.Max(strike - x, 0)
    spot = r.pick(edge, strike) * np.exp((_beside(r) or 1e-3) * put.sigma)
    problem = Problem(-put.rate * Y(t), terminal=u, lower=payoff, upper=payoff + fee, x0=spot, **_stock(put))
    return Reflected(problem, _known(u, put.sigma * x), boundary=lambda s: strike if s < put.T / 2 else edge)


def penalised_put(r: Dice) -> Case:
    """A penalty in place of the obstacle: the steady solution, or a finite life by finite differences."""
    put, penalty = _put(r), r.pick(10**2, 10**3, 10**4, 10**6)
    strike, payoff = put.strike, sp.Max(put.strike - x, 0)
    generator = -put.rate * Y(t) + penalty * sp.Max(payoff - Y(t), 0)
    if r.pick(True, False):
        spot = strike * np.exp(r(0, 0.5) * put.sigma * np.sqrt(put.T))
        value = oref.by_differences(put, spot, penalty=penalty) * [1, put.sigma]
        problem = Problem(generator, terminal=payoff, x0=spot, **_stock(put))
        return Reflected(problem, lambda s, at: value, start_only=True, digits=(3, 4, 4, 4, 5, 5, 5))
    low, high = _exponents(put, put.rate)[0], _exponents(put, put.rate + penalty)[1]
    cash, stock = strike * put.rate / (put.rate + penalty), put.dividend / (put.dividend + penalty)
    edge = (high * cash - low * strike) / (1 - low + (high - 1) * stock)
    layer = (cash - stock * edge) * (x / edge) ** high
    pieces = (
        (strike - cash - (1 - stock) * x + layer, x <= edge),
        ((strike - edge) * (x / edge) ** low, True),
    )
    u, spot = sp.Piecewise(*pieces), edge * np.exp(_beside(r) * put.sigma)
    problem = Problem(generator, terminal=u, x0=spot, **_stock(put))
    return Reflected(problem, _known(u, put.sigma * x), boundary=lambda s: edge)


def put_looking_ahead(r: Dice) -> Case:
    """An American put that earns or pays a share of its later value, by finite differences."""
    put = _put(r, T=r(0.3, 1.5), dividend=0)
    ahead = oref.Ahead(round(put.rate * r(-2, 0.6), 4), r(0.03, 0.5), stops=r.pick(True, False))
    later = sp.Min(t + ahead.delay, put.T) if ahead.stops else t + ahead.delay
    spot, payoff = put.strike * np.exp(r(0, 0.5) * put.sigma * np.sqrt(put.T)), sp.Max(put.strike - x, 0)
    value = oref.by_differences(put, spot, ahead=ahead) * [1, put.sigma]
    generator = -put.rate * Y(t) + ahead.weight * Y(later)
    problem = Problem(generator, terminal=payoff, lower=payoff, x0=spot, **_stock(put))
    return Reflected(problem, lambda s, at: value, start_only=True, digits=(3, 4, 4, 4, 5, 5, 5))


class Front:
    """A wave plus a polynomial in the distance from a moving boundary, constant where an obstacle holds it.

    The state is a Brownian motion with drift. `source` makes `u` the reflected solution. `kind` is the side
    of the obstacle on which Y is free, and whether there is a second one.
    """

    def __init__(self, r: Dice, drift: float, noise: float, kind: tuple[int, bool] | None = None) -> None:
        self.kind = side, self.is_band = kind or (r.pick(-1, 1), r.pick(True, False))
        self.drift, self.noise, self.s = drift, noise, sp.Dummy("s")
        self.edge = r(-0.5, 0.5) + r.pick(0, r(-1.5, 1.5) * t, r(0.1, 0.5) * sp.sin(r(1, 6) * t))
        self.scale, self.k, height = r.pick(-1, 1) * r(0.5, 2), r(0.3, 2), side * r(0.3, 2)
        self.wave = r.pick(0, r(-1, 1)) * sp.sin(self.k * x + r(-2, 2) * t)
        self.profile = height * (3 * self.s**2 - 2 * self.s**3 if self.is_band else self.s**2)
        self.distance = self.scale * (x - self.edge)
        clipped = sp.Max(sp.Min(self.distance, 1) if self.is_band else self.distance, 0)
        inner, slope, bend = (self.profile.diff(self.s, n).subs(self.s, clipped) for n in range(3))
        self.u, self.z = self.wave + inner, noise * (self.wave.diff(x) + self.scale * slope)
        self.source = (
            -self.wave.diff(t)
            - drift * self.wave.diff(x)
            + (self.k * noise) ** 2 / 2 * self.wave
            - (self.distance.diff(t) + drift * self.scale) * slope
            - (self.scale * noise) ** 2 / 2 * bend
        )
        both = self.wave, self.wave + height if self.is_band else None
        self.lower, self.upper = both if height > 0 else both[::-1]
        self.boundary = sp.lambdify(t, self.edge, "math")
        self.x0 = self.boundary(0) + _beside(r) * noise * np.sign(self.scale)

    def later(self, delay: float) -> sp.Expr:
        """E[u(t + delay)], from the moments of a truncated normal law."""
        shift = {t: t + delay, x: x + self.drift * delay}
        mean, deviation = self.distance.subs(shift), abs(self.scale) * self.noise * np.sqrt(delay)

        def above(polynomial: sp.Expr, level: int) -> sp.Expr:
            gap = mean - level
            chance = (1 + sp.erf(gap / (deviation * np.sqrt(2)))) / 2
            bell = deviation * sp.exp(-((gap / deviation) ** 2) / 2) / np.sqrt(2 * np.pi)
            square = (gap**2 + deviation**2) * chance + gap * bell
            cube = gap * square + 2 * deviation**2 * (gap * chance + bell)
            taylor = sp.expand(polynomial.subs(self.s, self.s + level))
            return taylor.coeff(self.s, 2) * square + taylor.coeff(self.s, 3) * cube

        wave = np.exp(-((self.k * self.noise) ** 2) * delay / 2) * self.wave.subs(shift)
        return wave + above(self.profile, 0) - (above(self.profile, 1) if self.is_band else 0)


def moving_boundary(r: Dice) -> Case:
    """One obstacle or two, with a nonlinear generator and perhaps a delay."""
    front, delay = Front(r, r.pick(0, r(-1, 1)), r(0.4, 1.2)), r(0.05, 0.6)
    present = r(-1, 1) * r.pick(Y(t), sp.sin(Y(t)), Z(t), sp.tanh(Z(t)))
    generator = present - present.subs({Y(t): front.u, Z(t): front.z}) + front.source
    generator += r.pick(0, r(-1, 1), r(-1, 1)) * (Y(t + delay) - front.later(delay))
    state = {"x0": front.x0, "drift": front.drift, "diffusion": front.noise}
    problem = Problem(
        generator, T=r(0.4, 1.5), terminal=front.u, lower=front.lower, upper=front.upper, **state
    )
    return Reflected(problem, sp.lambdify((t, x), [front.u, front.z]), boundary=front.boundary)


def reflected_system(r: Dice) -> Case:
    """Two coupled equations, each with a boundary of its own, or one of them free."""
    _, ys, _ = variables(2, 1)
    drift, noise, delay = r(-0.5, 0.5), r(0.5, 1.2), r(0.1, 0.5)
    a, b = Front(r, drift, noise), Front(r, drift, noise)
    generator = [
        a.source + r(-1, 1) * (ys[1](t) - b.u),
        b.source + r(-1, 1) * r.pick(ys[0](t) - a.u, ys[0](t + delay) - a.later(delay)),
    ]
    lower, upper = [a.lower, b.lower], [a.upper, b.upper]
    if r.pick(True, False, False):
        # Without its obstacles, the second equation needs their push in its generator.
        held = [(0, b.distance < 0)] + [(1, b.distance > 1)] * b.is_band
        bends = [(b.profile.diff(b.s, 2).subs(b.s, level), where) for level, where in held]
        generator[1] += (b.scale * noise) ** 2 / 2 * sp.Piecewise(*bends, (0, True))
        lower[1] = upper[1] = None
    state = {"x0": a.x0, "drift": drift, "diffusion": noise}
    problem = Problem(generator, T=r(0.4, 1.2), terminal=[a.u, b.u], lower=lower, upper=upper, **state)
    return Reflected(problem, sp.lambdify((t, x), [a.u, b.u, a.z, b.z]), boundary=a.boundary)


def reflected_regimes(r: Dice) -> Case:
    """Two regimes, each with its own state, obstacles and boundary."""
    a = Front(r, r(-0.5, 0.5), r(0.4, 1.2))
    b, rates = Front(r, r(-0.5, 0.5), r(0.4, 1.2), a.kind), [r.pick(r(0.1, 3), r(5, 30)) for _ in range(2)]
    generator = by_regime(a.source + rates[0] * (a.u - b.u), b.source + rates[1] * (b.u - a.u))
    names = {"terminal": "u", "lower": "lower", "upper": "upper", "drift": "drift", "diffusion": "noise"}
    both = {
        key: by_regime(getattr(a, name), getattr(b, name))
        for key, name in names.items()
        if getattr(a, name) is not None
    }
    chain = [[-rates[0], rates[0]], [rates[1], -rates[1]]]
    problem = Problem(generator, T=r(0.4, 1.2), x0=a.x0, regimes=chain, **both)
    return Reflected(problem, sp.lambdify((t, x), [a.u, a.z]), boundary=a.boundary)


def two_stocks(r: Dice) -> Case:
    """An American or Bermudan exchange, or put on a geometric mean. Each is a put on one stock."""
    xs, (y,), _ = variables(1, 2)
    rate, yields, T = r(0.02, 0.08), np.array([r(0.01, 0.08), r(0.02, 0.08)]), r(0.3, 1.5)
    noise = np.array([[r(0.15, 0.35), 0], [r(-0.15, 0.15), r(0.15, 0.3)]])
    is_exchange, size = r.pick(True, False), r.pick(1, 100)
    powers = np.array([1, -1] if is_exchange else [0.5, 0.5])
    sigma = np.linalg.norm(powers @ noise)
    if is_exchange:
        put, payoff = oref.Put(1, yields[1], yields[0], sigma, T), sp.Max(xs[1] - xs[0], 0)
    else:
        dividend = powers @ (yields + (noise**2).sum(axis=1) / 2) - sigma**2 / 2
        put, payoff = oref.Put(size, rate, dividend, sigma, T), sp.Max(size - sp.sqrt(xs[0] * xs[1]), 0)
    dates = r.pick(None, None, sorted({round(T * r(0.1, 0.9), 3) for _ in range(4)} | {T}))
    value = oref.Bermudan(put, dates) if dates else oref.American(put)

    def place(level: float) -> np.ndarray:
        return size * np.array([level, 1]) if is_exchange else level * np.array([1.1, 1 / 1.1])

    def reference(s: float, at: np.ndarray) -> np.ndarray:
        u, slope = value(s, np.prod(at**powers)) * (at[1] if is_exchange else 1)
        return np.array([u, *(slope * powers + [0, u * is_exchange]) @ noise])

    state = {
        "x0": place(value.boundary(0) * np.exp(r.pick(_beside(r), r(0.5, 2)) * sigma * np.sqrt(T))),
        "drift": [(rate - each) * stock for each, stock in zip(yields, xs)],
        "diffusion": [[each * stock for each in row] for row, stock in zip(noise, xs)],
    }
    problem = Problem(-rate * y(t), T=T, terminal=payoff, lower=payoff, exercise=dates, **state)
    return Reflected(
        problem, reference, digits=(3, 3, 3, 4, 4, 4, 5), boundary=lambda s: place(value.boundary(s))
    )


REFLECTED = [american_option, bermudan_put, moving_boundary, perpetual_put, put_looking_ahead]
REFLECTED += [penalised_put, reflected_system, reflected_regimes, two_stocks, game_put]
