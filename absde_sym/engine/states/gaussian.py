"""States with Gaussian transitions."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from ...errors import ProblemError
from ...numerics.arrays import Array
from ...numerics.polynomials import gauss_legendre, lagrange
from ..grids.grid import Grid
from .backward_transition import BackwardTransition
from .coefficients import AffineCoefficients, affine_chart, is_regular, typical_noise
from .dynamics import Dynamics
from .gaussian_transition import GaussianTransition, Moments
from .operator import Coefficients, as_matrix
from .state import DEGENERATE, State, some_spread, widened
from .transition import Precision, Transition

_TAYLOR_TERMS = 12
"""Over a time in which the slope moves ξ by an eighth, the next term is below rounding error."""
_DEEPEST_BISECTION = 30


def _composed(first: Moments, second: Moments) -> Moments:
    """Over one span and then the next."""
    slope, shift, covariance = first
    flow, moved, added = second
    return flow @ slope, flow @ shift + moved, flow @ covariance @ flow.T + added


class GaussianState(State):
    """Brownian motion with drift, Ornstein-Uhlenbeck and their exponentials, whose moments are exact."""

    convolves = True

    @classmethod
    def accepts(cls, dynamics: Dynamics) -> bool:
        positive = all(start > 0 for start, log in zip(dynamics.x0, dynamics.logs) if log)
        return dynamics.affine is not None and positive

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self.d, self.homogeneous = dynamics.d, dynamics.homogeneous
        noise = typical_noise(dynamics)
        self.is_singular = not is_regular(noise)
        self.is_general = self.d > 1 and (self.is_singular or not self.homogeneous)
        if self.is_singular and self.d == 1:
            raise ProblemError(DEGENERATE)
        self._use(np.eye(self.d) if self.is_singular else noise)
        if self.is_singular:
            _, means, covariances = self._sampled_moments(dynamics.T, [0.0])
            spread = np.sqrt(np.einsum("sii->si", covariances).max(axis=0).clip(0))
            size = np.where(dynamics.logs, 1, np.abs(dynamics.x0))
            self._use(np.diag(some_spread(spread, np.abs(means).max(axis=0), size) / np.sqrt(dynamics.T)))
        if self.affine.is_constant and not self.is_singular:
            self.constant_drift = self.affine.offset

    def _use(self, unit: Array) -> None:
        self.chart = affine_chart(self.dynamics, unit)
        self.affine = AffineCoefficients(self.dynamics, self.chart)
        volatility = as_matrix(self.affine.volatility, self.d)
        self.covariance = volatility @ volatility.T

    def transition(self, grid: Grid, precision: Precision) -> Transition:
        exact = GaussianTransition(self.dynamics, grid, precision, self.moments, self.constant_drift)
        if grid.warp:
            return BackwardTransition(self.dynamics, self.operator(grid, precision), precision, exact)
        return exact

    def coefficients(self, time: Any, xi: Sequence[Array]) -> Coefficients:
        return self.affine(time, xi)

    def moments(self, start: float, end: float) -> Moments:
        span, eye = end - start, np.eye(self.d)
        if self.constant_drift is not None:
            return eye, self.constant_drift * span, eye * span
        if self.homogeneous:
            return self._steady_moments(span)
        total = (eye, np.zeros(self.d), 0 * eye)
        for a, b in self.dynamics.pieces(start, end):
            total = _composed(total, self._refined(a, b, self._panel(a, b), 0))
        return total

    def _steady_moments(self, span: float) -> Moments:
        """By a Taylor series over a short time, doubled up to the whole span.

        scipy.linalg.expm on Van Loan's block matrix overflows under strong mean reversion.
        """
        doublings = max(0, int(np.ceil(np.log2(8 * span * np.abs(self.affine.slope).sum() + 1e-300))))
        short = span / 2**doublings
        step = self.affine.slope * short
        terms = total = (np.eye(self.d), self.affine.offset * short, self.covariance * short)
        for n in range(1, _TAYLOR_TERMS + 1):
            terms = (
                step @ terms[0] / n,
                step @ terms[1] / (n + 1),
                (step @ terms[2] + terms[2] @ step.T) / (n + 1),
            )
            total = (total[0] + terms[0], total[1] + terms[1], total[2] + terms[2])
        for _ in range(doublings):
            total = _composed(total, total)
        return total

    def _panel(self, start: float, end: float) -> Moments:
        """By one Gauss rule, for coefficients that change with time."""
        nodes, weights = gauss_legendre(10)
        slope, offset, volatility = self.affine.varying(start + (end - start) * nodes)
        d, span, count = self.d, end - start, len(nodes)
        # From values at the nodes to the integrals from each node to the end.
        remaining = weights @ lagrange(nodes, nodes[:, None] + (1 - nodes[:, None]) * nodes)
        remaining, weights = remaining * span * (1 - nodes[:, None]), span * weights
        if d == 1:
            carried, whole = np.exp(remaining @ slope[0, 0])[:, None, None], np.exp(slope @ weights)
        else:
            # Slopes at different times need not commute, so the flow to the end comes from collocation.
            system = np.eye(count * d) - np.einsum("nk,ijk->kinj", remaining, slope).reshape(count * d, -1)
            flows = np.linalg.solve(system.T, np.tile(np.eye(d), (count, 1)))
            carried = flows.reshape(count, d, d).swapaxes(1, 2)
            whole = np.eye(d) + np.einsum("n,nij,jkn->ik", weights, carried, slope)
        noise = np.einsum("nij,jkn->nik", carried, volatility)
        mean = np.einsum("n,nij,jn->i", weights, carried, offset)
        return whole, mean, np.einsum("n,nik,njk->ij", weights, noise, noise)

    def _refined(self, start: float, end: float, whole: Moments, depth: int) -> Moments:
        middle = (start + end) / 2
        left, right = self._panel(start, middle), self._panel(middle, end)
        halves = _composed(left, right)
        agree = (np.abs(a - b).max() <= 1e-13 * (np.abs(b).max() + 1e-2) for a, b in zip(whole, halves))
        if depth == _DEEPEST_BISECTION or all(agree):
            return halves
        left = self._refined(start, middle, left, depth + 1)
        return _composed(left, self._refined(middle, end, right, depth + 1))

    def _sampled_moments(self, last: float, starts: Sequence[float]) -> Moments:
        """The moments from each start to a few later times, crowded early, where √t bends most."""
        steady = self.constant_drift is not None
        fractions = (1 / 64, 1 / 8, 1 / 2, 1) if steady else np.linspace(0, 1, 9)[1:] ** 2
        spans = [(start, start + (last - start) * fraction) for start in starts for fraction in fractions]
        slopes, means, covariances = map(np.array, zip(*(self.moments(*span) for span in spans)))
        return slopes, means, covariances

    def _padded(self, spread: Array, unit: Any) -> Array:
        """Spreads at several times. An axis that has next to none gets that which its `unit` stands for."""
        if not self.is_singular:
            return spread
        nominal = unit * np.sqrt(self.dynamics.T)
        return np.where(spread.max(axis=0) < nominal / 2, nominal / 2, spread)

    def region(self, deviations: float) -> Array:
        _, means, covariances = self._sampled_moments(self.dynamics.T, [0.0])
        matrix = self.chart.matrix
        spread = deviations * np.sqrt(np.einsum("ij,sjk,ik->si", matrix, covariances, matrix).clip(0))
        spread = self._padded(spread, deviations * np.diag(matrix))
        centres = means @ matrix.T
        ends = np.array(
            [(centres - spread).min(axis=0, initial=0), (centres + spread).max(axis=0, initial=0)]
        )
        return np.array(self.chart.from_v(list((self.chart.offset + ends).T))).T

    def reach(self, box: Array, deviations: Array) -> Array:
        starts = [0.0] if self.homogeneous else [self.dynamics.T * k / 4 for k in range(4)]
        slopes, means, covariances = self._sampled_moments(self.dynamics.horizon, starts)
        centres = np.einsum("sij,cj->sci", slopes, np.array(list(product(*box.T)))) + means[:, None]
        sizes = np.sqrt(np.einsum("sii->si", covariances).clip(0))
        spread = deviations[:, None, None] * self._padded(sizes, 1)
        low, high = (centres.min(axis=1) - spread).min(axis=1), (centres.max(axis=1) + spread).max(axis=1)
        # Under mean reversion, the chance of climbing from a to b deviations is exp((a² - b²)/2).
        half, spread = (box[1] - box[0]) / 2, spread.max(axis=1)
        return widened(low, high, box, np.maximum(np.hypot(half, spread) - half, spread / 3))
