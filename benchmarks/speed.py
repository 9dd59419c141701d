"""The headline ratios, on the paper's examples.

python benchmarks/speed.py
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from baseline import solve_directly
from timing import UNIT, best_times

import absde_sym as ab
from absde_sym.problems import hu_jiang_1, hu_jiang_2

PROOF = """
import time, absde_sym
from absde_sym.problems.hu_jiang_{} import problem
verify = absde_sym.verify
began = time.perf_counter()
assert verify(problem).status == "proved"
print(time.perf_counter() - began)
"""


def python(*arguments: str) -> str:
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True).stdout


@contextmanager
def busy_cores() -> Iterator[None]:
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count() - 1)]
    try:
        yield
    finally:
        for other in others:
            other.kill()
            other.wait()


def main() -> None:
    ours_368 = partial(ab.solve, hu_jiang_2.problem, ab.ThetaScheme(steps=368))
    for steps in 92, 368:
        ours = partial(ab.solve, hu_jiang_2.problem, ab.ThetaScheme(steps=steps))
        direct, *tuned = best_times(partial(solve_directly, steps), ours, ours, ours)
        print(f"θ-scheme, {steps} steps: {direct / min(tuned):.1f} times the baseline's speed")
    for number, module in enumerate((hu_jiang_1, hu_jiang_2), 1):
        ours = partial(ab.solve, module.problem, tol=1e-9)
        unit, *took = best_times(UNIT, ours, ours)
        error = max(abs(ours().y0), abs(ours().z0 - 1))
        print(f"Example {number} at tol 1e-9: {min(took) / unit:.2f} units, error {error:.0e}")
        # A new process has none of SymPy's caches.
        proof = min(float(python("-c", PROOF.format(number))) for _ in range(3))
        print(f"Example {number} proved in {proof / unit:.2f} units")
    with busy_cores():
        direct, tuned = best_times(partial(solve_directly, 368), ours_368, rounds=3)
    print(f"θ-scheme, 368 steps, other cores busy: {direct / tuned:.1f} times the baseline's speed")
    command, imports = best_times(
        partial(python, "-m", "absde_sym", "converge", "hu_jiang_2"),
        partial(python, "-c", "import sympy, scipy.interpolate"),
    )
    print(f"absde converge hu_jiang_2: {command / imports:.2f} times the import of SymPy and SciPy")
    print(f"One unit was {unit:.2f} s")


if __name__ == "__main__":
    main()
