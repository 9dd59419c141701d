"""What makes a solution of the PDE a solution of the BSDE, beside the identities.

Itô's formula must apply wherever the state goes, and the generator must be real there.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import sympy as sp

from ..language.branches import Branch, Uncovered, readable
from ..language.limits import beside, is_singular, one_sided
from .algebra.cases import cases, is_clear, is_real
from .algebra.hazards import Hazard, Need, hazards
from .algebra.region import Region
from .claims import Claims
from .jump_martingales import jump_martingale_fault
from .martingale import martingale_fault
from .states.state import End, corners
from .variation import reflection_fault

_UNCOVERED = "A Piecewise in {} does not cover every point. Add a default branch."


def _smoothness_faults(claims: Claims, u: sp.Expr) -> Iterator[str]:
    """Between its joins, `exact` must have no pole or branch point, at t = 0 either."""
    start = one_sided(u, claims.t, sp.S.Zero, 1)
    if start is None:
        yield "exact is unbounded at t = 0."
    for hazard in hazards(sp.Tuple(u, start or 0)):
        node, guard = claims.shown(hazard.node), hazard.guard.xreplace(claims.pinned)
        if isinstance(hazard.node, sp.Integral):
            claims.gaps.append(f"No rule shows that {node} in exact is smooth.")
        elif is_clear(replace(hazard, guard=guard), claims.region):
            continue
        elif hazard.need is Need.UNKNOWN:
            yield f"No rule shows that {node} in exact is smooth."
        elif isinstance(hazard.node, Uncovered):
            yield _UNCOVERED.format("exact")
        else:
            needed = f"{claims.shown(hazard.guard)} {'>' if hazard.need is Need.POSITIVE else '≠'} 0"
            yield f"exact is smooth only where {needed}, which could not be shown everywhere."


def _boundary_faults(claims: Claims, u: sp.Expr, end: End) -> Iterator[str]:
    """At a boundary that the state reaches, u must extend smoothly, or Itô's formula gains a local time."""
    x = claims.x[end.axis]
    place = {x: end.at}
    near = beside(u, x, end.at, end.side)
    there = (replace(hazard, guard=hazard.guard.xreplace(place)) for hazard in hazards(near))
    if is_singular(near) or not all(is_clear(hazard, claims.region_at(place)) for hazard in there):
        yield (
            f"The state {'reaches' if end.certain else 'may reach'} {claims.shown(x)} = {end.at}, and exact "
            "is not shown to be smooth up to that boundary."
        )


def _corner_faults(claims: Claims, u: sp.Expr) -> Iterator[str]:
    """The same where boundaries meet each other, a join or t = 0.

    A state with no density may also sit just where u fails to reach its limit at 0 or at T.
    """
    state, zero = claims.state, sp.S.Zero
    reached = state.reached_ends if len(claims.x) > 1 else []
    faces = [{claims.x[end.axis]: end.at for end in ends} for ends in corners(reached)]
    places = [face for face in faces if len(face) > 1 or u.has(Branch)]
    places += [{claims.t: zero} | face for face in faces if face.items() <= claims.origin.items()]
    if claims.whole.is_diffusion and not state.fills:
        places += [{claims.t: time} | face for time in (zero, claims.T) for face in ({}, *faces)]
    for place in places:
        time = place.get(claims.t)
        region = claims.region_at(place)
        near = u if time is None else beside(u, claims.t, time, 1 if time == 0 else -1)
        face = [(x, at) for x, at in place.items() if x != claims.t]
        touching = (p for p, part in cases(near, claims.region) if all(at in part.spans[x] for x, at in face))
        risks = (each for piece in touching for each in hazards(piece))
        guards = (replace(each, guard=each.guard.xreplace(place)) for each in risks)
        if is_singular(near) or not all(not is_singular(h.guard) and is_clear(h, region) for h in guards):
            where = claims.in_words(place, " and ")
            yield f"exact is not shown to be smooth up to {where}, which a proof needs for this state."


def _is_real_everywhere(claims: Claims, hazard: Hazard, region: Region) -> bool:
    """Inside the range, and on each end that holds it, for the present state and for each later one."""
    hazard = hazard if claims.state.fills else replace(hazard, everywhere=True)
    resting = [(claims.x[end.axis], end.at) for end in claims.state.resting_ends]

    def values(s: sp.Symbol) -> set[sp.Expr]:
        is_later = s not in claims.x
        ends = (at for x, at in resting if s == x or (is_later and region.spans.get(s) == region.spans[x]))
        return {s, *ends}

    symbols = list(hazard.guard.free_symbols)
    places = (
        claims.pinned | {s: at for s, at in zip(symbols, ats) if s != at}
        for ats in product(*map(values, symbols))
    )
    return all(is_real(replace(hazard, guard=hazard.guard.xreplace(place)), region) for place in places)


def _generator_faults(claims: Claims) -> Iterator[str]:
    """A term such as log(Y(t)) can cancel from the residual although it is complex along `exact`."""
    for hazard, region in claims.hazards:
        if _is_real_everywhere(claims, hazard, region):
            continue
        if isinstance(hazard.node, Uncovered):
            yield _UNCOVERED.format("the generator or the terminal data")
        else:
            yield (
                f"Along exact, the term {readable(hazard.node)} is not real, or is not shown to be, wherever "
                "the state goes."
            )


def _obstacle_faults(claims: Claims) -> Iterator[str]:
    """An inequality says nothing where an obstacle is complex or has no value."""
    for name, sides in zip(("lower", "upper"), zip(*claims.sides)):
        own = sp.Tuple(*(side for side in sides if side is not None))
        dated = (own.xreplace({claims.t: date}) for date in claims.equation.exercise or ())
        for hazard in hazards(sp.Tuple(own, *dated)):
            if not _is_real_everywhere(claims, hazard, claims.region):
                yield (
                    _UNCOVERED.format(name)
                    if isinstance(hazard.node, Uncovered)
                    else f"The term {claims.shown(hazard.node)} in {name} is not shown to be real wherever "
                    "the state goes."
                )


def _faults(claims: Claims) -> list[str]:
    reached = claims.state.reached_ends
    faults = [fault for u in claims.exact for fault in _smoothness_faults(claims, u)]
    faults += [fault for u in claims.exact for end in reached for fault in _boundary_faults(claims, u, end)]
    faults += [fault for u in claims.exact for fault in _corner_faults(claims, u)]
    faults += [*_generator_faults(claims), *_obstacle_faults(claims)]
    if faults or not claims.means:
        return faults
    check = martingale_fault if claims.whole.is_diffusion else jump_martingale_fault
    return [
        fault for i in range(len(claims.exact)) if (fault := check(claims, i) or reflection_fault(claims, i))
    ]


def missing_hypotheses(regimes: list[Claims]) -> list[str]:
    """Each hypothesis that could not be shown, in words. Call it after `pde()` in each regime."""
    if fault := regimes[0].state.fault:
        return [f"The state is not known well enough: {fault}."]
    return [f"Regime {each.regime}: " * bool(each.whole.rates) + f for each in regimes for f in _faults(each)]
