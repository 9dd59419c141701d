"""References for obstacles that share no code with the library: integral equations, quadrature and grids.

python benchmarks/obstacle_references.py prints those of the catalogue, each at rising resolutions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from references import density
from scipy.interpolate import BarycentricInterpolator, CubicSpline
from scipy.linalg.lapack import dgtsv
from scipy.optimize import brentq
from scipy.signal import convolve
from scipy.special import expit, ndtr, ndtri
from scipy.stats import poisson


@dataclass(frozen=True)
class Put:
    """On a stock with Merton's `jumps`: their rate, and the mean and deviation of their logarithm.

    Its references give the value and the slope in log(x), which is Z over σ.
    """

    strike: float
    rate: float
    dividend: float
    sigma: float
    T: float
    jumps: tuple[float, float, float] = (0, 0, 0)

    @property
    def growth(self) -> float:
        """The drift of log(x) between jumps."""
        rate, mean, deviation = self.jumps
        return self.rate - self.dividend - self.sigma**2 / 2 - rate * np.expm1(mean + deviation**2 / 2)

    def payoff(self, log: Any) -> Any:
        return np.maximum(self.strike - np.exp(log), 0)

    def exercised(self, at: float) -> np.ndarray:
        return np.array([self.strike - at, -at])


def _tanh_sinh(step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On (0, 1): the nodes, their distances from 1, and the weights."""
    s = np.arange(-3.6, 3.6, step)
    nodes, rest = expit(np.pi * np.sinh(s)), expit(-np.pi * np.sinh(s))
    return nodes, rest, step * np.pi * np.cosh(s) * nodes * rest


class American:
    """Without jumps, by a fixed point of the integral equation for the boundary.

    The square of log(boundary / its limit at T) is a polynomial in the fourth root of the time left.
    """

    def __init__(self, put: Put, degree: int = 64) -> None:
        self.put, r, q = put, put.rate, put.dividend
        self.limit = put.strike * (r / q if q > r else 1)
        roots = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
        self.basis = BarycentricInterpolator(roots, np.eye(degree + 1))
        left, (nodes, rest, weights) = put.T * roots[1:] ** 4, _tanh_sinh(0.06)
        table = self.basis(roots[1:, None] * nodes**0.25)
        spans, weights = left[:, None] * rest, left[:, None] * weights
        depth = put.sigma * np.sqrt(left) / 2
        for _ in range(3000):
            self.squares = np.append(0, depth**2)
            logs = np.sqrt(np.abs(table @ self.squares)) - depth[:, None]
            last, before = self._d(left, np.log(self.limit / put.strike) - depth), self._d(spans, logs)
            cash, stock = (
                np.exp(-c * left) * ndtr(last[i])
                + c * (weights * np.exp(-c * spans) * ndtr(before[i])).sum(1)
                for i, c in enumerate((r, q))
            )
            depth, old = np.maximum(np.log(self.limit * stock / (put.strike * cash)), 0), depth
            if np.abs(depth - old).max() < 1e-13:
                return
        raise ArithmeticError(f"The boundary of {put} did not converge.")

    def _d(self, span: Any, log: Any) -> tuple[Any, Any]:
        deviation = self.put.sigma * np.sqrt(span)
        low = (log + self.put.growth * span) / deviation
        return low, low + deviation

    def _boundary(self, left: Any) -> Any:
        return self.limit * np.exp(-np.sqrt(np.abs(self.basis((left / self.put.T) ** 0.25) @ self.squares)))

    def boundary(self, s: float) -> float:
        return float(self._boundary(self.put.T - s))

    def __call__(self, s: float, at: float) -> np.ndarray:
        put, left, (nodes, rest, weights) = self.put, self.put.T - s, _tanh_sinh(0.01)
        if at <= self.boundary(s) * (1 + 1e-11):
            return put.exercised(at)

        def below(span: Any, level: Any, cash: float, stock: float) -> np.ndarray:
            """The worth of cash - stock·X, paid after `span` if X is below `level`."""
            (low, high), deviation = self._d(span, np.log(at / level)), put.sigma * np.sqrt(span)
            a, b = cash * np.exp(-put.rate * span), stock * at * np.exp(-put.dividend * span)
            edge = (b * density(high) - a * density(low)) / deviation
            return np.array([a * ndtr(-low) - b * ndtr(-high), edge - b * ndtr(-high)])

        premium = below(left * rest, self._boundary(left * nodes), put.rate * put.strike, put.dividend)
        return below(left, put.strike, put.strike, 1) + left * premium @ weights


class Bermudan:
    """By Gauss's rule above the boundary of each date, and in closed form below it."""

    def __init__(self, put: Put, dates: Sequence[float], order: int = 12) -> None:
        self.put, self.dates = put, sorted({*dates, put.T})
        self.edges, self.tables = {put.T: np.log(put.strike)}, {put.T: (np.zeros(0), np.zeros(0))}
        _, means, deviations = self._mixture(put.T)
        top, (nodes, weights) = np.log(put.strike) + (8 * deviations - means).max(), leggauss(order)
        gaps = np.diff([0, *self.dates])
        for i, date in reversed(list(enumerate(self.dates[:-1]))):
            edge = self.edges[date] = brentq(
                lambda log, s=date: self._held(s, np.array([log]))[0, 0] - put.strike + np.exp(log),
                np.log(put.strike) - 12,
                np.log(put.strike),
                xtol=1e-14,
            )
            width = 2 * put.sigma * np.sqrt(min(gaps[i] or 1, gaps[i + 1], 0.01))
            logs = edge + width * (np.arange((top - edge) / width)[:, None] + (nodes + 1) / 2)
            values = [self._held(date, part)[0] for part in np.array_split(logs.ravel(), len(logs) // 8 + 1)]
            self.tables[date] = logs.ravel(), np.concatenate(values) * np.tile(weights * width / 2, len(logs))

    def _mixture(self, span: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The discounted chances, means and deviations of the move of log(x), by the number of jumps."""
        put, (rate, mean, deviation) = self.put, self.put.jumps
        counts = np.flatnonzero((chances := poisson.pmf(np.arange(60), rate * span)) > 1e-14)
        return (
            np.exp(-put.rate * span) * chances[counts],
            put.growth * span + counts * mean,
            np.sqrt(put.sigma**2 * span + counts * deviation**2),
        )

    def _held(self, s: float, logs: np.ndarray) -> np.ndarray:
        """Without a choice at s."""
        date, strike, total = next(d for d in self.dates if d > s), self.put.strike, np.zeros((2, len(logs)))
        (nodes, masses), edge = self.tables[date], self.edges[date]
        for chance, mean, deviation in zip(*self._mixture(date - s)):
            centres = logs + mean
            near = slice(*np.searchsorted(nodes, [centres[0] - 9 * deviation, centres[-1] + 9 * deviation]))
            z, cut = (nodes[near] - centres[:, None]) / deviation, (edge - centres) / deviation
            kernel, stock = density(z) / deviation, np.exp(centres + deviation**2 / 2) * ndtr(cut - deviation)
            total[0] += chance * (kernel @ masses[near] + strike * ndtr(cut) - stock)
            slope = (kernel * z) @ masses[near] - (strike - np.exp(edge)) * density(cut)
            total[1] += chance * (slope / deviation - stock)
        return total

    def boundary(self, s: float) -> float:
        """At the first date from s on."""
        return float(np.exp(self.edges[next(date for date in self.dates if date >= s)]))

    def __call__(self, s: float, at: float) -> np.ndarray:
        """Between dates it holds unless the next is nearer than both 1e-3 and the one before it."""
        if s in self.edges and at <= self.boundary(s):
            return self.put.exercised(at)
        if 0 < min(date - s for date in self.dates if date > s) < 1e-3 and s not in (0, *self.dates):
            return np.full(2, np.nan)
        return self._held(s, np.log([at]))[:, 0]


@dataclass(frozen=True)
class Ahead:
    """The term weight·E[Y(t + delay) | the move of W is above its quantile `level`] of a generator.

    With `stops`, the later time is at most T.
    """

    weight: float
    delay: float
    level: float = 0
    stops: bool = False

    def of_payoff(self, put: Put, logs: np.ndarray, left: float) -> np.ndarray:
        span = left if self.stops else self.delay
        centres, deviation, low = logs + put.growth * span, put.sigma * np.sqrt(span), ndtri(self.level)
        high = np.maximum((np.log(put.strike) - centres) / deviation, low)
        stock = np.exp(centres + deviation**2 / 2) * (ndtr(high - deviation) - ndtr(low - deviation))
        return self.weight * (put.strike * (ndtr(high) - self.level) - stock) / (1 - self.level)


def _cubic(offset: Any) -> np.ndarray:
    """Lagrange's weights on the nodes -1, 0, 1 and 2."""
    a, b, c, d = offset + 1, offset, offset - 1, offset - 2
    return np.array([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])


def _stencil(mean: float, deviation: float, level: float, h: float) -> np.ndarray:
    """Centred weights for the mean of a cubic interpolant over a normal move above its quantile `level`."""
    half, (nodes, weights) = int((abs(mean) + 8 * deviation) / h) + 4, leggauss(4)
    low, high = (mean + max(ndtri(level), -8) * deviation) / h, (mean + 8 * deviation) / h
    edges = np.array([low, *np.arange(np.floor(low) + 1, high), high])
    points = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    masses = np.diff(edges)[:, None] * weights * density((points * h - mean) / deviation)
    places = np.floor(points).astype(int) + half + np.arange(-1, 3)[:, None, None]
    return np.bincount(places.ravel(), (masses * _cubic(points % 1)).ravel(), 2 * half + 1) / masses.sum()


def _one_grid(put: Put, spot: float, steps: int, ahead: Ahead | None, penalty: float) -> np.ndarray:
    """BDF2 on steps that shrink towards T, with central differences in log(x) and policy iteration."""
    rate, mean, deviation = put.jumps
    h, lefts = 4 * put.sigma * np.sqrt(put.T) / steps, put.T * np.linspace(0, 1, steps + 1) ** 2
    reach = 7 * put.sigma * np.sqrt(put.T) + abs(put.growth) * put.T
    below, above = reach + abs(np.log(spot / put.strike)), 2 * abs(mean) + 7 * deviation
    logs = np.log(put.strike) + h * np.arange(-int(below / h), int((below + above) / h))
    payoff, spread, carry = put.payoff(logs), put.sigma**2 / (2 * h**2), put.growth / (2 * h)

    def mean_over(stencil: np.ndarray, u: np.ndarray) -> np.ndarray:
        beyond = h * np.arange(1, len(stencil) // 2 + 1)
        padded = np.concatenate([put.payoff(logs[0] - beyond[::-1]), u, 0 * beyond])
        return convolve(padded, stencil[::-1], "valid", "fft")

    landing = _stencil(mean, deviation, 0, h) if rate else None
    move = ahead and _stencil(put.growth * ahead.delay, put.sigma * np.sqrt(ahead.delay), ahead.level, h)
    levels, held = [payoff], payoff > 0
    for n, left in enumerate(lefts[1:]):
        step, now, before = left - lefts[n], levels[n], levels[max(n - 1, 0)]
        ratio = step / (lefts[n] - lefts[n - 1]) if n else 0
        source = ((1 + ratio) * now - ratio**2 / (1 + ratio) * before) / step
        if rate:
            source += rate * mean_over(landing, now + ratio * (now - before))
        if ahead and left <= ahead.delay:
            source += ahead.of_payoff(put, logs, left)
        elif ahead:
            place = steps * np.sqrt((left - ahead.delay) / put.T)
            first = min(max(int(place), 1), n - 2)
            source += ahead.weight * mean_over(move, _cubic(place - first) @ levels[first - 1 : first + 3])
        own = (1 + 2 * ratio) / (1 + ratio) / step + 2 * spread + put.rate + rate
        for _ in range(len(logs)):
            fixed = held & (not penalty)
            fixed[[0, -1]] = True
            bands = (carry - spread) * ~fixed[1:], own + penalty * held, -(carry + spread) * ~fixed[:-1]
            u = dgtsv(*bands, np.where(fixed, bands[1] * payoff, source + penalty * held * payoff))[3]
            push = np.convolve(u, [-carry - spread, own, carry - spread], "same") - source
            # The margins keep rounding from moving the boundary where Y and the payoff are both zero.
            wanted = np.where(fixed, push > -1e-11, u < payoff - 1e-13)
            if np.array_equal(wanted[1:-1], held[1:-1]):
                break
            held = wanted
        levels.append(u)
    if ahead and ahead.level and np.diff(levels).max() > 1e-9:
        raise ArithmeticError("Y does not fall with x, so its worst moves are not the highest of W.")
    spline = CubicSpline(logs, levels[-1])
    return np.array([spline(np.log(spot)), spline(np.log(spot), 1)])


def by_differences(
    put: Put, spot: float, steps: int = 1000, ahead: Ahead | None = None, penalty: float = 0
) -> np.ndarray:
    """An American or penalised put at the start, extrapolated from two grids. `spot` is off the boundary."""
    coarse, fine = (_one_grid(put, spot, count, ahead, penalty) for count in (steps // 2, steps))
    return fine + (fine - coarse) / 3


def max_call(points: int) -> np.ndarray:
    """The catalogue's Bermudan call on the larger of two stocks, by the trapezoid rule on two grids."""
    deviation, found = 0.2 / np.sqrt(3), []
    for half in (points // 4, points // 2):
        logs = np.linspace(-2.4, 2.4, 2 * half + 1)
        z = (logs - logs[:, None] + 0.07 / 3) / deviation
        kernel = np.where(np.abs(z) < 9, density(z), 0) * (logs[1] - logs[0]) / deviation
        u = payoff = 100 * np.maximum(np.expm1(np.maximum.outer(logs, logs)), 0)
        for _ in range(8):
            u = np.maximum(np.exp(-0.05 / 3) * kernel @ u @ kernel.T, payoff)
        rows = np.array([kernel[half], kernel[half] * z[half] / deviation])
        found.append(np.exp(-0.05 / 3) * rows @ u @ kernel[half])
    return found[1] + (found[1] - found[0]) / 3


def main() -> None:
    plain, grids = Put(100, 0.03, 0, 0.15, 1), (1000, 2000, 4000)
    dates, gaps = [i / 50 for i in range(1, 51)], Put(100, 0.05, 0, 0.15, 0.25, (0.1, -0.9, 0.45))
    looking = partial(by_differences, Put(100, 0.06, 0, 0.2, 1), 100, ahead=Ahead(0.03, 0.25))
    # The shortfall is Y(t) less a tail mean. That Y(t) lowers the discount, and the dividend keeps the drift.
    margin = partial(by_differences, Put(20, 0.03, -0.02, 0.25, 1), 20, ahead=Ahead(-0.02, 0.02, 0.99, True))
    for name, sigma, reference, sizes in [
        ("american_put", 0.15, lambda n: American(plain, n)(0, 100), (32, 48, 64)),
        ("the same on grids", 0.15, partial(by_differences, plain, 100), grids),
        ("bermudan_put", 0.2, lambda n: Bermudan(Put(40, 0.06, 0, 0.2, 1), dates, n)(0, 36), (12, 16)),
        ("put_looking_ahead", 0.2, looking, grids),
        ("merton_put", 0.15, partial(by_differences, gaps, 100), (500, 1000, 2000)),
        ("penalised_put", 0.15, partial(by_differences, plain, 100, penalty=1e4), grids),
        ("initial_margin_put", 0.25, margin, grids),
        ("max_call_2d", 0.2, max_call, (800, 1600, 2400)),
    ]:
        for size in sizes:
            y, z = reference(size) * [1, sigma]
            print(f"{name:20} {size:5} {y:15.10f} {z:15.10f}", flush=True)


if __name__ == "__main__":
    main()
