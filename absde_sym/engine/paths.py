"""Sample paths of the state, from a table of its coefficients that a solution can keep.

The table has a row for each coefficient, on an even mesh over [0, T] and a box in ξ. A diffusion has its
drifts and its volatility, which for a general one is a matrix. Any other state has, for each regime: the
drifts, the volatility matrix, the rate of a switch to each regime, and for each source the rate and on each
axis `QUANTILES` equally likely moves.
"""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.interpolation import interpolate
from .layout import Layout

QUANTILES = 32
_EVENTS_PER_STEP = 0.1
"""A step has at most one jump of each source, and one switch, so it must be short beside their rates."""
_FEWEST_SUBSTEPS, _MOST_SUBSTEPS = 4, 40


def table_rows(layout: Layout, general: bool) -> int:
    d, regimes = layout.d, layout.regimes
    if regimes == 1 and not layout.sources:
        return d + (d * d if general else 1)
    return regimes * (d + d * d + regimes + layout.sources * (1 + d * QUANTILES))


def is_general(table: Array, layout: Layout) -> bool:
    """Whether it is a diffusion's, with a matrix for the volatility."""
    return len(table) != table_rows(layout, False)


def _step(
    rows: Array, layout: Layout, regime: Array, dt: float, generator: np.random.Generator
) -> tuple[Array, Array]:
    """The move of each path, whose coefficients are the columns of `rows`, and its next regime."""
    d, paths = layout.d, np.arange(len(regime))
    noise = np.sqrt(dt) * generator.standard_normal((d, len(paths)))
    if len(rows) == d + 1:
        return rows[:d] * dt + rows[d] * noise, regime
    if is_general(rows, layout):
        return rows[:d] * dt + np.einsum("ijp,jp->ip", rows[d:].reshape(d, d, -1), noise), regime
    own = rows.reshape(layout.regimes, -1, len(paths))[regime, :, paths].T
    drift, volatility, switches, jumps = np.split(own, np.cumsum([d, d * d, layout.regimes]))
    move = drift * dt + np.einsum("ijp,jp->ip", volatility.reshape(d, d, -1), noise)
    for source in jumps.reshape(layout.sources, 1 + d * QUANTILES, len(paths)):
        sizes = source[1:].reshape(d, QUANTILES, -1)[:, generator.integers(QUANTILES, size=len(paths)), paths]
        move += sizes * (generator.random(len(paths)) < source[0] * dt)
    chances = np.cumsum(np.maximum(switches, 0) * dt, axis=0)
    chosen = (chances <= generator.random(len(paths))).sum(axis=0)
    return move, np.where(chosen < layout.regimes, chosen, regime)


def _greatest_rate(table: Array, layout: Layout) -> float:
    if layout.regimes == 1 and not layout.sources:
        return 0.0
    first = layout.d * (1 + layout.d)
    rates = [*range(first, first + layout.regimes)]
    rates += range(rates[-1] + 1, len(table) // layout.regimes, 1 + layout.d * QUANTILES)
    return float(np.abs(table.reshape(layout.regimes, -1, table[0].size)[:, rates]).max())


def sample(
    table: Array,
    layout: Layout,
    box: Array,
    T: float,
    start: tuple[Array, int],
    steps: int,
    count: int,
    seed: int,
) -> tuple[Array, Array]:
    """Euler paths from ξ and a regime, held inside `box`: ξ as (d, times, paths), and the regimes."""
    generator, box = np.random.default_rng(seed), box[:, :, None]
    wanted = _greatest_rate(table, layout) * T / steps / _EVENTS_PER_STEP
    substeps = int(np.clip(wanted, _FEWEST_SUBSTEPS, _MOST_SUBSTEPS))
    dt = T / steps / substeps
    xi, regime = np.repeat(start[0][:, None], count, axis=1), np.full(count, start[1])
    states, regimes = [xi], [regime]
    for n in range(substeps * steps):
        now = interpolate(table.swapaxes(1, -1), [np.array(n * dt / T * (table.shape[1] - 1))], 2)
        places = (xi - box[0]) / (box[1] - box[0]) * (table.shape[2] - 1)
        move, regime = _step(interpolate(now, [places[-1], *places[:-1]], 2), layout, regime, dt, generator)
        xi = np.clip(xi + move, *box)
        if (n + 1) % substeps == 0:
            states.append(xi)
            regimes.append(regime)
    return np.swapaxes(states, 0, 1), np.array(regimes)
