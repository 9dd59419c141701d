"""Local worker processes that never outlive the command."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from .signals import postponed

Result = TypeVar("Result")

# Windows waits on at most 63 handles at once, and the pool needs two for itself.
_MOST_ON_WINDOWS = 61
# The workers already fill the cores. And a user's signal.py in the current folder must not break their start.
_WORKER_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "PYTHONSAFEPATH": "1"}


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _prepare_worker() -> None:
    """Leave Ctrl-C to the command, and end even if that is killed with no chance to say so."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


class _Pool(ProcessPoolExecutor):
    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        # This may start a worker, which prints a traceback if it is interrupted or left half started.
        with postponed():
            future = super().submit(fn, *args, **kwargs)
        # Python 3.11 prints a traceback if a worker ends while the pool holds a cancelled task.
        vars(future)["cancel"] = lambda: False
        return future

    def abandon(self) -> None:
        """End the workers now, which fails the tasks that are left."""
        for worker in list(self._processes.values()):
            worker.kill()
        # The pool would wait for ever for the rest of a result that a worker was sending.
        vars(self)["_result_queue"]._writer.close()


@contextmanager
def local_pool(jobs: int) -> Iterator[ProcessPoolExecutor]:
    count = min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
    added = {name: value for name, value in _WORKER_ENVIRONMENT.items() if name not in os.environ}
    os.environ.update(added)
    pool = None
    try:
        with postponed():
            pool = _Pool(count, multiprocessing.get_context("spawn"), _prepare_worker)
        yield pool
    finally:
        with postponed():
            if pool is not None:
                # Also after success: a worker that is still starting has nothing left to do.
                pool.abandon()
                pool.shutdown()
            for name in added:
                del os.environ[name]
