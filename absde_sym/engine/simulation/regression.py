"""Conditional means and quantiles at one time: fitted to some paths, and then read on others."""

from math import ceil
from typing import Protocol

import numpy as np

from ...numerics.arrays import Array
from .tape import per_path

_PENALTIES = np.logspace(-7, 0, 15)[:, None]
"""On a correlation matrix. With less, a gradient swings wildly between the few paths in a tail."""
_ROUNDING = 1e-12
_FREEDOM_COST = 2.0
"""Generalised cross-validation counts each degree of freedom this often, since gradients are wanted too."""
_MOST_FREEDOM = 0.99
"""As a share of the paths. The score divides by what is left."""
_LEAST_SCALE = 0.02
"""Of the mean scale. A fitted one may come out negative where the true one is small."""
_NEWTON_STEPS = 3
"""They cut the bias of the initial margin on a call to a quarter, and more gain little."""


class Projection(Protocol):
    window: float
    """Of levels around that of a VaR, as a share of the distance to 0 or 1."""

    def mean(self, values: Array) -> Array: ...

    def quantile(self, values: Array, level: float, offset: float) -> Array:
        """At `level + offset`. The offset leads to an end of a VaR's window, and is zero for a CVaR."""


class Regression:
    """Ridge regression on a design whose first row is 1. It keeps the coefficients of each projection."""

    def __init__(self, design: Array, window: float) -> None:
        self.design, self.paths, self.window = design, design.shape[1], window
        moments = design @ design.T / self.paths
        self._means = moments[0, 1:]
        covariance = moments[1:, 1:] - np.outer(self._means, self._means)
        varies = np.diag(covariance) > _ROUNDING * np.diag(moments)[1:]
        scale = np.where(varies, np.diag(covariance), np.inf) ** -0.5
        values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
        self._values, self._vectors = np.maximum(values, 0), scale[:, None] * vectors
        self.kept = [np.empty((0, len(design)))]

    def coefficients(self, targets: Array) -> Array:
        """For each row, with the penalty that generalised cross-validation prefers."""
        targets = per_path(targets, self.paths)
        means = targets.mean(axis=1, keepdims=True)
        centred = targets - means
        loadings = centred @ self.design[1:].T @ self._vectors / self.paths
        inverse = 1 / (self._values + _PENALTIES)
        explained = (inverse * (2 - self._values * inverse)) @ (loadings**2).T
        freedom = np.minimum(_FREEDOM_COST * (inverse @ self._values) / self.paths, _MOST_FREEDOM)[:, None]
        scores = np.maximum(centred.var(axis=1) - explained, 0) / (1 - freedom) ** 2
        slopes = (loadings * inverse[scores.argmin(axis=0)]) @ self._vectors.T
        return np.hstack([means - slopes @ self._means[:, None], slopes])

    def _fitted(self, values: Array) -> Array:
        return self.coefficients(values) @ self.design

    def mean(self, values: Array) -> Array:
        self.kept.append(self.coefficients(values))
        return self.kept[-1] @ self.design

    def quantile(self, values: Array, level: float, offset: float) -> Array:
        """The mean, plus a multiple of the mean absolute deviation.

        The multiple follows the skew, by a few Newton steps on the pinball loss.
        """
        centre, level = self._fitted(values), level + offset
        distance = np.abs(values - centre)
        scale = np.maximum(self._fitted(distance), _LEAST_SCALE * distance.mean() + np.finfo(float).tiny)
        ratios, weights = ((values - centre) / scale)[0], (scale / scale.max())[0]
        reach = min(level, 1 - level) / 2
        levels = [level - reach, level, level + reach]
        multiple = np.zeros(self.paths)
        for step in range(_NEWTON_STEPS + 1):
            low, shift, high = np.quantile(ratios - multiple, levels, weights=weights, method="inverted_cdf")
            multiple += shift
            if step < _NEWTON_STEPS:
                # Where the loss hardly varies it has cliffs, at which a full step would overshoot.
                excess = ((ratios > multiple) - (1 - level)) * np.minimum(weights / weights.mean(), 1)
                multiple += (high - low) * np.clip(self._fitted(excess[None])[0] / (2 * reach), -1, 1)
        return self.mean(centre + multiple * scale)


class Replay:
    """The projections that a `Regression` made, in the same order, at other points."""

    def __init__(self, rows: Array, window: float) -> None:
        self._rows, self.window = rows, window

    def mean(self, values: Array) -> Array:
        own, self._rows = self._rows[: len(values)], self._rows[len(values) :]
        return own

    def quantile(self, values: Array, level: float, offset: float) -> Array:
        return self.mean(values)


class Nested:
    """From paths in groups of `branches`, each of which starts at one point."""

    def __init__(self, branches: int, window: float) -> None:
        self._branches, self.window = branches, window

    def _groups(self, values: Array) -> Array:
        return values.reshape(len(values), -1, self._branches)

    def mean(self, values: Array) -> Array:
        return self._groups(values).mean(axis=-1).repeat(self._branches, axis=1)

    def quantile(self, values: Array, level: float, offset: float) -> Array:
        quantiles = np.quantile(self._groups(values), level + offset, axis=-1, method="inverted_cdf")
        return quantiles.repeat(self._branches, axis=1)


class AcrossGap(Nested):
    """Puts each VaR at the foot of its window, and lifts it by the width of any gap in the law there.

    Neighbouring spacings of a sample from a smooth law are independent and exponential. The larger less
    three times the smaller is then symmetric about zero, while a gap adds its width. The lift is the
    positive part of the sum of those, times `sign`. Each VaR in turn takes one of the `shares` of it.
    """

    def __init__(self, branches: int, window: float, sign: int, shares: Array) -> None:
        super().__init__(branches, window)
        # A VaR asks for the two ends of its window, one after the other.
        self._sign, self._shares = sign, iter(shares.repeat(2))

    def quantile(self, values: Array, level: float, offset: float) -> Array:
        if not offset:
            return super().quantile(values, level, offset)
        count = self._branches
        ranks = min(ceil(abs(offset) * count), (count - 1) // 2)
        first = min(max(round(level * count) - ranks, 0), count - 1 - 2 * ranks)
        inside = np.sort(self._groups(values))[..., first : first + 2 * ranks + 1]
        pairs = np.diff(inside).reshape(len(values), -1, ranks, 2)
        gap = np.sum(pairs.max(axis=-1) - 3 * pairs.min(axis=-1), axis=-1)
        lift = next(self._shares) * np.maximum(self._sign * gap, 0)
        # With one value at both ends of its window, the VaR is that value.
        return (inside[..., 0] + lift).repeat(count, axis=1)
