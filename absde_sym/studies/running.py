"""Run many independent tasks, here or on any `concurrent.futures.Executor`."""

from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from typing import Any, TypeVar

from ..engine.outcome import Progress
from ..errors import ProblemError

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_all(
    task: Callable[[Item], Result],
    items: Sequence[Item],
    executor: Any,
    progress: Progress | None,
    label: str,
) -> list[Result | BaseException]:
    """The result of each task, or the exception that it or its worker raised, in the order of `items`."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise ProblemError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
        )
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
                futures[executor.submit(task, item)] = index
            except BrokenExecutor as failure:
                results[index] = failure
        for future in as_completed(futures):
            record(futures[future], future.result)
    finally:
        for future in futures:
            future.cancel()
    return [results[index] for index in range(len(items))]
