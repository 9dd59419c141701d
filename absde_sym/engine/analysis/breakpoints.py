"""The times at which the solution loses smoothness."""

import numpy as np

from ...numerics.arrays import Array
from ...numerics.roots import preimages, roots
from ..model import Model

MAX_BREAKPOINTS = 400


def switch_times(model: Model) -> Array:
    """The times in [0, T] at which the generator's data switches or peaks."""
    return roots(model.generator_data.moments.at, np.linspace(0, model.T, 257))


def breakpoints(model: Model, needed: int, generations: int) -> list[Array]:
    """Times in (0, T + S], by generation.

    The first holds T and the switches of the data. Each next one holds the times t that read a time of
    the one before: there the jump has moved to a derivative one order higher. Past the `needed`
    generations the step control can cope, so they stop as soon as they would shorten the steps.
    """
    samples = np.linspace(0, model.T, 257)
    found = [model.T, *switch_times(model)]
    if model.horizon > model.T:
        found += [*roots(model.terminal_data.moments.at, np.linspace(model.T, model.horizon, 257))]
    close = 1e-11 * model.T
    known, fresh, result = np.zeros(1), np.array(found), list[Array]()
    for generation in range(generations + 1):
        fresh = np.sort(fresh[np.abs(fresh[:, None] - known).min(axis=1) > close])
        fresh = fresh[np.diff(fresh, append=np.inf) > close]
        if not len(fresh) or (generation > 1 and len(known) + len(fresh) > MAX_BREAKPOINTS):
            break
        if generation > needed and np.abs(fresh[:, None] - known[1:]).min() < model.T / 12:
            break
        result.append(fresh)
        if generation == generations or not len(model.arrivals):
            break
        known, fresh = np.concatenate([known, fresh]), preimages(model.arrivals.at, fresh, samples)
    return result
