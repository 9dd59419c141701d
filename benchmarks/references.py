"""Reference values that share no code with the library: closed forms, quadrature and delay ODEs."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import ndtr

Function = Callable[[float], Any]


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
    """Solve -a'(t) = slope(t, a(t), a(arrival(t)), ...) by the method of steps. Arrivals must increase."""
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
    ends, pieces = sorted({0.0, *edges}), []

    def value(s: float) -> Any:
        if s >= T or not pieces:
            return terminal(s)
        return pieces[min(len(ends) - 1 - max(bisect_left(ends, s), 1), len(pieces) - 1)](s)[0]

    for high, low in zip(ends[:0:-1], ends[-2::-1]):
        solved = solve_ivp(
            lambda s, a: [-slope(s, a[0], *(value(arrival(s)) for arrival in arrivals))],
            (high, low),
            [value(high)],
            method="DOP853",
            rtol=3e-14,
            atol=1e-15,
            max_step=T / 40,
            dense_output=True,
        )
        pieces.append(solved.sol)
    return value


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
