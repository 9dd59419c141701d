"""Expected shortfall of a loss that is known at uniform quadrature nodes and need not be monotone."""

import numpy as np

from ..arrays import Array
from ..heaviside import corrections, crossings
from ..polynomials import cell_weights
from .segments import Segments

_MOST_STEPS = 40


class _Tails:
    """Integrals of the weight, and of the weighted loss, over the part of each row above a level.

    `weights` has a row for each segment.
    """

    def __init__(self, segments: Segments, weights: Array, order: int) -> None:
        self.segments, self.order = segments, order
        self.integrands = np.empty((2, *segments.values.shape))
        self.integrands[0] = weights
        np.multiply(self.integrands[0], segments.values, out=self.integrands[1])
        self.sums = np.cumsum(self.integrands, axis=2)
        self.at_low, self.at_high = np.zeros((2, len(segments.row))), self.sums[:, :, -1].copy()
        # A segment that starts at a join follows one that ends there.
        if len(joins := np.flatnonzero(segments.low >= 0)):
            self.at_low[:, joins] = self._up_to(joins, segments.low[joins])
            self.at_high[:, joins - 1] = self._up_to(joins - 1, segments.low[joins])

    def _up_to(self, segment: Array, positions: Array) -> Array:
        count = self.sums.shape[2]
        cell, columns, fix = corrections(positions, count, self.order)
        around = self.integrands.reshape(2, -1).take(segment[:, None] * count + columns, axis=1)
        return self.sums[:, segment, cell] - np.einsum("irk,rk->ir", around, fix)

    def beyond(self, places: Array, upper: bool, share: float) -> tuple[Array, Array]:
        """For one place in each row: the mean loss in the tail that starts there, and the loss there."""
        segments, place = self.segments, places[self.segments.row]
        own = ((segments.low <= place) & (place < segments.high)).nonzero()[0]
        whole = (segments.low > place) if upper else (segments.high <= place)
        parts = (self.at_high - self.at_low) * whole
        middle = self._up_to(own, places)
        parts[:, own] = self.at_high[:, own] - middle if upper else middle - self.at_low[:, own]
        mass, total = (np.bincount(segments.row, part) for part in parts)
        first, weights = cell_weights(places, self.order)
        columns = (first[:, None] + np.arange(self.order)).clip(0, segments.values.shape[1] - 1)
        quantile = np.vecdot(segments.values[own[:, None], columns], weights)
        return (total + (share - mass) * quantile) / share, quantile

    def above(self, rows: Array, levels: Array) -> tuple[Array, Array]:
        """For increasing `rows`: the probability that the loss exceeds each level, and its mean excess."""
        segments = self.segments
        place = np.searchsorted(rows, segments.row).clip(max=len(rows) - 1)
        chosen = np.flatnonzero(rows[place] == segments.row)
        place = place[chosen]
        excess = segments.values[chosen] - levels[place, None]
        ends = self.at_high[:, chosen] * (excess[:, -1] > 0) - self.at_low[:, chosen] * (excess[:, 0] > 0)
        index, positions, signs = crossings(excess, self.order)
        segment = chosen[index]
        roots = self._up_to(segment, positions.clip(segments.low[segment], segments.high[segment]))
        owners, parts = np.append(place, place[index]), np.hstack([ends, -signs * roots])
        mass, total = (np.bincount(owners, part, len(rows)) for part in parts)
        return mass, total - levels * mass


def _bracket(loss: Array, weights: Array, share: float, laws: int) -> tuple[Array, Array, Array, Array]:
    """From the sorted nodes of so many `laws`: a guess of the quantile, bounds, and the density there."""
    rows, last = np.arange(len(loss)), loss.shape[1] - 1
    falling = np.argsort(-loss, axis=1, kind="stable")
    sorted_weights = np.take_along_axis(weights, falling, axis=1)
    cumulative = np.cumsum(sorted_weights, axis=1) - sorted_weights / 2
    place = (cumulative < share).sum(axis=1)

    def node(offset: int | Array) -> tuple[Array, Array]:
        at = np.clip(place + offset, 0, last)
        return loss[rows, falling[rows, at]], cumulative[rows, at]

    (upper, before), (lower, after) = node(-1), node(0)
    fraction = np.nan_to_num(np.log(share / before) / np.log(after / before), posinf=0, neginf=0).clip(0, 1)
    (top, least), (bottom, most) = node(-2), node(1)
    # Beside an atom the next nodes in order may weigh nothing, so the bounds allow for heavy ones too.
    slack = laws * weights.max(axis=1, keepdims=True)
    earlier, later = ((cumulative < share + side * 1.5 * slack).sum(axis=1) - place for side in (-1, 1))
    low, high = node(np.maximum(later, 4))[0], node(np.minimum(earlier - 1, -5))[0]
    guess = upper + fraction * (lower - upper)
    density = share * np.log(most / least) / (top - bottom)
    # A tail that is a small cap around a maximum can fall between two nodes. Treat it as a parabola.
    summit = falling[:, 0].clip(1, last - 1)
    left, here, right = (loss[rows, summit + k] for k in (-1, 0, 1))
    bend = 2 * here - left - right
    capped = (weights[rows, summit] > share / 3) & (bend > 0) & (summit == falling[:, 0])
    peak = here + (right - left) ** 2 / (8 * bend)
    depth = bend / 8 * (share / weights[rows, summit]) ** 2
    high = np.where(place <= 5, np.maximum(high, here + np.abs(bend)), high)
    guess = np.where(capped, peak - depth, guess).clip(low, high)
    return guess, low, high, np.where(capped, share / (2 * depth), density)


def monotone_shortfall(
    segments: Segments, weights: Array, places: Array, share: float, order: int
) -> tuple[Array, Array]:
    """An upper bound on the shortfall of a loss with joins, and by how much it may be too high.

    It is exact for a monotone loss. The upper and the lower tail start at the columns of `places`.
    """
    tails = _Tails(segments, weights[segments.row], order)
    upper, lower = (tails.beyond(places[:, side], side == 0, share) for side in (0, 1))
    mean, quantile = np.where(upper[0] >= lower[0], upper, lower)
    bound = quantile + tails.above(np.arange(len(places)), quantile)[1] / share
    return bound, bound - mean


def shortfall(
    loss: Array, segments: Segments, weights: Array, level: float, order: int, accuracy: Array
) -> Array:
    """min over q of q + E[max(loss - q, 0)]/(1 - level), for each row (Rockafellar and Uryasev's form).

    The function is convex in q, with a corner wherever the loss has an atom. A secant step finds a smooth
    minimum, and the meeting of two tangents a corner. Each row has its own `accuracy`.
    """
    if loss.shape[1] == 1:
        return loss[:, 0]
    weights = np.broadcast_to(weights, loss.shape)
    return _minimum(_Tails(segments, weights[segments.row], order), loss, weights, level, accuracy)


def mixture_shortfall(
    loss: Array, segments: Segments, weights: Array, level: float, order: int, accuracy: Array
) -> Array:
    """The same for a mixture of laws. Their rows follow one another, and their weights sum to one."""
    count = len(accuracy)
    by_row = np.argsort(segments.row % count, kind="stable")
    rows = segments.row[by_row]
    merged = Segments(rows % count, segments.low[by_row], segments.high[by_row], segments.values[by_row])
    tails = _Tails(merged, weights[rows], order)
    loss, weights = (np.hstack(np.split(each, len(loss) // count)) for each in (loss, weights))
    return _minimum(tails, loss, weights, level, accuracy)


def _minimum(tails: _Tails, loss: Array, weights: Array, level: float, accuracy: Array) -> Array:
    segments, share, active = tails.segments, 1 - level, np.arange(len(loss))
    if level == 0:
        return np.bincount(segments.row, (tails.at_high - tails.at_low)[1])
    quantile, low, high, density = _bracket(loss, weights, share, loss.shape[1] // segments.values.shape[1])
    # Rows: a bound on the quantile, and the value and slope there once they are known.
    below, above = (np.stack([end, end * np.nan, end * np.nan]) for end in (low, high))
    result, last = np.empty(len(loss)), None
    for iteration in range(_MOST_STEPS):
        mass, excess = tails.above(active, quantile)
        value, slope = quantile + excess / share, 1 - mass / share
        here = np.stack([quantile, value, slope])
        below, above = np.where(slope < 0, here, below), np.where(slope < 0, above, here)
        curvature = density / share if last is None else (slope - last[2]) / (quantile - last[0])
        newton = quantile - slope / curvature
        smooth = (below[0] < newton) & (newton < above[0]) & (iteration < 3 or iteration % 2 == 0)
        width = above[0] - below[0]
        meeting = ((below[1] - above[1] + above[2] * width) / (above[2] - below[2])).clip(0, width)
        untried = np.where(slope < 0, above[0], below[0])
        quantile = np.where(smooth, newton, np.where(np.isnan(meeting), untried, below[0] + meeting))
        gain = slope * (here[0] - quantile) / 2
        best, least = np.fmin(below[1], above[1]), below[1] + below[2] * meeting
        result[active] = np.fmax(np.fmin(best, np.where(smooth, value - gain, best)), np.minimum(least, best))
        # The secant's estimate of what is left to gain is itself good to a digit or more.
        left = np.abs(gain) * np.where(smooth & (np.abs(slope) < 0.05), 0.1, 4)
        going = np.fmin(left, best - least) > accuracy[active]
        if not going.any():
            break
        active, quantile = active[going], quantile[going]
        below, above, last = below[:, going], above[:, going], here[:, going]
    return result
