"""Bounds on Y(0) of `two_rates_100` that use neither the library nor a regression.

python benchmarks/two_rates_bounds.py

The generator is the largest of -r·Y + (r - 0.06)·held over r in [0.04, 0.06]. So Y(0) is the largest mean of
exp(-∫r dt)·payoff when every stock grows at the chosen rate r(t). Let u be the price for r = 0.06, and
cash = u - Σ x·∂u/∂x, which has a closed form. By Itô's formula, any choice of r is worth

    u(0) + E ∫ exp(-∫r ds)·(0.06 - r)·cash(t, X) dt.

Above: 0.06 - r is at most 0.02, and X is that for r = 0.06 times exp(-a), with a between 0 and 0.02·t.
Below: lend, at r = 0.04, for any step at whose start the cash is positive.
"""

import numpy as np
from scipy.special import log_ndtr

D, T, SIGMA, LEND, BORROW = 100, 0.5, 0.2, 0.04, 0.06
GROWTH = BORROW - SIGMA**2 / 2


def below(level: float, t: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """The chance that the best stock ends below `level`. `logs` is log(X/100)."""
    scores = (np.log(level / 100) - logs - GROWTH * (T - t)) / (SIGMA * np.sqrt(T - t))
    return np.exp(log_ndtr(scores).sum(axis=0))


def cash(t: np.ndarray, logs: np.ndarray) -> np.ndarray:
    return np.exp(-BORROW * (T - t)) * (180 - 300 * below(150, t, logs) + 120 * below(120, t, logs))


def always_borrowing() -> float:
    def area(low: float, high: float) -> float:
        levels = np.linspace(low, high, 20_001)
        return np.trapezoid(1 - below(levels, np.zeros(1), np.zeros((D, 1))), levels)

    return np.exp(-BORROW * T) * (area(120, 150) - area(150, 400))


def upper_gains(paths: int, random: np.random.Generator) -> np.ndarray:
    t = T * random.random(paths)
    logs = GROWTH * t + SIGMA * np.sqrt(t) * random.standard_normal((D, paths))
    most = np.max([cash(t, logs - share * (BORROW - LEND) * t) for share in np.linspace(0, 1, 5)], axis=0)
    return T * (BORROW - LEND) * np.exp(-LEND * t) * np.maximum(most, 0)


def lower_gains(paths: int, random: np.random.Generator, steps: int = 50) -> np.ndarray:
    logs, gains, h = np.zeros((D, paths)), np.zeros(paths), T / steps
    discount = np.ones(paths)
    for t in h * np.arange(steps):
        rate, part = np.where(cash(t, logs) > 0, LEND, BORROW), h * random.random()
        for span in part, h - part:
            logs += (rate - SIGMA**2 / 2) * span + SIGMA * np.sqrt(span) * random.standard_normal(logs.shape)
            discount *= np.exp(-rate * span)
            if span == part:
                gains += h * discount * (BORROW - rate) * cash(t + part, logs)
    return gains


if __name__ == "__main__":
    random, base = np.random.default_rng(0), always_borrowing()
    for name, gains in ("at least", lower_gains(4000, random)), ("at most", upper_gains(50_000, random)):
        print(f"Y(0) is {name} {base + gains.mean():.4f}, give or take {gains.std() / len(gains) ** 0.5:.4f}")
