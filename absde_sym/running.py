"""Run many independent tasks, here or on any `concurrent.futures.Executor`."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, TypeAlias, TypeVar

from .engine.scheme import Progress
from .errors import ProblemError, SolverError
from .numerics.threads import alone, on_all_cores

if TYPE_CHECKING:
    from distributed import Client

Workers: TypeAlias = "Executor | Client"

Item = TypeVar("Item")
Result = TypeVar("Result")

# Long enough for a cluster to start or restart a worker, short enough that nobody takes it for a hang.
WORKER_WAIT_SECONDS = 15.0
# How often a wait is broken off to look at the cluster. On Windows this also lets Ctrl-C through.
_POLL_SECONDS = 0.5
# Every message carries the task, which may be megabytes, so many small items travel together.
_MOST_MESSAGES = 64


class NoWorkersError(SolverError):
    """A cluster has nobody to do the work."""


def _lacks_workers(executor: "Workers | None") -> bool:
    """Whether this is a Dask cluster with no workers and none on order."""
    # Dask's executor has no public way back to its client.
    client: Client | None = getattr(executor, "_client", None)
    if client is None or not hasattr(client, "nthreads") or client.nthreads():
        return False
    # A batch queue may take hours to start what was asked of it.
    return not getattr(client.cluster, "plan", None)


def _as_completed(futures: list[Future[Result]], executor: "Workers | None") -> Iterator[Future[Result]]:
    """Like its namesake, but it does not wait for ever on a cluster that has nobody to do the work."""
    finished: SimpleQueue[Future[Result]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    pending, last_alive = len(futures), time.monotonic()
    while pending:
        try:
            future = finished.get(timeout=_POLL_SECONDS)
        except Empty:
            if not _lacks_workers(executor):
                last_alive = time.monotonic()
            elif time.monotonic() - last_alive > WORKER_WAIT_SECONDS:
                raise NoWorkersError(
                    f"The Dask cluster has had no workers for {WORKER_WAIT_SECONDS:g} s. "
                    "Start some with `dask worker`, or run without the cluster."
                ) from None
        else:
            pending, last_alive = pending - 1, time.monotonic()
            yield future


def checked_executor(executor: "Workers | None") -> Executor | None:
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise ProblemError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
        )
    return executor


def run_all(
    task: Callable[[Item], Result],
    items: Sequence[Item],
    executor: "Workers | None",
    progress: Progress | None,
    label: str,
) -> list[Result | BaseException]:
    """The result of each task, or the exception that it or its worker raised, in the order of `items`."""
    executor = checked_executor(executor)
    results: dict[int, Result | BaseException] = {}

    def record(index: int, get: Callable[..., Result], *args: Item) -> None:
        try:
            results[index] = get(*args)
        except Exception as failure:
            results[index] = failure
        if progress:
            progress(label, len(results) / len(items))

    futures = {}
    try:
        for index, item in enumerate(items):
            if executor is None:
                record(index, task, item)
                continue
            try:
                futures[executor.submit(partial(alone, task), item)] = index
            except BrokenExecutor as failure:
                results[index] = failure
        for future in _as_completed(list(futures), executor):
            record(futures[future], future.result)
    except NoWorkersError as no_workers:
        if not results:
            raise
        # The tasks that finished before the workers left are kept.
        return [results.get(index, no_workers) for index in range(len(items))]
    finally:
        for future in futures:
            future.cancel()
    return [results[index] for index in range(len(items))]


def _run_each(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return list(map(task, items))


def spread_over(
    executor: Executor, task: Callable[[Item], Result], items: Sequence[Item], report: Callable[[float], None]
) -> list[Result]:
    """The results in order, or the first failure. What a broken pool leaves undone is done here."""
    size = -(-len(items) // _MOST_MESSAGES)
    groups = [items[first : first + size] for first in range(0, len(items), size)]
    outcomes = run_all(partial(_run_each, task), groups, executor, lambda _, share: report(share), "")
    results: list[Result] = []
    for group, outcome in zip(groups, outcomes):
        if isinstance(outcome, BrokenExecutor):
            outcome = on_all_cores(task, group)
            report((len(results) + len(group)) / len(items))
        if isinstance(outcome, BaseException):
            raise outcome
        results += outcome
    return results
