"""How a simulation's CPU time and peak memory grow at ten times the paths, the steps and the dimension.

python benchmarks/path_scaling.py
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import sympy as sp

import absde_sym as ab
from absde_sym import t

USUAL = {"paths": 20_000, "steps": 16, "d": 20}
MAX_MEMORY = 0.25


def solver(paths: int, steps: int, d: int) -> Callable[..., ab.Solution]:
    """Of a nonlinear problem with a diagonal diffusion, already compiled."""
    xs, (y,), (z,) = ab.variables(m=1, d=d)
    generator = sp.sin(y(t)) - sp.Add(*(each(t) ** 2 for each in z)) / 2
    problem = ab.Problem(generator, T=1, terminal=sp.log(1 + sp.Add(*(x**2 for x in xs))), x0=[0] * d)
    ab.solve(problem, ab.MonteCarlo(paths=1000, steps=4))
    return partial(ab.solve, problem, ab.MonteCarlo(paths=paths, steps=steps))


def seconds(**sizes: int) -> float:
    run, began = solver(**sizes), time.process_time()
    run()
    return time.process_time() - began


def peak(**sizes: int) -> float:
    """In GiB."""
    run = solver(**sizes)
    tracemalloc.start()
    run(max_memory=MAX_MEMORY)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 2**30


if __name__ == "__main__":
    usual = seconds(**USUAL)
    print(f"{USUAL}: {usual:.1f} s")
    for name, size in USUAL.items():
        print(f"{name} = {10 * size}: {seconds(**USUAL | {name: 10 * size}) / usual:.1f} times the time")
    for paths in USUAL["paths"], 10 * USUAL["paths"]:
        print(f"{paths} paths: {peak(**USUAL | {'paths': paths}):.3f} GiB of {MAX_MEMORY}")
