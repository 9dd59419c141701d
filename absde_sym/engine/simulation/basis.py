"""The functions of the features that a regression combines."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from .features import Features, Pullback, minor_features

_KNOTS, _FEWEST_KNOTS = 14, 3
"""On one feature, at richness 1. Fourteen resolve a wave of three radians per standard deviation."""
_RIDGE_UNITS = 120
"""On all features together at richness 1, unless that leaves fewer than the fewest on each."""
_MIXED_UNITS, _MOST_MIXED_UNITS = 8, 48
"""Across the features at richness 1: for each after the first, and in all."""
_REACH = 2.8
"""Standard deviations of a normal feature between which its knots lie."""
_WIDTH = 1.5
"""Of a unit, in spacings of the knots. Wider ones suit smooth functions, and narrower ones kinks."""
_SCATTER = 0.6
"""The random part of a mixed unit's direction, beside a gradient of length 1."""
_STEEPNESS = 0.5, 2.0
"""The range of the standard deviation of a mixed unit's argument."""
_FLAT = 1e-10
"""A feature that varies less, beside its size, is a constant."""


def unit_counts(is_minor: Array, richness: float) -> tuple[Array, int]:
    """On each feature, and across them."""
    share = np.clip(_RIDGE_UNITS / max(int(np.sum(~is_minor)), 1), _FEWEST_KNOTS, _KNOTS)
    knots = np.round(np.where(is_minor, _FEWEST_KNOTS, share) * richness**0.5).astype(int)
    return knots, round(richness * min(_MIXED_UNITS * max(len(is_minor) - 1, 0), _MOST_MIXED_UNITS))


def _ridges(sample: Array, counts: Array) -> tuple[list[Array], list[float]]:
    """Units along each feature, at its quantiles."""
    weights, offsets = [], []
    for axis, values, count in zip(np.eye(len(sample)), sample, counts):
        knots = np.quantile(values, [NormalDist().cdf(each) for each in np.linspace(-_REACH, _REACH, count)])
        widths = _WIDTH * np.maximum(np.gradient(knots), 1 / count**2)
        weights += [axis / width for width in widths]
        offsets += list(-knots / widths)
    return weights, offsets


def _mixtures(
    sample: Array, slopes: Array, count: int, random: np.random.Generator
) -> tuple[list[Array], list[float]]:
    """Units through points of the sample, which face roughly along the slopes there."""
    chosen = random.integers(sample.shape[1], size=count)
    directions = slopes[:, chosen] / (np.linalg.norm(slopes[:, chosen], axis=0) + np.finfo(float).tiny)
    directions += _SCATTER * random.standard_normal(directions.shape) / np.sqrt(max(len(sample), 1))
    directions *= random.uniform(*_STEEPNESS, count) / ((directions.T @ sample).std(axis=1) + _FLAT**0.5)
    return list(directions.T), list(-(directions * sample[:, chosen]).sum(axis=0))


class Design(NamedTuple):
    """A basis at some points."""

    matrix: Array
    slopes: Callable[[Array], Array]
    """From a function's coefficients to its slopes in the standardised features."""
    gradient: Pullback
    """From those slopes to its gradient in x."""


@dataclass(frozen=True, eq=False)
class Basis:
    """1, the standardised features s, and the multiquadric units √(1 + (weights·s + offsets)²).

    They are smooth, cheap, and linear far from the paths that they were fitted on. Each regime after the
    first adds the same functions times its indicator.
    """

    features: Features
    centre: Array
    scale: Array
    weights: Array
    offsets: Array

    @staticmethod
    def fitted(
        features: Features, x: Array, slopes: Array | None, richness: float, random: np.random.Generator
    ) -> "Basis":
        """To a sample of the state. `slopes` are those of a nearby solution in its standardised features."""
        values = np.nan_to_num(features(x)[0], posinf=0, neginf=0)
        centre, deviation = values.mean(axis=1, keepdims=True), values.std(axis=1, keepdims=True)
        scale = np.divide(1, deviation, out=np.zeros_like(centre), where=deviation > _FLAT * np.abs(centre))
        sample = (values - centre) * scale
        knots, mixed = unit_counts(minor_features(features.families), richness)
        slopes = random.standard_normal(sample.shape) if slopes is None else slopes
        along, across = _ridges(sample, knots), _mixtures(sample, slopes, mixed, random)
        offsets = np.array(along[1] + across[1])[:, None]
        weights = np.reshape(along[0] + across[0], (len(offsets), len(sample)))
        return Basis(features, centre, scale, weights, offsets)

    def __len__(self) -> int:
        return self.features.state.regimes * (1 + len(self.centre) + len(self.offsets))

    def __call__(self, x: Array) -> Design:
        values, pullback = self.features(x)
        state, first = self.features.state, 1 + len(values)
        blocks = np.empty((state.regimes, first + len(self.offsets), x.shape[1]))
        indicators = x[state.d + 1 :]
        design = blocks[0]
        design[0], design[1:first] = 1, (values - self.centre) * self.scale
        if not np.isfinite(values.sum()):
            # The data need not exist at the mean of the state, or before T.
            np.nan_to_num(design[1:first], copy=False, posinf=0, neginf=0)
        arguments = np.dot(np.hstack([self.offsets, self.weights]), design[:first])
        units = np.square(arguments, out=design[first:])
        units += 1
        np.sqrt(units, out=units)
        arguments /= units
        np.multiply(design, indicators[:, None], out=blocks[1:])

        def slopes(coefficients: Array) -> Array:
            shared, *others = (
                own[1:first, None] + (self.weights.T * own[first:]) @ arguments
                for own in coefficients.reshape(state.regimes, -1)
            )
            return sum(map(np.multiply, others, indicators), shared)

        return Design(blocks.reshape(len(self), -1), slopes, lambda slopes: pullback(slopes * self.scale))
