"""One problem for each kind of state and each kind of term, with a solution found without the library.

The states keep the degree of a polynomial, so its later mean solves a small linear ODE. Each generator gets
the source term that makes a known function its solution. This prints the manual's table of what works.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import sympy as sp
from sympy import Max, Min, Rational, sqrt, stats

import absde_sym as ab
from absde_sym import CVaR, E, Jump, Problem, VaR, X, by_regime, t, variables

HALF, DELAY, SPAN = Rational(1, 2), Rational(1, 4), sp.Symbol("r", positive=True)
SIZES = {-HALF: Rational(1, 3), Rational(1, 4): Rational(2, 3)}
"""Of a jump, with their chances."""
TOL, STEPS, SIMULATED_TOL = 1e-3, 12, 3e-2
THETA_ERROR = 3e-2
"""Of first order, as under an obstacle. A term that is dropped or misread costs more than this."""
Field = tuple[sp.Expr, ...]
"""One expression for each regime."""


@dataclass(frozen=True)
class State:
    """`noises` has one diffusion for each regime. Two regimes swap at the rate 1, and so do `jumps` come."""

    x0: tuple[Any, ...]
    drift: tuple[Any, ...]
    noises: tuple[sp.ImmutableMatrix, ...]
    jumps: bool = False
    is_normal: bool = False

    @property
    def x(self) -> list[sp.Symbol]:
        return list(variables(1, len(self.x0))[0])

    @property
    def arguments(self) -> dict[str, Any]:
        given = {"x0": list(self.x0), "drift": list(self.drift), "diffusion": self.noises[0]}
        if len(self.noises) > 1:
            given |= {"diffusion": by_regime(*self.noises), "regimes": [[-1, 1], [1, -1]]}
        return given | ({"jumps": [Jump(1, stats.FiniteRV("J", SIZES))]} if self.jumps else {})

    def apply(self, u: Field) -> Field:
        """The state's generator."""
        x, found = self.x, []
        for own, other, noise in zip(u, u[::-1], self.noises):
            covariance, pairs = noise * noise.T, product(enumerate(x), repeat=2)
            total = sum(covariance[i, j] * own.diff(a, b) for (i, a), (j, b) in pairs) / 2 + other - own
            total += sum(b * own.diff(a) for a, b in zip(x, self.drift))
            if self.jumps:
                total += sum(chance * own.subs(x[0], x[0] + size) for size, chance in SIZES.items()) - own
            found.append(total)
        return tuple(found)

    def mean(self, u: Field, span: Any = DELAY) -> Field:
        """Of a polynomial in x, `span` later."""
        polynomials = [sp.Poly(each, *self.x) for each in u]
        parts = [
            [c * each.subs(SPAN, span) for each in _monomial_mean(self, k, powers)]
            for k, polynomial in enumerate(polynomials)
            for powers, c in polynomial.terms()
        ]
        return tuple(map(sum, zip(*parts)))


@cache
def _monomial_mean(state: State, regime: int, powers: tuple[int, ...]) -> Field:
    """By the exponential of the generator on the Krylov space of a monomial that lives in one regime."""
    monomial = sp.prod(a**n for a, n in zip(state.x, powers))
    basis = [tuple(monomial * int(k == regime) for k in range(len(state.noises)))]
    while True:
        last, weights = state.apply(basis[-1]), sp.symbols(f"w:{len(basis)}")
        rests = (each - sum(w * b[k] for w, b in zip(weights, basis)) for k, each in enumerate(last))
        if found := sp.linsolve([c for rest in rests for c in sp.Poly(rest, *state.x).coeffs()], weights):
            break
        basis.append(tuple(map(sp.expand, last)))
    companion = sp.eye(len(basis))[:, 1:].row_join(sp.Matrix(*found))
    flow = (SPAN * companion).exp()[:, 0]
    return tuple(sp.expand(sum(c * b[k] for c, b in zip(flow, basis))) for k in range(len(state.noises)))


def _states() -> dict[str, State]:
    (x,), (_, v), matrix = variables(1, 1)[0], variables(1, 2)[0], sp.ImmutableMatrix
    half, fifth = matrix([HALF]), Rational(1, 5)
    many = matrix(5, 5, lambda i, j: Rational(1, 4 + i + 3 * (i - j)) if j <= i else 0)
    return {
        "Gaussian line": State((fifth,), (fifth - x,), (half,), is_normal=True),
        "Stock": State((1,), (x / 5,), (half * x / 2,)),
        "Square root": State((HALF,), (HALF - x,), (half * sqrt(x),)),
        "Jumps": State((fifth,), (fifth,), (half,), jumps=True),
        "Regimes": State((fifth,), (fifth,), (half, half * 2)),
        "Gaussian plane": State((0, fifth), (0, -v), (matrix([[HALF, 0], [fifth, HALF]]),), is_normal=True),
        "Singular": State((0, fifth), (v, 0), (matrix([[0, 0], [0, HALF]]),), is_normal=True),
        "Stochastic variance": State(
            (0, HALF), (0, HALF - v), (sqrt(v) * matrix([[1, 0], [-fifth, fifth]]),)
        ),
        "Five factors": State((fifth,) * 5, (fifth,) * 5, (many,), is_normal=True),
    }


STATES = _states()


class Cell:
    """Each kind of term is a method that gives the term and its mean along `u`, in each regime."""

    def __init__(self, state: State) -> None:
        self.state, self.given = state, dict[str, Any]()
        self.x, (self.y,), (zs,) = variables(1, len(state.x0))
        self.z, self.u = zs[-1], self._each((1 + t) * sum(self.x) / len(self.x))
        self.later, self.move = self._at(t + DELAY), self.y(t + DELAY) - self.y(t)

    def _each(self, expr: Any) -> Field:
        return (sp.sympify(expr),) * len(self.state.noises)

    def _at(self, when: sp.Expr) -> Field:
        return tuple(each.subs(t, when) for each in self.u)

    def _z_of(self, u: Field) -> Field:
        return tuple((sp.Matrix([a]).jacobian(self.x) * b)[-1] for a, b in zip(u, self.state.noises))

    def _squared_move(self) -> Field:
        first, second = self.state.mean(self.later), self.state.mean(tuple(u**2 for u in self.later))
        return tuple(b - 2 * a * u + u**2 for a, b, u in zip(first, second, self.u))

    def present(self) -> tuple[sp.Expr, Field]:
        means = (sp.sin(u) + z**2 / 4 for u, z in zip(self.u, self._z_of(self.u)))
        return sp.sin(self.y(t)) + self.z(t) ** 2 / 4, tuple(means)

    def later_values(self) -> tuple[sp.Expr, Field]:
        inner = tuple(u + z**2 / 4 for u, z in zip(self.later, self._z_of(self.later)))
        return self.y(t + DELAY) + self.z(t + DELAY) ** 2 / 4, self.state.mean(inner)

    def inner_mean(self) -> tuple[sp.Expr, Field]:
        return sp.cos(E(self.y(t + DELAY))), tuple(map(sp.cos, self.state.mean(self.later)))

    def two_times(self) -> tuple[sp.Expr, Field]:
        inner = tuple(a * b / 8 for a, b in zip(self.later, self.state.mean(self._at(t + 2 * DELAY))))
        return self.y(t + DELAY) * self.y(t + 2 * DELAY) / 8, self.state.mean(inner)

    def unsplit(self) -> tuple[sp.Expr, Field]:
        """Where no closed form exists, two kinks that add up to a square."""
        if self.state.is_normal:
            later = self.y(t + DELAY)
            return abs(later - E(later)), (self._deviation() * sqrt(2 / sp.pi),)
        means = tuple(each / 4 for each in self._squared_move())
        return (Max(self.move, 0) ** 2 + Min(self.move, 0) ** 2) / 4, means

    def distributed(self) -> tuple[sp.Expr, Field]:
        limits, means = (SPAN, 0, HALF), self.state.mean(self._at(t + SPAN), SPAN)
        return sp.Integral(self.y(t + SPAN), limits), tuple(sp.integrate(sp.expand(m), limits) for m in means)

    def later_state(self) -> tuple[sp.Expr, Field]:
        state = X[0](t + DELAY) if len(self.x) > 1 else X(t + DELAY)
        return state * self.y(t + DELAY) / 4, self.state.mean(tuple(self.x[0] * u / 4 for u in self.later))

    def _deviation(self) -> sp.Expr:
        (first,), (second,) = self.state.mean(self.later), self.state.mean((self.later[0] ** 2,))
        return (1 + t + DELAY) * sqrt(sp.expand(second - first**2).subs(t, -DELAY))

    def shortfall(self) -> tuple[sp.Expr, Field]:
        """Where no closed form exists, the two halves of the law, whose means give the whole one's."""
        means = tuple(a - u for a, u in zip(self.state.mean(self.later), self.u))
        if self.state.is_normal:
            return CVaR(self.move, HALF), (means[0] + self._deviation() * sqrt(2 / sp.pi),)
        return (CVaR(self.move, HALF) - CVaR(-self.move, HALF)) / 2, means

    def quantile(self) -> tuple[sp.Expr, Field]:
        """Where no closed form exists, one quantile from both sides."""
        level = Rational(9, 10)
        if self.state.is_normal:
            tail = self._deviation() * sqrt(2) * sp.erfinv(2 * level - 1)
            return VaR(self.move, level), (self.state.mean(self.later)[0] - self.u[0] + tail,)
        return VaR(self.move, level) + VaR(-self.move, 1 - level), self._each(0)

    def obstacle(self) -> tuple[sp.Expr, Field]:
        """Y leaves the obstacle where the last coordinate passes an edge. Before that, it needs a push."""
        beyond, self.given["lower"] = self.x[-1] - self.state.x0[-1] + Rational(3, 10), self.u[0]
        self.u = self._each(self.u[0] + sp.Piecewise((beyond**2, beyond > 0), (0, True)))
        return -self.y(t) / 2, tuple(-u / 2 + sp.Piecewise((0, beyond > 0), (HALF, True)) for u in self.u)

    def dates(self) -> tuple[sp.Expr, Field]:
        """Y is lifted by one at a date, which a later value sees."""
        self.given |= {"lower": self.u[0] + 1, "exercise": [HALF]}
        means = tuple(
            m + sp.Piecewise((1, t + DELAY <= HALF), (0, True)) for m in self.state.mean(self.later)
        )
        self.u = self._each(self.u[0] + sp.Piecewise((1, t <= HALF), (0, True)))
        return self.y(t + DELAY), means

    def problem(self, kind: Callable[["Cell"], tuple[sp.Expr, Field]]) -> Problem:
        term, means = kind(self)
        sources = [-u.diff(t) - rest - m for u, rest, m in zip(self.u, self.state.apply(self.u), means)]
        source = by_regime(*sources) if len(sources) > 1 else sources[0]
        return Problem(term + source, T=1, exact=self.u[0], **self.state.arguments, **self.given)

    def error(self, solution: Any, with_z: bool = True) -> float:
        at = {t: 0, **dict(zip(self.x, self.state.x0))}
        wanted = np.array([each[0].subs(at) for each in (self.u, self._z_of(self.u))], float)
        found = np.array([np.ravel(solution.y0)[0], np.ravel(solution.z0)[-1]])
        return float((np.abs(found - wanted) / np.maximum(np.abs(wanted), 1))[: 1 + with_z].max())


TERMS = {
    "`Y(t)`, `Z(t)`": Cell.present,
    "`Y(a)`, `Z(a)`": Cell.later_values,
    "`E(...)`": Cell.inner_mean,
    "Two later times": Cell.two_times,
    "No sum of products": Cell.unsplit,
    "Distributed delay": Cell.distributed,
    "`X(a)`": Cell.later_state,
    "`CVaR`": Cell.shortfall,
    "`VaR`": Cell.quantile,
    "Obstacle": Cell.obstacle,
    "Exercise dates": Cell.dates,
}


def _proves(cell: Cell, problem: Problem) -> None:
    # A cell must not turn on the speed of the machine.
    verdict = ab.verify(problem, timeout=120)
    assert verdict.status != "refuted", verdict.reason
    if not verdict:
        raise ab.ProblemError(verdict.reason)


def _meets_the_tolerance(cell: Cell, problem: Problem) -> None:
    if problem.d > 3:
        raise ab.ProblemError("With more than three dimensions, a tolerance is met by simulation.")
    assert (error := cell.error(ab.solve(problem, tol=TOL))) <= TOL, error


def _steps(cell: Cell, problem: Problem) -> None:
    assert (error := cell.error(ab.solve(problem, ab.ThetaScheme(steps=STEPS)))) <= THETA_ERROR, error


def _simulates(cell: Cell, problem: Problem) -> None:
    solution = ab.solve(problem, ab.MonteCarlo(seed=0), tol=SIMULATED_TOL)
    assert (error := cell.error(solution, with_z=False)) <= solution.error_estimate, error


TOOLS = {"P": _proves, "T": _meets_the_tolerance, "θ": _steps, "S": _simulates}


def refusal(state: str, term: str, tool: str) -> str:
    """Empty if the tool's answer is right. A wrong answer or a warning raises."""
    cell = Cell(STATES[state])
    problem = cell.problem(TERMS[term])
    with warnings.catch_warnings(action="error", category=ab.AccuracyWarning):
        try:
            TOOLS[tool](cell, problem)
        except ab.ProblemError as refused:
            return str(refused)
    return ""


def main() -> None:
    rows = [["", *STATES], ["---"] * (len(STATES) + 1)]
    for term in TERMS:
        rows.append([term])
        for state in STATES:
            rows[-1].append("")
            for tool in TOOLS:
                began = time.process_time()
                try:
                    reason = refusal(state, term, tool)
                except (AssertionError, ab.AccuracyWarning, ab.SolverError) as fault:
                    reason = f"FAULT {fault!r}"
                rows[-1][-1] += "" if reason else tool
                if reason or time.process_time() > began + 1:
                    print(
                        f"{term}, {state}, {tool}: {time.process_time() - began:.1f} s {reason}",
                        file=sys.stderr,
                    )
    print("\n".join(f"| {' | '.join(row)} |" for row in rows))


if __name__ == "__main__":
    main()
