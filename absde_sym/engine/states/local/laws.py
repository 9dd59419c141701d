"""Choose a lattice for each origin, find the law on it, and widen those that it does not fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, prod

import numpy as np

from ....errors import ProblemError, SolverError
from ....numerics.arrays import Array
from ..space import Space
from .extents import extents
from .forward import Lattices, TooStiff, evolved
from .motion import Motion

_FEWEST_DEVIATIONS, _WIDEST_GAP = 3.5, 0.8
"""In standard deviations, for an origin that hardly matters."""
_SEGMENTS = 3
"""Of the span, times one over the spacing of the nodes."""
_PADDING = 1.5
"""In cells, beyond the farthest path."""
_AT_REST = 1e-9
"""In the grid's cells. An axis on which the paths spread by less has one node, which follows them."""
_THINNEST = 0.15
"""A deviation given the other axes, over that alone. In the plane this is a correlation of 0.989."""
_MOST_NODES = {2: 600, 3: 120}
"""On an axis, for each dimension."""
_COUNTS = 1.12
"""The ratio between the counts of nodes that are used, so that many origins share a shape."""
_BATCH = 30_000
"""Nodes that step together: enough to hide the cost of a NumPy call, and few enough to stay in the cache."""
_EDGE_SLACK = 10
"""In accuracies: the mass that may lie at a lattice's end, where it is reflected by about one deviation."""
_WIDENING, _MOST_WIDENINGS = 0.25, 5
"""Of its width: what is added to a side that holds more."""
_MATTERS = 100
"""In accuracies. An origin of less relevance may have a rough law."""
_QUIET = 0.5
"""An axis is quiet if its own noise gives less than this share of its variance."""
_ARRAYS_PER_NODE = 2
"""The weights, and those of the last span, which are still kept."""


@dataclass(frozen=True)
class Laws:
    """From some `origins`, by their index: `nodes` has a row for each on every axis of the lattices.

    `weights` has axes for the later regime and the origins, and then the lattice's.
    """

    origins: Array
    nodes: list[Array]
    weights: Array


class LawFinder:
    """From the columns of `origins`, for a term that looks at a tail of mass `rarity`.

    Unless it is `kinked`, the lattices need not resolve a law that lies askew. `work` is their cost.
    """

    def __init__(
        self,
        space: Space,
        motion: Motion,
        origins: Array,
        relevance: Array,
        regime: int,
        rarity: float,
        kinked: bool,
        label: str,
    ) -> None:
        precision = self.precision = space.precision
        self.motion, self.origins, self.regime, self.label = motion, origins, regime, label
        self.work = 0.0
        self.matters = relevance > _MATTERS * precision.accuracy
        self.allowed = _EDGE_SLACK * precision.accuracy * rarity / (relevance + 1e-300)
        full = precision.lattice_radius(rarity)
        deviations = np.sqrt(np.maximum(full**2 + 2 * np.log(relevance + 1e-300), _FEWEST_DEVIATIONS**2))
        found = self.extents = extents(
            motion, origins, regime, deviations, ceil(_SEGMENTS / precision.spacing)
        )
        cells = np.array([np.interp(at, axis, np.gradient(axis)) for at, axis in zip(origins, motion.axes)])
        self.live = (found.high - found.low).max(axis=0) > _AT_REST * cells
        width = np.where(kinked, found.conditional, found.deviation)
        if np.any(self.live & self.matters & (width < _THINNEST * found.deviation)):
            raise ProblemError(
                f"{label} needs the state's joint law, which lies on or very near a curve or a surface, "
                "since its factors move almost as one. Leave out a factor that the others determine, or keep "
                f"the correlations within ±{np.sqrt(1 - _THINNEST**2):.2f}."
            )
        spacing = np.minimum(precision.spacing * full / deviations, max(_WIDEST_GAP, precision.spacing))
        feature = precision.feature * cells / np.array(space.grid.spacing)[:, None]
        self.gap = np.minimum(spacing * np.maximum(width, _THINNEST * found.deviation), feature)
        # How far each side lies beyond the paths.
        reached = np.array([found.centre[-1] - found.low[-1], found.high[-1] - found.centre[-1]])
        self.margin = np.maximum(deviations * found.deviation - reached, 0) + _PADDING * self.gap
        self.quiet = self._quiet_axes()

    def _quiet_axes(self) -> Array:
        motion, found = self.motion, self.extents
        middle = (motion.start + motion.end) / 2, list(found.centre[len(found.centre) // 2])
        own = np.square(motion.lattice.coefficients(*middle, self.regime)[1]).sum(axis=1)
        quiet = own * (motion.end - motion.start) < _QUIET * found.deviation**2
        return (quiet & self.matters).any(axis=1) & np.isinf(motion.walls).all(axis=0)

    def _boxes(self) -> tuple[Array, Array, Array]:
        """The frames, and in them the two ends. A lattice stands still at a wall, or if the law is slow."""
        found, walls = self.extents, self.motion.walls[..., None]
        below, above = self.margin
        low = (found.low - found.centre).min(axis=0) - below
        high = (found.high - found.centre).max(axis=0) + above
        clear = (found.centre.min(axis=0) + low > walls[0]) & (found.centre.max(axis=0) + high < walls[1])
        moves = ~self.live | (clear & (np.ptp(found.centre, axis=0) > found.deviation))
        low = np.where(moves, low, np.maximum(found.low.min(axis=0) - below, walls[0]))
        high = np.where(moves, high, np.minimum(found.high.max(axis=0) + above, walls[1]))
        return found.centre * moves, np.where(self.live, low, -0.5), np.where(self.live, high, 0.5)

    def _refusal(self, reason: str) -> SolverError:
        return SolverError(
            f"{self.label} needs the state's law over a delay of {self.motion.end - self.motion.start:.3g}, "
            f"and {reason}. Shorten the delay, loosen the tolerance or narrow the region."
        )

    def _lattices(self, wanted: Array) -> Iterator[tuple[Array, Lattices]]:
        """In batches of one shape, each with its origins."""
        frame, low, high = self._boxes()
        most = _MOST_NODES[self.motion.d]
        counts = np.where(self.live, (high - low) / (self.gap + 1e-300), 1)
        if not np.all(counts[:, self.matters] <= most):
            raise self._refusal(f"its finest detail and its tails would take over {most} nodes on an axis")
        counts = np.ceil(_COUNTS ** np.ceil(np.log(np.fmin(counts, most)) / np.log(_COUNTS))).astype(int)
        self.precision.memory.check(
            _ARRAYS_PER_NODE * len(self.motion.lattice.regimes) * counts.prod(axis=0).sum(),
            f"{self.label} needs the state's law from each grid point, which",
            "Use a coarser grid or tolerance",
        )
        kinds, which = np.unique(
            np.vstack([counts, frame.any(axis=(0, 1))])[:, wanted], axis=1, return_inverse=True
        )
        for i, (*shape, _) in enumerate(kinds.T.tolist()):
            alike = wanted[which.ravel() == i]
            for own in np.array_split(alike, min(ceil(len(alike) * prod(shape) / _BATCH), len(alike))):
                given = self.origins[:, own], low[:, own], (high - low)[:, own] / counts[:, own]
                yield own, Lattices(tuple(shape), *given, self.extents.edges, frame[..., own], self.quiet)

    def _spills(self, own: Array, lattices: Lattices, weights: Array) -> Array:
        """For each side, axis and origin: whether too much lies at an end that is no wall."""
        d, spills = self.motion.d, np.zeros((2, *lattices.gap.shape), dtype=bool)
        for j, at in enumerate(lattices.nodes(lattices.frame[-1])):
            marginal = weights.sum(axis=(0, *(2 + i for i in range(d) if i != j)))
            masses = np.abs([marginal[:, :2].mean(axis=1), marginal[:, -2:].mean(axis=1)])
            is_open = lattices.gap[j] < np.abs(at[:, [0, -1]] - self.motion.walls[:, j]).T
            spills[:, j] = (masses > self.allowed[own]) & is_open & self.live[j, own]
        return spills

    def laws(self) -> list[Laws]:
        laws, wanted = list[Laws](), np.arange(self.origins.shape[1])
        for remaining in range(_MOST_WIDENINGS, -1, -1):
            again = []
            for own, lattices in self._lattices(wanted):
                try:
                    weights, work = evolved(self.motion, lattices, self.regime)
                except TooStiff:
                    raise self._refusal(
                        "its coefficients vary too much within the reach of that delay"
                    ) from None
                self.work += work
                spills = self._spills(own, lattices, weights) & (self.matters[own] | (remaining > 0))
                self.margin[..., own] += _WIDENING * spills * lattices.gap * np.array(lattices.shape)[:, None]
                fits = ~spills.any(axis=(0, 1))
                again.append(own[~fits])
                if fits.any():
                    nodes = [each[fits] for each in lattices.nodes(lattices.frame[-1])]
                    laws.append(Laws(own[fits], nodes, weights[:, fits]))
            wanted = np.concatenate(again)
            if not len(wanted):
                return laws
        raise self._refusal("its tails are too heavy to be cut off")
