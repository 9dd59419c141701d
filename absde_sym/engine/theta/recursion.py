"""The backward recursion of Hu and Jiang's scheme. With E the expectation given time t_n:

    Ȳ_n = E[Y_n+1 + Δt·f⁻_n+1]                                        the predictor
    Z_n = E[(Y_n+1 + (1 - θ2)/θ3·Δt·f_n+1)·ΔW]/Δt
    Y_n = E[Y_n+1 + (1 - θ1)·Δt·f_n+1] + θ1·Δt·f_n(Ȳ_n, Z_n)          the corrector

f interpolates each delay between the two levels around it, and f⁻ takes the earlier one. Obstacles then
move Ȳ_n and Y_n between them. An exercise date between two levels cuts that step in two.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ..expectations.generator import Generator
from ..obstacles import Bounds
from .levels import SNAP
from .one_step import OneStep

_PUSH = 1e-9
"""A smaller move, relative to Y, is only the noise of a solution that runs beside its obstacle."""
_CHECKS = 12
"""The Lipschitz constant is observed at least this often, and at least at every eighth step."""


@dataclass
class Recursion:
    """`rate` is the largest Lipschitz constant in Y that has been observed in the part `crop` of the grid."""

    theta: tuple[float, float, float]
    one_step: OneStep
    m: int
    crop: tuple[slice, ...]
    rate: float
    bounds: Bounds | None
    contact: Array | None = None
    """Where the obstacles pushed the last Y: -1 for the lower and 1 for the upper."""

    def fields(self, field: Array, times: Array, generators: Iterator[Generator]) -> Iterator[Array]:
        """The field at each of the decreasing `times`, of which the first is `field`.

        At an exercise date there are two: the one after the choice, and then the one before it.
        """
        m, bounds = self.m, self.bounds
        period = 1 + min((len(times) - 1) // _CHECKS, 7)
        reflects = bounds is not None and bounds.obstacles.dates is None
        dt, mixing = 0.0, np.empty(0)
        yield field
        generator, predicted = next(generators), None
        for n, (end, start) in enumerate(zip(times.tolist(), times[1:].tolist())):
            if abs(end - start - dt) > SNAP * dt:
                dt, mixing = end - start, self._mixing(end - start)
            y, f, f_minus = field[:m], generator(field), generator(field, floor=True)
            if predicted is not None and n % period == 0:
                self._observe(y, f, *predicted)
            integrands = mixing.dot(np.concatenate([y, f_minus, f]).reshape(3, -1)).reshape(-1, *y.shape[1:])
            means, z = self.one_step(start, end, integrands, 2 * m)
            # On a large grid these would set the peak of the memory.
            del y, f, f_minus, integrands
            generator = next(generators)
            y_bar = self._reflected(start, means[:m]) if reflects else means[:m]
            f_bar = generator(np.concatenate([y_bar, z]))
            y = means[m:] + self.theta[0] * dt * f_bar
            field = np.concatenate([self._reflected(start, y) if reflects else y, z])
            predicted = y_bar, f_bar
            yield field
            if bounds and bounds.is_date(start):
                field, predicted = bounds.space.with_gradient(bounds.exercised(start, y), start), None
                yield field

    def _mixing(self, dt: float) -> Array:
        """From Y, f⁻ and f to the integrands of the predictor, of the corrector and of Z."""
        theta1, theta2, theta3 = self.theta
        return np.array([[1, dt, 0], [1, 0, (1 - theta1) * dt], [1, 0, (1 - theta2) * dt / theta3]])

    def _reflected(self, time: float, y: Array) -> Array:
        assert self.bounds is not None
        moved = y.clip(*self.bounds.at(time))
        self.contact = np.sign(y - moved) * (np.abs(y - moved) > _PUSH * (1 + np.abs(y)))
        return moved

    def _observe(self, y: Array, f: Array, y_bar: Array, f_bar: Array) -> None:
        """The predicted and the corrected values differ in Y alone, so they give a difference quotient."""
        crop = self.crop
        sizes = np.abs([f[crop] - f_bar[crop], y[crop] - y_bar[crop], y[crop]]).reshape(3, -1)
        change, cause, size = sizes.max(axis=1).tolist()
        self.rate = max(self.rate, change / (cause + 1e-9 * size + 1e-300))
