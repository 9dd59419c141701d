"""Show that M = ∫Z dW is a true martingale, and not only a local one.

By Itô's formula M(t) = u(t, X(t)) - u(0, x0) + ∫E[f] ds. Either of two arguments is enough.

1. E[(∫Z² dt)**½] is finite, by the Burkholder-Davis-Gundy inequality.
2. u(t, X(t)) is uniformly integrable over stopping times, and ∫E[f] ds is integrable. Terms of one sign
   need no bound: stopping M bounds their mean, and monotone convergence does the rest.
"""

from dataclasses import replace
from math import ceil, inf

import sympy as sp

from ..language.branches import Branch
from ..language.limits import is_singular
from .algebra.cases import cases, is_clear
from .algebra.growth import Growth, Size, exact_order, is_below
from .algebra.hazards import hazards
from .algebra.normal_form import is_zero
from .claims import Claims
from .states.riccati import A_LITTLE
from .states.shares import Shares
from .states.state import End

_MAX_POLE_ORDER = 8
"""Each order of a removable pole costs one more derivative."""


def _shares(claims: Claims, along_path: bool = True) -> Shares:
    axes = {x: j for j, x in enumerate(claims.x)}
    return Shares(claims.state, axes, claims.region, (claims.t, claims.T), along_path)


def growth_of(claims: Claims) -> Growth:
    return _shares(claims).growth


def _order(size: Size, end: End) -> float:
    """The power of 1/y, with y as in `End`, that a moment must match."""
    if size.some_power:
        return inf
    return size.far if end.at.is_infinite else size.edge


def _has_moment(claims: Claims, size: Size, end: End, limit: sp.Expr) -> bool:
    order = _order(size, end)
    if limit == sp.oo or order == 0:
        return True
    return order < inf and claims.conditions.sign(limit - exact_order(order)) == 1


def _has_gaussian_moment(claims: Claims, size: Size) -> bool:
    return size.square == 0 or size.square < claims.state.square_moments


def _is_integrable(claims: Claims, expr: sp.Expr, time: float, along_path: bool) -> bool:
    """Whether it is within the moments, and grows at T more slowly than (T - t)**-time."""
    if claims.state.is_coupled:
        return _shares(claims, along_path).is_integrable(expr, time)
    size = growth_of(claims).of(expr)
    limits = ((end, end.path_moments if along_path else end.moments) for end in claims.state.ends)
    return (
        is_below(size.time, time)
        and _has_gaussian_moment(claims, size)
        and all(_has_moment(claims, size, *each) for each in limits)
    )


def _is_removable(claims: Claims, u: sp.Expr, end: End, order: float) -> bool:
    """Whether u is analytic at the end before T, as erf(x/√(T - t))/x is at 0: its Laurent terms vanish."""
    if u.has(Branch) or order > _MAX_POLE_ORDER:
        return False
    x = claims.x[end.axis]
    y = sp.Dummy(positive=True)
    zero = sp.S.Zero
    near = u.xreplace({x: -end.side / y if end.at.is_infinite else end.at + end.side * y})
    top = sp.expand_mul(near * y ** ceil(order))
    at_end = (replace(hazard, guard=hazard.guard.xreplace({y: zero})) for hazard in hazards(top))
    if not all(not is_singular(hazard.guard) and is_clear(hazard, claims.region) for hazard in at_end):
        return False
    return all(is_zero(top.diff(y, k).xreplace({y: zero}), claims.region) for k in range(ceil(order)))


def value_is_integrable(claims: Claims, u: sp.Expr) -> bool:
    """Its supremum is integrable. Or near an end it is bounded before T, and has a moment above 1 up to T."""
    if claims.state.is_coupled:
        return _shares(claims).is_integrable(u)
    size = growth_of(claims).of(u)
    if size.time or not _has_gaussian_moment(claims, size):
        return False
    return all(
        _has_moment(claims, size, end, end.path_moments)
        or (_has_moment(claims, size, end, end.moments) and _is_removable(claims, u, end, _order(size, end)))
        for end in claims.state.ends
    )


def rate_is_integrable(claims: Claims, rate: sp.Expr) -> bool:
    """Over time and the state."""
    return _is_integrable(claims, rate, 1, along_path=False)


def _known_moments(claims: Claims, u: sp.Expr) -> str:
    """With several factors, the coordinates of u that may lack a moment, in words."""
    limits = {}
    for end in claims.state.ends if claims.state.is_coupled else ():
        if end.at.is_infinite and end.path_moments != sp.oo and u.has(claims.x[end.axis]):
            limits[claims.shown(claims.x[end.axis])] = end.path_moments.xreplace({A_LITTLE: 0})
    return "".join(
        f" Until T, {x} is shown to have those below an order of about {float(limit):.3g}."
        if limit
        else f" None is shown for {x}."
        for x, limit in limits.items()
        if limit.is_number
    )


def _generator_is_integrable(claims: Claims, mean: sp.Expr) -> bool:
    signs = set[int | None]()
    for term in sp.Add.make_args(mean):
        if not rate_is_integrable(claims, term):
            signs |= {part.weak_sign(piece) for piece, part in cases(term, claims.region) if piece != 0}
    return signs <= {1} or signs <= {-1}


def martingale_fault(claims: Claims, i: int) -> str | None:
    """None if the martingale of equation i is shown to be a true one. Otherwise what is missing."""
    u, mean = (claims.inside(e).xreplace(claims.pinned) for e in (claims.exact[i], claims.means[i]))
    z = (each.xreplace(claims.pinned) for each in claims.z(i))
    if all(_is_integrable(claims, each, 1 / 2, along_path=True) for each in z):
        return None
    if not value_is_integrable(claims, u):
        culprit = "exact"
    elif not _generator_is_integrable(claims, mean):
        culprit = "the generator"
    else:
        return None
    where = f" in equation {i}" if claims.equation.m > 1 else ""
    return (
        f"∫Z dW{where} is not shown to be a true martingale: no bound on Z, or on {culprit}, is within the "
        f"moments that the state is known to have.{_known_moments(claims, u)}"
    )
