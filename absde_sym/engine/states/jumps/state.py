"""A diffusion that jumps, or switches between regimes, on one chart for all of them."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from ....errors import ProblemError
from ....numerics.arrays import Array
from ...grids.grid import Grid
from ...paths import QUANTILES
from ..coefficients import AffineCoefficients, affine_chart, by_ito, is_regular, typical_noise
from ..differences import CorrelatedOperator, DiffusionOperator
from ..diffusion import WALL_MARGIN, DiffusionState
from ..dynamics import Dynamics, Source
from ..gaussian import GaussianState
from ..general import GeneralState
from ..general_operator import GeneralOperator
from ..operator import Coefficients, InChart, as_matrix
from ..state import DEGENERATE, TAILS, State, gained
from ..transition import Precision, Transition
from .envelope import CHECKED, Envelope, Purpose
from .levy import LevyTransition
from .marks import is_rigid, moves
from .operator import JumpOperator

_WIDEST_RATIO = 50
"""The grid follows the calmest regime, but none that is calmer than the wildest by more than this."""
_LARGEST_LOGARITHM = 200
"""Beyond it the square of a state would overflow."""
_VARIATES = np.linspace(-4, 4, 33)
"""For the size of a jump, and for pictures of paths."""


class JumpDiffusionState(State):
    """The chart gives the calmest regime a volatility of one, or without a diffusion the jumps."""

    _line: DiffusionState | None = None
    """The mean of the regimes, if it gives the chart of a single axis."""

    @classmethod
    def accepts(cls, dynamics: Dynamics) -> bool:
        return bool(dynamics.regimes)

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        regimes = dynamics.regimes
        if all(map(GaussianState.accepts, regimes)):
            limits, constant = self._choose_affine_chart()
        else:
            limits = self._choose_line_chart() if dynamics.d == 1 else self._choose_general_chart()
            constant = False
        sources = [source for regime in regimes for source in regime.jumps]
        self.convolves = constant and dynamics.homogeneous and dynamics.constant_rates
        self.convolves &= all(is_rigid(source, self.chart) for source in sources)
        self.can_warp = not sources
        drifts = [[own] for own in self.diffusions]
        if np.isfinite(self.walls[0]).any():
            for options, regime in zip(drifts, regimes):
                options.append(partial(by_ito, regime, self.chart, plain=True))
        no_pull = [0.0] * len(regimes[0].jumps)
        self.envelope = Envelope(
            dynamics, self.chart, drifts, np.eye(dynamics.d), limits, self.convolves, no_pull
        )

    def _scale(self, volatilities: Array) -> Array:
        """For each axis, the smallest of the regimes' volatilities that the grid is to follow."""
        greatest = volatilities.max(axis=0)
        calmest = np.where(volatilities > 0, volatilities, np.inf).min(axis=0)
        least = np.maximum(calmest, greatest / _WIDEST_RATIO)
        self.greatest_volatility = float((greatest / least).max())
        return least

    def _jump_covariance(self) -> Array:
        """In unit time and in the present chart, at the start, in the mean over the regimes."""
        dynamics, total = self.dynamics, np.zeros((self.dynamics.d, self.dynamics.d))
        for source in (source for regime in dynamics.regimes for source in regime.jumps):
            start, variates = self.chart.to_xi(list(dynamics.x0)), [_VARIATES[::2]] * len(source.marks)
            drawn, changes = moves(source, self.chart, dynamics.T / 2, start, variates)
            rate = max(source.rate.at(dynamics.T / 2, *dynamics.x0).item(), 1 / dynamics.T)
            changes = np.nan_to_num(changes, posinf=0, neginf=0)
            total += rate * drawn.mean(changes[:, None] * changes)
        return total / len(dynamics.regimes)

    def _is_sheared(self, unit: Array) -> bool:
        """Whether, in the chart of this `unit`, the drift on one axis varies along another. A tensor
        resolvent leaves that out, so its iteration stalls where the diffusion is weak."""
        chart = affine_chart(self.dynamics.regimes[0], unit)
        slopes = (AffineCoefficients(each, chart).slope for each in self.dynamics.regimes)
        return any(np.any(slope - np.diag(np.diag(slope))) for slope in slopes)

    def _choose_affine_chart(self) -> tuple[tuple[Any, Any], bool]:
        """The limits of ξ, and whether the coefficients are constant."""
        regimes = self.dynamics.regimes
        noises = list(map(typical_noise, regimes))
        if regular := list(filter(is_regular, noises)):
            unit = min(regular, key=lambda noise: abs(np.linalg.det(noise)))
            if any(not np.array_equal(noise, unit) for noise in noises):
                unit = unit * self._scale(np.linalg.norm(np.linalg.solve(unit, noises), axis=2))
        else:
            self.chart = affine_chart(regimes[0], np.eye(self.dynamics.d))
            covariance = self._jump_covariance() + np.mean([noise @ noise.T for noise in noises], axis=0)
            if is_regular(covariance) and not self._is_sheared(np.linalg.cholesky(covariance)):
                unit = np.linalg.cholesky(covariance)
            elif self.dynamics.d == 1:
                raise ProblemError(DEGENERATE)
            else:
                own = np.max([np.diag(GaussianState(each).chart.matrix) for each in regimes], axis=0)
                unit = np.diag(np.maximum(own, np.sqrt(np.diag(covariance))))
                self.is_general = True
        self.is_general |= self.dynamics.d > 1 and not all(each.homogeneous for each in regimes)
        self.is_general |= self._is_sheared(unit)
        self.chart = affine_chart(regimes[0], unit)
        affine = [AffineCoefficients(each, self.chart) for each in regimes]
        self.diffusions = list(affine)
        far = _LARGEST_LOGARITHM / np.abs(unit[list(regimes[0].logs)]).sum(axis=1).max(initial=1e-7)
        return (-far, far), all(each.is_constant for each in affine)

    def _rescale(self, mean: State, scale: Any) -> None:
        """Take the chart and the walls of `mean`, with units that are `scale` times as large."""
        self.chart = replace(mean.chart, matrix=mean.chart.matrix * scale)
        self.walls = mean.walls[0] / scale, mean.walls[1] / scale
        self.diffusions = [partial(by_ito, each, self.chart) for each in self.dynamics.regimes]

    def _choose_general_chart(self) -> tuple[Any, Any]:
        """The limits of ξ."""
        dynamics, mean = self.dynamics, GeneralState(self.dynamics)
        self.chart, self.is_general = mean.chart, True
        # An axis that only jumps move takes its unit from them.
        noises = [by_ito(each, self.chart, 0.0, list(mean.inner)).volatility for each in dynamics.regimes]
        idle = ~np.any(noises, axis=(0, 2))
        scale = np.where(idle, np.maximum(np.sqrt(np.diag(self._jump_covariance())), 1), 1)
        self._rescale(mean, scale)
        low, high = mean.limits / scale
        margin = WALL_MARGIN * np.sqrt(dynamics.T)
        return np.maximum(low, self.walls[0] + margin), np.minimum(high, self.walls[1] - margin)

    def _choose_line_chart(self) -> tuple[float, float]:
        """The limits of ξ."""
        dynamics, mean = self.dynamics, DiffusionState(self.dynamics)
        self.chart, self._line = mean.chart, mean
        inner = [np.clip(self.chart.to_xi(list(dynamics.x0)), *mean.limits)]
        noises = (by_ito(each, self.chart, mean.times, inner).volatility for each in dynamics.regimes)
        squares = [np.mean(noise**2) for noise in noises]
        if max(squares) > 0:
            scale = float(self._scale(np.sqrt(squares))) if len(squares) > 1 else 1.0
        else:
            scale = float(np.sqrt(self._jump_covariance().item()))
        if not scale > 0:
            raise ProblemError(DEGENERATE)
        self._rescale(mean, scale)
        return mean.limits[0] / scale, mean.limits[1] / scale

    def coefficients(self, time: Any, xi: Sequence[Array]) -> Coefficients:
        """The strongest drift of any regime."""
        found = [np.broadcast_arrays(*each(time, xi).drift, *xi)[: len(xi)] for each in self.diffusions]
        strongest = np.take_along_axis(np.array(found), np.abs(found).argmax(axis=0)[None], 0)[0]
        return Coefficients(list(strongest), 1.0)

    def _boxes(self, box: Array, deviations: Array, last: float, purpose: Purpose) -> Array:
        ends = self.envelope.boxes(box, deviations, last, purpose)
        return self._up_to_walls(ends, deviations * np.sqrt(last))

    def region(self, deviations: float) -> Array:
        chart, dynamics, start = self.chart, self.dynamics, self.start_box
        if not np.any(chart.matrix - np.diag(np.diag(chart.matrix))) and (dynamics.d == 1 or self.is_general):
            (ends,) = self._boxes(start, np.array([deviations]), dynamics.T, "region")
            return self._in_x(ends, deviations)
        # A box in ξ would be askew in x.
        far = np.where(np.equal(chart.shapes, "exp"), _LARGEST_LOGARITHM, np.inf)
        upright = replace(self.envelope, frame=chart.matrix, limits=(-far, far))
        (ends,) = upright.boxes(start, np.array([deviations]), dynamics.T, "region")
        return np.array(chart.from_v(list((chart.offset + ends).T))).T

    def reach(self, box: Array, deviations: Array) -> Array:
        ends = self._boxes(box, deviations, self.dynamics.horizon, "domain")
        return self._with_margin(ends, box, deviations)

    def travel(self, box: Array, push: float) -> Array:
        """More deviations would add jumps too."""
        envelopes = self.envelope, replace(self.envelope, push=push)
        horizon = self.dynamics.horizon
        return gained(np.concatenate([each.boxes(box, TAILS, horizon, "move") for each in envelopes]))

    def hastened(self, rates: Array) -> State:
        state = copy(self)
        state.envelope = replace(self.envelope, pull=rates.tolist())
        return state

    @cached_property
    def _reachable(self) -> Array:
        return self._boxes(self.start_box, np.array([CHECKED]), self.dynamics.horizon, "domain")[0]

    def _operator_kind(self, diffusion: InChart) -> type[DiffusionOperator]:
        if self.is_general:
            return GeneralOperator
        correlated = isinstance(diffusion, AffineCoefficients) and np.ndim(diffusion.volatility)
        return CorrelatedOperator if correlated else DiffusionOperator

    def operator(self, grid: Grid, precision: Precision) -> JumpOperator:
        if self._line:
            scale = self.chart.matrix.item() / self._line.chart.matrix.item()
            self._line.check_explosion(*scale * grid.points()[0][[0, -1]])
        diffusions = [
            self._operator_kind(own)(own, regime.homogeneous, grid, precision)
            for regime, own in zip(self.dynamics.regimes, self.diffusions)
        ]
        return JumpOperator(self.dynamics, self.chart, diffusions, grid, precision, self._reachable)

    def transition(self, grid: Grid, precision: Precision) -> Transition:
        if self.convolves and not grid.warp:
            return LevyTransition(self.operator(grid, precision), self.envelope, precision)
        return super().transition(grid, precision)

    def _tabulated_jumps(self, source: Source, times: Array, xi: list[Array]) -> list[Array]:
        """The rate, and then on each axis `QUANTILES` moves that are equally likely."""
        variates = [_VARIATES[:: 1 if len(source.marks) == 1 else 4]] * len(source.marks)
        drawn, changes = moves(source, self.chart, times, xi, variates)
        weights = np.broadcast_to(drawn.weights, changes.shape[1:])
        chances = np.cumsum(weights.reshape(*times.shape, -1), axis=-1)
        levels = (np.arange(QUANTILES) + 0.5) / QUANTILES
        chosen = np.stack([(chances[..., :-1] < level).sum(axis=-1) for level in levels], axis=-1)
        picked = np.take_along_axis(changes.reshape(len(xi), *chances.shape), chosen[None], -1)
        return [
            source.rate.at(times, *self.chart.to_x(xi))[0],
            *np.moveaxis(picked, -1, 1).reshape(-1, *times.shape),
        ]

    def tabulate(self, box: Array) -> Array:
        """The rows that `paths.sample` reads, for each regime in turn."""
        dynamics, d, rows = self.dynamics, self.dynamics.d, list[Any]()
        times, xi = self._table_mesh(box, 2 if self.convolves else (65, 9, 5)[d - 1], 17)
        count = len(dynamics.regimes)
        switches = np.zeros(1) if dynamics.rates is None else dynamics.rates.at(times, *self.chart.to_x(xi))
        for k, (regime, own) in enumerate(zip(dynamics.regimes, self.diffusions)):
            drift, volatility, _ = own(times, xi)
            rows += [*drift, *([volatility] if d == 1 else chain(*as_matrix(volatility, d)))]
            rows += [*switches[k * count : (k + 1) * count]]
            rows += [row for source in regime.jumps for row in self._tabulated_jumps(source, times, xi)]
        return np.nan_to_num([row + 0 * times for row in rows], posinf=0, neginf=0)
