"""The tail of a smooth loss in independent normal variates, where it rises along one of them.

Along that axis the loss is a polynomial, whose tail has a closed form. What is left to sum over the other
axes is smooth, so that few nodes are enough.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import herme2poly, hermevander

from ..arrays import Array
from .pieces import flat
from .search import Measure, Start, normal_density, search

_HIGHEST_DEGREE = 9
_NEWTON_STEPS = 2
"""For a root, from a linear guess inside its cell."""
_MOST_STEPS = 6
"""For the quantile. A loss that needs more is not of this kind."""


@lru_cache(maxsize=32)
def _fit(variates: tuple[float, ...]) -> tuple[Array, Array, Array]:
    """By weighted least squares. Each matrix maps a line's values: to the powers' coefficients in the fit p,
    to those in r and then E[p], where ∫p·φ from z up is r(z)·φ(z) + E[p]·Φ(-z), and to the residuals."""
    at = np.array(variates)
    degree = min(len(at) - 2, _HIGHEST_DEGREE)
    root = np.sqrt(normal_density(at) / normal_density(at).sum())
    basis, triangle = np.linalg.qr(root[:, None] * hermevander(at, degree), mode="complete")
    hermite = np.linalg.solve(triangle[: degree + 1], basis[:, : degree + 1].T * root)
    powers = np.array([np.pad(herme2poly([0] * n + [1]), (0, degree - n)) for n in range(degree + 1)]).T
    partial = np.vstack([powers[:-1, :-1] @ hermite[1:], hermite[0]])
    return powers @ hermite, partial, basis[:, degree + 1 :].T * root


def _horner(coefficients: Array, at: Array) -> Array:
    value = coefficients[-1].copy()
    for coefficient in coefficients[-2::-1]:
        value *= at
        value += coefficient
    return value


class _Lines:
    """`values` has axes for the rows, the lines and the nodes on each. `across` weighs the lines."""

    def __init__(self, values: Array, variates: Array, across: Array) -> None:
        self.values, self.variates, self.across = values, variates, across
        self.along = normal_density(variates) / normal_density(variates).sum()
        self.powers, self.partial, residuals = (
            (matrix @ values.reshape(-1, len(variates)).T).reshape(-1, *values.shape[:2])
            for matrix in _fit(tuple(variates.tolist()))
        )
        self.misfit = np.sqrt(np.square(residuals).sum(axis=0) @ across)
        self.roots, self.work = np.zeros(values.shape[:2]), 0

    def __call__(self, rows: Array, levels: Array) -> tuple[Array, Array, Array]:
        from scipy.special import ndtr

        own = slice(None) if len(rows) == len(self.values) else rows
        values, level = self.values[own], levels[:, None]
        powers, partial = self.powers[:, own], self.partial[:, own]
        at, count = self.variates, len(self.variates)
        gap = at[1] - at[0]
        # By weight, so that nodes far out on the wrong side of the level do not count.
        below = np.searchsorted(
            np.cumsum(self.along) - self.along / 2, (values <= level[..., None]) @ self.along
        )
        cell = below.clip(1, count - 1) - 1
        index = cell + count * np.arange(cell.size).reshape(cell.shape)
        left, right = values.take(index), values.take(index + 1)
        low, high = at[cell] - gap * (below == 0), at[cell + 1] + gap * (below == count)
        root = np.fmin(np.fmax(at[cell] + gap * (level - left) / (right - left), low), high)
        slopes = powers[1:] * np.arange(1, len(powers))[:, None, None]
        for _ in range(_NEWTON_STEPS):
            slope = np.maximum(_horner(slopes, root), 1e-300)
            root = np.fmin(np.fmax(root - (_horner(powers, root) - level) / slope, low), high)
        self.roots[own] = root
        self.work += values.size
        mass, density = ndtr(-root), normal_density(root)
        excess = _horner(partial[:-1], root) * density + (partial[-1] - level) * mass
        density = np.where((low < root) & (root < high), density / slope, 0)
        return mass @ self.across, excess @ self.across, density @ self.across

    def misplaced(self, levels: Array) -> Array:
        """About the mass on the wrong side of the roots: that where the loss falls near the level."""
        excess = self.values - levels[:, None, None]
        falls = excess[..., :-1] - excess[..., 1:]
        np.abs(excess, out=excess)
        near = np.minimum(excess[..., :-1], excess[..., 1:]) < falls
        return near @ np.maximum(self.along[:-1], self.along[1:]) @ self.across

    def aliased(self, others: Sequence[Array]) -> Array:
        """The error in the mass from summing over the lines. It grows with the level set's slope to them."""
        roots, gaps = self.roots.reshape(-1, *map(len, others)), [at[1] - at[0] for at in others]
        slopes = [np.abs(flat(np.gradient(roots, gap, axis=axis))) for axis, gap in enumerate(gaps, 1)]
        steepness, total = 1 + sum(map(np.square, slopes)), np.zeros(self.roots.shape)
        # By Poisson's formula, from each of the nearest waves that the lines cannot tell from a constant.
        for wave in list(product(*([0, 2 * np.pi / gap] for gap in gaps)))[1:]:
            square, along = np.dot(wave, wave), sum(k * slope for k, slope in zip(wave, slopes))
            total += np.exp((along * along / steepness - square) / 2) * (2 / np.sqrt(square))
        return total * normal_density(self.roots) @ self.across


def along_lines(
    values: Array, variates: Sequence[Array], slopes: Array, spread: Array, measure: Measure, accuracy: Array
) -> tuple[Array, Array, float]:
    """For losses of mean zero: the measure, about its largest error, and the count of nodes visited.

    `slopes` has those of their linear parts, with a column for each variate.
    """
    found, errors = np.empty(len(values)), np.empty(len(values))
    work, share = 0.0, measure.share
    best = np.abs(slopes).argmax(axis=1)
    for axis in np.unique(best).tolist():
        rows, others = np.flatnonzero(best == axis), [at for j, at in enumerate(variates) if j != axis]
        own = np.moveaxis(values, 1 + axis, -1)[rows].reshape(len(rows), -1, len(variates[axis]))
        falling = slopes[rows, axis] < 0
        own[falling] = own[falling, :, ::-1]
        across = reduce(np.multiply.outer, map(normal_density, others), np.ones(1)).ravel()
        lines, size = _Lines(own, variates[axis], across / across.sum()), spread[rows]
        guess = size * Measure(share, is_quantile=True).of_standard_normal
        start = Start(guess, size, size, np.empty((len(rows), 0)))
        found[rows], quantiles, ended = search(lines, measure, start, accuracy[rows], _MOST_STEPS)
        # A quantile feels a wrong mass at once. A shortfall feels it times its distance from the level.
        masses = lines.misplaced(quantiles) + lines.aliased(others) * (1 if measure.is_quantile else 0.25)
        error = masses * size / share + lines.misfit / np.sqrt(share)
        errors[rows] = np.where(ended, error, np.inf)
        work += lines.work
    return found, errors, work
