"""Û, the change in û at a jump or a switch, on each path.

As Z is the mean of Y·ΔW/Δt, so U is that of Y·(ΔN - rate·Δt)/(rate·Δt). That holds mark by mark if the mark
at which U is read is the one with which the path then jumps.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from .model import Channel
from .state import Jumps
from .surrogate import Surrogate


@dataclass(frozen=True)
class Changes:
    """At one node. `u` has a row of channels for each Y, and `weights` and `is_silent` one for each channel.

    A channel is silent on a path on which it cannot fire.
    """

    marks: Array
    u: Array
    weights: Array
    is_silent: Array

    def errors(self, move: Array) -> Array:
        """Numbers whose conditional mean is U - Û, from those whose mean is Y - Ŷ after the step."""
        return (move[:, None] * self.weights).reshape(self.u.shape)


def _fired(channel: Channel, clock: Array, x: Array, jumps: list[Jumps], marks: Array) -> Array:
    """How often, on each path. Its marks are written into `marks`."""
    counts = np.zeros(x.shape[1])
    for each in jumps:
        if each.source is not channel.source:
            continue
        before = x[:, each.paths]
        move = each.source.landing(clock, before, each.marks) - before
        is_own = np.isclose(move, channel.landing(clock, before, each.marks) - before, atol=0).all(axis=0)
        counts[each.paths[is_own]] += 1
        marks[:, each.paths[is_own]] = each.marks[:, is_own]
    return counts


def changes_at(
    surrogate: Surrogate,
    channels: tuple[Channel, ...],
    node: int,
    x: Array,
    y: Array,
    jumps: list[list[Jumps]],
    random: np.random.Generator,
) -> Changes:
    """`jumps` are those of every step."""
    clock, length, count = surrogate.mesh.clock(node), surrogate.mesh.lengths[node], x.shape[1]
    u, shown = np.zeros((len(y), len(channels), count)), [np.empty((0, count))]
    weights, rates = np.zeros((2, len(channels), count))
    for c, channel in enumerate(channels):
        marks = channel.source.draw(count, random)
        rates[c] = channel.rate({"x": x})
        counts = _fired(channel, clock, x, jumps[node] if node < len(jumps) else [], marks)
        expected = rates[c] * length
        np.divide(counts - expected, expected, out=weights[c], where=expected > 0)
        landing = channel.landing(clock, x, marks)
        u[:, c] = np.where((landing == x).all(axis=0), 0, surrogate.at(node, landing, with_z=False).y - y)
        shown.append(marks[: channel.marks])
    return Changes(np.concatenate(shown), u.reshape(-1, count), weights, rates == 0)
