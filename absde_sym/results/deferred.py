"""Dense output that is refined when it is first read."""

import threading
from collections.abc import Callable
from typing import Any

from ..engine.grids.dense import Dense
from ..numerics.arrays import Array

Output = tuple[Dense, Array | None]
"""The dense output and its estimated errors."""


class Deferred:
    """`unrefined` is the output so far, and `refine`, if there is one, gives a better one."""

    def __init__(self, unrefined: Output, refine: Callable[[], Output] | None = None) -> None:
        self.unrefined, self._refine, self._lock = unrefined, refine, threading.Lock()
        self._output = unrefined

    def get(self) -> Output:
        with self._lock:
            if self._refine is not None:
                self._output, self._refine = self._refine(), None
            return self._output

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has no problem to go back to, so it takes the refined output."""
        return Deferred, (self.get(),)
