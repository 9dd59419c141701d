"""Show that M = ∫Z dW is a true martingale, and not only a local one.

By Itô's formula M(t) = u(t, X(t)) - u(0, x0) + ∫E[f] ds. Either of two arguments is enough.

1. E[(∫Z² dt)**½] is finite, by the Burkholder-Davis-Gundy inequality.
2. u(t, X(t)) is uniformly integrable over stopping times, and ∫E[f] ds is integrable. Terms of one sign
   need no bound: stopping M bounds their mean, and monotone convergence does the rest.
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import sympy as sp

from ..language.branches import Branch
from ..language.limits import is_singular
from .algebra.cases import cases, is_clear
from .algebra.growth import Growth, Size
from .algebra.hazards import hazards
from .algebra.normal_form import is_zero
from .claims import Claims
from .states.state import End

_MAX_POLE_ORDER = 8
"""Each order of a removable pole costs one more derivative."""


def growth_of(claims: Claims) -> Growth:
    ends = {x: [end for end in claims.state.ends if claims.x[end.axis] == x] for x in claims.x}
    normal = (x for x in claims.x if all(end.gaussian_tail for end in ends[x] if end.at.is_infinite))
    edges = {x: tuple(end.at for end in ends[x] if end.at.is_finite) for x in claims.x}
    return Growth(claims.region, frozenset(normal), edges, (claims.t, claims.T))


def _order(size: Size, end: End) -> float:
    """The power of 1/y, with y as in `End`, that a moment must match."""
    return float("inf") if size.some_power else size.far if end.at.is_infinite else size.edge


def _has_moment(claims: Claims, size: Size, end: End, limit: sp.Expr) -> bool:
    order = _order(size, end)
    if limit == sp.oo or order == 0:
        return True
    return order < float("inf") and claims.conditions.sign(limit - sp.Rational(order)) == 1


def _has_gaussian_moment(claims: Claims, size: Size) -> bool:
    return size.square == 0 or size.square < claims.state.square_moments


def _is_integrable(claims: Claims, size: Size, limit: Callable[[End], sp.Expr]) -> bool:
    return _has_gaussian_moment(claims, size) and all(
        _has_moment(claims, size, end, limit(end)) for end in claims.state.ends
    )


def _is_removable(claims: Claims, u: sp.Expr, end: End, order: float) -> bool:
    """Whether u is analytic at the end before T, as erf(x/√(T - t))/x is at 0: its Laurent terms vanish."""
    if u.has(Branch) or order > _MAX_POLE_ORDER:
        return False
    x, y, zero = claims.x[end.axis], sp.Dummy(positive=True), sp.S.Zero
    near = u.xreplace({x: -end.side / y if end.at.is_infinite else end.at + end.side * y})
    top = sp.expand_mul(near * y ** ceil(order))
    at_end = (replace(hazard, guard=hazard.guard.xreplace({y: zero})) for hazard in hazards(top))
    if not all(not is_singular(hazard.guard) and is_clear(hazard, claims.region) for hazard in at_end):
        return False
    return all(is_zero(top.diff(y, k).xreplace({y: zero}), claims.region) for k in range(ceil(order)))


def value_is_integrable(claims: Claims, u: sp.Expr, size: Size) -> bool:
    """Its supremum is integrable. Or near an end it is bounded before T, and has a moment above 1 up to T."""
    if size.time or not _has_gaussian_moment(claims, size):
        return False
    return all(
        _has_moment(claims, size, end, end.path_moments)
        or (_has_moment(claims, size, end, end.moments) and _is_removable(claims, u, end, _order(size, end)))
        for end in claims.state.ends
    )


def rate_is_integrable(claims: Claims, size: Size) -> bool:
    """Over time and the state."""
    return size.time < 1 and _is_integrable(claims, size, lambda end: end.moments)


def _generator_is_integrable(claims: Claims, mean: sp.Expr, growth: Growth) -> bool:
    signs = set[int | None]()
    for term in sp.Add.make_args(mean):
        if not rate_is_integrable(claims, growth.of(term)):
            signs |= {part.weak_sign(piece) for piece, part in cases(term, claims.region) if piece != 0}
    return signs <= {1} or signs <= {-1}


def martingale_fault(claims: Claims, i: int) -> str | None:
    """None if the martingale of equation i is shown to be a true one. Otherwise what is missing."""
    growth, m, d = growth_of(claims), claims.equation.m, claims.equation.d
    assert claims.equation.exact is not None
    row = claims.equation.z_of(claims.equation.exact)[i * d : (i + 1) * d]
    u, mean, *z = (claims.inside(e).xreplace(claims.pinned) for e in (claims.exact[i], claims.means[i], *row))
    sizes = map(growth.of, z)
    if all(
        size.time < 1 / 2 and _is_integrable(claims, size, lambda end: end.path_moments) for size in sizes
    ):
        return None
    if not value_is_integrable(claims, u, growth.of(u)):
        culprit = "exact"
    elif not _generator_is_integrable(claims, mean, growth):
        culprit = "the generator"
    else:
        return None
    return (
        f"∫Z dW{f' in equation {i}' if m > 1 else ''} is not shown to be a true martingale: no bound on Z, "
        f"or on {culprit}, is within the moments that the state is known to have."
    )
