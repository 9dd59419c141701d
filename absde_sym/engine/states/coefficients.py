"""A diffusion's coefficients in a given chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..grids.chart import WALLED, Chart, combine
from .dynamics import Dynamics
from .operator import Coefficients

_SINGULAR = 1e8
"""The condition number beyond which a diffusion matrix counts as singular."""
_ROUNDING = 1e-14
"""What a change of basis leaves of a zero, beside the largest entry."""


def is_regular(noise: Array) -> bool:
    sizes = np.abs(noise).max(axis=1, keepdims=True)
    return bool(np.all(sizes > 0) and np.linalg.cond(noise / sizes) <= _SINGULAR)


def affine_parts(dynamics: Dynamics, time: Any) -> tuple[Array, Array, Array]:
    """The slope, the offset and the noise of a state that is Gaussian, perhaps after taking logarithms."""
    assert dynamics.affine is not None
    values, d, shape = dynamics.affine.at(time), dynamics.d, np.shape(time)
    return (
        values[: d * d].reshape(d, d, *shape),
        values[d * d : -d * d],
        values[-d * d :].reshape(d, d, *shape),
    )


def typical_noise(dynamics: Dynamics) -> Array:
    """That noise if it is constant, and otherwise one with its mean covariance over [0, T]."""
    if dynamics.homogeneous:
        return affine_parts(dynamics, 0.0)[2]
    noises = affine_parts(dynamics, (np.arange(512) + 0.5) * dynamics.T / 512)[2]
    covariance = np.einsum("ikt,jkt->ij", noises, noises) / noises.shape[-1]
    sizes = np.sqrt(np.diag(covariance))
    regular = sizes.all() and is_regular(covariance / sizes)
    return np.linalg.cholesky(covariance) if regular else np.zeros(covariance.shape)


def affine_chart(dynamics: Dynamics, unit: Array) -> Chart:
    """The one with x0 at its origin, in which the noise `unit` becomes the identity."""
    start = np.where(dynamics.logs, np.log(dynamics.x0), dynamics.x0)
    shapes = tuple("exp" if log else "linear" for log in dynamics.logs)
    return Chart(shapes, np.zeros(dynamics.d), np.ones(dynamics.d), start, unit)


def _cleaned(matrix: Array) -> Array:
    return np.where(np.abs(matrix) < _ROUNDING * np.abs(matrix).max(), 0, matrix)


class AffineCoefficients:
    """In such a chart. Unless they change with time, the drift is `slope`·ξ + `offset`."""

    def __init__(self, dynamics: Dynamics, chart: Chart) -> None:
        self.dynamics, self.chart, unit = dynamics, chart, chart.matrix
        slope, offset, noise = affine_parts(dynamics, 0.0)
        self.slope = _cleaned(np.linalg.solve(unit, slope @ unit))
        self.offset = np.linalg.solve(unit, slope @ chart.offset + offset)
        self.volatility: Any = 1.0
        if not np.array_equal(noise, unit):
            self.volatility = (
                _cleaned(np.linalg.solve(unit, noise)) if len(unit) > 1 else (noise / unit).item()
            )
        self.is_constant = dynamics.homogeneous and not self.slope.any()

    def varying(self, time: Any) -> tuple[Array, Array, Array]:
        """The slope, the offset and the volatility, with any axes of the time last."""
        slope, offset, noise = affine_parts(self.dynamics, time)
        unit, inverse = self.chart.matrix, np.linalg.inv(self.chart.matrix)
        offset = np.einsum("ij...,j->i...", slope, self.chart.offset) + offset
        slope = np.einsum("ij...,jk->ik...", slope, unit)
        return (
            np.tensordot(inverse, slope, 1),
            np.tensordot(inverse, offset, 1),
            np.tensordot(inverse, noise, 1),
        )

    def __call__(self, time: Any, xi: Sequence[Array]) -> Coefficients:
        if self.dynamics.homogeneous:
            drift = [c + combine(row, xi) for c, row in zip(self.offset, self.slope)]
            return Coefficients(drift, self.volatility)
        slope, offset, volatility = self.varying(time)
        drift = [c + sum(a * at for a, at in zip(row, xi) if a.any()) for c, row in zip(offset, slope)]
        return Coefficients(drift, volatility[0, 0] if len(xi) == 1 else volatility)


def by_ito(
    dynamics: Dynamics, chart: Chart, time: Any, xi: Sequence[Array], plain: bool = False
) -> Coefficients:
    """Of any diffusion, in a chart with a diagonal matrix.

    A `plain` drift lacks Itô's term on an axis with a wall, where that is singular.
    """
    d, values = dynamics.d, dynamics.coefficients.at(time, *chart.to_x(xi))
    drifts, rows = [], []
    for j, (first, second) in enumerate(chart.slopes(xi)):
        rows.append(values[d + j * d :][:d] / first)
        ito = 0 if plain and chart.shapes[j] in WALLED else np.square(rows[j]).sum(axis=0) * second / 2
        drifts.append((values[j] - ito) / first)
    return Coefficients(drifts, rows[0][0] if d == 1 else np.array(rows))
