"""Quadrature rules, Lagrange weights and difference weights."""

from fractions import Fraction
from functools import cache
from math import comb, factorial

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss

from .arrays import Array

_FEW_POINTS = 150
"""For fewer, one slow NumPy call beats several quick ones."""


@cache
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def crowded_gauss(count: int) -> tuple[Array, Array]:
    """A rule on [0, 1] whose nodes crowd at both ends, to absorb square-root behaviour there."""
    nodes, weights = gauss_legendre(count)
    return nodes**2 * (3 - 2 * nodes), weights * 6 * nodes * (1 - nodes)


@cache
def gauss_hermite(count: int) -> tuple[Array, Array]:
    """Nodes and weights for the standard normal law."""
    nodes, weights = hermegauss(count)
    return nodes, weights / weights.sum()


def lagrange(nodes: Array, at: Array) -> Array:
    """The weights, on a new last axis, that interpolate from `nodes` to each point of `at`.

    SciPy's barycentric interpolator gives values only, and takes longer to set up than this to run.
    """
    offsets = at[..., None] - nodes
    # It changes only an offset that is zero, or as good as zero.
    offsets += 1e-200
    terms = _barycentric(tuple(nodes.tolist())) / offsets
    terms /= np.add.reduce(terms, -1, keepdims=True)
    return terms


@cache
def _barycentric(nodes: tuple[float, ...]) -> Array:
    return 1 / (np.subtract.outer(nodes, nodes) + np.eye(len(nodes))).prod(axis=1)


@cache
def cell_basis(order: int) -> Array:
    """Row k: the coefficients, in powers of the distance from a cell's middle, of the Lagrange
    polynomial of the k-th of the `order` grid points around that cell."""
    nodes = [Fraction(2 * k + 1 - order, 2) for k in range(order)]
    rows = []
    for node in nodes:
        row = [Fraction(1)]
        for other in (each for each in nodes if each != node):
            pairs = zip([Fraction(0), *row], [*row, Fraction(0)])
            row = [(low - other * high) / (node - other) for low, high in pairs]
        rows.append(row)
    return np.array(rows, dtype=float)


def powers(at: Array, count: int) -> Array:
    """1, at, at**2, ... on a new last axis."""
    if at.size < _FEW_POINTS:
        factors = np.empty((*at.shape, count))
        factors[..., 0], factors[..., 1:] = 1, at[..., None]
        return np.multiply.accumulate(factors, axis=-1)
    out = np.empty((count, at.size))
    out[0], out[1] = 1, np.ravel(at)
    known = 2
    while known < count:
        more = min(known - 1, count - known)
        np.multiply(out[1 : more + 1], out[known - 1], out=out[known : known + more])
        known += more
    return out.T.reshape(*np.shape(at), count)


def cell_weights(positions: Array, order: int) -> tuple[Array, Array]:
    """For positions in grid units: the first of the `order` surrounding points, and their weights."""
    cell = np.floor(positions)
    return cell.astype(np.intp) + 1 - order // 2, powers(positions - cell - 0.5, order) @ cell_basis(order).T


@cache
def differences(order: int) -> tuple[Array, Array]:
    """Central weights of the given even order for the first and second derivative, at unit spacing."""
    half = order // 2
    k = np.arange(1, half + 1)
    ratios = [factorial(half) ** 2 / (factorial(half - i) * factorial(half + i)) for i in k]
    first = (-1.0) ** (k + 1) * np.array(ratios) / k
    second = 2 * first / k
    return np.r_[-first[::-1], 0, first], np.r_[second[::-1], -2 * second.sum(), second]


@cache
def upwind_correction(order: int) -> Array:
    """Added to a central first difference, these weights cancel its farthest downwind point.

    That gives the upwind difference of one order less. They are symmetric, so they serve either direction.
    """
    half = order // 2
    binomials = [(-1) ** (k - half + 1) * comb(order, k) for k in range(order + 1)]
    return abs(differences(order)[0][0]) * np.array(binomials, dtype=float)
