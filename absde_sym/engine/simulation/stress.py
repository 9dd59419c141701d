"""How much a rare path could add to the mean, if it is too rare for the sample to have one."""

from dataclasses import replace

import numpy as np

from ...errors import NotFiniteError
from ...numerics.arrays import Array
from .surrogate import Surrogate

PATHS = 1024
_STRETCH = 1.5
"""Of the Brownian motion. That many paths then reach 4.6 standard deviations, or a chance of 2e-6."""
_HIDDEN = 10
"""A surprise of this many times the data's range on ordinary paths is more than the fit has seen."""
_ROUNDING = 1e-6


def surprise(surrogate: Surrogate, paths: int, random: np.random.Generator) -> Array:
    """How far the last fit is from the terminal data at worst, on wide paths with frequent jumps.

    A gap that is the same on every path comes from the generator, and is left out.
    """
    mesh, state = surrogate.mesh, surrogate.state
    once = 1 / mesh.times[mesh.end]
    sources = (replace(each, rate=max(each.rate, once)) if each.rate else each for each in state.sources)
    state = replace(state, sources=tuple(sources))
    noise = state.noise(mesh, paths, random)
    np.multiply(noise.brownian, _STRETCH, out=noise.brownian)
    try:
        x = state.simulate(mesh, noise, random)[mesh.end]
    except NotFiniteError:
        return np.zeros(len(surrogate.data.terminal))
    given = surrogate.data.terminal({"t": mesh.clock(mesh.end), "x": x})
    gaps = given - surrogate.at(mesh.end - 1, x, with_z=False).y
    misses = np.abs(gaps - np.median(np.nan_to_num(gaps), axis=1, keepdims=True))
    return misses.max(axis=1, where=np.isfinite(misses), initial=0)


def is_hidden(surrogate: Surrogate, surprise: Array, paths: int, random: np.random.Generator) -> bool:
    """Whether the data varies mostly on rare paths, which a generator that is nonlinear in Z can draw in."""
    mesh, state = surrogate.mesh, surrogate.state
    x = state.simulate(mesh, state.noise(mesh, paths, random), random)[mesh.end]
    given = surrogate.data.terminal({"t": mesh.clock(mesh.end), "x": x})
    return bool(np.any(surprise > _HIDDEN * np.ptp(given, axis=1) + _ROUNDING))
