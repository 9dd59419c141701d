"""Radau IIA collocation: of order 2s - 1 at the end of a step, and damping at any stiffness."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .arrays import Array


def over_stages(matrix: Array, values: Array) -> Array:
    """Multiply by `matrix` along the second axis, which runs over stages."""
    if values.ndim == 3 and len(values) == 1:
        # One equation on a line, where the cost of each call counts.
        return matrix.dot(values[0])[None]
    return (matrix @ values.reshape(*values.shape[:2], -1)).reshape(len(values), -1, *values.shape[2:])


@dataclass(frozen=True)
class Radau:
    """An even number of stages, so that the implicit system splits into conjugate pairs."""

    nodes: Array
    """0 and then the stages, as fractions of the step."""
    derivative: Array
    """From the stages' increments to the slopes at the stages."""
    shifts: Array
    """One eigenvalue of `derivative` from each pair."""
    to_modes: Array
    from_modes: Array
    to_legendre: Array
    start_derivative: Array
    """From the values at the nodes to the slope at the start, as a matrix of one row."""

    def correction(self, residual: Array, solve: Callable[[Array], Array]) -> Array:
        """Newton's update, where `solve` inverts shift/step - Jacobian for every shift.

        It is computed from the residual, so neither the eigenvectors' conditioning nor an approximate
        Jacobian limits the accuracy of the converged stages.
        """
        return over_stages(self.from_modes, solve(over_stages(self.to_modes, residual))).real


@cache
def radau(stages: int) -> Radau:
    """SciPy has the three-stage method only."""
    polynomial = legendre.Legendre([0] * (stages - 1) + [-1, 1])
    inner = polynomial.roots().real
    inner -= polynomial(inner) / polynomial.deriv()(inner)
    nodes = np.concatenate([[0], (inner[:-1] + 1) / 2, [1]])
    gaps = nodes[:, None] - nodes + np.eye(stages + 1)
    slopes = gaps.prod(axis=1)[:, None] / gaps.prod(axis=1) / gaps
    slopes -= np.diag(slopes.sum(axis=1))
    shifts, vectors = np.linalg.eig(slopes[1:, 1:])
    upper = shifts.imag > 0
    return Radau(
        nodes=nodes,
        derivative=slopes[1:, 1:],
        shifts=shifts[upper],
        to_modes=np.linalg.inv(vectors)[upper],
        from_modes=2 * vectors[:, upper],
        to_legendre=np.linalg.inv(legendre.legvander(2 * nodes - 1, stages)),
        start_derivative=slopes[:1],
    )
