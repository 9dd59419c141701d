"""The few numbers through which a regression sees the state."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from .model import Family
from .state import State
from .tape import per_path

_TEMPERATURE = 1.25
"""Times s/√(2 log k). With it, the smooth maximum of k arguments with independent normal moves of size s
weighs them about as the mean of their later maximum does, from k = 2 to 100."""
_COLDEST = 1e-9
"""Of the arguments' size, for when no time is left."""

Pullback = Callable[[Array], Array]


def minor_features(families: tuple[Family, ...]) -> Array:
    """For each feature, whether it only corrects another."""
    rows = ([False, True, True] if each.is_max else [each.is_minor] * len(each.tape) for each in families)
    return np.array([flag for flags in rows for flag in flags], dtype=bool)


@dataclass(frozen=True, eq=False)
class Softening:
    """τ log Σ exp((a + offsets)/τ), and how it changes when the temperature τ is halved or doubled."""

    offsets: Array
    temperature: float

    @staticmethod
    def fitted(now: Array, later: Array) -> "Softening":
        """A move that all the arguments share softens nothing. One that moves more is likelier to win."""
        moves, lead = later - now, np.sqrt(2 * np.log(len(now)))
        sizes = (moves - moves.mean(axis=0)).std(axis=1, keepdims=True)
        temperature = _TEMPERATURE * sizes.mean() / lead + _COLDEST * (1 + np.abs(now).mean())
        return Softening(lead * (sizes - sizes.mean()), float(temperature))

    def __call__(self, arguments: Array) -> tuple[Array, Pullback]:
        scaled = (arguments + self.offsets) / (2 * self.temperature)
        top = scaled.max(axis=0)
        scaled -= top
        hot = np.exp(scaled, out=scaled)
        mild = hot * hot
        terms = mild, mild * mild, hot
        sums = np.array([each.sum(axis=0) for each in terms])
        values = self.temperature * np.array([[1], [0.5], [2]]) * np.log(sums)
        values[1:] -= values[0]
        values[0] += 2 * self.temperature * top

        def pullback(weight: Array) -> Array:
            of_mild, of_cold, of_hot = np.array([weight[0] - weight[1] - weight[2], *weight[1:]]) / sums
            return (of_cold * mild + of_mild) * mild + of_hot * hot

        return values, pullback


@dataclass(frozen=True, eq=False)
class Features:
    """At one `time`, from which it is `remaining` to the next date or to T."""

    state: State
    families: tuple[Family, ...]
    softenings: tuple[Softening | None, ...]
    time: float
    remaining: float

    @staticmethod
    def fitted(
        state: State, families: tuple[Family, ...], time: float, stop: float, now: Array, later: Array
    ) -> "Features":
        """To a sample of the state `now`, and `later` at the time `stop`."""
        clock, ahead = np.full((1, 1), stop), state.mean_after(stop - time, now)

        def softening(family: Family) -> Softening:
            first = family.tape({"t": clock, "x": ahead if family.ahead else now})
            return Softening.fitted(first, family.tape({"t": clock, "x": later}))

        softenings = tuple(softening(each) if each.is_max else None for each in families)
        return Features(state, families, softenings, time, stop - time)

    def __call__(self, x: Array) -> tuple[Array, Pullback]:
        """The features, and the map from a function's derivatives in them to its gradient in x."""
        now = {"t": np.full((1, 1), self.time), "x": x}
        stop = np.full((1, 1), self.time + self.remaining)
        ahead = {"t": stop, "x": self.state.mean_after(self.remaining, x)}
        traces = [each.tape.trace(ahead if each.ahead else now) for each in self.families]
        softened = [
            soften(trace[-1]) if soften else (per_path(trace[-1], x.shape[1]), np.asarray)
            for soften, trace in zip(self.softenings, traces)
        ]

        def pullback(weight: Array) -> Array:
            gradient, first = np.zeros(x.shape), 0
            stretch = np.exp(self.state.growth[0] * self.remaining)[:, None]
            for family, trace, (values, inner) in zip(self.families, traces, softened):
                own = family.tape.gradient(trace, inner(weight[first : first + len(values)]), ["x"])["x"]
                gradient += own * stretch if family.ahead and self.state.growth[0].any() else own
                first += len(values)
            return gradient

        return np.concatenate([np.empty((0, x.shape[1])), *(values for values, _ in softened)]), pullback
