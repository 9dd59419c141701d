"""The time of everyday and of awkward problems, in units, and how it grows with the number of delays.

python benchmarks/everyday.py
"""

import tracemalloc
import warnings
from functools import partial
from importlib import import_module

from sympy import Abs, Max, Min, exp, log, sin
from timing import UNIT, best_times

import absde_sym as ab
from absde_sym import CVaR, Problem, Y, Z, t, x
from absde_sym.compiler.pipeline import build_model

(a, b), (U,), _ = ab.variables(m=1, d=2)
VANILLA_CALL = Problem(
    -0.03 * Y(t), T=1, terminal=Max(x - 100, 0), x0=100, drift=0.03 * x, diffusion=0.15 * x
)


def bundled(name: str) -> Problem:
    return import_module(f"absde_sym.problems.{name}").problem


def margin_under_local_volatility() -> Problem:
    """`initial_margin_call` in the variable log(1 + S)."""
    generator, share = -0.02 * Y(t) + 0.02 * CVaR(Y(t) - Y(Min(t + 0.02, 1)), 0.99), 1 - exp(-x)
    state = {"x0": log(21), "drift": share / 50 - share**2 / 32, "diffusion": share / 4}
    return Problem(generator, T=1, terminal=Max(exp(x) - 21, 0), **state)


def wave(generator, **state) -> Problem:
    return Problem(generator, T=1, terminal=sin(x), x0=0.4, **state)


def tasks() -> list[tuple[str, Problem, float]]:
    named = {"hu_jiang_2": 1e-9, "nonlinear_2d": 1e-6, "nonlinear_3d": 1e-4, "bergman_spread": 1e-5}
    named |= {"initial_margin_call": 2e-6, "initial_margin_butterfly": 1e-5}
    return [
        *((name, bundled(name), tol) for name, tol in named.items()),
        ("vanilla call", VANILLA_CALL, 1e-6),
        ("margin under local volatility", margin_under_local_volatility(), 1e-5),
        ("absolute move in 2-D", Problem(Abs(U(t + 0.25) - U(t)), T=1, terminal=(3 * a + 4 * b) / 5), 1e-4),
        ("stiff delayed terms", wave(-2000 * Y(t) + 1500 * Y(t + 0.2) + 300 * Z(t + 0.2)), 1e-7),
        ("drift 1,000 times the diffusion", wave(0, drift=1, diffusion=1e-3), 1e-6),
        ("the same with a kink", Problem(0, T=1, terminal=Max(x - 1, 0), drift=1, diffusion=1e-3), 1e-6),
    ]


def first_solve(problem: Problem, tol: float) -> None:
    """Compiled, but not yet analysed, as each point of a sweep is."""
    build_model.cache_clear()
    ab.solve(problem, tol=tol)


def with_dense_output(problem: Problem) -> float:
    return ab.solve(problem).y_trusted_until


def main() -> None:
    (unit,) = best_times(UNIT)
    print(f"{'task':34}{'tol':>6}{'units':>8}{'first':>8}{'100 tol':>8}")
    for name, problem, tol in tasks():
        runs = [partial(solve, problem, tol=tol) for solve in (ab.solve, first_solve)]
        times = best_times(*runs, partial(first_solve, problem, tol=100 * tol), rounds=4)
        print(f"{name:34}{tol:6.0e}", *(f"{each / unit:7.3f}" for each in times), flush=True)
    for name in "bergman_spread", "initial_margin_call", "margrabe_exchange":
        (took,) = best_times(partial(with_dense_output, bundled(name)), rounds=1)
        print(f"{name} with its dense output at 1e-6: {took / unit:.1f} units")
    with warnings.catch_warnings(action="ignore"):
        (took,) = best_times(partial(ab.solve, bundled("bergman_spread"), tol=1e-14), rounds=1)
    print(f"bergman_spread gives up 1e-14 after {took / unit:.0f} units")
    for count in 2, 20, 200:
        problem = wave(-Y(t) / 4 + sum(Y(t + 0.3 / i**0.5) for i in range(1, count + 1)) / count)
        (took,) = best_times(partial(ab.solve, problem), rounds=3)
        tracemalloc.start()
        ab.solve(problem)
        print(
            f"{count} delays: {took / unit:.2f} units, {tracemalloc.get_traced_memory()[1] / 2**20:.1f} MiB"
        )
        tracemalloc.stop()


if __name__ == "__main__":
    main()
