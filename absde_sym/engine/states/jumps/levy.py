"""The exact transition where the law of a move is the same from every point and at every time.

A wave is then multiplied by exp(span·Ψ), where Ψ is the characteristic exponent of each regime on the
diagonal, plus the rate matrix.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations
from math import ceil, floor
from typing import Any

import numpy as np

from ....numerics.arrays import Array
from ....numerics.exponential import expm
from ....numerics.gaussian_weights import SAMPLED, first_difference_symbol, second_difference_symbol
from ....numerics.interpolation import mirrored
from ....numerics.lattice import lattice_weights, symbol
from ..backward_transition import BackwardTransition
from ..node_blocks import kept_blocks, node_blocks
from ..transition import CALL_OVERHEAD, Mean, Nodes, Precision, SpanCache, check_one_later_time, wave_angles
from .envelope import Envelope
from .landings import Landings
from .operator import JumpOperator

_TRANSFORM_COST = 0.5
"""Measured, in evaluations of a generator at each point, for each axis."""
_TRANSFORM_ROUNDING = 1e-15
"""Of the largest value."""
_SPARE_TAIL = {False: 2.5, True: 3.75}
"""Standard deviations of the tail that quadrature does without: on one axis, and on several."""
_MOST_NODES = (800, 30, 12)
"""Times one over their spacing in deviations: on each axis, in one, two and three dimensions. A short
span needs more, since the nodes must follow the diffusion and reach as far as the jumps."""


class LevyTransition(BackwardTransition):
    """Values of too many orders of magnitude for a Fourier transform are left to the backward equation."""

    def __init__(self, operator: JumpOperator, envelope: Envelope, precision: Precision) -> None:
        dynamics, grid = operator.dynamics, operator.grid
        super().__init__(dynamics, operator, precision)
        self.envelope, self.landings = envelope, operator.landings
        self.cost = _TRANSFORM_COST * grid.d * self.regimes * (grid.size + CALL_OVERHEAD)
        self._transforms = SpanCache(dynamics, precision.memory)
        self._exponent = lru_cache(4)(self._build_exponent)
        found = [options[0](0.0, self.landings.start) for options in envelope.drifts]
        self.drifts = [np.array(each.drift, dtype=float) for each in found]
        noises = [np.dot(np.eye(grid.d), each.volatility) for each in found]
        self.covariances = [noise @ noise.T for noise in noises]

    def _build_exponent(self, spacing: tuple[float, ...], sizes: tuple[int, ...], exact: bool) -> Array:
        """Ψ on a lattice, with the regimes' axes last. Unless `exact`, it has the differences' symbols."""
        dynamics, order = self.dynamics, self.precision.order
        angles = wave_angles(sizes)
        first = [(a if exact else first_difference_symbol(order, a)) / h for a, h in zip(angles, spacing)]
        second = [
            (-(a**2) if exact else second_difference_symbol(order, a)) / h**2 for a, h in zip(angles, spacing)
        ]
        exponent = np.zeros((*(a.size for a in angles), self.regimes, self.regimes), complex)
        landings = self.landings
        if spacing != self.grid.spacing:
            landings = Landings(
                dynamics, landings.chart, self.grid, self.precision, np.array(spacing), means_only=True
            )
        for k, (drift, covariance) in enumerate(zip(self.drifts, self.covariances)):
            own = exponent[..., k, k]
            for j in range(len(sizes)):
                own += 1j * drift[j] * first[j] + covariance[j, j] / 2 * second[j]
            for i, j in combinations(range(len(sizes)), 2):
                own -= covariance[i, j] * first[i] * first[j]
            for source, jumps in enumerate(dynamics.regimes[k].jumps):
                landing = landings.at(source, k, 0.0)
                shifts = [shift * (h / g) for shift, h, g in zip(landing.shifts, self.grid.spacing, spacing)]
                wave = symbol(*lattice_weights(shifts, landing.draw.weights, order), sizes)
                own += jumps.rate.at(0.0, *dynamics.x0).item() * (wave - wave.flat[0])
        if dynamics.rates is not None:
            exponent += dynamics.rates.at(0.0, *dynamics.x0).reshape(self.regimes, -1)
        return exponent

    def _factors(self, span: float, spacing: Array, sizes: Sequence[int]) -> Array:
        scaled = (span * each / np.outer(spacing, spacing) for each in self.covariances)
        resolved = min(np.linalg.eigvalsh(each)[0] for each in scaled) >= SAMPLED**2
        return expm(span * self._exponent(tuple(spacing.tolist()), tuple(sizes), bool(resolved)))

    def _window(self, span: float, deviations: float) -> Array:
        """The rows low and high of the moves in ξ, none longer than the grid."""
        start, lengths = np.array([self.landings.start] * 2), np.multiply(self.grid.spacing, self.grid.shape)
        (reached,) = self.envelope.boxes(start, np.array([deviations]), span, "move")
        return (reached - start).clip(-lengths, lengths)

    def mean(self, start: float, end: float) -> Mean:
        transform = self._transforms.get(self._transform, start, end)
        allowed = max(self.precision.accuracy, 100 * _TRANSFORM_ROUNDING) / _TRANSFORM_ROUNDING

        def mean(values: Array) -> Array:
            sizes = np.abs(values)
            fits = sizes.max() <= allowed * (1 + sizes.min())
            return (transform if fits else BackwardTransition.mean(self, start, end))(values)

        return mean

    def _padding(self, span: float) -> tuple[list[int], list[int]]:
        """On each axis, the length of the transform, and the mirrored points in it before the grid's."""
        from scipy import fft

        grid, precision = self.grid, self.precision
        if grid.d == 1:
            return [2 * grid.size], [0]
        below, above = np.abs(self._window(span, precision.tail)) / grid.spacing + 2 * precision.order
        sizes = [
            min(fft.next_fast_len(n + ceil(cells), real=True), 2 * n)
            for n, cells in zip(grid.shape, below + above)
        ]
        return sizes, [ceil(cells) if size < 2 * n else 0 for cells, size, n in zip(below, sizes, grid.shape)]

    def _transform(self, start: float, end: float) -> tuple[Mean, float]:
        """On the mirrored values, whose period is twice the grid, or on as many of them as are reached."""
        from scipy import fft

        grid = self.grid
        sizes, pads = self._padding(end - start)
        lines = (mirrored(np.arange(size) - pad, n) for size, pad, n in zip(sizes, pads, grid.shape))
        index: Any = np.ix_(*lines)
        inside = [slice(pad, pad + n) for pad, n in zip(pads, grid.shape)]
        factors = np.moveaxis(self._factors(end - start, np.array(grid.spacing), sizes), (-2, -1), (0, 1))

        def transform(values: Array) -> Array:
            waves = fft.rfftn(values.reshape(-1, 1, self.regimes, *grid.shape)[:, :, :, *index], sizes)
            return fft.irfftn((factors * waves).sum(axis=2), sizes)[:, :, *inside].reshape(values.shape)

        return transform, 2 * factors.size

    def nodes(
        self, start: float, times: Sequence[float], kinked: bool, label: str, regime: int
    ) -> Iterable[Nodes]:
        check_one_later_time(start, times, label)
        stays = tuple(time <= start for time in times)
        if self.grid.d > 1:
            return self._blocks(times[-1] - start, stays, label, regime)

        def build(start: float, end: float, *_: object) -> tuple[list[Nodes], float]:
            return kept_blocks(self._blocks(end - start, stays, label, regime), self.precision.order)

        return self._nodes.get(build, start, times[-1], stays, label, regime)

    def _blocks(self, span: float, stays: tuple[bool, ...], label: str, regime: int) -> Iterable[Nodes]:
        """The nodes are a lattice, and the weights the law of the move on it."""
        from scipy import fft

        grid, precision, d = self.grid, self.precision, self.grid.d
        low, high = self._window(span, precision.tail - _SPARE_TAIL[d > 1])
        variances, cells = np.array([np.diag(each) for each in self.covariances]), np.array(grid.spacing)
        narrowest = np.sqrt(span * np.where(variances > 0, variances, np.inf).min(axis=0))
        gaps = np.minimum(min(precision.spacing, 1 / SAMPLED) * narrowest, precision.feature)
        gaps = np.where(variances.all(axis=0), gaps, np.minimum(gaps, cells))
        gaps = np.maximum(gaps, (high - low) * precision.spacing / _MOST_NODES[d - 1])
        gaps = np.where(gaps >= cells, cells * (gaps // cells), gaps)
        # A law that the lattice does not resolve spreads over a stencil.
        spare = np.where(narrowest >= SAMPLED * gaps, 1, precision.order)
        offsets = [
            np.arange(floor(a / g) - n, ceil(b / g) + n + 1) for a, b, g, n in zip(low, high, gaps, spare)
        ]
        sizes = [fft.next_fast_len(2 * len(each), real=True) for each in offsets]
        factors = np.moveaxis(self._factors(span, gaps, sizes)[..., regime, :], -1, 0)
        weights = fft.irfftn(factors.conj(), sizes)[:, *np.ix_(*offsets)]
        weights /= weights.sum()
        moved = list(np.ix_(*(gap * each for gap, each in zip(gaps, offsets))))
        legs = [(np.eye(d), [np.zeros([1] * d)] * d if stay else moved) for stay in stays]
        by_regime = weights.reshape(self.regimes, *[1] * d, *weights.shape[1:])
        return node_blocks(grid, precision, legs, by_regime if self.regimes > 1 else weights[0], True, label)
