"""A 200-point sweep on one worker and on two, with the workers already started.

python benchmarks/workers.py
"""

import multiprocessing
import os
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial

import numpy as np
from distributed import Client
from timing import best_times

import absde_sym as ab
from absde_sym.problems.constant_delay import problem


def processes(stack: ExitStack, count: int) -> Executor:
    return stack.enter_context(ProcessPoolExecutor(count, multiprocessing.get_context("spawn")))


def dask(stack: ExitStack, count: int) -> Executor:
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    client = Client(n_workers=count, threads_per_worker=1, **local)
    return stack.enter_context(client).get_executor(pure=False)


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    run = partial(ab.sweep, problem, {"delta": np.linspace(0.05, 1, 200)}, tol=1e-9)
    for start in processes, dask:
        with ExitStack() as stack:
            one, two = best_times(*(partial(run, start(stack, count)) for count in (1, 2)), rounds=3)
        print(
            f"{start.__name__}: two workers are {one / two:.2f} times as fast as one, which took {one:.1f} s"
        )


if __name__ == "__main__":
    main()
