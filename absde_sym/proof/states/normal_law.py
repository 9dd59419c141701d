"""The mean and the covariance of a Gaussian state, and the directions in which its noise spreads."""

from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from ...language.branches import branched
from ...language.state import AffineState
from ...language.symbols import t
from ..algebra.flows import bounded_integral, flowed


@lru_cache(maxsize=128)
def normal_law(state: AffineState, start: sp.Expr, end: sp.Expr) -> tuple[sp.Matrix, sp.Matrix, sp.Matrix]:
    """M, c and C such that V(end), given V(start), is normal with mean M·V + c and covariance C."""
    r, inner = sp.Dummy(real=True), sp.Dummy(real=True)
    slope = state.slope.applyfunc(branched).xreplace({t: inner})
    offset, noise = (m.applyfunc(branched).xreplace({t: r}) for m in (state.offset, state.noise))
    if slope.is_diagonal():
        flow = sp.diag(*(sp.exp(bounded_integral(a, inner, r, end)) for a in slope.diagonal()))
    else:
        units = sp.eye(slope.rows)
        flow = sp.Matrix.hstack(*(flowed(slope, inner, units[:, k], r, end) for k in range(slope.rows)))
    mean, covariance = (
        sp.ImmutableMatrix(m).applyfunc(lambda e: sp.expand_mul(bounded_integral(e, r, start, end)))
        for m in (flow * offset, flow * noise * noise.T * flow.T)
    )
    return sp.ImmutableMatrix(flow.xreplace({r: start})), mean, covariance


def straightened(state: AffineState, x: Iterable[sp.Expr]) -> sp.Matrix:
    """V, given X."""
    return sp.Matrix([sp.log(c) if log else c for c, log in zip(x, state.logs)])


def bent(state: AffineState, v: Iterable[sp.Expr]) -> list[sp.Expr]:
    """X, given V."""
    return [sp.exp(c) if log else c for c, log in zip(v, state.logs)]


def directions(slope: sp.Matrix, noise: sp.Matrix) -> sp.Matrix:
    """Kalman's controllability matrix, for coefficients that are analytic in t.

    At all but isolated times, its columns span the directions that the noise has reached.
    """
    blocks = [noise]
    for _ in range(1, noise.rows):
        blocks.append(slope * blocks[-1] - blocks[-1].diff(t))
    return sp.Matrix.hstack(*blocks)
