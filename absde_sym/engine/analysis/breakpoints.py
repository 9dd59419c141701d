"""The times at which the solution loses smoothness."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ...numerics.roots import preimages
from ..model import Model
from ..obstacles import SAME_DATE

_SAMPLES = 257
_MOST_BREAKPOINTS = 400
_MOST_CANDIDATES = 5000
"""Breakpoints times delays. It bounds the time and the memory of the search."""
_USUAL_STEP = 1 / 12
"""Of T. Breakpoints farther apart than this do not shorten the steps."""


@dataclass(frozen=True)
class Tracking:
    """How far to carry breakpoints back. The step control must cope with the rest."""

    needed: int
    """Generations that are followed even if they shorten the steps."""
    generations: int
    widest: int
    """A generation with more members is left out. With so many delays, each has little weight."""


def switch_times(model: Model) -> Array:
    """The times in [0, T] at which the generator's data switches or peaks."""
    return model.generator_data.moments.between(0, model.T, _SAMPLES)


def data_breakpoints(model: Model) -> Array:
    """T, the exercise dates, and the times in (0, T + S] at which any data switches."""
    found = [model.T, *model.dates, *switch_times(model)]
    if model.horizon > model.T:
        found += [*model.terminal_data.moments.between(model.T, model.horizon, _SAMPLES)]
    return np.array(found)


def _distances(times: Array, known: Array) -> Array:
    """To the nearest of the increasing times `known`."""
    after = known.searchsorted(times)
    return np.abs(times - known.take([after - 1, after], mode="clip")).min(axis=0)


def carried_back(model: Model, sources: Array, tracking: Tracking) -> tuple[list[Array], bool]:
    """Breakpoints by generation, and whether every needed generation is among them.

    The first holds `sources`. Each next one holds the times t that read a time of the one before:
    there the jump has moved to a derivative one order higher.
    """
    samples, close = np.linspace(0, model.T, _SAMPLES), SAME_DATE * model.T
    widest = max(tracking.widest, 2 * len(sources))
    known, fresh = np.zeros(1), np.unique(sources)
    result: list[Array] = []
    for generation in range(tracking.generations + 1):
        fresh = fresh[_distances(fresh, known) > close]
        fresh = fresh[np.diff(fresh, append=np.inf) > close]
        if not len(fresh):
            return result, True
        too_many = len(fresh) > widest or (generation > 1 and len(known) + len(fresh) > _MOST_BREAKPOINTS)
        optional = generation > tracking.needed
        if too_many or (optional and _distances(fresh, known[1:]).min() < _USUAL_STEP * model.T):
            break
        result.append(fresh)
        if not len(model.arrivals):
            return result, True
        if generation == tracking.generations or len(fresh) * len(model.arrivals) > _MOST_CANDIDATES:
            break
        known, fresh = np.union1d(known, fresh), preimages(model.arrivals.at, fresh, samples)
    return result, len(result) > tracking.needed
