"""Quadrature over a distributed delay.

The history knows how finely its values must be sampled. The interval is cut wherever that would not
also follow the delay's weight: at its kinks, jumps, peaks and singular ends.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import islice, pairwise
from typing import Any

import numpy as np

from ...errors import SolverError
from ...numerics.arrays import Array
from ...numerics.polynomials import crowded_gauss
from ...numerics.roots import preimages, roots
from ..model import Spread
from .history import History

MAX_PANELS = 500
_DEEPEST = 200

Rule = tuple[Array, Array]


def _edges(term: Spread, clocks: Sequence[Any], history: History, low: float, high: float) -> list[float]:
    """The ends, and between them the landmarks of the weight and where a curved delay meets a cut."""
    samples = np.linspace(min(low, high), max(low, high), 65)
    found = [*roots(partial(term.marks.at, *clocks), samples)]
    if term.curved:
        found += [*preimages(partial(term.arrivals.at, *clocks), history.cuts, samples)]
    fractions = np.unique(np.round((np.array(found) - low) / (high - low), 14))
    return [low, *(low + (high - low) * fractions[(fractions > 1e-12) & (fractions < 1 - 1e-12)]), high]


def delay_rule(term: Spread, clocks: Sequence[Any], history: History, rough: bool) -> Rule:
    """Nodes r and their weights. There are none if the interval is empty."""
    low, high = term.limits.at(*clocks).tolist()
    if low == high:
        return np.empty(0), np.empty(0)

    def rule(a: float, b: float, steep: bool) -> Rule:
        return history.quadrature(a, b, term.arrivals.at(*clocks, [a, b]), term.singular or rough, steep)

    if not len(term.weights) or history.tolerance == np.inf:
        return rule(low, high, False)

    def fine(a: float, b: float) -> Rule:
        nodes, weights = crowded_gauss(60)
        return a + (b - a) * nodes, (b - a) * weights

    def moments(nodes: Array, weights: Array) -> Array:
        return (
            term.weights.at(*clocks, nodes) * weights @ np.vander((nodes - low) / max(abs(high - low), 1), 2)
        )

    @cache
    def reference(a: float, b: float) -> Array:
        return moments(*fine(a, b))

    spans = list(pairwise(_edges(term, clocks, history, low, high)))
    sizes = (np.abs(term.weights.at(*clocks, r) * w).sum(axis=1) for r, w in (fine(*span) for span in spans))
    allowed = max(history.tolerance, 1e-12) * np.sum(list(sizes), axis=0)[:, None]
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

    parts = list(islice((panel for span in spans for panel in panels(*span, 1)), MAX_PANELS + 1))
    if len(parts) > MAX_PANELS or any(part is None for part in parts):
        raise SolverError(
            f"The quadrature of {term.label} does not converge at t = {clocks[0]:.6g}. Check that its weight "
            "is integrable, or change the variable to remove its singularity."
        )
    nodes, weights = map(np.concatenate, zip(*filter(None, parts)))
    return nodes, weights
