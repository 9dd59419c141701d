"""The conditional expectations over one step."""

from collections.abc import Callable

import numpy as np

from ...numerics.arrays import Array
from ...numerics.gaussian_weights import spline_weights
from ...numerics.stencil import Stencil, StencilPair
from ..states.space import Space
from ..states.transition import in_turn

OneStep = Callable[[float, float, Array, int], tuple[Array, Array]]
"""(t_n, t_n+1, integrands, k) -> E[g] of the first k, and E[h·ΔW]/Δt of the rest in Z's layout."""


def by_gauss_hermite(space: Space, drift: Array, dt: float, nodes: int) -> OneStep:
    """The paper's rule: Gauss-Hermite nodes on a cubic spline, for Brownian motion with a constant drift."""
    grid, means, moments = space.grid, [], []
    for j, h in enumerate(grid.spacing):
        mean, moment, first = spline_weights(drift[j] * dt / h, np.sqrt(dt) / h, nodes)
        if grid.d == 1:
            pair = StencilPair((mean, moment / np.sqrt(dt)), first, grid.size)
            return lambda start, end, integrands, k: pair(integrands, k)
        means.append(Stencil(mean, first, grid.shape, j))
        moments.append(Stencil(moment / np.sqrt(dt), first, grid.shape, j))

    def step(start: float, end: float, integrands: Array, k: int) -> tuple[Array, Array]:
        h = integrands[k:]
        z = np.empty((len(h), grid.d, *grid.shape))
        for j in range(grid.d):
            z[:, j] = in_turn([moments[j], *means[j + 1 :]])(h)
            h = means[j](h) if j + 1 < grid.d else h
        return in_turn(means)(integrands[:k]), z.reshape(-1, *grid.shape)

    return step


def by_transition(space: Space) -> OneStep:
    """The state's own transition. Z is σ∇E[h], which for Brownian motion is the paper's E[h·ΔW]/Δt."""

    def step(start: float, end: float, integrands: Array, k: int) -> tuple[Array, Array]:
        means = space.transition.mean(start, end)(integrands)
        # Just after `start`, in case the diffusion jumps there.
        return means[:k], space.with_gradient(means[k:], start + 1e-13 * end)[len(means) - k :]

    return step
