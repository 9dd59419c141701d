"""Exact Gaussian transitions, as convolutions and as quadrature rules."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial, reduce
from itertools import combinations, pairwise

import numpy as np

from ...numerics.arrays import Array
from ...numerics.gaussian_weights import (
    first_difference_symbol,
    gaussian_rows,
    gaussian_weights,
    second_difference_symbol,
)
from ...numerics.interpolation import Resampler, interpolate
from ...numerics.polynomials import gauss_hermite
from ...numerics.stencil import RowStencil, Stencil
from ..grids.chart import combine
from ..grids.grid import Grid
from .dynamics import Dynamics
from .node_blocks import NormalNodes, kept_blocks, node_blocks
from .transition import (
    CALL_OVERHEAD,
    SAME_SPAN,
    Mean,
    Nodes,
    Precision,
    SpanCache,
    Transition,
    in_turn,
    wave_angles,
)

Moments = tuple[Array, Array, Array]
"""(M, c, C): given ξ now, a later ξ is normal with mean M·ξ + c and covariance C."""

_CONVOLUTION_COST = 0.3
"""Measured, in evaluations of a generator at each point."""
_SPARE_TAIL = {False: 2, True: 3.75}
"""Standard deviations of the tail that quadrature does without: on one axis, and on several."""
_MOST_HERMITE_NODES = 150
"""NumPy's rule loses its weights to underflow soon after."""
_NORMAL_SPACING = 1.6
"""In spacings of a mean's nodes. Where the law is known exactly, the nodes need only resolve the loss."""
_NORMAL_FEATURE = 0.65
"""The same for the widest gap. The loss is interpolated between the nodes, and not only summed."""
_FEWEST_NORMAL_NODES = 4
"""On each side of the mean."""
_NORMAL_BLOCK = 400_000
"""Nodes in a block. Most operations are then on lines of them, and so on far fewer numbers."""
_MOST_CACHED_POINTS = 4000
"""Of a line whose nodes are kept for the next use of their span."""
_NO_PIVOT = 1e-12
"""Of a variance: less than this is what rounding leaves of one that the earlier axes explain."""


def _cholesky(covariance: Array) -> Array:
    """The lower triangular root of a semidefinite matrix. An axis with no noise of its own gets zeros."""
    if _is_diagonal(covariance):
        return np.diag(np.sqrt(np.abs(np.diag(covariance))))
    root, rest = np.zeros(covariance.shape), covariance.copy()
    for j in range(len(root)):
        if rest[j, j] > _NO_PIVOT * abs(covariance[j, j]):
            root[j:, j] = rest[j:, j] / np.sqrt(rest[j, j])
            rest -= np.outer(root[:, j], root[:, j])
    return root


def _is_diagonal(matrix: Array) -> bool:
    return len(matrix) == 1 or np.abs(matrix - np.diag(np.diag(matrix))).max() <= 1e-15 * np.abs(matrix).max()


@lru_cache(maxsize=32)
def _row_stencil(
    spans: tuple[float, ...], unit: float, drift: float, h: float, count: int, order: int, tail: float
) -> RowStencil:
    """Spans within a `unit` share their weights. The points of a sweep mostly share the whole."""
    keys = [round(span / unit) for span in spans]
    distinct = dict(zip(keys, spans))
    own = np.array(list(distinct.values()))
    places = {key: row for row, key in enumerate(distinct)}
    weights, first = gaussian_rows(own * (drift / h), np.sqrt(own) / h, order, tail)
    return RowStencil(weights, [places[key] for key in keys], first, count)


class GaussianTransition(Transition):
    def __init__(
        self,
        dynamics: Dynamics,
        grid: Grid,
        precision: Precision,
        moments: Callable[[float, float], Moments],
        constant_drift: Array | None,
    ) -> None:
        super().__init__(dynamics, grid, precision)
        self.moments, self.constant_drift = moments, constant_drift
        self.cost = _CONVOLUTION_COST * (grid.size + CALL_OVERHEAD)
        self._means, self._nodes = (SpanCache(dynamics, precision.memory) for _ in range(2))

    def mean(self, start: float, end: float) -> Mean:
        return self._means.get(self._mean, start, end)

    def means(self, starts: Array, ends: Array) -> Mean:
        if self.grid.d > 1 or self.constant_drift is None or self.share_one_span(starts, ends):
            return super().means(starts, ends)
        (h,), precision, unit = self.grid.spacing, self.precision, SAME_SPAN * self.dynamics.horizon
        spans, drift = tuple((ends - starts).tolist()), float(self.constant_drift[0])
        return _row_stencil(spans, unit, drift, h, self.grid.size, precision.order, precision.tail)

    def _mean(self, start: float, end: float) -> tuple[Mean, float]:
        grid, order = self.grid, self.precision.order
        slope, shift, covariance = self.moments(start, end)
        if not (_is_diagonal(slope) and _is_diagonal(covariance)):
            points = grid.points()
            centres = [grid.index(j, shift[j] + combine(slope[j], points)) for j in range(grid.d)]
            centres = [np.broadcast_to(each, grid.shape) for each in centres]
            move = partial(interpolate, positions=centres, order=order, mirror=True)
            return in_turn([self._correlated(covariance), move]), (grid.d + 2) * grid.size
        stages, size = list[Mean](), 0
        for j, h in enumerate(grid.spacing):
            rigid = slope[j, j] == 1
            deviation = np.sqrt(abs(covariance[j, j])) / h
            weights = gaussian_weights(shift[j] / h if rigid else 0.0, deviation, order, self.precision.tail)
            stencil = Stencil(*weights, grid.shape, j)
            stages.append(stencil)
            size += stencil.footprint
            if not rigid:
                centres_j = grid.index(j, slope[j, j] * grid.axis(j) + shift[j])
                stages.append(partial(Resampler(centres_j, grid.shape[j], order), axis=j - grid.d))
                size += 2 * order * grid.shape[j]
        return in_turn(stages), size

    def _correlated(self, covariance: Array) -> Mean:
        """Convolution with a Gaussian whose axes are not the grid's, by the difference operators' symbols."""
        from scipy import fft

        grid, order = self.grid, self.precision.order
        scaled = covariance / np.outer(grid.spacing, grid.spacing)
        pads = [int(self.precision.tail * np.sqrt(abs(scaled[j, j]))) + order for j in range(grid.d)]
        sizes = [fft.next_fast_len(n + 2 * pad, real=True) for n, pad in zip(grid.shape, pads)]
        angles = wave_angles(sizes)
        first = [first_difference_symbol(order, a) for a in angles]
        exponent = sum(scaled[j, j] / 2 * second_difference_symbol(order, a) for j, a in enumerate(angles))
        mixed = sum(scaled[i, j] * first[i] * first[j] for i, j in combinations(range(grid.d), 2))
        multiplier = np.exp(exponent - mixed)
        widths = [(pad, size - n - pad) for pad, size, n in zip(pads, sizes, grid.shape)]
        inside = (..., *(slice(pad, pad + n) for pad, n in zip(pads, grid.shape)))

        def convolve(values: Array) -> Array:
            padded = np.pad(values, [(0, 0)] * (values.ndim - grid.d) + widths, "symmetric")
            return fft.irfftn(fft.rfftn(padded, sizes, workers=-1) * multiplier, sizes, workers=-1)[inside]

        return convolve

    def nodes(
        self, start: float, times: Sequence[float], kinked: bool, label: str, regime: int
    ) -> Iterable[Nodes]:
        spans = list(pairwise([start, *times]))
        if self.grid.d * len(times) > 1 or self.grid.size > _MOST_CACHED_POINTS:
            return self._blocks(spans, kinked, label)

        def build(*_: object) -> tuple[list[Nodes], float]:
            return kept_blocks(self._blocks(spans, kinked, label), self.precision.order)

        return self._nodes.get(build, *spans[0], kinked)

    def normal_nodes(self, start: float, end: float, rarity: float, label: str) -> Iterator[NormalNodes]:
        """Fewer nodes, for a term that works with the normal law itself, in a tail of mass `rarity`."""
        precision, d = self.precision, self.grid.d
        slope, shift, covariance = self.moments(start, end)
        root, separable = _cholesky(covariance), _is_diagonal(slope) and _is_diagonal(covariance)
        radius = precision.lattice_radius(rarity)
        variates: list[Array] = [np.zeros(1)] * d
        for j in np.flatnonzero(np.diag(root)):
            widest = _NORMAL_FEATURE * precision.feature / np.abs(root[:, j]).max()
            gap = min(_NORMAL_SPACING * precision.spacing, widest)
            count = max(int(np.ceil(radius / gap - 0.5)), _FEWEST_NORMAL_NODES)
            variates[j] = gap * np.arange(-count, count + 1)
        placed = np.ix_(*variates)
        weights = reduce(np.multiply, (np.exp(-0.5 * each**2) for each in placed))
        rows = np.diag(np.diag(root)) if separable else root
        moves = [np.full([1] * d, mean) + combine(row, placed) for mean, row in zip(shift, rows)]
        legs = [(np.diag(np.diag(slope)) if separable else slope, moves)]
        weights = weights / weights.sum()
        for nodes in node_blocks(self.grid, precision, legs, weights, separable, label, _NORMAL_BLOCK):
            yield NormalNodes(**vars(nodes), variates=tuple(each for each in variates if len(each) > 1))

    def _rule(
        self, column: Array, shift: float, cell: float | None, uniform: bool, axes: int
    ) -> tuple[Array, Array]:
        """Displacements in ξ and their weights. With a `cell` size they fall on grid points if they can.

        `column` has the deviations that this axis's noise causes, on it and on the later ones.
        """
        precision, deviation = self.precision, column[0]
        if deviation == 0:
            return np.array([shift]), np.ones(1)
        spacing = min(precision.spacing, precision.feature / np.abs(column).max())
        if not uniform:
            nodes, weights = gauss_hermite(min(int(np.ceil(3.5 / spacing)), _MOST_HERMITE_NODES))
            return shift + deviation * nodes, weights
        gap, centre = spacing * deviation, shift
        if cell is not None and gap >= cell:
            gap, centre = cell * (gap // cell), cell * round(shift / cell)
        count = int(np.ceil((precision.tail - _SPARE_TAIL[axes > 1]) * deviation / gap))
        nodes = centre + gap * np.arange(-count, count + 1)
        weights = np.exp(-0.5 * ((nodes - shift) / deviation) ** 2)
        return nodes, weights / weights.sum()

    def _blocks(self, spans: list[tuple[float, float]], kinked: bool, label: str) -> Iterator[Nodes]:
        grid, d = self.grid, self.grid.d
        axes = d * len(spans)
        uniform = kinked or d * sum(end > start for start, end in spans) == 1
        weights, legs = np.ones(()), []
        carried, moves = np.eye(d), [np.zeros([1] * axes)] * d
        separable = True
        for i, span in enumerate(spans):
            slope, shift, covariance = self.moments(*span)
            separable &= _is_diagonal(slope) and _is_diagonal(covariance)
            root = _cholesky(covariance)
            slope = np.diag(np.diag(slope)) if separable else slope
            moves = [combine(row, moves) for row in slope]
            for j in range(d):
                # Nodes on grid points save an interpolation, but on several axes their number costs more.
                aligned = grid.spacing[j] if axes == 1 and slope[j, j] == 1 and not grid.warp else None
                nodes, factor = self._rule(root[j:, j], shift[j], aligned, uniform, axes)
                place = [-1 if axis == i * d + j else 1 for axis in range(axes)]
                weights = weights * factor.reshape(place)
                moves[j] = moves[j] + nodes.reshape(place)
                if separable or not root[j, j]:
                    continue
                for k in range(j + 1, d):
                    moves[k] = moves[k] + (nodes - shift[j]).reshape(place) * root[k, j] / root[j, j]
            carried = slope @ carried
            legs.append((carried, list(moves)))
        return node_blocks(grid, self.precision, legs, weights, separable, label)
