"""Band matrices: real ones, in which a solve may hold some unknowns, and the inverses of complex ones."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .arrays import Array
from .threads import lapack


class Banded:
    """`band` is in LAPACK's form for a factorization, transposed, and `width` is its half-width."""

    def __init__(self, band: Array, width: int) -> None:
        self.band, self.width = band, width
        self.diagonal = band[:, 2 * width].copy()

    @cached_property
    def _rows(self) -> Array:
        count = len(self.band)
        return (np.arange(count)[:, None] + np.arange(-2 * self.width, self.width + 1)).clip(0, count - 1)

    def times(self, diagonal: Array, vector: Array) -> Array:
        """The product with a vector, once this `diagonal` replaces the matrix's own."""
        from scipy.linalg.blas import dgbmv

        count, width = len(vector), self.width
        # SciPy refuses a matrix with fewer rows than its band has diagonals.
        own = dgbmv(max(count, 3 * width + 1), count, width, 2 * width, 1.0, self.band.T, vector)[:count]
        return own + (diagonal - self.diagonal) * vector

    def solve(self, diagonal: Array, free: Array, right: Array) -> Array:
        """With that `diagonal`, which is all that rows that are not `free` keep. It overwrites `right`."""
        held = self.band * free[self._rows]
        held[:, 2 * self.width] = diagonal
        return lapack().dgbsv(self.width, self.width, held.T, right, overwrite_ab=True, overwrite_b=True)[2]


class Tridiagonal(Banded):
    """LAPACK's routine for this case is five times as quick."""

    def __init__(self, band: Array, width: int) -> None:
        super().__init__(band, width)
        self.above, self.below = band[1:, 1].copy(), band[:-1, 3].copy()

    def times(self, diagonal: Array, vector: Array) -> Array:
        total = diagonal * vector
        total[:-1] += self.above * vector[1:]
        total[1:] += self.below * vector[:-1]
        return total

    def solve(self, diagonal: Array, free: Array, right: Array) -> Array:
        return lapack().dgtsv(self.below * free[1:], diagonal, self.above * free[:-1], right, 1, 0, 1, 1)[3]


def banded(band: Array, width: int) -> Banded:
    return (Tridiagonal if width == 1 else Banded)(band, width)


def complex_inverse(band: Array, width: int) -> Callable[[Array], Array]:
    """It solves for columns of right sides. `band` is as in `Banded`, and its LU factors overwrite it."""
    routines = lapack()
    factors, pivots, singular = routines.zgbtrf(band.T, width, width, overwrite_ab=True)
    if singular or np.any(pivots != np.arange(len(pivots))):
        return lambda right: routines.zgbtrs(factors, width, width, right, pivots)[0]
    # With no rows exchanged both triangles are bands, and a unit diagonal spares a slow division in each row.
    reciprocals = 1 / factors[2 * width]
    lower, upper = map(
        np.asfortranarray, (factors[2 * width :], factors[width : 2 * width + 1] * reciprocals)
    )

    def solve(right: Array) -> Array:
        halfway = routines.ztbtrs(lower, right, "L", "N", "U")[0]
        solved = routines.ztbtrs(upper, halfway, "U", "N", "U", True)[0]
        solved *= reciprocals[:, None]
        return solved

    return solve
