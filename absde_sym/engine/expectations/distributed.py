"""Distributed delays: integrals of later values over an interval of delays.

The history knows how finely its values must be sampled. The interval is cut wherever that would not
also follow the delay's weight: at its kinks, jumps, peaks and singular ends.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice, pairwise

import numpy as np

from ...errors import SolverError
from ...numerics.arrays import Array
from ...numerics.polynomials import crowded_gauss
from ...numerics.roots import preimages
from ..kernel import Kernel
from ..landmarks import Landmarks
from .generator import Generator, Program
from .history import History, Rule, Switches
from .term import Bound, Clocks, Context, Term

_MOST_PANELS = 500
_DEEPEST = 200
"""Bisections towards a singular end. The weight r**-0.8 needs that many for twelve digits."""
_SAMPLES = 65
"""Between which the landmarks of a weight are sought."""
_REFERENCE_NODES = 60
_BLOCK = 200_000
"""Values evaluated at once: enough to hide the cost of a NumPy call, and few enough to stay in the cache."""
_KEPT = 2_000_000
"""Bound blocks remember their expectations. Beyond this many values they are bound anew each time."""
_OUTER = 1 / 4
"""The share of an endless delay, at its far end, whose contribution stands for the part cut off."""


class CutOffTooSoon(SolverError):
    """An endless delay still matters where it is cut off."""


def _reference_rule(a: float, b: float) -> Rule:
    nodes, weights = crowded_gauss(_REFERENCE_NODES)
    return a + (b - a) * nodes, (b - a) * weights


@dataclass(frozen=True)
class DistributedDelay(Term):
    """`program`, with one more clock r, integrated between `limits`."""

    label: str
    limits: Kernel
    arrivals: Kernel
    program: Program
    switches: Switches
    endless: tuple[bool, bool]
    """Whether each limit stands for an infinite one."""
    singular: bool
    """Whether the integrand may behave like a square root where the delay vanishes."""
    curved: bool
    """Whether an arrival is not linear in r."""
    weights: Kernel
    """The integrand's parts in the clocks alone that are not linear in r. `marks` are their landmarks."""
    marks: Landmarks

    reads_interval = True

    def parts(self) -> Iterator[Term]:
        yield self
        yield from self.program.all_terms()

    def rows(self, context: Context, clocks: Clocks) -> Iterator[Bound]:
        return (self._row(context, row) for row in zip(*clocks))

    def _row(self, context: Context, clocks: Clocks) -> Bound:
        shape, points = context.space.shape, context.space.grid.size
        nodes, weights = self._rule(clocks, context.history)
        size = max(1, _BLOCK // points)

        def block(first: int) -> Generator:
            chunk = nodes[first : first + size]
            return self.program.bind(context, (*(np.full(len(chunk), clock) for clock in clocks), chunk))

        firsts = range(0, len(nodes), size)
        room = min(_KEPT, context.space.precision.memory.numbers / 100)
        kept = {first: block(first) for first in firsts} if len(nodes) * points < room else {}

        outer = self._outer(clocks, nodes) * np.abs(weights) if any(self.endless) else None

        def row(now: Array, means: Sequence[Array], floor: bool) -> Array:
            total, tail = np.zeros(shape), 0.0
            for first in firsts:
                values = (kept.get(first) or block(first))(now[:, None], floor)[0]
                total += np.tensordot(weights[first : first + size], values, 1)
                if outer is not None:
                    tail += np.tensordot(outer[first : first + size], np.abs(values), 1)
            if outer is not None:
                self._check_tail(context, tail / (1 / context.space.T + np.abs(total)))
            return total

        return row

    def _outer(self, clocks: Clocks, nodes: Array) -> Array:
        low, high = self.limits.at(*clocks)
        fractions, share = (nodes - low) / (high - low), _OUTER / sum(self.endless)
        return (self.endless[0] & (fractions < share)) | (self.endless[1] & (fractions > 1 - share))

    def _check_tail(self, context: Context, tail: Array) -> None:
        if np.max(tail * context.space.relevance) > max(context.history.tolerance, 1e-13):
            raise CutOffTooSoon(
                f"{self.label} does not converge: the solution grows as fast as its weight decays. "
                "Use a weight that decays faster, or a finite limit."
            )

    def _edges(self, clocks: Clocks, history: History, low: float, high: float) -> list[float]:
        """The ends, and between them the weight's landmarks, events, and where a curved delay meets a cut."""
        samples = np.linspace(min(low, high), max(low, high), _SAMPLES)
        found = [*self.marks.between(samples[0], samples[-1], _SAMPLES, *clocks)]
        found += [*history.events(self.switches, clocks, samples)]
        if any(self.endless):
            # Panels that double in length follow a decay at any rate.
            centre = (low + high) / 2 if all(self.endless) else high if self.endless[0] else low
            found += [*(centre + np.outer([-1, 1], (high - low) * 0.5 ** np.arange(1, 8)).ravel())]
        if self.curved:
            found += [*preimages(partial(self.arrivals.at, *clocks), history.cuts, samples)]
        fractions = np.unique(np.round((np.array(found) - low) / (high - low), 14))
        return [low, *(low + (high - low) * fractions[(fractions > 1e-12) & (fractions < 1 - 1e-12)]), high]

    def _rule(self, clocks: Clocks, history: History) -> Rule:
        """Nodes r and their weights. There are none if the interval is empty."""
        low, high = self.limits.at(*clocks).tolist()
        if low == high:
            return np.empty(0), np.empty(0)

        def rule(a: float, b: float, steep: bool) -> Rule:
            return history.quadrature(a, b, self.arrivals.at(*clocks, [a, b]), self.singular, steep)

        plain_weight = not (len(self.weights) or len(self.switches.values) or any(self.endless))
        if plain_weight or history.tolerance == np.inf:
            return rule(low, high, False)

        def moments(nodes: Array, weights: Array) -> Array:
            powers = np.vander((nodes - low) / max(abs(high - low), 1), 2)
            return self.weights.at(*clocks, nodes) * weights @ powers

        @cache
        def reference(a: float, b: float) -> Array:
            return moments(*_reference_rule(a, b))

        spans = list(pairwise(self._edges(clocks, history, low, high)))
        references = [_reference_rule(*span) for span in spans]
        sizes = [np.abs(self.weights.at(*clocks, r) * w).sum(axis=1) for r, w in references]
        allowed = max(history.tolerance, 1e-12) * np.sum(sizes, axis=0)[:, None]
        if len(spans) == 1:
            plain = rule(low, high, False)
            if np.all(np.abs(moments(*plain) - reference(low, high)) <= allowed):
                return plain

        def panels(a: float, b: float, depth: int) -> Iterator[Rule | None]:
            """The history's steep rule, on ever smaller halves."""
            found = rule(a, b, True)
            error = np.abs(moments(*found) - reference(a, b))
            # A weight that is not finite inside is reported by the generator, which can name the point.
            if np.all((error <= allowed / 10) | ~np.isfinite(allowed)):
                yield found
            elif depth == _DEEPEST:
                yield None
            else:
                for part in pairwise([a, (a + b) / 2, b]):
                    yield from panels(*part, depth + 1)

        parts = list(islice((panel for span in spans for panel in panels(*span, 1)), _MOST_PANELS + 1))
        if len(parts) > _MOST_PANELS or any(part is None for part in parts):
            raise SolverError(
                f"The quadrature of {self.label} does not converge at t = {clocks[0]:.6g}. Check that its "
                "weight is integrable, or change the variable to remove its singularity."
            )
        nodes, weights = map(np.concatenate, zip(*filter(None, parts)))
        return nodes, weights
