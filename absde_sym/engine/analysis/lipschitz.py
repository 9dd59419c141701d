"""How strongly the generator reacts to Y, Z and time, measured at the terminal data on a coarse grid."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...errors import NotFiniteError
from ...numerics.arrays import Array
from ..expectations.generator import Generator
from ..model import Model
from ..states.state import State
from .distant import distant_speed
from .frozen import TIMES, TimeCells, frozen, slopes_of

SMALL = 10
"""A solution that may yet grow to this many times the unit has its errors measured relatively."""
LARGEST_EXPONENT = 650
"""A growth by more than this exponential would start from numbers that underflow."""
_UNTIE = 1e-4
"""Relative to Y: far more than the step of a difference."""
_HOP = 3
"""Standard deviations that a Z read δ later can carry the solution in the time δ."""


@dataclass(frozen=True)
class Lipschitz:
    in_y: float
    growth: float
    """The part of `in_y` that makes the solution grow, and does not damp it."""
    uneven_growth: float
    """How much `growth` varies in space. That part amplifies errors, and not the solution with them."""
    in_z: Array
    """For each axis."""
    speed: Array
    """The drift that `in_z` amounts to."""
    in_u: Array
    """For each source of jumps."""
    amplification: float = 0.0
    """The logarithm of how much a solution that is tiny in the region may grow, and distant data with it."""


def _shortest_delay(model: Model) -> float:
    """Zero also if a term may mix present values with later ones."""
    if any(term.uses_nodes or term.reads_interval for term in model.program.terms):
        return 0.0
    times = np.linspace(0, model.T, 33)
    return max(0.0, float((model.reach.at(times) - times).min(initial=np.inf)))


def _hop(model: Model) -> float:
    """A later Z is read through a Gaussian, so it cannot act as a drift of more than this."""
    delay = _shortest_delay(model)
    return _HOP / np.sqrt(delay) if delay else np.inf


def typical_top(model: Model) -> Any:
    """Beside a kink a slope can be of any size, which the quantile leaves out."""
    return partial(np.quantile, q=0.9) if model.rough_generator else np.max


def drift_through_z(model: Model, generator: Generator, now: Array) -> Array:
    """∂f/∂Z as far as it acts as a drift, as (m of Z, d, m of f, times, *grid)."""
    means, z = generator.means(now), model.layout.all_z
    base = None if len(model.switches.values) else generator.combine(*now, *means)
    slopes = slopes_of(generator, now, z, base)
    if (hop := _hop(model)) < np.inf:
        most = np.abs(slopes_of(lambda field: generator.combine(*field, *means), now, z, base)) + hop
        slopes = slopes.clip(-most, most)
    return slopes.reshape(model.m, model.d, *slopes.shape[1:])


def _by_source(model: Model, slopes: Array) -> Array:
    """The size of ∂f/∂U for each source, from the slopes in all the U's."""
    return np.abs(slopes).reshape(model.m, model.layout.sources, *slopes.shape[1:]).sum(axis=0)


def _mean_in_u(model: Model, state: State, box: Array) -> Array:
    """Over time, in which a peak can fall between a few samples."""
    cells, u = TimeCells.of(model), range(model.layout.all_z.stop, model.components)
    generator, now = frozen(model, state, box, cells.times)
    sizes = _by_source(model, slopes_of(generator, now, u, None))
    return cells.tops(sizes, typical_top(model)) @ cells.widths / model.T


def lipschitz_constants(model: Model, state: State, box: Array) -> Lipschitz:
    m, d, z, sources = model.m, model.d, model.layout.all_z, model.layout.sources
    try:
        generator, now = frozen(model, state, box, model.T * TIMES)
        if len(model.penalties) and m > 1:
            # Where two Y's tie, each one's slope would come from another side of a kink between them.
            now[:m] += (_UNTIE * np.cos(np.arange(m)) * (1 + np.abs(now[:m]).T)).T
        means = generator.means(now)
        base = None if len(model.switches.values) else generator.combine(*now, *means)
        slopes = slopes_of(generator, now, range(model.components), base)
        drifts = drift_through_z(model, generator, now)
        mean_in_u = _mean_in_u(model, state, box) if sources and model.reads_derived else np.zeros(sources)
    except NotFiniteError:
        return Lipschitz(0.0, 0.0, 0.0, np.zeros(d), np.zeros(d), np.zeros(sources))
    top = typical_top(model)
    by_y = np.abs(slopes[:m]).sum(axis=0)
    damping = np.array([np.minimum(slopes[i][i], 0) for i in range(m)])
    in_z, speed = (
        top(np.abs(each).reshape(m, d, -1).sum(axis=0), axis=1) for each in (slopes[m : z.stop], drifts)
    )
    if not model.linear_in_z:
        speed = np.maximum(speed, distant_speed(model, state, box))
    growth = (by_y + 2 * damping).reshape(m, len(TIMES), -1)
    uneven = top(growth - np.maximum(growth.min(axis=-1, keepdims=True), 0))
    size = max(np.abs(now[:m]).max(), model.T * np.abs(generator.combine(*now, *means)).max())
    exponents = -np.log(size + 1e-300), top(growth) * model.T - np.log(SMALL), LARGEST_EXPONENT
    amplification = max(float(min(exponents)), 0.0)
    in_u = np.maximum([top(each) for each in _by_source(model, slopes[z.stop :])], mean_in_u)
    return Lipschitz(
        in_y=float(top(by_y)),
        growth=float(top(growth)),
        uneven_growth=max(float(uneven), 0),
        in_z=in_z,
        speed=speed,
        in_u=in_u,
        amplification=amplification,
    )
