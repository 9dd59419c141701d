"""Recognize the states whose transition law is Gaussian, directly or after taking logarithms."""

from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from ..errors import ProblemError
from .equation import Equation
from .symbols import t


@dataclass(frozen=True)
class AffineState:
    """dV = (slope·V + offset) dt + noise·dW, where V[j] is log X[j] if `logs[j]` and X[j] otherwise."""

    logs: tuple[bool, ...]
    slope: sp.ImmutableMatrix
    offset: sp.ImmutableMatrix
    noise: sp.ImmutableMatrix

    @property
    def is_homogeneous(self) -> bool:
        return not any(matrix.has(t) for matrix in (self.slope, self.offset, self.noise))


def _recognize(equation: Equation) -> AffineState | None:
    xs = equation.x
    vs = [sp.Dummy(real=True) for _ in xs]
    logs = tuple(equation.sigma[j, :].has(*xs) for j in range(equation.d))
    if any(log and start.is_nonpositive for log, start in zip(logs, equation.x0)):
        return None
    change = {x: sp.exp(v) if log else v for x, v, log in zip(xs, vs, logs)}
    noise, drift = [], []
    for j, log in enumerate(logs):
        scale = change[xs[j]] if log else 1
        row = [sp.expand_mul(entry.xreplace(change) / scale) for entry in equation.sigma[j, :]]
        correction = sum(entry**2 for entry in row) / 2 if log else 0
        noise.append(row)
        drift.append(sp.expand_mul(equation.drift[j].xreplace(change) / scale) - correction)
    if not all(entry.is_polynomial(*vs) for entry in drift):
        return None
    slope = sp.ImmutableMatrix(drift).jacobian(vs)
    if slope.has(*vs) or sp.Matrix(noise).has(*vs):
        return None
    offset = sp.ImmutableMatrix(drift).xreplace(dict.fromkeys(vs, sp.S.Zero))
    return AffineState(logs, slope, offset, sp.ImmutableMatrix(noise))


@lru_cache(maxsize=128)
def affine_state(equation: Equation) -> AffineState | None:
    """The Gaussian form of the state, or None for any other one-dimensional diffusion."""
    state = _recognize(equation)
    if equation.d > 1 and (state is None or not state.is_homogeneous):
        raise ProblemError(
            f"The state with drift {list(equation.drift)} and diffusion {equation.sigma.tolist()} is not "
            "supported. With d > 1, use Brownian motion with drift, Ornstein-Uhlenbeck or geometric Brownian "
            "motion (from a positive x0), with coefficients that do not depend on t."
        )
    return state
