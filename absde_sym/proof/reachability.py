"""Where a witness may lie: the points that the state certainly comes near."""

from collections.abc import Iterable, Iterator

import sympy as sp

from ..language.branches import switches
from .algebra.hazards import hazards
from .algebra.points import Point, sign_at
from .algebra.region import Region, until
from .claims import Claims, Identity
from .states.reach import is_reached_directly
from .states.visits import Visits

_VISITING_TIMES = (sp.Rational(3, 7), sp.Rational(96, 97), sp.Rational(1, 97))
"""Shares of T."""


def _visited_at(claims: Claims, time: sp.Expr) -> Iterable[Point]:
    if not claims.whole.is_diffusion:
        return Visits(claims.whole, claims.state).points(claims.regime, time)
    return claims.support.points(time) if claims.support else ()


def visited(claims: Claims, identity: Identity) -> Iterator[Point]:
    """A few reachable points, in the free coordinates, that sampling may miss."""
    fixed, inward = identity.fixed, claims.inward
    if fixed.keys() - {claims.t} or not claims.T.is_number:
        return
    times = [fixed[claims.t]] if fixed else [claims.T * share for share in _VISITING_TIMES]
    for time in times:
        for point in _visited_at(claims, time):
            yield {inward[s]: at for s, at in point.items() if inward[s] not in fixed}


def _is_smooth_at(claims: Claims, point: Point) -> bool:
    """Whether the point is off every join in space and every singularity of `exact`."""
    keys = [key for key in switches(claims.exact) if key.has(*claims.x)]
    guards = [hazard.guard for hazard in hazards(sp.Tuple(*claims.exact))]
    return all(sign_at(each, point) for each in keys + guards)


def is_reachable(claims: Claims, point: Point, smoothness: bool = True) -> bool:
    """Whether the state certainly comes arbitrarily near a point (t, x) with positive probability.

    Unless the state fills its range, a lack of `smoothness` counts only where the noise is regular.
    """
    state, time = claims.state, point[claims.t]
    if time == 0:
        is_first = claims.regime == claims.whole.regime0
        return is_first and all(point[x] == start for x, start in zip(claims.x, claims.equation.x0))
    if time != claims.T and not until(claims.t, claims.T, claims.conditions).holds_at(point):
        return False
    there = {claims.outward[s]: at for s, at in point.items()}
    if not claims.whole.is_diffusion:
        visits, exact = Visits(claims.whole, state), sp.Tuple(*claims.exact)
        is_rough = claims.has_join_in_space(*exact) or (smoothness and exact.has(*claims.x))
        return (not is_rough or visits.is_noisy(claims.regime, there)) and visits.holds(claims.regime, there)
    if not state.fills:
        support = None if smoothness else claims.support
        return is_reached_directly(claims.equation, there) or bool(
            support and _is_smooth_at(claims, point) and support.holds(there)
        )
    resting = {claims.x[e.axis] for e in state.resting_ends if e.certain and point[claims.x[e.axis]] == e.at}
    return Region({x: claims.region.spans[x] for x in claims.x if x not in resting}).holds_at(point)
