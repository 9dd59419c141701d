"""Use all cores for large arrays, and one for small ones."""

import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

_NAME = "absde-worker"
_MOST_THREADS = 8
"""NumPy's elementwise work is bound by memory beyond this."""
_SMALL_GRID = 100_000
"""On fewer points, a product is over before a second BLAS thread wakes, and waits for it on a busy core."""

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _blas(with_scipy: bool) -> Any:
    """SciPy brings its own BLAS, so the search is made again once that is loaded."""
    return ThreadpoolController().select(user_api="blas")


class _OneThread:
    """The limit is the process's, so the first to enter sets it and the last to leave restores it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.original: dict[str, tuple[Any, int]] = {}

    def limit(self) -> None:
        with self.lock:
            if not self.users:
                return
            for library in _blas("scipy.linalg" in sys.modules).lib_controllers:
                if library.filepath not in self.original:
                    self.original[library.filepath] = library, library.num_threads
                    library.set_num_threads(1)

    def __enter__(self) -> None:
        with self.lock:
            self.users += 1
        if self.users == 1 or not self.original:
            self.limit()

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            while self.original and not self.users:
                library, count = self.original.popitem()[1]
                library.set_num_threads(count)


_ONE_THREAD = _OneThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_ONE_THREAD.reset)


def threads_for(points: int) -> AbstractContextManager[None]:
    """Around work on a grid of that many points. The user's own settings are put back afterwards."""
    return _ONE_THREAD if points < _SMALL_GRID else nullcontext()


def alone(task: Callable[[Item], Result], item: Item) -> Result:
    """Run `task` on one core, as a worker among others should."""
    thread = threading.current_thread()
    name, thread.name = thread.name, _NAME
    try:
        with _ONE_THREAD:
            return task(item)
    finally:
        thread.name = name


@cache
def lapack() -> Any:
    """SciPy's LAPACK. It is slow to import, so that waits until it is needed, perhaps within a limit."""
    from scipy.linalg import lapack

    _ONE_THREAD.limit()
    return lapack


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child has none of its parent's threads."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ThreadPoolExecutor(min(cores or 1, _MOST_THREADS), thread_name_prefix=_NAME)


def on_all_cores(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map` for NumPy work, which releases the interpreter's lock."""
    if threading.current_thread().name.startswith(_NAME):
        # A worker that waited for other workers could wait for ever.
        return list(map(function, items))

    def quietly(item: Item) -> Result:
        with np.errstate(all="ignore"):
            return function(item)

    with _ONE_THREAD:
        return list(_pool(os.getpid()).map(quietly, items))
