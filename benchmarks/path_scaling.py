"""How a simulation's CPU time and peak memory grow at ten times the paths, the steps and the dimension.

python benchmarks/path_scaling.py
"""

import time
import tracemalloc

import sympy as sp

import absde_sym as ab
from absde_sym import t

USUAL = {"paths": 20_000, "steps": 16, "d": 20}
MAX_MEMORY = 0.25


def measure(paths: int, steps: int, d: int) -> tuple[float, float]:
    """Seconds and GiB, for a nonlinear problem with a diagonal diffusion."""
    xs, (y,), (z,) = ab.variables(m=1, d=d)
    generator = sp.sin(y(t)) - sp.Add(*(each(t) ** 2 for each in z)) / 2
    problem = ab.Problem(generator, T=1, terminal=sp.log(1 + sp.Add(*(x**2 for x in xs))), x0=[0] * d)
    ab.solve(problem, ab.MonteCarlo(paths=1000, steps=4))
    tracemalloc.start()
    began = time.process_time()
    ab.solve(problem, ab.MonteCarlo(paths=paths, steps=steps), max_memory=MAX_MEMORY)
    seconds, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 2**30


if __name__ == "__main__":
    usual, peak = measure(**USUAL)
    print(f"{USUAL}: {usual:.1f} s, {peak:.3f} GiB of {MAX_MEMORY}")
    for name, size in USUAL.items():
        seconds, peak = measure(**USUAL | {name: 10 * size})
        print(f"{name} = {10 * size}: {seconds / usual:.1f} times the time, {peak:.3f} GiB", flush=True)
