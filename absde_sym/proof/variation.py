"""Show that the reflection K has an integrable variation, and that ∫Z dW stays a true martingale beside it.

By Itô's formula M(t) = u(t, X(t)) - u(0, x0) + ∫E[f] ds + K(t). Let u be uniformly integrable and ∫|E[f]| ds
integrable. With one obstacle K is monotone, so stopping M bounds its mean, and M is uniformly integrable.
With two, each part of K needs a bound of its own. Its jumps in time, finitely many, have that of u.
"""

import sympy as sp

from . import jump_martingales, martingale
from .algebra.cases import cases
from .algebra.growth import BOUNDED
from .algebra.normal_form import is_zero
from .claims import Claims
from .expectations.residual import diffusion_part


def _has_supremum(claims: Claims, u: sp.Expr) -> bool:
    if not claims.whole.is_diffusion:
        return jump_martingales.is_integrable(claims, u)
    return martingale.value_is_integrable(claims, u.xreplace(claims.pinned))


def _has_integral(claims: Claims, rate: sp.Expr) -> bool:
    if not claims.whole.is_diffusion:
        return jump_martingales.is_integrable(claims, rate, time=1)
    return martingale.rate_is_integrable(claims, rate.xreplace(claims.pinned))


def _nonzero_cases(claims: Claims, expr: sp.Expr) -> list[sp.Expr]:
    return [piece for piece, part in cases(expr, claims.region) if not is_zero(piece, part)]


def _has_local_time(claims: Claims, switch: sp.Expr, rise: sp.Expr) -> bool:
    """By Tanaka's formula, the mean of the local time is within those of |switch| and of its drift."""
    if not _nonzero_cases(claims, rise):
        return True
    drift = claims.inside(diffusion_part(claims.equation, switch.xreplace(claims.outward)))
    return (
        claims.whole.is_diffusion
        and martingale.growth_of(claims).of(rise) == BOUNDED
        and _has_supremum(claims, switch)
        and _has_integral(claims, drift)
    )


def _culprit(claims: Claims, i: int) -> str | None:
    if not _has_supremum(claims, claims.exact[i]):
        return "exact"
    if not _has_integral(claims, claims.means[i]):
        return "the generator"
    has_sides = (any(each.obstacles[i][side] is not None for each in claims.whole.regimes) for side in (0, 1))
    if not (all(has_sides) and claims.equation.exercise is None and claims.residuals):
        return None
    residual = claims.residuals[i]
    if not (
        _has_integral(claims, residual)
        or all(_has_integral(claims, piece) for piece in _nonzero_cases(claims, residual))
    ):
        return "the residual of the PDE"
    if not all(_has_local_time(claims, switch, rise) for own, switch, rise in claims.kinks if own == i):
        return "the local time on a kink"
    return None


def reflection_fault(claims: Claims, i: int) -> str | None:
    """None if equation i is free, or its K and M are shown to be integrable in this regime."""
    is_free = all(each.obstacles[i] == (None, None) for each in claims.whole.regimes)
    if is_free or (culprit := _culprit(claims, i)) is None:
        return None
    return (
        f"The reflection K{f' in equation {i}' * (claims.equation.m > 1)} is not shown to be integrable: no "
        f"bound on {culprit} is within the moments that the state is known to have."
    )
