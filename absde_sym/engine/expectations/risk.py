"""Risk measures of a loss at one later time, in any dimension."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.risk.lattices import Evaluation, Laws
from ...numerics.risk.pieces import in_pieces
from ...numerics.risk.search import Measure
from ..kernel import Kernel
from ..states.gaussian_transition import GaussianTransition
from ..states.node_blocks import NormalNodes
from ..states.space import Space
from ..states.transition import Nodes
from .joint import KINK_ORDER, Integrand, Joint
from .term import Clocks, Context

_FINE_SPACING = 0.65
"""Of that of a mean's nodes. The nodes must resolve the curvature of a level set too."""
_MINOR, _WIDENING, _MOST_WIDENINGS = 0.03, 1.5, 2
"""Each such factor in the weight of an error widens that spacing by so much, up to so many times."""
_LEAST_GAIN = 0.01
"""A smaller factor of the term in the generator earns it no further slack."""
LEAST_RELEVANCE = 1e-30
_LAW_ERROR = 4
"""In accuracies and normal quantiles: the error of a law and of its switches, which no lattice shows."""
_TYPED_DIGITS = 15
"""A level that needs no more decimals than a float always keeps is taken to be exactly that decimal."""
_LEVEL_ROUNDING = 2.0**-54
"""The most by which a float below 1 differs from the number that it stands for."""


@dataclass(frozen=True)
class Tally:
    """One evaluation's blocks report their work here, and their largest spread times its relevance.

    `size` is the largest of those in the last evaluation.
    """

    size: float
    work: list[float] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)
    leanings: list[list[float]] = field(default_factory=list)
    """For a quantile: the covariance of the loss with each switch, summed by relevance."""


@dataclass(frozen=True)
class RiskTerm(Joint):
    """A `measure` of the integrand's law.

    If it `enters_linearly` into the generator with constant slopes, `gains` has those. If there is a list of
    `doubts`, each block of nodes adds what its undecided quantiles could do to the solution.
    """

    level: Kernel
    enters_linearly: bool
    gains: Kernel | None
    tally: Tally | None = None
    doubts: list[tuple[Nodes, Array]] | None = None

    linear = False
    node_cost = 0.15
    # The tail that is cut off is divided by the small share.
    extra_tail = 1.5

    @property
    @abstractmethod
    def measure(self) -> Measure: ...

    @cached_property
    def probability(self) -> float:
        """The value of `level`."""
        return float(self.level.at()[0])

    @cached_property
    def share(self) -> float:
        return float(1 - Fraction(repr(self.probability)))

    @property
    def rounding(self) -> float:
        """The relative error in `share` from that of the level, and so about the most in the measure."""
        is_typed = round(self.probability, _TYPED_DIGITS) == self.probability
        return 0 if is_typed else _LEVEL_ROUNDING / self.share

    @property
    def rarity(self) -> float:
        return min(self.share, self.probability) if self.measure.is_quantile else self.share

    def nodes(
        self, space: Space, start: float, times: Sequence[float], kinked: bool, regime: int
    ) -> Iterable[Nodes]:
        if space.grid.d > 1 and self.share < 1 and isinstance(space.transition, GaussianTransition):
            return space.transition.normal_nodes(start, times[0], self.rarity, self.label)
        return super().nodes(space, start, times, kinked, regime)

    def tallied(
        self,
        context: Context,
        clocks: Clocks,
        times: Sequence[float],
        present: Sequence[Array],
        fields: Sequence[Any],
        keep: bool = True,
    ) -> tuple[Array, Tally]:
        """As `summed`. Only if it is to `keep` the loss's size does it know the last one."""
        notes = context.notes if keep else {}
        key = Tally, id(self)
        tally = Tally(notes.get(key, 0.0))
        values = Joint.summed(replace(self, tally=tally), context, clocks, times, present, fields)
        context.work += sum(tally.work)
        notes[key] = max(tally.sizes, default=0.0)
        return values, tally

    def reduce(self, integrand: Integrand, nodes: Nodes, space: Space) -> Array:
        if self.share == 1:
            return super().reduce(integrand, nodes, space)
        regimes, lattice = space.regimes, tuple(n for n in nodes.shape[-nodes.axes :] if n > 1)
        origins = nodes.shape[: -nodes.axes]

        def in_rows(values: Array) -> Array:
            own = np.moveaxis(values, 0, -1 - nodes.axes) if regimes > 1 else values
            return np.ascontiguousarray(own).reshape(-1, *lattice)

        values, loss = in_pieces(integrand, nodes.axes, in_rows)
        if not lattice:
            return values.reshape(-1, *origins)
        weights = nodes.weights
        if weights.size > regimes * prod(lattice):
            weights = np.broadcast_to(weights, (*[regimes] * (regimes > 1), *nodes.shape))
        variates = nodes.variates if isinstance(nodes, NormalNodes) else None
        laws = Laws(values, loss, in_rows(weights), regimes, variates)
        law_error = None if self.doubts is None else _LAW_ERROR * space.precision.accuracy
        evaluation = Evaluation(laws, self.measure, KINK_ORDER, law_error)
        relevance = np.resize(
            np.maximum(space.relevance[nodes.rows], LEAST_RELEVANCE), len(evaluation.spread)
        )
        size = float((evaluation.spread * relevance).max())
        unit = min(max(size, self.tally.size if self.tally else 0) or 1, 1)
        # A generator of unknown slope may scale a small loss up, so errors then count relative to its size.
        gain = 1 / unit if self.gains is None else np.abs(self.gains.at()).max() * max(space.T, 1)
        importance, precision = relevance * max(gain, _LEAST_GAIN), space.precision
        weight = relevance if self.gains is None else importance
        widenings = np.floor(np.log(weight) / np.log(_MINOR)).clip(0, _MOST_WIDENINGS)
        spacing = _FINE_SPACING * precision.spacing * _WIDENING**widenings
        found = evaluation(precision.accuracy / importance, spacing, unit)
        if self.doubts is not None:
            self.doubts.append((nodes, (evaluation.undecided * importance).reshape(-1, *origins)))
        if self.tally:
            self.tally.work.append(evaluation.work)
            self.tally.sizes.append(size)
            if self.measure.is_quantile:
                self.tally.leanings.append([float(each @ relevance) for each in evaluation.leanings()])
        return found.reshape(-1, *origins)
