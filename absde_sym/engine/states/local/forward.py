"""The forward equation on many small lattices at once.

It is the transpose of the backward equation's differences. So the result is a rule of high order even beside
a wall, where the density itself may be singular.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, reduce
from itertools import combinations, pairwise
from math import ceil
from typing import Any

import numpy as np

from ....numerics.arrays import Array
from ....numerics.interpolation import along, interpolation_matrix
from ....numerics.polynomials import differences, upwind_correction
from ....numerics.stencil import Stencil
from ..differences import stencil_sizes
from ..resolvent import cosine_waves
from .motion import Motion, runge_kutta

_ORDER = 16
"""Of the differences. They are full matrices, so a high order costs nothing."""
_STABLE = 2.5
"""A step times the fastest rate. The classical Runge-Kutta method is stable up to 2.6 in every direction."""
_FEWEST_STEPS = 2
"""The fewest in a segment, on average, for accuracy."""
_MOST_STEPS = 5000
_PECLET = 2
_FILTER_DEPTH, _FILTER_POWER = 20, 48
"""A wave of θ radians for each node is multiplied by exp(-20·sin(θ/2)⁴⁸), which spares those resolved."""
_NODE_COST = 0.6
"""Measured: of one step at one node, in evaluations of a generator at a point."""


class TooStiff(Exception):
    """The lattice would take more than `_MOST_STEPS`."""


@dataclass(frozen=True)
class Lattices:
    """Cells of width `gap` with a node in each, from `low` plus the `frame`, which moves.

    Arrays end with axes for the coordinates and the lattices. `frame` is given at the ends and the middle of
    each segment between `edges`. An axis that is `quiet` has too little noise of its own to damp a ripple.
    """

    shape: tuple[int, ...]
    origins: Array
    low: Array
    gap: Array
    edges: Array
    frame: Array
    quiet: Array

    def nodes(self, frame: Array) -> list[Array]:
        """On each axis, with a row for each lattice."""
        parts = zip(self.low + frame, self.gap, self.shape)
        return [low[:, None] + gap[:, None] * (np.arange(count) + 0.5) for low, gap, count in parts]


def placed(values: Array, axis: int, d: int) -> Array:
    """Rows of values on one axis, shaped to broadcast against whole lattices."""
    return values.reshape(len(values), *(-1 if j == axis else 1 for j in range(d)))


@lru_cache(maxsize=128)
def _transposes(count: int) -> list[Array]:
    """Of the first and second differences and of the upwinding, with mirrored ends."""
    weights = *differences(_ORDER), upwind_correction(_ORDER)
    return [Stencil(each, -_ORDER // 2, (count,), 0).matrix.T.copy() for each in weights]


@lru_cache(maxsize=32)
def _filter(count: int) -> Array:
    waves, angles = cosine_waves(count)
    return waves.T * np.exp(-_FILTER_DEPTH * np.sin(angles / 2) ** _FILTER_POWER) @ waves


class _Flow:
    """The right side at one time, in units of the cells, for weights (regimes, lattices, *shape)."""

    def __init__(
        self, motion: Motion, lattices: Lattices, time: float, frame: Array, velocity: Array
    ) -> None:
        d, self.shape, own = motion.d, lattices.shape, motion.lattice
        nodes = zip(lattices.nodes(frame), motion.rigid)
        points = [placed(at[:, :1] if rigid else at, j, d) for j, (at, rigid) in enumerate(nodes)]
        found = [own.coefficients(time, points, k) for k in range(len(own.regimes))]
        drift, volatility = (np.stack(each, axis=-d - 2) for each in zip(*found))
        gap, velocity = (each.reshape(d, 1, -1, *[1] * d) for each in (lattices.gap, velocity))
        drift, volatility = (drift - velocity) / gap, volatility / gap[:, None]
        covariance = np.einsum("ik...,jk...->ij...", volatility, volatility)
        live = [j for j in range(d) if self.shape[j] > 1]
        self.terms = {
            j: (drift[j], covariance[j, j] / 2, np.maximum(np.abs(drift[j]) - _PECLET * covariance[j, j], 0))
            for j in live
        }
        self.mixed = {pair: covariance[pair] for pair in combinations(live, 2) if covariance[pair].any()}
        self.rates = own.rates(time, points)
        self._used = {j: [k for k in (1, 2) if parts[k].any()] for j, parts in self.terms.items()}

    @cached_property
    def stiffness(self) -> float:
        """A bound on its fastest rate."""
        sizes = stencil_sizes(_ORDER)
        rate: Any = sum(
            np.abs(part) * size for parts in self.terms.values() for part, size in zip(parts, sizes)
        )
        rate += sum(sizes[0] * np.abs(each) for each in self.mixed.values())
        return float(np.max(rate + (0 if self.rates is None else np.abs(self.rates).sum(axis=1))))

    def __call__(self, weights: Array) -> Array:
        d = len(self.shape)
        total = np.zeros(weights.shape) if self.rates is None else (self.rates * weights[:, None]).sum(axis=0)
        for j, parts in self.terms.items():
            matrices, flux = _transposes(self.shape[j]), parts[0] * weights
            for (i, other), covariance in self.mixed.items():
                if i == j:
                    flux += along(_transposes(self.shape[other])[0], covariance * weights, other - d)
            total += along(matrices[0], flux, j - d)
            for k in self._used[j]:
                total += along(matrices[k], parts[k] * weights, j - d)
        return total


def _in_segment(motion: Motion, lattices: Lattices, segment: int, share: float) -> _Flow:
    """The frame is the parabola through the segment's three points."""
    early, late = lattices.edges[segment:][:2]
    first, middle, last = lattices.frame[2 * segment :][:3]
    slope, bend = 4 * (middle - first) - (last - first), 2 * (last - middle) - 2 * (middle - first)
    time = np.clip(early + share * (late - early), np.nextafter(early, late), np.nextafter(late, early))
    frame, velocity = first + share * (slope + share * bend), (slope + 2 * share * bend) / (late - early)
    return _Flow(motion, lattices, time, frame, velocity)


def _stepped(
    flow: Callable[[float], _Flow], weights: Array, span: float, fewest: int, most: int
) -> tuple[Array, int]:
    """Across a stretch of time, whose shares `flow` takes. Returns the number of steps too."""
    needed = span * max(flow(share).stiffness for share in (0.0, 0.5, 1.0)) / _STABLE
    if not needed <= most:
        raise TooStiff
    count = max(ceil(needed), fewest)
    step = span / count
    for early, late in pairwise(np.linspace(0, 1, count + 1).tolist()):
        shares = early, (early + late) / 2, late
        weights = runge_kutta(lambda share, at: flow(share)(at), shares, weights, step)
    return weights, count


def evolved(motion: Motion, lattices: Lattices, regime: int) -> tuple[Array, float]:
    """The weights at the end, with axes for the later regime and the lattices, and their cost."""
    d, shape, spans = motion.d, lattices.shape, np.diff(lattices.edges).tolist()
    places = (lattices.origins - lattices.frame[0] - lattices.low) / lattices.gap - 0.5
    factors = (placed(interpolation_matrix(at, shape[j], _ORDER), j, d) for j, at in enumerate(places))
    weights = np.zeros((len(motion.lattice.regimes), lattices.gap.shape[1], *shape))
    weights[regime] = reduce(np.multiply, factors)
    if motion.dynamics.homogeneous and not lattices.frame.any():
        steady, fewest = _in_segment(motion, lattices, 0, 0), _FEWEST_STEPS * len(spans)
        weights, steps = _stepped(lambda _: steady, weights, sum(spans), fewest, _MOST_STEPS)
    else:
        steps = 0
        for segment, span in enumerate(spans):
            flow = lru_cache(4)(partial(_in_segment, motion, lattices, segment))
            weights, count = _stepped(flow, weights, span, _FEWEST_STEPS, _MOST_STEPS - steps)
            steps += count
    for j in np.flatnonzero(lattices.quiet).tolist():
        weights = along(_filter(shape[j]), weights, j - d)
    return weights, _NODE_COST * steps * weights.size
