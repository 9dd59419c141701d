"""References for jumps and regimes that share no code with the library: transforms and mixtures."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from references import density
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import poisson

Transform = Callable[[Any], Any]
"""p -> E[exp(p·move)], for a complex p."""


def exponent(
    p: complex, drifts: Sequence[float], noises: Sequence[float], jumps: Sequence, rates: np.ndarray
) -> np.ndarray:
    """The matrix by which the generator multiplies exp(p·x). A jump is its rates and its `Transform`."""
    p = np.asarray(p)[..., None]
    own = p * drifts + (p * noises) ** 2 / 2 + sum((transform(p) - 1) * rate for rate, transform in jumps)
    return rates + own[..., None] * np.eye(len(rates))


def by_fourier(
    payoff: Transform,
    matrix: Callable[[complex], np.ndarray],
    span: float,
    at: float,
    shift: float,
    width: float,
) -> np.ndarray:
    """E[payoff] and its slope from `at`, in each regime, by the trapezoid rule on the line Re p = `shift`.

    `payoff` is the two-sided Laplace transform. `width` is the least deviation of the diffusion over `span`.
    """
    step = 0.012
    p = shift + 1j * (np.arange(0, 9 / width, step) + step / 2)
    matrices = span * matrix(p)
    if matrices.shape[-1] > 1:
        roots, vectors = np.linalg.eig(matrices)
        flows = np.einsum("pij,pj->pi", vectors, np.exp(roots) * np.linalg.inv(vectors).sum(axis=-1))
    else:
        flows = np.exp(matrices[..., 0])
    modes = payoff(p) * np.exp(p * at) * step / np.pi
    return np.array([modes @ flows, p * modes @ flows]).real


def normal_mixture(span: float, noise: float, rate: float, mean: float, deviation: float) -> np.ndarray:
    """The chances, means and deviations of a Brownian move with normal jumps, by their number."""
    counts = np.arange(int(rate * span + 10 * np.sqrt(rate * span) + 15))
    return np.array(
        [poisson.pmf(counts, rate * span), counts * mean, np.sqrt(noise**2 * span + counts * deviation**2)]
    )


def mean_excess(mixture: np.ndarray, level: float) -> float:
    """E[max(move - level, 0)]."""
    chances, means, deviations = mixture
    z = (means - level) / deviations
    return chances @ (deviations * (z * ndtr(z) + density(z)))


def shortfall(mixture: np.ndarray, share: float) -> float:
    """The mean of that largest share of the move."""
    chances, means, deviations = mixture
    quantile = brentq(lambda q: chances @ ndtr((means - q) / deviations) - share, -1e3, 1e3, xtol=1e-14)
    return quantile + mean_excess(mixture, quantile) / share
