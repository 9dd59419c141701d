"""L on several axes, for a volatility matrix that varies, mixes the axes or is singular."""

from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ..grids.grid import Grid
from .alternating import LineOperator, alternating_resolvent, line_operator
from .differences import DiffusionOperator, stencil_sizes
from .operator import InChart, as_matrix
from .resolvent import Bands, Solve
from .transition import Precision

_COST = 0.4
"""Measured: of L at one point, in evaluations of a generator there."""
_STIFFEST_STEP = {2: 150, 3: 30}
"""Measured, for each dimension: a step times the stiffness, beyond which the iteration stalls."""
_OVERSHOOT = {2: 1, 3: 4 / 3}
"""Of alternating directions at perfect correlation, from their symbol."""
_DISSIPATION, _PECLET = 1 / 4, 0.5
"""Times the order, beside that of plain upwinding, and the cell Péclet number at which it sets in. By the
roots of the stencil's symbol, a ripple then falls e-fold in at most 1.3 cells, and not in up to 4.5."""


class Terms(NamedTuple):
    """L at some times. The lists run over the axes, and hold None for what vanishes everywhere."""

    drift: list[Any]
    spreading: list[Any]
    """Half the variance."""
    upwinding: list[Any]
    mixed: dict[tuple[int, int], Array]
    volatility: Array


def _unless_zero(values: Any) -> Any:
    return values if np.any(values) else None


class GeneralOperator(DiffusionOperator):
    inverts_roughly = True

    def __init__(self, coefficients: InChart, steady: bool, grid: Grid, precision: Precision) -> None:
        super().__init__(coefficients, steady, grid, precision)
        self.cost = _COST * grid.size
        self.overshoot = _OVERSHOOT[grid.d]
        self._lines: list[LineOperator] = []

    def _along_grid(self, time: Any) -> Any:
        drift, volatility, _ = self._in_xi(time, self._points)
        volatility = as_matrix(volatility, self.grid.d)
        covariance = np.einsum("ik...,jk...->ij...", volatility, volatility)
        upwinding = []
        for j, h in enumerate(self.grid.spacing):
            # An axis without noise rings unless it leans upwind, so here that is not left to the scheme.
            added = 0 if self._upwind is None else np.tensordot(self._upwind, np.abs(volatility[j]), 1)
            excess = np.abs(drift[j]) + added - _PECLET * covariance[j, j] / h
            upwinding.append(_DISSIPATION * self.order * np.maximum(excess, 0))
        pairs = combinations(range(self.grid.d), 2)
        return Terms(
            list(map(_unless_zero, drift)),
            [_unless_zero(covariance[j, j] / 2) for j in range(self.grid.d)],
            list(map(_unless_zero, upwinding)),
            {pair: covariance[pair] for pair in pairs if covariance[pair].any()},
            volatility,
        )

    def apply(self, y: Array, coefficients: Any, z: Array | None = None) -> Array:
        total, slopes = np.zeros(y.shape), [first(y) for first in self.first]
        for j, (drift, spreading, upwinding) in enumerate(zip(*coefficients[:3])):
            if drift is not None:
                total += drift * slopes[j]
            if spreading is not None:
                total += spreading * self.second[j](y)
            if upwinding is not None:
                total += upwinding * self.dissipation[j](y)
        for (i, j), covariance in coefficients.mixed.items():
            total += covariance * self.first[i](slopes[j])
        if z is not None:
            self._mix(slopes, coefficients.volatility, z)
        return total

    def derive(self, y: Array, coefficients: Any, z: Array) -> None:
        self._mix([first(y) for first in self.first], coefficients.volatility, z)

    def _mix(self, slopes: list[Array], volatility: Array, z: Array) -> None:
        for k in range(self.grid.d):
            z[k :: self.grid.d] = sum(
                row[k] * slope for row, slope in zip(volatility, slopes) if row[k].any()
            )

    @cached_property
    def longest_step(self) -> float:  # type: ignore[override]
        """Alternating directions are exact where only one axis is stiff, so the second stiffest counts."""
        sizes, rates = stencil_sizes(self.order), []
        for h, *parts in zip(self.grid.spacing, *self.coefficients(0.0)[:3]):
            terms = (
                np.abs(part) * size / h**n
                for part, size, n in zip(parts, sizes, (1, 2, 1))
                if part is not None
            )
            rates.append(sum(terms, np.zeros(self.grid.shape)))
        return _STIFFEST_STEP[self.grid.d] / (float(np.sort(rates, axis=0)[-2].max()) + 1e-300)

    @cached_property
    def _bands(self) -> list[Bands]:
        grid = self.grid
        return [Bands(Grid((0.0,), (h,), (n,)), self.order) for h, n in zip(grid.spacing, grid.shape)]

    def resolvent(self, shifts: Array, time: float, jacobian: Array | None = None) -> Solve:
        """By alternating directions. It leaves out the mixed terms and ∂f/∂Z."""
        if self._steady is None or not self._lines:
            axes = zip(self._bands, *self.coefficients(time)[:3])
            self._lines = [line_operator(j, self.grid.shape, *each) for j, each in enumerate(axes)]
        return alternating_resolvent(self._lines, shifts, jacobian)
