"""Feller's test at one end of a one-dimensional diffusion, from the leading powers of its coefficients.

With y the distance to the end, let dy = β·y**p dt + √(s·y**q) dW to leading order. If p = q - 1, the
scale density is y**-κ and the speed density y**(κ - q), with κ = 2β/s. If p is larger, κ = 0. The end is
then reached exactly if κ < 1 and q < 2. If p is smaller, the drift decides.
"""

from dataclasses import dataclass, replace

import sympy as sp

from ...language.limits import leading_term
from ...language.symbols import t
from ..algebra.cases import certain_sign
from ..algebra.region import Region
from .state import Boundary, End


@dataclass(frozen=True)
class Local:
    """The leading terms. A coefficient that vanishes identically has an infinite power."""

    beta: sp.Expr
    p: sp.Expr
    s: sp.Expr
    q: sp.Expr

    @property
    def is_ordinary(self) -> bool:
        return bool(self.q == 0 and self.p >= 0)

    @property
    def is_sticky(self) -> bool:
        """Whether a drift through this point gains a local time there, and so spends time on it."""
        return bool(self.p == 0 and 0 < self.q < 1)

    @property
    def boundary(self) -> Boundary:
        """What an end is if the state reaches it, the noise vanishes, and no drift points outward."""
        if self.p != 0:
            return Boundary.ABSORBING
        return Boundary.STICKY if self.is_sticky else Boundary.REFLECTING


def local_form(drift: sp.Expr, noise: sp.Expr, x: sp.Symbol, at: sp.Expr, side: int) -> Local | None:
    """The leading terms on one side of a point. At infinity y = 1/|x|, by Itô's formula."""
    inward, variance = side * drift, noise**2
    if at.is_infinite:
        inward, variance = inward / x**2 - side * variance / x**3, variance / x**4
    first, second = (leading_term(each, x, at, side) for each in (inward, variance))
    return None if first is None or second is None else Local(*first, *second)


def direction(local: Local, clock: Region) -> int | None:
    """1 if the leading drift points away from the end at all times, and -1 if towards it."""
    if clock.conditions.covers(local.beta):
        return clock.conditions.sign(local.beta)
    return certain_sign(local.beta, clock)


def _unreached(end: End, local: Local, clock: Region) -> End | None:
    """The end with its moments, if it is certainly not reached.

    The moments along a path come from the Lyapunov function y**-n. Those at one time come from the speed
    measure, against which the density is bounded near an entrance boundary.
    """
    p, q = local.p, local.q
    if q >= 2 and p >= 1:
        return replace(end, gaussian_tail=bool(q >= 4))
    if p > q - 1 or (p < q - 1 and direction(local, clock) != 1):
        return None
    if p == q - 1 and certain_sign(2 * local.beta - local.s, clock, weak=True) != 1:
        return None
    if q < 2 and (local.beta / local.s).has(t):
        # The drift that keeps the state away may fade at 0 or at T.
        return replace(end, path_moments=sp.S.Zero, moments=sp.S.Zero)
    if p < q - 1:
        return replace(end, gaussian_tail=bool(q >= 4))
    kappa = 2 * local.beta / local.s
    return replace(end, path_moments=kappa - 1, moments=kappa + 1 - q)


def classify(end: End, local: Local, clock: Region) -> End | None:
    """What the state does at an end. None if it may explode or leave, or its equation does not say."""
    if unreached := _unreached(end, local, clock):
        return unreached
    if end.at.is_infinite or not (local.p >= 0 and 0 < local.q < sp.oo):
        return None
    if local.p == 0 and direction(local, clock) != 1:
        return None
    certain = local.p != local.q - 1 or certain_sign(local.s - 2 * local.beta, clock) == 1
    return replace(end, boundary=local.boundary, path_moments=sp.S.Zero, moments=sp.S.Zero, certain=certain)
