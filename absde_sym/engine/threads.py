"""Evaluate a kernel on a large grid in cache-sized blocks, on all cores."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from math import prod
from typing import Any, TypeVar

import numpy as np

from .model import Array, Body

PARALLEL_SIZE = 100_000
BLOCK_SIZE = 32_768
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


def in_blocks(
    bind: Callable[[Sequence[Any]], Callable[..., Any]], known: Sequence[Any], shape: tuple[int, ...]
) -> Body:
    """Split the longest axis of `shape[1:]`, call `bind` on each block, and return the joined body."""
    axis = int(np.argmax(shape[1:])) + 1 - len(shape)
    rows = max(1, BLOCK_SIZE * shape[axis] // prod(shape[1:]))
    blocks = [(..., slice(i, i + rows), *[slice(None)] * (-axis - 1)) for i in range(0, shape[axis], rows)]

    def part(values: Sequence[Any], block: tuple[Any, ...]) -> list[Any]:
        return [v[block] if np.ndim(v) >= -axis and v.shape[axis] > 1 else v for v in values]

    bound = on_all_cores(lambda block: bind(part(known, block)), blocks)

    def body(*fields: Any) -> Array:
        out = np.empty(shape)

        def fill(i: int) -> None:
            for target, value in zip(out[blocks[i]], bound[i](*part(fields, blocks[i]))):
                target[...] = value

        on_all_cores(fill, range(len(blocks)))
        return out

    return body
