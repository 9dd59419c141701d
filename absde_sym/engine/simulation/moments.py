"""Means and their sampling errors, gathered batch by batch."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array


@dataclass(frozen=True)
class Moments:
    """`squares` is the sum of squared deviations, and `extreme` the largest of them in any batch."""

    count: int
    mean: Array
    squares: Array
    extreme: Array

    @staticmethod
    def of(samples: Array) -> "Moments":
        mean = samples.mean(axis=-1)
        squares = (samples - mean[..., None]) ** 2
        return Moments(samples.shape[-1], mean, squares.sum(axis=-1), squares.max(axis=-1))

    def __add__(self, other: "Moments") -> "Moments":
        """By the update of Chan, Golub and LeVeque."""
        count, gap = self.count + other.count, other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * self.count * other.count / count
        mean = self.mean + gap * other.count / count
        return Moments(count, mean, squares, np.maximum(self.extreme, other.extreme))

    @property
    def variance(self) -> Array:
        return self.squares / (self.count - 1)

    @property
    def standard_error(self) -> Array:
        return np.sqrt(self.variance / self.count)


Tally = dict[str, Moments]


def merged(tally: Tally, new: Tally) -> Tally:
    return tally | {name: tally[name] + each if name in tally else each for name, each in new.items()}
