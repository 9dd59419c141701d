"""Random problems that mix the features, on which the solvers check one another.

Each is solved to a tolerance and by the θ-scheme, and then once more in a form that a law ties to the first.
No reference is needed.

    python benchmarks/cross_checks.py [COUNT [FIRST_SEED]] [--simulate]
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp
from families import Dice
from sympy import Max, Min, cos, exp, sin, sqrt, stats, tanh

import absde_sym as ab
from absde_sym import CVaR, E, Jump, Problem, U, VaR, X, by_regime, t, variables

TOL = {1: 3e-4, 2: 1e-3}
STEPS = {1: 48, 2: 18}
EFFORT = 0.15
"""Less than the default, so that a thousand problems take about an hour."""
SIMULATED_TOL, SIMULATED_EFFORT = 2e-2, 0.03
SLOWEST_GAIN = np.sqrt(2)
"""From half the θ-scheme's steps: its order is never below one half."""
SPAN = sp.Symbol("r")


@dataclass(frozen=True)
class Model:
    """The arguments of a `Problem`. It is `monotone` if a larger generator must give a larger Y."""

    generator: Any
    terminal: Any
    T: float
    x0: list[float]
    drift: list[Any]
    diffusion: list[list[Any]]
    jumps: list[tuple[Any, list[Any]]] = field(default_factory=list)
    rest: dict[str, Any] = field(default_factory=dict)
    monotone: bool = True

    @property
    def x(self) -> list[sp.Symbol]:
        return list(variables(1, len(self.x0))[0])

    def problem(self) -> Problem:
        jumps = [Jump(rate, size if len(size) > 1 else size[0]) for rate, size in self.jumps]
        state = {"x0": self.x0, "drift": self.drift, "diffusion": self.diffusion, "jumps": jumps or None}
        return Problem(self.generator, T=self.T, terminal=self.terminal, **state, **self.rest)

    def rewritten(self, old: Callable[[list[Any]], list[Any]]) -> "Model":
        """With the old coordinates, as functions of the new ones, put into every expression."""

        def put(expr: Any) -> Any:
            if isinstance(expr, list | tuple):
                return type(expr)(map(put, expr))
            expr, table = sp.sympify(expr), dict(zip(self.x, old(self.x)))
            for when in {each.args[0] for each in expr.atoms(type(X(t)))}:
                later = [_later_state(j, len(self.x), when) for j in range(len(self.x))]
                table |= dict(zip(later, old(later)))
            return expr.xreplace(table)

        parts = {name: put(getattr(self, name)) for name in ("generator", "terminal", "drift", "diffusion")}
        rest = {
            name: put(value) if name in ("lower", "upper") else value for name, value in self.rest.items()
        }
        return replace(self, **parts, jumps=put(self.jumps), rest=rest)


def _later_state(j: int, d: int, when: sp.Expr) -> sp.Expr:
    return X[j](when)


def _state(r: Dice) -> tuple[str, list[float], list[Any], list[list[Any]]]:
    (x,), (_, v), noise, rho = variables(1, 1)[0], variables(1, 2)[0], r(0.3, 1), r(-0.7, 0.7)
    lines = [
        ("Brownian", [r(-1, 1)], [r(-1, 1)], [[noise]]),
        ("reverting", [r(-1, 1)], [r(-1, 1) - r(0.2, 2) * x], [[noise * r.pick(1, 1 + t / 2)]]),
        ("stock", [r(0.5, 2)], [r(-0.1, 0.2) * x], [[noise * x / 2]]),
        ("square root", [r(0.1, 1)], [r(0.1, 1) - r(0.2, 2) * x], [[noise * sqrt(x)]]),
        ("local", [r(-1, 1)], [-r(0, 1) * tanh(x)], [[noise * (1 + sin(x) / 3)]]),
    ]
    variance = [[sqrt(v), 0], [rho * sqrt(v) / 2, sqrt(v) * noise / 2]]
    planes = [
        ("plane", [r(-1, 1), r(-1, 1)], [r(-1, 1), r.pick(0, -v)], [[noise, 0], [rho / 2, 0.6]]),
        ("singular", [r(-1, 1), r(-1, 1)], [v, r.pick(0, -v)], [[0, 0], [0, noise]]),
        ("variance", [r(-1, 1), r(0.2, 0.6)], [r(-0.3, 0.3), r(0.3, 0.8) - v], variance),
    ]
    return r.pick(*lines * 5, *planes)


def _term(r: Dice, d: int, T: float) -> tuple[sp.Expr, bool]:
    """And whether it keeps the comparison of solutions. Those that need a quadrature are kept rare."""
    _, (y,), (zs,) = variables(1, d)
    z, size, weight = zs[-1], r(0.05, 0.5), r(0.1, 0.6)
    later = r.pick(t + size, t + size, Min(t + size, T), t + size * (1 + t) / 2)
    cheap = [
        (-weight * y(t) + sin(z(t)) / 3, True),
        (weight * Max(y(t), 0), True),
        (weight * y(later), True),
        (weight * tanh(E(y(later))), True),
        (weight * sin(y(t)) * z(later), False),
        (weight * cos(y(later)) * y(later + size), False),
        (weight * cos(_later_state(0, d, later)) * y(later), False),
    ]
    dear = [
        (weight * sp.Integral(exp(-SPAN) * y(t + SPAN), (SPAN, 0, size)), True),
        (weight * abs(y(later) - y(t)), False),
        (weight * CVaR(y(t) - y(later), r.pick(0.5, 0.9, 0.99)) / 2, False),
        (weight * VaR(y(later) - y(t), r.pick(0.3, 0.9)) / 2, False),
    ]
    return r.pick(*cheap * (5 if d == 1 else 12), *dear)


def mixed(r: Dice) -> tuple[str, Model]:
    """A problem, with the names of its features."""
    (kind, x0, drift, diffusion), T = _state(r), r(0.3, 1.2)
    x, d, names = variables(1, len(x0))[0], len(x0), [kind]
    level = (x[0] if d == 1 else x[0] + x[1] / 2) - x0[0] + r(-0.3, 0.3)
    terminal = r.pick(sin(r(0.5, 2) * level + r(0, 3)), tanh(level) + t / 3, Max(level, 0), Max(-level, 0))
    terms = [_term(r, d, T) for _ in range(r.pick(1, 1, 2))]
    generator, jumps, rest = sum(term for term, _ in terms) - r(0, 0.4) * variables(1, d)[1][0](t), [], {}
    if r(0, 1) < 0.25:
        mark = r.pick(
            stats.Normal("J", r(-0.3, 0.3), r(0.1, 0.3)), stats.Uniform("J", -0.4, 0.3), r(-0.4, 0.4)
        )
        size = {"stock": x[0] * (exp(mark) - 1), "square root": mark**2}.get(kind, mark)
        jumps, names = [(r(0.3, 2), [size, 0][:d])], [*names, "jumps"]
        generator += r.pick(0, r(0, 0.2)) * (U(t) if d == 1 else 0)
    if r(0, 1) < 0.2:
        leave, back, names = r(0.2, 2), r.pick(0, r(0.2, 2)), [*names, "regimes"]
        rest["regimes"] = [[-leave, leave], [back, -back]]
        generator += by_regime(0, r(-0.5, 0.5))
        diffusion = [[by_regime(1, r.pick(1, 1.5)) * entry for entry in row] for row in diffusion]
    if r(0, 1) < 0.35:
        side, gap = r.pick(-1, 1), r.pick(0, r(0, 0.1))
        rest["lower" if side < 0 else "upper"] = terminal + side * gap
        if r.pick(True, False):
            rest["exercise"] = sorted(round(T * r(0.1, 0.95), 3) for _ in range(r.pick(1, 2, 4)))
        names.append("dates" if "exercise" in rest else "obstacle")
    model = Model(generator, terminal, T, x0, drift, diffusion, jumps, rest, all(keeps for _, keeps in terms))
    return ", ".join(names), model


def moved(r: Dice, model: Model) -> Model:
    """The state is scaled, perhaps turned round, and taken far from the origin."""
    scales = [r.pick(-1, 1) * sp.Rational(r.pick(1, 5, 300), 10) for _ in model.x]
    shifts = [r.pick(0, 3, -200) for _ in model.x]
    new = model.rewritten(lambda x: [(a - c) / s for a, s, c in zip(x, scales, shifts)])

    def scaled(values: list[Any]) -> list[Any]:
        return [s * value for s, value in zip(scales, values)]

    return replace(
        new,
        x0=[c + s * sp.Rational(str(a)) for a, s, c in zip(model.x0, scales, shifts)],
        drift=scaled(new.drift),
        diffusion=[[s * entry for entry in row] for s, row in zip(scales, new.diffusion)],
        jumps=[(rate, scaled(size)) for rate, size in new.jumps],
    )


def permuted(r: Dice, model: Model) -> Model | None:
    new = model.rewritten(lambda x: x[::-1])
    turned = {name: getattr(new, name)[::-1] for name in ("x0", "drift", "diffusion")}
    jumps = [(rate, size[::-1]) for rate, size in new.jumps]
    return replace(new, **turned, jumps=jumps) if len(model.x) > 1 else None


def idle_jumps(r: Dice, model: Model) -> Model | None:
    """A source whose rate is a parameter of value zero, so that it is compiled."""
    rate, size = sp.Symbol("rate"), [(model.x[0] ** 2 / (1 + model.x[0] ** 2)) / 5, 0][: len(model.x)]
    rest = model.rest | {"parameters": {rate: 0}}
    return None if model.jumps else replace(model, jumps=[(rate, size)], rest=rest)


def equal_regimes(r: Dice, model: Model) -> Model | None:
    rest = model.rest | {"regimes": [[-3, 1, 2], [1, -1, 0], [0, 5, -5]], "regime0": r.pick(0, 1, 2)}
    return None if "regimes" in model.rest else replace(model, rest=rest)


def idle_obstacle(r: Dice, model: Model) -> Model | None:
    far = 40 + 10 * sum(a**2 for a in model.x)
    rest = ({"upper": far} if "lower" in model.rest else {"lower": -far}) | model.rest
    return replace(model, rest=rest)


def comparison(r: Dice, model: Model) -> Model | None:
    """The only law that gives an inequality."""
    bump = exp(-((model.x[0] - model.x0[0] - 1) ** 2)) / 100
    return replace(model, generator=model.generator + bump) if model.monotone else None


LAWS = [moved, permuted, idle_jumps, equal_regimes, idle_obstacle, comparison]


def start(model: Model) -> np.ndarray:
    return _values(ab.solve(model.problem(), tol=TOL[len(model.x)], effort=EFFORT))


def _values(solution: ab.Solution) -> np.ndarray:
    return np.append(solution.y0, solution.z0)


def _gap(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.max(np.abs(first - second) / np.maximum(np.abs(first), 1)))


def by_steps(r: Dice, model: Model, found: np.ndarray) -> float:
    """The θ-scheme's own estimate rests on a solve to a tolerance, so here other step counts give it."""
    steps = STEPS[len(model.x)]
    fine, *coarse = (ab.solve(model.problem(), ab.ThetaScheme(steps=steps // k)) for k in (1, 2, 3))
    allowed = max(_gap(_values(fine), _values(each)) for each in coarse) / (SLOWEST_GAIN - 1)
    if "exercise" not in model.rest and model.rest.keys() & {"lower", "upper"}:
        # Errors in √Δt and in Δt, of opposite signs, can leave all coarser results alike.
        finer = ab.solve(model.problem(), ab.ThetaScheme(steps=2 * steps))
        allowed = max(allowed, _gap(_values(fine), _values(finer)) / (1 - 1 / SLOWEST_GAIN))
    if np.any(fine.contact(0, fine.x0)):
        # On the obstacle all counts agree, though the boundary may be a step's diffusion away.
        allowed = max(allowed, np.sqrt(model.T / steps))
    return _gap(found, _values(fine)) / (allowed + TOL[len(model.x)])


def by_simulation(r: Dice, model: Model, found: np.ndarray) -> float:
    """Its estimate has 99% confidence, so one disagreement in a hundred is no fault."""
    scheme = ab.MonteCarlo(seed=r.pick(*range(100)))
    solution = ab.solve(model.problem(), scheme, tol=SIMULATED_TOL, effort=SIMULATED_EFFORT)
    return _gap(found[:1], _values(solution)[:1]) / (solution.error_estimate + TOL[len(model.x)])


def by_law(law: Callable[[Dice, Model], Model | None]) -> Callable[[Dice, Model, np.ndarray], float | None]:
    def check(r: Dice, model: Model, found: np.ndarray) -> float | None:
        if (other := law(r, model)) is None:
            return None
        there = start(other)
        gap = _gap(found[:1], np.minimum(found, there)[:1]) if law is comparison else _gap(found, there)
        return gap / (2 * TOL[len(model.x)])

    return check


@dataclass(frozen=True)
class Check:
    """`share` is the disagreement over what the estimates allow. An `excuse` is a warning or a refusal."""

    seed: int
    features: str
    name: str
    share: float = 0
    excuse: str = ""


def trial(seed: int, simulate: bool = False) -> Iterator[Check]:
    dice = Dice(seed)
    features, model = mixed(dice)

    def outcome(name: str, run: Callable[[], Any]) -> tuple[Any, Check | None]:
        with warnings.catch_warnings(action="error", category=ab.AccuracyWarning):
            try:
                return run(), None
            except (ab.AccuracyWarning, ab.SolverError, ab.ProblemError) as fault:
                return None, Check(seed, features, name, excuse=f"{type(fault).__name__}: {fault}")

    found, excused = outcome("to a tolerance", lambda: start(model))
    yield excused or Check(seed, features, "to a tolerance")
    if excused:
        return
    if simulate:
        share, excused = outcome("simulation", lambda: by_simulation(dice, model, found))
        yield excused or Check(seed, features, "simulation", share)
        return
    share, excused = outcome("θ-scheme", lambda: by_steps(dice, model, found))
    yield excused or Check(seed, features, "θ-scheme", share)
    for law in np.roll(LAWS, -seed) if len(model.x) == 1 or seed % 2 else [permuted]:
        share, excused = outcome(law.__name__, lambda law=law: by_law(law)(dice, model, found))
        if excused or share is not None:
            yield excused or Check(seed, features, law.__name__, share)
            return


def main(count: int, first: int, simulate: bool) -> int:
    checks, began = list[Check](), time.process_time()
    for seed in range(first, first + count):
        checks += (own := list(trial(seed, simulate)))
        for check in own:
            if check.excuse or check.share > 1:
                print(check, flush=True)
        if (now := time.process_time()) > began + 15:
            print(f"{seed} ({own[0].features}) took {now - began:.0f} s", flush=True)
        began = now
    print(f"{'check':16} {'count':>5} {'disagree':>8} {'warned':>6} {'refused':>7} {'worst':>6}")
    for name in dict.fromkeys(check.name for check in checks):
        own = [check for check in checks if check.name == name]
        kinds = Counter(check.excuse.startswith("Problem") for check in own if check.excuse)
        shares = np.array([check.share for check in own])
        wrong, worst = (shares > 1).sum(), shares.max()
        print(f"{name:16} {len(own):5} {wrong:8} {kinds[False]:6} {kinds[True]:7} {worst:6.2f}")
    return int(sum(check.share > 1 for check in checks) > 0.02 * count * simulate)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("count", type=int, nargs="?", default=1000)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("--simulate", action="store_true", help="compare with a simulation instead")
    sys.exit(main(**vars(parser.parse_args())))
