"""Conditional expected shortfall."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.risk.search import Measure
from ...numerics.risk.segments import cut
from ...numerics.risk.shortfall import mixture_shortfall, monotone_shortfall, shortfall
from ...numerics.risk.tails import TailRule
from ..states.space import Space
from ..states.transition import Nodes
from .joint import KINK_ORDER, Integrand
from .risk import LEAST_RELEVANCE, RiskTerm
from .term import Clocks, Context


@dataclass(frozen=True)
class Shortfall(RiskTerm):
    """The mean of the largest 1 - `level` share of the integrand."""

    @property
    def measure(self) -> Measure:
        return Measure(self.share, False)

    def summed(
        self,
        context: Context,
        clocks: Clocks,
        times: Sequence[float],
        present: Sequence[Array],
        fields: Sequence[Any],
    ) -> Array:
        if context.space.grid.d == 1:
            return super().summed(context, clocks, times, present, fields)
        return self.tallied(context, clocks, times, present, fields)[0]

    def reduce(self, integrand: Integrand, nodes: Nodes, space: Space) -> Array:
        """On a line, three methods, each dearer and more general, and each for what the last left."""
        if space.grid.d > 1:
            return super().reduce(integrand, nodes, space)
        loss, segments = cut(integrand, KINK_ORDER)
        share, count = self.share, loss.shape[1]
        origins = nodes.shape[0] if space.regimes > 1 else len(loss)

        def at(points: Array, values: Array) -> Array:
            """Values that are given for each origin or once for all, at some rows of `loss`."""
            return values[np.flatnonzero(points) % len(values)]

        relevance = np.maximum(space.relevance[nodes.rows], LEAST_RELEVANCE)
        accuracy = np.resize(space.precision.accuracy / relevance, origins)
        if origins < len(loss):
            chances = np.broadcast_to(nodes.weights, (space.regimes, *nodes.shape)).reshape(loss.shape)
            return mixture_shortfall(loss, segments, chances, 1 - share, KINK_ORDER, accuracy)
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
            values[unsolved] = shortfall(*given, 1 - share, KINK_ORDER, accuracy[unsolved])
        return values.reshape(-1, *nodes.shape[:-1])
