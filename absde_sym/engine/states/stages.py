"""The linear system of a Radau step, for an operator that can only be inverted roughly."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.krylov import minimal_residual
from ...numerics.radau import Radau, over_stages
from .operator import Operator
from .resolvent import Solve

_MOST_DIRECTIONS = 16
"""Before the iteration starts again. Each holds two copies of the stages."""
PRODUCT_COST = 3
"""Measured: of one step of the iteration, in uses of L."""
_GAIN = 0.02
"""By which one solve reduces the residual. More would be lost on the generator's part of it."""


@dataclass
class Stages:
    """`solve` is the operator's resolvent for this `step` and `jacobian`. `products` counts the uses of L."""

    rule: Radau
    step: float
    operator: Operator
    coefficients: Any
    solve: Solve
    jacobian: Array | None = None
    products: int = 0

    def correction(self, residual: Array, allowed: Array) -> Array:
        """Newton's update, with an error that is small beside itself or else below `allowed`."""
        update = self.rule.correction(residual, self.solve)
        if not self.operator.inverts_roughly:
            return update

        def product(scaled: Array) -> Array:
            self.products += 1
            values = scaled * allowed
            image = over_stages(self.rule.derivative / self.step, values)
            image -= self.operator.apply(values, self.coefficients)
            if self.jacobian is not None:
                image -= np.einsum("ik...,ks...->is...", self.jacobian[:, : len(values)], values)
            return self.rule.correction(image, self.solve) / allowed

        update /= allowed
        enough = max(_GAIN * np.abs(update).max(), 1.0)
        return minimal_residual(product, update, enough, _MOST_DIRECTIONS) * allowed
