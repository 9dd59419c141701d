"""The executor behind --jobs and --scheduler."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import ProblemError, require


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[Any]:
    if jobs and scheduler:
        raise ProblemError("Give --jobs for local workers or --scheduler for a cluster, not both.")
    if scheduler:
        try:
            client = require("distributed", "dask").Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as fault:
            raise ProblemError(
                f"Cannot reach a Dask scheduler at {scheduler} ({fault}). Check the address."
            ) from None
        with client:
            yield client
    elif jobs and jobs > 1:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        # The workers already fill the cores, and only this process should answer Ctrl-C.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        pool = ProcessPoolExecutor(
            jobs, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
        )
        try:
            yield pool
        except BaseException:
            for child in multiprocessing.active_children():
                child.terminate()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield None
