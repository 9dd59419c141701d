"""A quantile or an expected shortfall of a loss on a lattice, by the cheapest method that is accurate."""

from dataclasses import dataclass, replace
from math import ceil, prod

import numpy as np

from ..arrays import Array
from .corners import crossing_joins, unfolded
from .gaps import may_have_gaps, undecided
from .level_sets import LevelSets
from .normal_lines import along_lines
from .pieces import Pieces, flat
from .search import Measure, Start, normal_density, normal_quantile, search
from .windows import Windows, levels_at

_CHUNK = 150_000
"""Nodes of finer lattices that are treated at once: enough to hide the cost of a NumPy call."""
_LOOSEST = 1e-4
"""In spreads. An iteration goes on to this even far from the region, so that its noise disturbs nothing."""
_BOUND_SLACK = 10
"""The bound on the error along normal lines is at least this many times too large."""
_NEGLIGIBLE = 0.01
"""Of the accuracy: what a line may add without being corrected."""
_NARROWER = 0.6
"""A window is worth another lattice if it is shorter by this factor on some axis."""
_HEAVIEST = 30
"""A quantile's errors are measured against the loss's spread, but at most this many times its own size."""
_MOST_WINDOWS = 5
_MOST_REFINEMENT = 3
_GUESS_RANGE = 0.4
"""In normal quantiles, to each side: the stretch over which the sorted nodes give a first slope."""
_RIVALS = 0.75, 0.55
"""The counts of nodes on the lattices that check a probability, as shares of its own on each axis."""
_LINES_COST, _LEVEL_SETS_COST = 0.2, 1.0
"""Measured for each node visited, in evaluations of a generator at a point."""


@dataclass(frozen=True)
class Laws:
    """Mixtures of `count` successive rows of `loss` and `weights`. Fewer rows of weights repeat.

    `variates` has the nodes on each axis, if they are symmetric values of independent standard normal ones.
    """

    values: Array
    loss: Pieces
    weights: Array
    count: int
    variates: tuple[Array, ...] | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[1:]

    def rows(self, chosen: Array) -> Array:
        return (chosen[:, None] * self.count + np.arange(self.count)).ravel()

    def mean(self, values: Array) -> Array:
        weights = flat(self.weights)
        sums = np.vecdot(values.reshape(-1, *weights.shape), weights)
        return sums.reshape(-1, self.count).sum(axis=1)


def _has_joins(laws: Laws) -> Array:
    """Whether a switch comes to zero, perhaps only between the nodes."""
    joined = np.zeros(len(laws.values), dtype=bool)
    for switch in map(flat, laws.loss.switches):
        least, most = switch.min(axis=1), switch.max(axis=1)
        margin = (most - least) / min(laws.shape) ** 2
        joined |= (least <= margin) & (most > -margin)
    return joined.reshape(-1, laws.count).max(axis=1)


class Evaluation:
    """`order` is that of the corrections. `work` counts evaluations of a generator at a point.

    Given the `law_error`, in normal quantiles, it also finds the gaps that leave each quantile `undecided`.
    """

    def __init__(self, laws: Laws, measure: Measure, order: int, law_error: float | None = None) -> None:
        # The methods are made for a tail that is the smaller part.
        self.sign = -1 if measure.is_quantile and measure.share > 1 / 2 else 1
        if self.sign < 0:
            laws = replace(laws, values=-laws.values, loss=laws.loss.negated())
            measure = Measure(measure.level or 1 - measure.share, is_quantile=True, highest=True)
        self.laws, self.measure, self.order, self.work = laws, measure, order, 0.0
        self.mean = laws.mean(laws.values)
        self.centred = (flat(laws.values) - self.mean.repeat(laws.count)[:, None]).reshape(laws.values.shape)
        self.spread = np.sqrt(np.abs(laws.mean(np.square(self.centred))))
        self._reach = self.spread
        """The spread, or more where a piece may lie between the nodes."""
        self.law_error, self.undecided = law_error, np.zeros(len(self.mean))
        self._gapped, self._hidden = np.zeros((2, len(self.mean)), dtype=bool)

    def __call__(self, accuracy: Array, spacing: Array, unit: float) -> Array:
        """That of a normal law where it is near enough, blended into the true one so that nothing jumps.

        `spacing` is the one wanted between nodes, in standard deviations, and takes few values. `unit` is the
        size that the loss may have between the nodes, if it has joins there.
        """
        laws, measure, spread = self.laws, self.measure, self.spread
        joined = _has_joins(laws)
        slopes, unexplained = self._linear_part(laws.variates) if laws.variates else (None, spread)
        # The nodes may miss a piece, so a small spread proves nothing.
        self._reach = np.where(joined, np.maximum(spread, unit), spread)
        unexplained = np.where(joined, self._reach, unexplained)
        normal = self.mean + spread * measure.of_standard_normal
        trust = np.clip(unexplained / np.sqrt(measure.share) / (accuracy + 1e-300) - 1, 0, 1)
        true, left = normal.copy(), trust > 0
        stop_at = np.minimum(accuracy, _LOOSEST * self._reach)
        if laws.variates and slopes is not None and len(rows := np.flatnonzero(left & ~joined)):
            given = self.centred[rows], laws.variates, slopes[rows], spread[rows]
            values, errors, work = along_lines(*given, measure, stop_at[rows])
            true[rows] = self.mean[rows] + values
            scale = np.maximum(self._felt(spread[rows], true[rows]), 1)
            left[rows] = ~(errors <= _BOUND_SLACK * accuracy[rows] * scale)
            self.work += _LINES_COST * work
        if self.law_error is not None and (laws.count > 1 or joined.any()):
            self._gapped, self._hidden = may_have_gaps(laws.loss, laws.count, accuracy, self.order)
        for wanted in np.unique(spacing[left]).tolist():
            rest, shape = np.flatnonzero(left & (spacing == wanted)), self._finer_shape(wanted)
            chunks = min(ceil(len(rest) * laws.count * prod(shape) / _CHUNK), len(rest))
            for chosen in np.array_split(rest, chunks):
                true[chosen] = self._by_level_sets(chosen, shape, stop_at)
        return self.sign * np.where(trust < 1, normal + trust * (true - normal), true)

    def _felt(self, spread: Array, size: Array) -> Array:
        """Far tails can make up all of a spread, and do not move a quantile."""
        return np.minimum(spread, _HEAVIEST * (np.abs(size) + 1)) if self.measure.is_quantile else spread

    def leanings(self) -> list[Array]:
        """The covariance of the loss with each switch."""
        return [self.sign * self.laws.mean(self.centred * switch) for switch in self.laws.loss.switches]

    def _linear_part(self, variates: tuple[Array, ...]) -> tuple[Array, Array]:
        """Its slopes, and the deviation of the rest."""
        weights, centred = self.laws.weights.ravel(), flat(self.centred)
        nodes = np.array([each.ravel() for each in np.meshgrid(*variates, indexing="ij")])
        slopes = centred @ (nodes * weights / (np.square(nodes) @ weights)[:, None]).T
        rest = slopes @ nodes
        rest -= centred
        return slopes, np.sqrt(np.square(rest, out=rest) @ weights)

    def _finer_shape(self, spacing: float) -> tuple[int, ...]:
        laws = self.laws
        if laws.variates:
            return tuple(ceil(len(at) * max((at[1] - at[0]) / spacing, 1)) for at in laws.variates)
        if len(laws.shape) == 1:
            return laws.shape
        # Interpolated weights keep their sum only under a whole factor.
        weights, shape = np.abs(laws.weights).sum(axis=0), []
        for j, count in enumerate(laws.shape):
            marginal = np.moveaxis(weights, j, 0).reshape(count, -1).sum(axis=1)
            deviation = np.sqrt(np.cov(np.arange(count), aweights=marginal, bias=True))
            shape.append(count * int(np.clip(np.rint(1 / (deviation * spacing)), 1, _MOST_REFINEMENT)))
        return tuple(shape)

    def _on_first_lattice(self, chosen: Array) -> tuple[Pieces, Array]:
        laws, rows = self.laws, self.laws.rows(chosen)
        return laws.loss.of(rows), laws.weights[rows % len(laws.weights)]

    def _on_windows(self, chosen: Array, windows: Windows) -> tuple[Pieces, Array]:
        loss, weights = self._on_first_lattice(chosen)
        variates = self.laws.variates
        weights = windows.normal_weights(variates) if variates else windows.weights(weights, self.order)
        return windows.loss(loss, self.laws.shape, self.order), weights

    def _first_windows(self, loss: Pieces, weights: Array, shape: tuple[int, ...]) -> Windows:
        """Of that `shape`: around the tail on the axes where that is worth it, and else whole."""
        laws = self.laws
        first = Windows.whole(len(weights), laws.shape, laws.shape)
        narrower = first.narrowed(loss, weights, laws.count, self.measure.share, shape)
        whole = Windows.whole(len(weights), laws.shape, shape)
        short = narrower.gaps < (1 if laws.variates else _NARROWER) * whole.gaps
        low, high = np.where(short, narrower.low, whole.low), np.where(short, narrower.high, whole.high)
        return Windows(low, high, shape)

    def _by_level_sets(self, chosen: Array, shape: tuple[int, ...], accuracy: Array) -> Array:
        """On ever narrower windows, for as long as the tail fills little of one, as it does around a peak."""
        laws = self.laws
        loss, weights = self._on_first_lattice(chosen)
        if len(shape) == 1 and shape == laws.shape:
            return self._searched(loss, weights, chosen, accuracy)
        windows = self._first_windows(loss, weights, shape)
        found, places = np.empty(len(chosen)), np.arange(len(chosen))
        for remaining in range(_MOST_WINDOWS, 0, -1):
            loss, weights = self._on_windows(chosen[places], windows)
            going = (windows.gaps < Windows.whole(1, laws.shape, shape).gaps).any(axis=1) & (remaining > 1)
            if going.any():
                narrower = windows.narrowed(loss, weights, laws.count, self.measure.share, shape)
                going &= (narrower.gaps < _NARROWER * windows.gaps).any(axis=1)
            going = going.reshape(-1, laws.count).any(axis=1)
            if len(done := np.flatnonzero(~going)):
                if going.any():
                    rows = laws.rows(done)
                    loss, weights = loss.of(rows), weights[rows]
                found[places[done]] = self._searched(loss, weights, chosen[places[done]], accuracy)
            if not going.any():
                break
            places, windows = places[going], narrower.of(laws.rows(np.flatnonzero(going)))
        return found

    def _searched(self, loss: Pieces, weights: Array, chosen: Array, accuracy: Array) -> Array:
        count, found = self.laws.count, np.empty(len(chosen))
        joins = crossing_joins(loss, weights, count)
        for switch in np.unique(joins).tolist():
            own = np.flatnonzero(joins == switch)
            rows = self.laws.rows(own)
            given = (loss, weights) if len(own) == len(chosen) else (loss.of(rows), weights[rows])
            found[own] = self._of_mixtures(*given, switch, chosen[own], accuracy)
        return found

    def _tail(self, loss: Pieces, weights: Array, switch: int, chosen: Array, accuracy: Array) -> LevelSets:
        """After unfolding the `switch`, unless that is -1."""
        if switch >= 0:
            loss, weights = unfolded(loss, weights, switch, self.order)
        share, spread = self.measure.share, self._reach[chosen]
        negligible = _NEGLIGIBLE * share * accuracy[chosen] / (spread + accuracy[chosen])
        return LevelSets(loss, weights, len(weights) // len(chosen), negligible, self.order)

    def _coarser(self, loss: Pieces, weights: Array, factor: float) -> tuple[Pieces, Array]:
        shape = weights.shape[1:]
        windows = Windows.whole(len(weights), shape, tuple(max(int(factor * n), min(n, 3)) for n in shape))
        return windows.loss(loss, shape, self.order), windows.weights(weights, self.order)

    def _of_mixtures(
        self, loss: Pieces, weights: Array, switch: int, chosen: Array, accuracy: Array
    ) -> Array:
        from scipy.special import ndtr

        share, spread = self.measure.share, self._reach[chosen]
        tail = self._tail(loss, weights, switch, chosen, accuracy)
        tails = [tail]
        masses = ndtr(normal_quantile(share) + _GUESS_RANGE * np.array([-1, 0, 1]))
        high, guess, low = levels_at(tail.values, tail.weights, masses.tolist())
        rate = (high - low) / (2 * _GUESS_RANGE)
        start = Start(guess, rate, np.maximum(self._felt(spread, guess), rate), tail.atoms())
        found = search(tail, self.measure, start, accuracy[chosen])[0]
        if len(own := np.flatnonzero(self._hidden[chosen])):
            given = loss.of(self.laws.rows(own)), self.laws.count, accuracy[chosen[own]]
            self._gapped[chosen[own]] = may_have_gaps(*given, self.order)[0]
        if self.law_error is not None and self._gapped[chosen].any():
            tails += [self._tail(*self._coarser(loss, weights, f), switch, chosen, accuracy) for f in _RIVALS]
            least = self.law_error * float(normal_density(normal_quantile(share)))
            widths = undecided(tails, self.measure, replace(start, guess=found), accuracy[chosen], least)
            self.undecided[chosen] = widths * self._gapped[chosen]
        self.work += _LEVEL_SETS_COST * sum(each.work for each in tails)
        return found
