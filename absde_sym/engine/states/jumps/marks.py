"""Quadrature over the marks of a jump.

A continuous mark is a smooth, increasing function of a standard normal variate. The trapezoid rule in that
variate converges geometrically, and a tail is cut off at a number of deviations, as a Gaussian's is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ....numerics.arrays import Array
from ....numerics.roots import bisect
from ...grids.chart import Chart
from ..dynamics import Mark, Source

LONGEST_TAIL = 37.0
"""Farther out, the normal density underflows."""
_JOIN_SAMPLES = np.linspace(-8.2, 8.2, 83) + 0.0137
"""Variates between which the joins of a size are sought. Beyond them a join has no weight."""


def _special() -> Any:
    # Imported on use, since it is slow to import and normal marks do without it.
    import scipy.special

    return scipy.special


def _gamma(v: Array, shape: Array, scale: Array) -> Array:
    special = _special()
    chance = special.ndtr(-np.abs(v))
    return scale * np.where(v < 0, special.gammaincinv(shape, chance), special.gammainccinv(shape, chance))


_QUANTILES: dict[str, Callable[..., Array]] = {
    "Normal": lambda v, mean, deviation: mean + deviation * v,
    "LogNormal": lambda v, mean, deviation: np.exp(mean + deviation * v),
    "Exponential": lambda v, rate: -_special().log_ndtr(-v) / rate,
    "Gamma": _gamma,
    "Uniform": lambda v, left, right: left * _special().ndtr(-v) + right * _special().ndtr(v),
}
"""From the variate and the parameters to the mark."""


@dataclass(frozen=True)
class Draw:
    """The values of each mark and the weights, with one last axis of nodes for each mark."""

    marks: list[Array]
    weights: Array

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(-len(self.marks), 0))

    def spread(self, values: Any) -> Array:
        """Values at the origins, shaped to broadcast against the nodes."""
        return np.reshape(values, (*np.shape(values), *[1] * len(self.marks)))

    def mean(self, values: Array) -> Array:
        return (values * self.weights).sum(axis=self.axes)


def _cuts(switches: Callable[[Array], Array]) -> Array:
    """For each origin, the rising variates at which a switch changes sign, padded with infinities."""
    flips = np.diff(switches(_JOIN_SAMPLES) > 0)
    found = [np.broadcast_to([-np.inf, np.inf], (*flips.shape[1:-1], 2))]
    for i, own in enumerate(flips):
        cells = np.argsort(~own, kind="stable")[..., : own.sum(axis=-1).max()]
        at = bisect(lambda v, i=i: switches(v)[i] > 0, _JOIN_SAMPLES[cells], _JOIN_SAMPLES[cells + 1])  # type: ignore[misc]
        found.append(np.where(np.take_along_axis(own, cells, -1), at, np.inf))
    return np.sort(np.concatenate(found, axis=-1))


def _in_pieces(cuts: Array, variates: Array, weights: Array) -> tuple[Array, Array]:
    """The same rule on each piece between two cuts, whose ends it then approaches without reaching them."""
    ndtr, ndtri = _special().ndtr, _special().ndtri
    below, above, v = ndtr(cuts[..., :-1, None]), ndtr(-cuts[..., 1:, None]), variates[..., None, :]
    mass = np.maximum(1 - below - above, 0)
    lower, upper = below + mass * ndtr(v), above + mass * ndtr(-v)
    moved = np.where(lower < upper, ndtri(lower), -ndtri(upper))
    moved, weights = np.broadcast_arrays(np.where(np.isfinite(moved), moved, 0), mass * weights[..., None, :])
    return moved.reshape(*moved.shape[:-2], -1), weights.reshape(*moved.shape[:-2], -1)


def _nodes(mark: Mark, time: Any, x: Sequence[Any], variates: Array) -> tuple[Array, Array]:
    """The values and their weights, on a last axis."""
    where = [np.asarray(each) if mark.varies else np.ravel(each)[0] for each in x]
    parameters = mark.parameters.at(time, *where)
    if mark.is_finite:
        values, chances = np.split(np.moveaxis(parameters, 0, -1), 2, axis=-1)
        return values, chances

    def quantiles(v: Array) -> Array:
        return _QUANTILES[mark.family](v, *parameters[..., None])

    weights = np.exp(-(variates**2) / 2)
    weights /= weights.sum(axis=-1, keepdims=True)
    if len(mark.joins):
        origins = [np.asarray(each)[..., None] for each in (time, *where)]
        cuts = _cuts(lambda v: mark.joins.at(*origins, quantiles(v)))
        variates, weights = _in_pieces(cuts, variates, weights)
    return quantiles(variates), weights


def draw(source: Source, time: Any, x: Sequence[Any], variates: Sequence[Array]) -> Draw:
    """The marks of jumps from x. Each has its `variates` on a last axis, which a finite one ignores."""
    count, marks, weights = len(source.marks), [], [np.ones(())]
    for i, (mark, own) in enumerate(zip(source.marks, variates)):
        place = (..., *[None] * i, slice(None), *[None] * (count - 1 - i))
        values, chances = _nodes(mark, time, x, own)
        marks.append(values[place])
        weights.append(chances[place])
    return Draw(marks, reduce(np.multiply, weights))


def moves(
    source: Source, chart: Chart, time: Any, xi: Sequence[Any], variates: Sequence[Array]
) -> tuple[Draw, Array]:
    """The marks of jumps from ξ, and the change in each coordinate, which is not finite off the chart."""
    x = chart.to_x(xi)
    drawn = draw(source, time, x, variates)
    landed = source.landing.at(drawn.spread(time), *map(drawn.spread, x), *drawn.marks)
    shape = np.broadcast_shapes(landed.shape[1:], drawn.weights.shape)
    changes = (after - drawn.spread(before) for after, before in zip(chart.to_xi(list(landed)), xi))
    return drawn, np.array([np.broadcast_to(change, shape) for change in changes])


def is_rigid(source: Source, chart: Chart) -> bool:
    """Whether the move in ξ has the same law from every point."""
    return chart.stretch is None and all(
        shape in shapes and not at for shape, shapes, at in zip(chart.shapes, source.rigid, chart.anchor)
    )
