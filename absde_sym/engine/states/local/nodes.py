"""Blocks of quadrature nodes, from the laws on the local lattices."""

from collections.abc import Iterator, Sequence
from functools import cache
from math import ceil, prod

import numpy as np

from ....errors import ProblemError
from ....numerics.arrays import Array
from ....numerics.interpolation import interpolation_matrix
from ..space import Space
from ..transition import Nodes, check_one_later_time
from .forward import placed
from .laws import LawFinder, Laws
from .motion import Motion, converted

_BLOCK = 150_000
"""Nodes in a block: enough to hide the cost of a NumPy call."""


class _Table:
    """The laws over one span. Those along a rigid axis differ only by a shift, and are found once."""

    def __init__(
        self, space: Space, start: float, end: float, regime: int, rarity: float, kinked: bool, label: str
    ) -> None:
        self.motion = motion = Motion(space, start, end)
        shape, rigid = space.grid.shape, np.flatnonzero(motion.rigid).tolist()
        flat = np.moveaxis(np.arange(prod(shape)).reshape(shape), rigid, range(-len(rigid), 0))
        self.points = flat.reshape(-1, prod(shape[j] for j in rigid))
        """For each law, the grid points that have it."""
        self.chosen = np.unravel_index(self.points[:, self.points.shape[1] // 2], shape)
        origins = np.array([axis[at] for axis, at in zip(motion.axes, self.chosen)])
        relevance = np.broadcast_to(space.relevance, shape).take(self.points).max(axis=1).clip(0, 1)
        finder = LawFinder(space, motion, origins, relevance, regime, rarity, kinked, label)
        self.laws, self.unpaid = finder.laws(), finder.work

    def blocks(self, space: Space, stays: Sequence[bool]) -> Iterator[Nodes]:
        for laws in self.laws:
            points, size = self.points[laws.origins], laws.weights[:, 0].size
            if points.shape[1] == 1:
                step = ceil(_BLOCK / size)
                parts = [(slice(i, i + step), points[i : i + step, 0]) for i in range(0, len(points), step)]
            else:
                count = min(ceil(points.shape[1] * size / _BLOCK), points.shape[1])
                parts = [
                    (slice(i, i + 1), each)
                    for i, row in enumerate(points)
                    for each in np.array_split(row, count)
                ]
            for own, flat in parts:
                yield self._block(space, stays, laws, own, np.unravel_index(flat, space.shape))

    def _block(
        self, space: Space, stays: Sequence[bool], laws: Laws, own: slice, rows: tuple[Array, ...]
    ) -> Nodes:
        grid, motion, d = space.grid, self.motion, space.grid.d

        @cache
        def later() -> list[Array]:
            """In ξ. An axis on which all origins have the same nodes has one row."""
            shifts = [
                axis[at] - axis[first[laws.origins[own]]]
                for axis, at, first in zip(motion.axes, rows, self.chosen)
            ]
            nodes = [
                at[own] + shift[:, None] if shift.any() else at[own] for at, shift in zip(laws.nodes, shifts)
            ]
            return converted(nodes, motion.lattice.chart, space.state.chart)

        def xi(i: int) -> list[Array]:
            axes = [grid.axis(j)[at, None] for j, at in enumerate(rows)] if stays[i] else later()
            return [placed(each, j, d) for j, each in enumerate(axes)]

        def sample(i: int, values: Array) -> Array:
            if stays[i]:
                return values[rows].reshape(-1, *[1] * d)
            positions = [grid.index(j, each) for j, each in enumerate(later())]
            return _sampled(values, positions, space.precision.order)

        weights = laws.weights[:, own]
        cost, self.unpaid = self.unpaid, 0.0
        shape = (len(rows[0]), *weights.shape[2:])
        return Nodes(rows, d, shape, weights if space.regimes > 1 else weights[0], sample, xi, cost=cost)


def _sampled(values: Array, positions: list[Array], order: int) -> Array:
    """On a lattice for each row of the positions, from the part of the grid that any of them needs."""
    matrices = [interpolation_matrix(at, count, order) for at, count in zip(positions, values.shape)]
    used = [np.flatnonzero(matrix.any(axis=(0, 1))) for matrix in matrices]
    values = values[None, *(slice(each[0], each[-1] + 1) for each in used)]
    for j in sorted(range(len(matrices)), key=lambda j: len(matrices[j])):
        lines, matrix = np.moveaxis(values, 1 + j, 1), matrices[j][..., used[j][0] : used[j][-1] + 1]
        moved = matrix @ lines.reshape(*lines.shape[:2], -1)
        values = np.moveaxis(moved.reshape(*moved.shape[:2], *lines.shape[2:]), 1, 1 + j)
    return values


def local_nodes(
    space: Space,
    start: float,
    times: Sequence[float],
    kinked: bool,
    label: str,
    regime: int,
    rarity: float = 1,
) -> Iterator[Nodes]:
    """As `Transition.nodes`, for a term that looks at a tail of mass `rarity`."""
    check_one_later_time(start, times, label)
    if any(each.jumps for each in space.state.dynamics.regimes):
        raise ProblemError(
            f"{label} needs the state's whole law, since it is a risk measure or does not split. With jumps "
            "and d > 1, that takes constant rates, constant or geometric coefficients, and jumps of the same "
            "kind. Use such a state, or a sum of products such as E((Y(a) - Y(t))**2)."
        )

    def build(start: float, end: float, *_: object) -> tuple[_Table, float]:
        table = _Table(space, start, end, regime, rarity, kinked, label)
        return table, sum(each.weights.size for each in table.laws)

    table = space.transition.laws.get(build, start, times[-1], regime, rarity, kinked)
    return table.blocks(space, [time <= start for time in times])
