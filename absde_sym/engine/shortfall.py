"""Expected shortfall of a loss that is known at uniform quadrature nodes and need not be monotone."""

import numpy as np

from .model import Array
from .steps import corrections


def _above(excess: Array, weights: Array, values: Array | None, order: int) -> tuple[Array, Array]:
    """For each row, the probability that `excess` is positive and the integral of `values` there."""
    values = excess if values is None else values
    inside = np.where(excess > 0, weights, 0)
    row, columns, fix = corrections(excess, order)
    fix = fix * weights[row[:, None], columns]
    mass = inside.sum(axis=1) + np.bincount(row, fix.sum(axis=1), len(excess))
    extra = np.bincount(row, (fix * values[row[:, None], columns]).sum(axis=1), len(excess))
    return mass, np.einsum("rj,rj->r", inside, values) + extra


def _bracket(loss: Array, weights: Array, share: float) -> tuple[Array, Array, Array, Array]:
    """A guess of the quantile from the sorted nodes, bounds on it, and the density there."""
    rows, last = np.arange(len(loss)), loss.shape[1] - 1
    order = np.argsort(-loss, axis=1, kind="stable")
    sorted_weights = np.take_along_axis(weights, order, axis=1)
    cumulative = np.cumsum(sorted_weights, axis=1) - sorted_weights / 2
    place = (cumulative < share).sum(axis=1)

    def node(offset: int) -> tuple[Array, Array]:
        at = np.clip(place + offset, 0, last)
        return loss[rows, order[rows, at]], cumulative[rows, at]

    (upper, before), (lower, after) = node(-1), node(0)
    fraction = np.nan_to_num(np.log(share / before) / np.log(after / before), posinf=0, neginf=0).clip(0, 1)
    (top, least), (bottom, most) = node(-2), node(1)
    low, high = node(4)[0], node(-5)[0]
    guess, density = upper + fraction * (lower - upper), share * np.log(most / least) / (top - bottom)
    # A tail that is a small cap around a maximum can fall between two nodes. Treat it as a parabola.
    summit = order[:, 0].clip(1, last - 1)
    before, here, after = (loss[rows, summit + k] for k in (-1, 0, 1))
    bend = 2 * here - before - after
    capped = (weights[rows, summit] > share / 3) & (bend > 0) & (summit == order[:, 0])
    peak, depth = here + (after - before) ** 2 / (8 * bend), bend / 8 * (share / weights[rows, summit]) ** 2
    high = np.where(place <= 5, np.maximum(high, here + np.abs(bend)), high)
    guess = np.where(capped, peak - depth, guess).clip(low, high)
    return guess, low, high, np.where(capped, share / (2 * depth), density)


def shortfall(
    loss: Array, blended: Array | None, weights: Array, level: float, order: int, accuracy: Array
) -> Array:
    """min over q of q + E[max(loss - q, 0)]/(1 - level), for each row (Rockafellar and Uryasev's form).

    An error in the minimizing quantile enters only squared. `blended` is the loss with its own kinks
    weighed for summation, if it has any. Each row has its own `accuracy`.
    """
    weights, share = np.broadcast_to(weights, loss.shape), 1 - level
    if level == 0 or loss.shape[1] == 1:
        return np.einsum("rj,rj->r", weights, loss if blended is None else blended)
    quantile, low, high, density = _bracket(loss, weights, share)
    result, active = np.empty(len(loss)), np.arange(len(loss))
    last = None
    for iteration in range(40):
        values = None if blended is None else blended[active] - quantile[:, None]
        mass, tail = _above(loss[active] - quantile[:, None], weights[active], values, order)
        surplus = mass - share
        low, high = np.where(surplus > 0, quantile, low), np.where(surplus > 0, high, quantile)
        if last is not None:
            density = (last[1] - surplus) / (quantile - last[0])
        step = surplus / density
        secant = (low < quantile + step) & (quantile + step < high) & (iteration < 4 or iteration % 2 == 0)
        step = np.where(secant, step, (low + high) / 2 - quantile)
        gain = surplus * step / (2 * share)
        result[active] = quantile + tail / share - np.where(secant, gain, 0)
        # The secant's estimate of what is left to gain is itself good to a digit or more.
        going = np.abs(gain) * np.where(secant & (np.abs(surplus) < 0.05 * share), 0.1, 2) > accuracy[active]
        if not going.any():
            break
        active, low, high, last = active[going], low[going], high[going], (quantile[going], surplus[going])
        quantile = (quantile + step)[going]
    return result
