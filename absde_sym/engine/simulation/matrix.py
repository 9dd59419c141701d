"""A constant matrix that multiplies in time proportional to its nonzero entries."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.arrays import Array

_DENSE_SHARE = 0.25
"""Of nonzero entries. Beyond it BLAS beats a sparse product."""
_SMALL = 64
"""Entries. A smaller matrix stays sparse unless it is full, so that no zero multiplies an unused NaN."""


@dataclass(frozen=True, eq=False)
class Matrix:
    height: int
    width: int
    rows: Array
    columns: Array
    entries: Array

    @staticmethod
    def of(height: int, width: int, entries: Mapping[tuple[int, int], float]) -> "Matrix":
        places = sorted(entries)
        rows, columns = np.array(places, dtype=int).reshape(-1, 2).T
        return Matrix(height, width, rows, columns, np.array([entries[each] for each in places], dtype=float))

    @cached_property
    def T(self) -> "Matrix":
        return Matrix(self.width, self.height, self.columns, self.rows, self.entries)

    @property
    def _is_diagonal(self) -> bool:
        every = np.arange(self.height)
        return self.height == self.width and all(np.array_equal(a, every) for a in (self.rows, self.columns))

    @property
    def is_identity(self) -> bool:
        return self._is_diagonal and bool(np.all(self.entries == 1))

    @cached_property
    def _product(self) -> Callable[[Array], Array]:
        if self.is_identity:
            return np.asarray
        if self._is_diagonal:
            return self.entries[:, None].__mul__
        if np.array_equal(self.rows, np.arange(self.height)):
            return lambda values: values[self.columns] * self.entries[:, None]
        # Imported on use, since the grid solvers need not wait for it.
        from scipy.sparse import csr_array

        size, count = self.height * self.width, len(self.entries)
        sparse = csr_array((self.entries, (self.rows, self.columns)), (self.height, self.width))
        is_dense = count == size or (size > _SMALL and count > _DENSE_SHARE * size)
        return sparse.toarray().dot if is_dense else sparse.dot

    def __matmul__(self, values: Array) -> Array:
        return self._product(values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Matrix, (self.height, self.width, self.rows, self.columns, self.entries)
