"""Expected shortfall where the worst losses lie in one tail of the nodes, as they do for a monotone loss.

The quantile's place is then known beforehand, and the shortfall is a fixed weighted sum.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..heaviside import corrections
from ..polynomials import cell_weights

_NEWTON_STEPS = 5
"""From a guess within a cell. The place need not be exact: the shortfall is stationary in it."""


class _Tail(NamedTuple):
    """Each field has an entry for each row of weights."""

    mean: Array
    """The weights that give its mean."""
    first: Array
    """The weights that give its first value."""
    inside: Array
    start: Array
    defect: Array
    """The relative error of its mass, which is large only where the weights are rough."""


def _upper_tail(weights: Array, share: float, order: int) -> _Tail:
    rows, count = np.arange(len(weights))[:, None], weights.shape[1]
    beyond = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
    node = np.maximum((beyond > share).sum(axis=1) - 1, 0)
    here = rows[:, 0], node
    place = node - 0.5 + (beyond[here] - share) / weights[here]
    for _ in range(_NEWTON_STEPS):
        place = np.fmin(np.fmax(place, np.maximum(node - 1, 0)), np.minimum(node + 1, count - 2))
        cell, columns, fix = corrections(place, count, order)
        near, lagrange = weights[rows, columns], cell_weights(place, order)[1]
        mass = beyond[rows[:, 0], cell + 1] + (near * fix).sum(axis=1)
        start, place = place, place + (mass - share) / (near * lagrange).sum(axis=1)
    inside = np.arange(count) > cell[:, None]
    step, at_start = inside.astype(float), np.zeros(weights.shape)
    np.add.at(step, (rows, columns), fix)
    np.add.at(at_start, (rows, columns), lagrange)
    # Any mass that is still missing is made up at the start of the tail.
    mean = (weights * step + (share - mass)[:, None] * at_start) / share
    return _Tail(mean, at_start, inside, start, np.abs(mass / share - 1))


class TailRule:
    """For `weights` on uniform nodes: one row for all losses, or one for each."""

    def __init__(self, weights: Array, share: float, order: int) -> None:
        self.weights, self.share = np.atleast_2d(weights), share
        both = _upper_tail(np.concatenate([self.weights, self.weights[:, ::-1]]), share, order)
        count, nodes = self.weights.shape
        upper, lower = np.s_[:count], np.s_[count:, ::-1]
        self._sums = np.stack([both.mean[upper], both.mean[lower], both.first[upper], both.first[lower]], -1)
        self._signs = np.where(both.inside[upper], -1.0, 1.0), np.where(both.inside[lower], -1.0, 1.0)
        self.places = np.stack([both.start[:count], nodes - 1 - both.start[count:]], axis=-1)
        """Where the upper and the lower tail start, counted in nodes."""
        self._defect = np.maximum(both.defect[:count], both.defect[count:])

    def __call__(self, loss: Array) -> tuple[Array, Array]:
        """The mean of the worse tail in each row, and about how far the shortfall can exceed it.

        By Rockafellar and Uryasev's bound, that is what lies on the wrong side of the quantile.
        """
        sums = loss @ self._sums[0] if len(self._sums) == 1 else (loss[..., None, :] @ self._sums)[..., 0, :]
        upper = sums[..., :1] >= sums[..., 1:2]
        mean, quantile = sums[..., :2].max(axis=-1), np.where(upper, sums[..., 2:3], sums[..., 3:])
        misplaced = loss - quantile
        misplaced *= np.where(upper, *self._signs)
        slack = np.vecdot(np.maximum(misplaced, 0, out=misplaced), np.abs(self.weights)) / self.share
        return mean, slack + self._defect * np.abs(mean - quantile[..., 0])
