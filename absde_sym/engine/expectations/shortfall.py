"""Conditional expected shortfall."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from ...numerics.risk.segments import cut
from ...numerics.risk.shortfall import mixture_shortfall, monotone_shortfall, shortfall
from ...numerics.risk.tails import TailRule
from ..kernel import Kernel
from ..states.space import Space
from ..states.transition import Nodes
from .joint import KINK_ORDER, Integrand, Joint


@dataclass(frozen=True)
class Shortfall(Joint):
    """The mean of the largest 1 - `level` share of the integrand."""

    level: Kernel

    linear = False
    node_cost = 0.15
    # The tail that is cut off is divided by the small share.
    extra_tail = 1.5

    def reduce(self, integrand: Integrand, nodes: Nodes, space: Space) -> Array:
        """Three methods, each dearer and more general, and each for the points that the last left."""
        (loss, segments), share = cut(integrand, KINK_ORDER), 1 - self._level
        count, origins = loss.shape[1], nodes.shape[0] if space.regimes > 1 else len(loss)

        def at(points: Array, values: Array) -> Array:
            """Values that are given for each origin or once for all, at some rows of `loss`."""
            return values[np.flatnonzero(points) % len(values)]

        accuracy = np.resize(
            space.precision.accuracy / np.maximum(space.relevance[nodes.rows], 1e-30), origins
        )
        if origins < len(loss):
            chances = np.broadcast_to(nodes.weights, (space.regimes, *nodes.shape)).reshape(loss.shape)
            return mixture_shortfall(loss, segments, chances, self._level, KINK_ORDER, accuracy)
        weights = nodes.weights.reshape(-1, count)
        values, unsolved = np.empty(len(loss)), np.ones(len(loss), dtype=bool)
        if share < 1 and count > KINK_ORDER:
            if (key := (TailRule, share)) not in nodes.derived:
                nodes.derived[key] = TailRule(weights, share, KINK_ORDER)
            rule = nodes.derived[key]
            values, slack = (each.ravel() for each in rule(loss.reshape(-1, *nodes.shape)))
            joined = np.bincount(segments.row) > 1
            if joined.any():
                own = segments.of(joined), at(joined, weights), at(joined, rule.places)
                values[joined], slack[joined] = monotone_shortfall(*own, share, KINK_ORDER)
            unsolved = ~(np.abs(slack) <= accuracy)
        if unsolved.any():
            given = loss[unsolved], segments.of(unsolved), at(unsolved, weights)
            values[unsolved] = shortfall(*given, self._level, KINK_ORDER, accuracy[unsolved])
        return values.reshape(-1, *nodes.shape[:-1])

    @cached_property
    def _level(self) -> float:
        return float(self.level.at()[0])
