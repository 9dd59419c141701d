"""Reference values that share no code with the library: closed forms, quadrature and delay ODEs."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from math import factorial
from typing import Any

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import erfcx, ndtr, ndtri

Function = Callable[[float], Any]

TIGHT = {"method": "DOP853", "rtol": 3e-14, "atol": 1e-15, "dense_output": True}


def density(z: Any) -> Any:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def integral(function: Function, *cuts: float) -> float:
    edges = sorted(cuts)
    return sum(
        quad(function, a, b, epsabs=1e-14, epsrel=1e-13, limit=400, full_output=1)[0]
        for a, b in zip(edges, edges[1:])
    )


def delay_ode(
    slope: Callable[..., Any], arrivals: Sequence[Function], terminal: Function, T: float
) -> Function:
    """Solve -a'(t) = slope(t, a(t), a(arrival(t)), ...) by the method of steps. Arrivals must increase.

    The values are numbers or vectors.
    """
    edges, fresh = {T}, [T]
    for _ in range(60):
        found = [
            brentq(lambda s, a=a, b=b: a(s) - b, 0, T, xtol=1e-15)
            for b in fresh
            for a in arrivals
            if a(0) < b
        ]
        fresh = list({round(s, 13): s for s in found if min(abs(s - e) for e in edges) > 1e-12}.values())
        edges.update(fresh)
    ends, pieces, shape = sorted({0.0, *edges}), [], np.shape(terminal(T))

    def value(s: float) -> Any:
        if s >= T or not pieces:
            return terminal(s)
        return pieces[min(len(ends) - 1 - max(bisect_left(ends, s), 1), len(pieces) - 1)](s).reshape(shape)[
            ()
        ]

    for high, low in zip(ends[:0:-1], ends[-2::-1]):
        solved = solve_ivp(
            lambda s, a: -np.ravel(slope(s, a.reshape(shape)[()], *(value(each(s)) for each in arrivals))),
            (high, low),
            np.ravel(value(high)),
            max_step=T / 40,
            **TIGHT,
        )
        pieces.append(solved.sol)
    return value


def switching_ode(
    slope: Callable[[float, float, bool], float], delay: float, level: float, terminal: float, T: float
) -> Function:
    """Solve -a'(t) = slope(a(t), a(t + delay), a(t + delay) > level), with a constant from T on.

    Each piece has the side of the switch frozen, and ends where a crosses the level or a delay after that.
    """
    pieces, stops, time = [], {0.0}, T

    def value(s: float) -> float:
        return (
            terminal if s >= T or not pieces else next((p for p in pieces if s >= p.t_min), pieces[-1])(s)[0]
        )

    def carry_back(origin: float) -> None:
        stops.update(np.arange(origin - delay, 0, -delay) if delay else ())

    def crossing(s: float, a: Sequence[float]) -> float:
        return a[0] - level

    carry_back(T)
    side = terminal > level
    while time > 0:
        end = max(stop for stop in stops if stop < time - 1e-13 or stop == 0)
        above = bool(value((time + end) / 2 + delay) > level if delay else side)
        crossing.terminal, crossing.direction = True, -1 if side else 1
        solved = solve_ivp(
            lambda s, a, above=above: [-slope(a[0], value(s + delay) if delay else a[0], above)],
            (time, end),
            [value(time)],
            max_step=T / 100,
            events=crossing,
            **TIGHT,
        )
        pieces.append(solved.sol)
        time = solved.t[-1]
        if solved.status == 1:
            side = not side
            carry_back(time)
    return value


def linear_delay_ode(rate: complex, weights: Sequence[complex], lags: Sequence[float], T: float) -> Function:
    """Solve -a'(t) = rate·a(t) + Σ weights·a(t + lags), with a = 1 from T on, by its finite series.

    In T - t, the Laplace transform of a - 1 is (rate + Σ weights)/p/(p - rate - Σ weights·exp(-p·lags)).
    """
    sums, generation = [], {0.0: 1.0}
    while generation:
        sums.append((np.array(list(generation)), np.array(list(generation.values()))))
        following: dict[float, complex] = {}
        for shift, coefficient in generation.items():
            for weight, lag in zip(weights, lags):
                if (later := round(shift + lag, 12)) < T:
                    following[later] = following.get(later, 0) + coefficient * weight
        generation = following
    nodes, shares = np.polynomial.legendre.leggauss(30)

    def value(s: float) -> complex:
        total = 0.0
        for n, (shifts, coefficients) in enumerate(sums):
            spans = np.maximum(T - s - shifts, 0)
            u = np.outer(spans, (nodes + 1) / 2)
            total += (coefficients * spans) @ (u**n * np.exp(rate * u) @ shares) / (2 * factorial(n))
        return 1 + (rate + sum(weights)) * total

    return value


def margined_call(strike: float, cost: float, share: float, delay: float, T: float) -> np.ndarray:
    """Y(0) and Z(0) for -dY = cost·CVaR(Y(t) - Y(min(t + delay, T))) dt - Z dW and a call on W.

    The loss is largest in the lower tail of the noise, so each Fourier mode exp(p·x) has a delay ODE.
    """
    angles = np.arange(0, 60, 0.2)
    p, cut = 1 + 1j * angles, ndtri(share)

    def tail_mean(span: float) -> np.ndarray:
        return (
            np.exp(p * cut * np.sqrt(span) - cut**2 / 2)
            * erfcx((p * np.sqrt(span) - cut) / np.sqrt(2))
            / (2 * share)
        )

    def integrate(slope: Callable[..., Any], high: float, start: np.ndarray) -> Function:
        return solve_ivp(slope, (0, high), start, "DOP853", rtol=1e-13, atol=1e-15, dense_output=True).sol

    # Over the last delay the clock is √(T - t), in which the equation is smooth.
    rate = p**2 / 2 + cost
    last = integrate(
        lambda v, a: 2 * v * (rate * a - cost * tail_mean(v * v)), np.sqrt(delay), np.ones_like(p)
    )
    piece, full = last, cost * tail_mean(delay)
    for _ in range(int(T / delay)):
        piece = integrate(
            lambda v, a, later=piece: 2 * v * (rate * a - full * later(v)),
            np.sqrt(delay),
            piece(np.sqrt(delay)),
        )
    modes = piece(np.sqrt(max(T - delay * int(T / delay), 0))) * np.exp(-p * strike) / p**2
    return np.array([np.trapezoid(each.real, angles) / np.pi for each in (modes, p * modes)])


def option(kind: str, strike: float, mean: float, deviation: float, logarithmic: bool) -> np.ndarray:
    """E[payoff] and its derivative by `mean`, when the state, or its logarithm, is normal."""
    d = (mean - (np.log(strike) if logarithmic else strike)) / deviation
    if kind == "digital":
        return np.array([ndtr(d), density(d) / deviation])
    if logarithmic:
        asset = np.exp(mean + deviation**2 / 2) * ndtr(d + deviation)
        return np.array([asset - strike * ndtr(d), asset])
    return np.array([deviation * (d * ndtr(d) + density(d)), ndtr(d)])


def pushed_outwards(payoff: Function, start: float, push: float, span: float) -> float:
    """E[payoff(|X|)] for dX = push·sign(X) dt + dW, from the law of reflected Brownian motion with drift."""
    root, a = np.sqrt(span), abs(start)

    def law(y: float) -> float:
        mirror = (y + a + push * span) / root
        return density((y - a - push * span) / root) / root + np.exp(2 * push * y) * (
            density(mirror) / root - 2 * push * ndtr(-mirror)
        )

    return integral(lambda y: payoff(y) * law(y), 0, a, a + abs(push) * span + 10 * root)


def cir_bond(kappa: float, theta: float, sigma: float, span: float, rate: float) -> np.ndarray:
    """The price and its Z."""
    gamma = np.sqrt(kappa**2 + 2 * sigma**2)
    below = (gamma + kappa) * np.expm1(gamma * span) + 2 * gamma
    slope = 2 * np.expm1(gamma * span) / below
    price = (2 * gamma * np.exp((kappa + gamma) * span / 2) / below) ** (
        2 * kappa * theta / sigma**2
    ) * np.exp(-slope * rate)
    return np.array([price, -slope * price * sigma * np.sqrt(rate)])
