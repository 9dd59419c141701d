"""How the θ-scheme's cost grows with its grid, the peak memory in three dimensions, and kernel back ends.

python benchmarks/scaling.py
"""

import cProfile
import pstats
import resource
import sys
from functools import partial
from math import prod

import numba
import numexpr
import numpy as np
import sympy as sp
from timing import best_times

import absde_sym as ab
from absde_sym.numerics.threads import on_all_cores
from absde_sym.problems import hu_jiang_2, nonlinear_2d, nonlinear_3d


def growth() -> None:
    for module, counts in (hu_jiang_2, (400, 1600)), (nonlinear_2d, (20, 52)), (nonlinear_3d, (7, 15)):
        runs = [partial(ab.solve, module.problem, ab.ThetaScheme(steps=n, keep="start")) for n in counts]
        small, large = (prod(run().stats["grid"]) * n for run, n in zip(runs, counts))
        short, long = best_times(*runs, rounds=2)
        print(
            f"d = {module.problem.d}, {counts[0]} to {counts[1]} steps: {large / small:.1f} times the work, "
            f"{long / large / (short / small):.2f} times the time per point and step"
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"Peak memory, in three dimensions: {peak / 1e9:.2f} GB")


def kernel_share() -> None:
    """The part of a solve that is spent in compiled kernels, which bounds what a faster back end can gain."""
    for module, steps in (nonlinear_2d, 52), (nonlinear_3d, 15):
        with cProfile.Profile() as profile:
            ab.solve(module.problem, ab.ThetaScheme(steps=steps, keep="start"))
        rows = pstats.Stats(profile).stats
        inside = sum(row[3] for (_, _, name), row in rows.items() if name == "_lambdifygenerated")
        total = sum(row[2] for row in rows.values())
        print(f"d = {module.problem.d}: {inside / total:.0%} of the time is in kernels")


def back_ends() -> None:
    """A generator like those of the problems above, on two million points."""
    symbols = y, z, mean, source = sp.symbols("y z mean source", real=True)
    expr = (y - mean) / (2 + y**2 + z**2) + source
    fields, out = np.random.default_rng(0).normal(size=(4, 128, 128, 128)), np.empty((128, 128, 128))
    plain = sp.lambdify(symbols, expr)
    fused = numba.vectorize(["f8(f8, f8, f8, f8)"], target="parallel")(plain)

    def block(first: int) -> None:
        out[first : first + 2] = plain(*fields[:, first : first + 2])

    rivals = {
        "blocked threads": partial(on_all_cores, block, range(0, 128, 2)),
        "numexpr": partial(numexpr.evaluate, str(expr), dict(zip(map(str, symbols), fields))),
        "Numba": partial(fused, *fields),
    }
    base, *times = best_times(partial(plain, *fields), *rivals.values(), rounds=20)
    for name, took in zip(rivals, times):
        print(f"Kernel with {name}: {base / took:.1f} times the speed of plain NumPy")


if __name__ == "__main__":
    growth()
    kernel_share()
    back_ends()
