"""The exponentials of many small matrices. scipy.linalg.expm takes them one at a time."""

import numpy as np

from .arrays import Array

_TERMS, _NORM = 12, 1 / 4
"""For a matrix of this norm, the next term of the series is below rounding error."""


def expm(matrices: Array) -> Array:
    """By scaling and squaring exp - 1, so that a matrix that is small beside the others keeps its digits."""
    size = matrices.shape[-1]
    if size == 1:
        return np.exp(matrices)
    squarings = max(0, int(np.ceil(np.log2(np.abs(matrices).sum(axis=-1).max() / _NORM + 1e-300))))
    # With the matrices' own axes first, each product is a few operations on long arrays.
    term = total = scaled = np.moveaxis(matrices, (-2, -1), (0, 1)).copy() / 2.0**squarings
    for n in range(2, _TERMS + 1):
        term = np.einsum("ij...,jk...->ik...", term, scaled) / n
        total = total + term
    for _ in range(squarings):
        total = 2 * total + np.einsum("ij...,jk...->ik...", total, total)
    return np.moveaxis(total, (0, 1), (-2, -1)) + np.eye(size)
