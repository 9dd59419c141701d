"""Spread NumPy work over all cores."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

_NAME = "absde-worker"

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child has none of its parent's threads."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ThreadPoolExecutor(min(cores or 1, 8), thread_name_prefix=_NAME)


def on_all_cores(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map` for NumPy work, which releases the interpreter's lock."""
    if threading.current_thread().name.startswith(_NAME):
        # A worker that waited for other workers could wait for ever.
        return list(map(function, items))

    def quietly(item: Item) -> Result:
        with np.errstate(all="ignore"):
            return function(item)

    return list(_pool(os.getpid()).map(quietly, items))
