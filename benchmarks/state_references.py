"""References for general states that share no code with the library: moment equations and transforms.

python benchmarks/state_references.py      prints those of the catalogue
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import factorial
from typing import Any

import numpy as np
import sympy as sp
from references import TIGHT, delay_ode, option
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_banded

Field = Callable[[float, Any], np.ndarray]
"""(time, state) -> a value, followed by its gradient."""


@dataclass(frozen=True)
class State:
    """dX = drift dt + diffusion dW, in the symbols `t` and `x`."""

    t: sp.Symbol
    x: Sequence[sp.Symbol]
    x0: Sequence[float]
    drift: Sequence[Any]
    diffusion: Any

    @property
    def arguments(self) -> dict[str, Any]:
        return {"x0": list(self.x0), "drift": list(self.drift), "diffusion": sp.Matrix(self.diffusion)}

    @cached_property
    def covariance(self) -> sp.Matrix:
        return (sp.Matrix(self.diffusion) * sp.Matrix(self.diffusion).T).expand()

    def apply(self, u: sp.Expr) -> sp.Expr:
        """The state's generator, applied to u."""
        pairs = product(enumerate(self.x), repeat=2)
        bend = sum(self.covariance[i, j] * sp.diff(u, a, b) for (i, a), (j, b) in pairs)
        return sum(b * sp.diff(u, a) for a, b in zip(self.x, self.drift)) + bend / 2

    def z(self, u: sp.Expr) -> sp.Matrix:
        return sp.Matrix([u]).jacobian(list(self.x)) * sp.Matrix(self.diffusion)

    def field(self, u: sp.Expr) -> Field:
        function = sp.lambdify((self.t, list(self.x)), [u, *(sp.diff(u, a) for a in self.x)], "scipy")
        return lambda s, at: np.array(function(s, at), float)

    def with_z(self, field: Field) -> Field:
        """Y and Z, in place of a value and its gradient."""
        noise = sp.lambdify((self.t, list(self.x)), sp.Matrix(self.diffusion), "scipy")

        def both(s: float, at: Any) -> np.ndarray:
            found = field(s, at := np.asarray(at, float))
            return np.array([found[0], *(found[1:] @ noise(s, at))])

        return both


class Moments:
    """A state whose generator keeps the degree of a polynomial, as a matrix on its coefficients."""

    def __init__(self, state: State, degree: int, horizon: float) -> None:
        powers = [each for each in product(range(degree + 1), repeat=len(state.x)) if sum(each) <= degree]
        self.state, self.powers = state, powers
        self.basis = [sp.prod(a**n for a, n in zip(state.x, each)) for each in powers]
        self.generator, self.constant = (
            self.matrix(state.apply),
            not state.apply(sum(self.basis)).has(state.t),
        )
        if not self.constant:
            start = np.eye(len(powers))
            self._from_zero = solve_ivp(
                lambda s, flow: (flow.reshape(start.shape) @ self.generator(s)).ravel(),
                (0, horizon),
                start.ravel(),
                **TIGHT,
            ).sol

    def column(self, polynomial: Any) -> sp.Matrix:
        terms = sp.Poly(sp.expand(polynomial), *self.state.x).as_dict()
        assert set(terms) <= set(self.powers), "the degree rises"
        return sp.Matrix([terms.get(each, 0) for each in self.powers])

    def matrix(self, operator: Callable[[sp.Expr], sp.Expr]) -> Callable[[float], np.ndarray]:
        columns = sp.Matrix.hstack(*(self.column(operator(each)) for each in self.basis))
        return sp.lambdify(self.state.t, columns, "numpy")

    def flow(self, early: float, late: float) -> np.ndarray:
        """The conditional expectation at `early` of a polynomial at `late`."""
        if self.constant:
            return expm((late - early) * self.generator(0))
        return np.linalg.solve(*(self._from_zero(s).reshape(len(self.basis), -1) for s in (early, late)))

    def solve(self, terminal: sp.Expr, T: float, terms: Sequence[tuple[Any, Callable]]) -> Field:
        """For a generator that sums terms: each is a time, and a linear map of the solution there."""
        t = self.state.t
        present = self.matrix(lambda u: sum(term(u) for when, term in terms if when == t))
        later = [(sp.lambdify(t, when, "math"), self.matrix(term)) for when, term in terms if when != t]
        data = sp.lambdify(t, list(self.column(terminal)), "math")

        def slope(s: float, now: np.ndarray, *ahead: np.ndarray) -> np.ndarray:
            read = (self.flow(s, at(s)) @ term(at(s)) @ value for (at, term), value in zip(later, ahead))
            return (self.generator(s) + present(s)) @ now + sum(read)

        coefficients = delay_ode(slope, [at for at, _ in later], lambda s: np.array(data(s), float), T)
        rows = sp.Matrix([self.basis, *([each.diff(a) for each in self.basis] for a in self.state.x)])
        monomials = sp.lambdify([list(self.state.x)], rows, "numpy")
        return lambda s, at: monomials(at) @ coefficients(s)


def looking_ahead(mean: Callable, T: float, rate: float, weight: float = 0, delay: float = 1) -> Field:
    """The solution for the generator rate·Y(t) + weight·Y(t + delay), on any state.

    `mean(s, at, late)` is the `Field` of the terminal data's expectation at the time `late`. That of Y
    follows a delay ODE, whose fundamental solution is a finite series.
    """
    nodes, shares = np.polynomial.legendre.leggauss(14)
    nodes = (nodes + 1) / 2

    def fundamental(span: float) -> float:
        rests = enumerate(np.arange(span, -1e-14, -delay))
        return sum((weight * rest) ** k / factorial(k) * np.exp(rate * rest) for k, rest in rests)

    def value(s: float, at: Any) -> np.ndarray:
        total = fundamental(T - s) * mean(s, at, T)
        cut = s + delay * np.ceil((T - s) / delay)
        for low, high in [(max(T, s + delay), cut), (cut, T + delay)] if weight else []:
            for late, share in zip(low + (high - low) * nodes, (high - low) * shares / 2):
                if share > 1e-14:
                    total = total + weight * share * fundamental(late - delay - s) * mean(s, at, late)
        return total

    return value


def riccati(source: Any, pull: Any, xi: float, span: float, start: Any = 0) -> tuple[Any, Any]:
    """B and its integral over `span`, where B' = source - pull·B + (xi·B)²/2."""
    root = np.sqrt(pull**2 - 2 * source * xi**2 + 0j)
    rest = 2 * source / (pull + root)
    spread = -np.expm1(-root * span) / root
    below = 1 - (start - rest) * xi**2 * spread / 2
    return rest + (start - rest) * np.exp(-root * span) / below, rest * span - 2 * np.log(below) / xi**2


@dataclass(frozen=True)
class Variance:
    """dv = kappa·(theta - v) dt + xi·√v dW, where W has the correlation `rho` with a stock's noise."""

    kappa: float
    theta: float
    xi: float
    rho: float = 0

    def exponent(self, p: Any, span: float) -> tuple[Any, Any]:
        """Its share of log E[exp(p·log-return)]: a constant, and the slope in v."""
        slope, area = riccati(p * (p - 1) / 2, self.kappa - self.rho * self.xi * p, self.xi, span)
        return self.kappa * self.theta * area, slope

    def discount(self, span: float, weight: Any = 1) -> tuple[Any, Any]:
        """The same for log E[exp(-weight·∫v)]."""
        slope, area = riccati(-weight, self.kappa, self.xi, span)
        return self.kappa * self.theta * area, slope


def bond(factors: Sequence[Variance], span: float, at: Any) -> np.ndarray:
    """The price and its gradient, when the short rate is the sum of these independent factors."""
    constants, slopes = np.array([each.discount(span) for each in factors]).real.T
    return np.exp(constants.sum() + slopes @ at) * np.array([1, *slopes])


def along_a_line(integrand: Callable[[np.ndarray], np.ndarray], shift: float, step: float) -> np.ndarray:
    """∫ integrand(p) dp/(2πi) on Re p = `shift`, by the midpoint rule, as far as the integrand lasts."""
    total, done, count = 0.0, 0, 1000
    while done < 4e6:
        values = integrand(shift + 1j * step * (done + np.arange(count) + 0.5)) * step / np.pi
        total, done, count = total + values.real.sum(axis=-1), done + count, min(2 * count, 100_000)
        if np.abs(values[..., -100:]).max() < 1e-14:
            return total
    return total * np.nan


def heston(kind: str, strike: float, growth: float, factors: Sequence[Variance], span: float, at: Any) -> Any:
    """A call's, put's or digital's mean and its gradient, at a stock followed by its variances."""
    spot, forward = at[0], np.exp(growth * span)

    def integrand(p: np.ndarray) -> np.ndarray:
        constants, slopes = zip(*(each.exponent(p, span) for each in factors))
        mode = np.exp(p * np.log(spot * forward / strike) + sum(constants) + np.dot(at[1:], slopes))
        return (
            np.array([np.ones_like(p), p / spot, *slopes]) * mode / (p if kind == "digital" else p * (p - 1))
        )

    found, unit = along_a_line(integrand, 0.5, 0.1), np.eye(len(at) + 1)
    if kind == "digital":
        return found
    return strike * found + (strike * unit[0] if kind == "put" else forward * (spot * unit[0] + unit[1]))


def gaussian_option(
    kind: str, strike: float, weights: Any, pull: Any, noise: Any, span: float, at: Any
) -> Any:
    """The same for an option on weights·X, where dX = pull·X dt + noise dW. The noise may be singular."""
    pull, noise, d = np.array(pull, float), np.array(noise, float), len(at)
    blocks = expm(span * np.block([[-pull, noise @ noise.T], [np.zeros((d, d)), pull.T]]))
    loading = blocks[d:, d:] @ weights
    value, slope = option(kind, strike, loading @ at, np.sqrt(loading @ blocks[:d, d:] @ weights), False)
    return np.array([value, *(slope * loading)])


def asian(rate: float, sigma: float, strike: float, T: float, spot: float, points: int = 1000) -> np.ndarray:
    """The mean of max(∫X dt - strike, 0) for a stock, and its gradient in the stock and the sum so far.

    With the stock as the numeraire, the account that replicates the sum has one factor. Its equation is
    solved by Crank and Nicolson's scheme on two grids, and extrapolated.
    """

    def held(span: float) -> float:
        return -np.expm1(-rate * span) / rate

    start, found = held(T) - np.exp(-rate * T) * strike / spot, []
    for n in (points, 2 * points):
        # The kink at 0 lies on a grid point. Above held(T) the option is sure to pay.
        scale = 0.3 * sigma * T**1.5
        step = np.arcsinh(held(T) / scale) / (n // 4)
        reach = np.arcsinh(T * np.exp(7 * sigma * np.sqrt(T)) / scale)
        z = scale * np.sinh(step * np.arange(-int(reach / step), n // 4 + 1))
        u, left, right = np.maximum(z, 0), np.diff(z)[:-1], np.diff(z)[1:]
        for k in range(n):
            weight = T / n * (sigma * (held((k + 0.5) * T / n) - z[1:-1])) ** 2 / (2 * (left + right))
            weight *= z[1:-1] < held((k + 0.5) * T / n)
            bands = np.zeros((3, len(z)))
            bands[0, 2:], bands[2, :-2], bands[1] = -weight / right, -weight / left, 1
            bands[1, 1:-1] += weight / left + weight / right
            u = 2 * solve_banded((1, 1), bands, u) - u
        near = np.argsort(np.abs(z - start))[:6]
        found.append(np.polynomial.polynomial.polyfit(z[near] - start, u[near], 5)[:2])
    value, slope = found[1] + (found[1] - found[0]) / 3
    grown = np.exp(rate * T)
    return np.array([grown * spot * value, grown * value + slope * strike / spot, slope])


def catalogue() -> dict[str, np.ndarray]:
    """Y(0) and Z(0) of the bundled problems on these states."""
    t, a, b = sp.symbols("t a b")

    def call(factor: Variance, v: float, rate: float, T: float, weight: float = 0) -> np.ndarray:
        field = looking_ahead(
            lambda s, at, late: heston("call", 100, rate, [factor], late - s, at), T, -rate, weight, 0.5
        )
        value, delta, vega = field(0, [100, v])
        own, vega = 100 * delta * np.sqrt(v), factor.xi * vega * np.sqrt(v)
        return np.array([value, own + factor.rho * vega, np.sqrt(1 - factor.rho**2) * vega])

    def wave(s: float, at: Any, late: float) -> np.ndarray:
        variance = ((1 + late) ** 3 - (1 + s) ** 3) / 3 + (late - s) / 4
        return np.exp(-variance / 2) * np.array([np.sin(sum(at)), *[np.cos(sum(at))] * 2])

    calm, rates = Variance(2, 0.0225, 0.25, -0.5), [Variance(0.5, 0.03, 0.2), Variance(0.2, 0.02, 0.05)]
    spring = State(t, [a, b], [0.5, -0.3], [b, -a - b / 2], sp.diag(0, 1))
    quadratic = Moments(spring, 2, 2).solve(a**2 + a * b, 1, [(t + 0.4, lambda u: u)])
    return {
        "heston_call": call(calm, 0.0225, 0.03, 1),
        "heston_touching_zero": call(Variance(1.5768, 0.0398, 0.5751, -0.5711), 0.0175, 0, 1),
        "heston_looking_ahead": call(calm, 0.0225, 0, 0.5, 0.5),
        "two_factor_bond": bond(rates, 5, [0.02, 0.01]) * [1, 0.2 * np.sqrt(0.02), 0.05 * np.sqrt(0.01)],
        "asian_call": asian(0.05, 0.5, 2, 1, 2) * np.exp(-0.05) * [1, 0.5 * 2, 0],
        "kinetic": spring.with_z(quadratic)(0, spring.x0),
        "changing_2d": looking_ahead(wave, 1, 0, 1, 0.3)(0, [0.1, 0.2]) * [1, 1, 0.5],
    }


if __name__ == "__main__":
    for name, values in catalogue().items():
        print(f"{name:20}", *(f"{value:17.12f}" for value in values))
