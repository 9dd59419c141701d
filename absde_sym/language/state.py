"""Recognize the states whose transition law is Gaussian, directly or after taking logarithms."""

from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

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


def is_geometric(equation: Equation, axis: int) -> bool:
    """By the noise in any regime or, where there is none, by the jumps."""
    rows = [each.sigma[axis, :] for each in equation.regimes]
    if not all(row.is_zero_matrix for row in rows):
        return any(row.has(*equation.x) for row in rows)
    sizes = [source.size[axis] for each in equation.regimes for source in each.jumps]
    return any(sizes) and all(size.xreplace({equation.x[axis]: sp.S.Zero}) == 0 for size in sizes)


def _recognize(equation: Equation, logs: tuple[bool, ...]) -> AffineState | None:
    xs = equation.x
    vs = [sp.Dummy(real=True) for _ in xs]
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
def affine_states(equation: Equation) -> tuple[AffineState, ...]:
    """Between its jumps, the Gaussian form of the state in each regime, all with the same `logs`.

    It is empty for any other state.
    """
    logs = tuple(is_geometric(equation, axis) for axis in range(equation.d))
    states = [_recognize(each, logs) for each in equation.regimes]
    return tuple(filter(None, states)) if all(states) else ()


def affine_state(equation: Equation) -> AffineState | None:
    """The same in the first regime, or None."""
    return next(iter(affine_states(equation)), None)
