"""The conditional expectations over one step."""

from collections.abc import Callable

import numpy as np

from ...numerics.arrays import Array
from ...numerics.gaussian_weights import spline_weights
from ...numerics.stencil import Stencil
from ..states.space import Space
from ..states.transition import in_turn

OneStep = Callable[[float, float, Array, Array], tuple[Array, Array]]
"""(t_n, t_n+1, g, h) -> E[g] and E[h·ΔW]/Δt, the latter with Z's layout."""


def by_gauss_hermite(space: Space, drift: Array, dt: float, nodes: int) -> OneStep:
    """The paper's rule: Gauss-Hermite nodes on a cubic spline, for Brownian motion with a constant drift."""
    grid, means, moments = space.grid, [], []
    for j, h in enumerate(grid.spacing):
        mean, moment, first = spline_weights(drift[j] * dt / h, np.sqrt(dt) / h, nodes)
        means.append(Stencil(mean, first, grid.shape, j))
        moments.append(Stencil(moment / np.sqrt(dt), first, grid.shape, j))
    expect = in_turn(means)

    def step(start: float, end: float, g: Array, h: Array) -> tuple[Array, Array]:
        if grid.d == 1:
            return expect(g), moments[0](h)
        z = np.empty((len(h), grid.d, *grid.shape))
        for j in range(grid.d):
            z[:, j] = in_turn([moments[j], *means[j + 1 :]])(h)
            h = means[j](h) if j + 1 < grid.d else h
        return expect(g), z.reshape(-1, *grid.shape)

    return step


def by_transition(space: Space) -> OneStep:
    """The state's own transition. Z is σ∇E[h], which for Brownian motion is the paper's E[h·ΔW]/Δt."""

    def step(start: float, end: float, g: Array, h: Array) -> tuple[Array, Array]:
        means = space.transition.mean(start, end)(np.concatenate([g, h]))
        return means[: len(g)], space.with_gradient(means[len(g) :], start + 1e-13 * end)[len(h) :]

    return step
