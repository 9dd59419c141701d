"""The backward recursion of Hu and Jiang's scheme. With E the expectation given time t_n:

    Ȳ_n = E[Y_n+1 + Δt·f⁻_n+1]                                        the predictor
    Z_n = E[(Y_n+1 + (1 - θ2)/θ3·Δt·f_n+1)·ΔW]/Δt
    Y_n = E[Y_n+1 + (1 - θ1)·Δt·f_n+1] + θ1·Δt·f_n(Ȳ_n, Z_n)          the corrector

f interpolates each delay between the two levels around it, and f⁻ takes the earlier one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ..expectations.generator import Generator
from .one_step import OneStep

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

    def fields(self, field: Array, times: Array, generators: Iterator[Generator]) -> Iterator[Array]:
        """The field at each of the decreasing `times`, of which the first is `field`."""
        (theta1, theta2, theta3), m, steps = self.theta, self.m, len(times) - 1
        dt, period = times.item(0) / steps, 1 + min(steps // _CHECKS, 7)
        # From Y, f⁻ and f to the integrands of the predictor, of the corrector and of Z.
        mixing = np.array([[1, dt, 0], [1, 0, (1 - theta1) * dt], [1, 0, (1 - theta2) * dt / theta3]])
        yield field
        generator, predicted = next(generators), None
        for n, (end, start) in enumerate(zip(times.tolist(), times[1:].tolist())):
            y, f, f_minus = field[:m], generator(field), generator(field, floor=True)
            if predicted is not None and n % period == 0:
                self._observe(y, f, *predicted)
            integrands = mixing.dot(np.concatenate([y, f_minus, f]).reshape(3, -1)).reshape(-1, *y.shape[1:])
            means, z = self.one_step(start, end, integrands, 2 * m)
            # On a large grid these would set the peak of the memory.
            del y, f, f_minus, integrands
            generator = next(generators)
            f_bar = generator(np.concatenate([means[:m], z]))
            field, predicted = np.concatenate([means[m:] + theta1 * dt * f_bar, z]), (means[:m], f_bar)
            yield field

    def _observe(self, y: Array, f: Array, y_bar: Array, f_bar: Array) -> None:
        """The predicted and the corrected values differ in Y alone, so they give a difference quotient."""
        crop = self.crop
        change, cause = np.abs(f[crop] - f_bar[crop]).max(), np.abs(y[crop] - y_bar[crop]).max()
        self.rate = max(self.rate, change / (cause + 1e-9 * np.abs(y[crop]).max() + 1e-300))
