"""Exponential moments of a process y whose drift and variance are affine in factors v that are bounded below.

Let w be the sum of the factors, and V = exp(p·y + λ(t)·w) with λ ≥ 0. Then (∂/∂t + L)V/V is at most a
constant plus Σ v·(λ' + a + b·λ + c·λ²). If the Riccati equation -λ' = a + b·λ + c·λ² with λ(T) = 0 does not
explode on [0, T], V is a supermartingale but for a constant rate, so E[sup exp(q·y)] is finite for q < p.
"""

from dataclasses import dataclass, replace

import sympy as sp

from ...language.equation import Vector
from ..algebra.cases import has_sign
from ..algebra.conditions import Conditions
from ..algebra.growth import BOUNDED, Growth
from ..algebra.points import sign_at
from ..algebra.region import upper_bound
from ..algebra.terms import ZERO, coefficients

A_LITTLE = sp.Dummy("ε", positive=True)
"""Some positive number, which may depend on the parameters and the horizon."""

_HIGHEST, _BISECTIONS = sp.Integer(64), 12
"""The orders that are tried are the multiples of 1/64 below 64."""


@dataclass(frozen=True)
class Ito:
    """A process with this drift and this row of the diffusion."""

    drift: sp.Expr
    noise: Vector

    def covariance(self, other: "Ito") -> sp.Expr:
        return sp.Add(*(a * b for a, b in zip(self.noise, other.noise)))


def _lasts(a: sp.Expr, b: sp.Expr, c: sp.Expr, T: sp.Expr) -> bool:
    """Whether the solution of λ' = a + b·λ + c·λ² from zero is certainly finite until T, for c ≥ 0."""
    discriminant = b**2 - 4 * a * c
    if a <= 0 or c == 0 or (discriminant >= 0 and b < 0):
        return True
    root = sp.sqrt(abs(discriminant), evaluate=False)
    if discriminant < 0:
        explosion = (sp.pi - 2 * sp.atan(b / root, evaluate=False)) / root
    else:
        explosion = sp.log((b + root) / (b - root), evaluate=False) / root if discriminant else 2 / b
    return T.is_number and sign_at(sp.Add(explosion, -T, evaluate=False), {}) == 1


def _slopes(expr: sp.Expr, factors: Vector, growth: Growth) -> list[sp.Expr] | None:
    """The coefficient of each factor, if they and the remainder are bounded."""
    rest, slopes = sp.expand(expr), list[sp.Expr]()
    for v in factors:
        if (line := coefficients(rest, v, 1)) is None:
            return None
        rest, slope = line
        slopes.append(slope)
    return slopes if all(growth.of(each) == BOUNDED for each in (rest, *slopes)) else None


def _highest(bounds: list[list[sp.Expr]], T: sp.Expr) -> sp.Expr:
    """An order for which the equation lasts, given bounds on each factor's part in each coefficient."""
    drift, variance, cross, own_drift, own_variance = bounds
    low, high = ZERO, _HIGHEST
    for _ in range(_BISECTIONS):
        p = (low + high) / 2
        a = max(p * m + p**2 * s / 2 for m, s in zip(drift, variance))
        b = max(p * g + k for g, k in zip(cross, own_drift))
        low, high = (p, high) if _lasts(a, b, max(ZERO, *own_variance) / 2, T) else (low, p)
    return low


def exponential_moments(y: Ito, w: Ito, factors: Vector, growth: Growth, T: sp.Expr) -> sp.Expr:
    """E[sup exp(p·y)] over [0, T] is finite for every p below this."""
    # A moment that the proof may not need must not narrow the parameters for which it holds.
    region = replace(growth.region, conditions=Conditions())
    growth = replace(growth, region=region)
    own = [_slopes(each, factors, growth) for each in (y.drift, y.covariance(y))]
    if own[0] is None or own[1] is None:
        return ZERO
    if not any(own[1]) and all(has_sign(-m, region, weak=True) for m in own[0]):
        return sp.oo
    others = [_slopes(each, factors, growth) for each in (y.covariance(w), w.drift, w.covariance(w))]
    if None in others:
        return ZERO
    bounds = [[upper_bound(slope, region) for slope in slopes or ()] for slopes in own + others]
    limit = ZERO if any(sp.oo in each for each in bounds) else _highest(bounds, T)
    # If a ≤ 0 at p = 1, it is small just beyond, and then the equation lasts as long as we like.
    rates = (sp.expand(m + s / 2) for m, s in zip(own[0], own[1]))
    if limit <= 1 and all(has_sign(-rate, region, weak=True) for rate in rates):
        return 1 + A_LITTLE
    return limit
