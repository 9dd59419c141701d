"""Expected shortfall where the worst losses lie in one tail of the nodes, as they do for a monotone loss.

The quantile's place is then known beforehand, and the shortfall is a fixed weighted sum.
"""

import numpy as np

from ..arrays import Array
from ..heaviside import corrections
from ..polynomials import cell_weights

_NEWTON_STEPS = 5
"""From a guess within a cell. The place need not be exact: the shortfall is stationary in it."""


def _upper_tail(weights: Array, share: float, order: int) -> tuple[Array, ...]:
    """For each row: the weights of the tail's mean and of its first value, its nodes, its start,
    and the relative error of its mass, which is large only where the weights are rough."""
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
    return mean, at_start, inside, start, np.abs(mass / share - 1)


class TailRule:
    """For `weights` on uniform nodes: one row for all losses, or one for each."""

    def __init__(self, weights: Array, share: float, order: int) -> None:
        self.weights, self.share = np.atleast_2d(weights), share
        both = _upper_tail(np.concatenate([self.weights, self.weights[:, ::-1]]), share, order)
        count = len(self.weights)
        upper, lower = [part[:count] for part in both[:3]], [part[count:, ::-1] for part in both[:3]]
        self._sums = np.stack([upper[0], lower[0], upper[1], lower[1]], axis=-1)
        self._signs = np.where(upper[2], -1.0, 1.0), np.where(lower[2], -1.0, 1.0)
        self.places = np.stack([both[3][:count], self.weights.shape[1] - 1 - both[3][count:]], axis=-1)
        """Where the upper and the lower tail start, counted in nodes."""
        self._defect = np.maximum(both[4][:count], both[4][count:])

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
