"""`exact` must lie between the obstacles that act at all times, wherever the state goes."""

from collections.abc import Iterator
from itertools import chain

import sympy as sp

from ..language.limits import is_singular
from .algebra.points import Point
from .claims import Claims, Identity
from .joins import zero_sets
from .pushes import Push
from .reflection import ON_A_JUMP, jumps_of, lacks_value, pushed, sides_at


def _inside(claims: Claims, i: int, place: Point, doubt: str | None = None) -> Iterator[Identity]:
    u = claims.exact[i].xreplace(place)
    sides = sides_at(claims, i, place)
    if sides is None or is_singular(u):
        lacks_value(claims, place)
    else:
        yield pushed("obstacle", i, Push.at(u, sides), place, doubt)


def _on_jumps(claims: Claims, switch: sp.Expr) -> Iterator[Point]:
    """The null sets on which an obstacle may have a value of its own. The state meets them all the same."""
    surfaces = zero_sets(claims, switch)
    if surfaces is None:
        claims.blockers.append(f"Not every jump of an obstacle, where {claims.shown(switch)} = 0, is found.")
    for variable, root in surfaces or ():
        for place in [{}] if (variable - root).has(*claims.x) else claims.places():
            yield {variable: root} | {x: at.xreplace({variable: root}) for x, at in place.items()}


def _on_ends(claims: Claims, i: int) -> Iterator[Point]:
    """Those ends of the range that the state may touch, and at which an obstacle may jump."""
    switches = sp.Tuple(*jumps_of(claims.equation.obstacles[i]))
    for end in claims.state.reached_ends:
        if switches.has(claims.equation.x[end.axis]):
            yield {claims.x[end.axis]: end.at}


def confinement(claims: Claims) -> Iterator[Identity]:
    for i in filter(claims.is_reflected, range(claims.equation.m)):
        switches = jumps_of(claims.sides[i])
        always = claims.is_always_reflected(i)
        is_regular = claims.state.is_diffuse if always else claims.state.fills
        if not is_regular and sp.Tuple(*switches).has(*claims.x):
            claims.blockers.append(
                "An obstacle may jump in x, and the state may stay on the jump, because its noise is not "
                "shown to be regular."
            )
        if always:
            for place in claims.places():
                yield from _inside(claims, i, place)
            for place in chain(_on_ends(claims, i), *(_on_jumps(claims, switch) for switch in switches)):
                yield from _inside(claims, i, place, ON_A_JUMP)
