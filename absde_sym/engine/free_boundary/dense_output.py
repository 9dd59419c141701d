"""Richardson's extrapolation of the dense output, and where it can be trusted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array
from ..analysis.analysis import Analysis
from ..error_control.estimates import SAFETY, by_block
from ..grids.dense import Dense

_VALUES_AT_ONCE = 500_000


def richardson(values: Sequence[Array], fineness: Sequence[float]) -> list[Array]:
    """From each two neighbours, the limit of an error that falls like the square of the spacing."""
    pairs = zip(values, values[1:], fineness, fineness[1:])
    return [fine + (fine - coarse) / ((high / low) ** 2 - 1) for coarse, fine, low, high in pairs]


def extrapolated(
    passes: Sequence[Dense], fineness: Sequence[float], analysis: Analysis
) -> tuple[Dense, Array]:
    """From three passes: the last, improved, and its map of errors, with rows for the slabs and for t = 0."""
    fine, model = passes[-1], analysis.model
    grid, own, count = fine.grid, model.components, len(fine.nodes)
    axes = [grid.axis(j) for j in range(grid.d)]
    values, rows = fine.values.copy(), []
    # The grid reaches beyond the region, to where a coarser one may not.
    inside = np.zeros(grid.shape, bool)
    inside[grid.window(analysis.box, 0)[1]] = True
    times = fine.edges[:-1, None] + np.diff(fine.edges)[:, None] * fine.nodes.clip(1e-9, 1 - 1e-9)
    step = count * max(1, _VALUES_AT_ONCE // (count * values[0].size))
    for first in range(0, len(values), step):
        part = values[first : first + step]
        tables = [each.table(times.ravel()[first : first + step], axes) for each in passes[:-1]]
        before, after = richardson([each[:, :own] for each in (*tables, part)], fineness)
        gaps = inside * np.abs(after - before) / np.maximum(np.abs(after), 1)
        if model.is_reflected:
            # There the result has the obstacle's own values.
            held = np.all([np.abs(each[:, own:]) > 0.999 for each in (*tables, part)], axis=0)
            y_and_z = np.concatenate([held, held.repeat(model.d, axis=1)], axis=1)
            gaps[:, : model.layout.all_z.stop] *= ~y_and_z
        part[:, :own] = after
        rows.append(by_block(np.maximum.reduceat(gaps, [0, model.m], axis=1), grid, axes))
    errors = SAFETY * np.concatenate(rows)
    by_slab = errors.reshape(-1, count, *errors.shape[1:]).max(axis=1)
    # The boundary's place in its cell can make the gap of one slab small by chance.
    padded = np.concatenate([by_slab[:1], by_slab, by_slab[-1:]])
    by_slab = np.max([padded[:-2], by_slab, padded[2:]], axis=0)
    return replace(fine, values=values), np.concatenate([by_slab, errors[-1:]])
