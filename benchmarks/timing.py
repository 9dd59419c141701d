"""Timing that survives a noisy machine: rivals take turns, and each keeps its best run."""

import time
from collections.abc import Callable
from functools import partial

from baseline import solve_directly

UNIT = partial(solve_directly, 92)


def best_times(*calls: Callable[[], object], rounds: int = 5) -> list[float]:
    best = [float("inf")] * len(calls)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            began = time.perf_counter()
            call()
            best[i] = min(best[i], time.perf_counter() - began)
    return best
