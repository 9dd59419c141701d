"""The kinks, jumps and poles of `exact`.

Itô's formula needs u to be continuous across every join, and its gradient too if the join is one in space.
An obstacle may make up for a kink, or for a jump in time.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import floor

import sympy as sp

from ..language.branches import Branch, branched, on_side, oriented, switches
from ..language.limits import is_singular, leading_term, one_sided
from .algebra.cases import cases, certain_sign
from .algebra.hazards import Need, hazards
from .algebra.normal_form import is_zero
from .algebra.points import compare
from .algebra.roots import all_roots, factors
from .algebra.terms import coefficients
from .claims import Claims, Identity
from .reflection import acts_at, at_kink, at_time

Surface = tuple[sp.Symbol, sp.Expr]
"""The set on which one coordinate equals a function of the others."""

_MAX_TURNS = 200
"""Periodic joins in time are checked one by one, at a few milliseconds each."""


def _factors(claims: Claims, exprs: list[sp.Expr]) -> list[sp.Expr]:
    """The factors, in every case, that depend on t or x and are not shown to keep one sign."""
    pieces = (piece for expr in exprs for piece, _ in cases(expr, claims.region))
    found = dict.fromkeys(factor for piece in pieces for factor in factors(piece))
    return [f for f in found if f.has(claims.t, *claims.x) and not certain_sign(f, claims.region)]


def _inside(claims: Claims, variable: sp.Symbol, roots: list[sp.Expr]) -> list[Surface]:
    """Without the roots that are certainly outside the open range."""
    low, high = claims.region.spans[variable]
    high = claims.T if variable == claims.t else high

    def is_beyond(root: sp.Expr, end: sp.Expr, side: int) -> bool:
        if root.is_number and end.is_number:
            return compare(root, end) in (0, side)
        return not end.is_infinite and claims.region.weak_sign(side * (root - end)) == 1

    return [(variable, root) for root in roots if not (is_beyond(root, low, -1) or is_beyond(root, high, 1))]


def _surfaces(claims: Claims, factor: sp.Expr) -> list[Surface] | None:
    """Surfaces that hold every zero of `factor` in the state's range, or None if one may be missing."""
    for variable in (*claims.x, claims.t):
        if factor.has(variable) and (roots := all_roots(factor, variable)) is not None:
            return _inside(claims, variable, roots)
    if isinstance(factor, sp.sin | sp.cos) and factor.free_symbols == {claims.t} and claims.T.is_number:
        line = coefficients(factor.args[0], claims.t, 1)
        turns = sorted(float((line[0] + line[1] * end) / sp.pi) for end in (0, claims.T)) if line else None
        if turns and turns[1] - turns[0] <= _MAX_TURNS:
            return _at_turns(claims, factor, range(floor(turns[0]) - 1, floor(turns[1]) + 2))
    return None


def zero_sets(claims: Claims, switch: sp.Expr) -> list[Surface] | None:
    """Surfaces that hold every isolated zero of a branched switch, or None if one may be missing."""
    found = [_surfaces(claims, factor) for factor in _factors(claims, [switch])]
    return None if None in found else [surface for surfaces in found for surface in surfaces or ()]


def _at_turns(claims: Claims, wave: sp.Expr, turns: Iterable[int]) -> list[Surface]:
    """Those zeros of a sine or a cosine that have these numbers."""
    levels = (sp.pi * (k + sp.S.Half * int(isinstance(wave, sp.cos))) for k in turns)
    return [surface for level in levels for surface in _surfaces(claims, wave.args[0] - level) or ()]


def _some_surfaces(claims: Claims, factor: sp.Expr) -> list[Surface]:
    """A few zeros of a sine or a cosine, near the start. They can refute, but not prove."""
    starts = {claims.t: claims.T / 2, **dict(zip(claims.x, claims.equation.x0))}
    phase = factor.args[0] if isinstance(factor, sp.sin | sp.cos) else sp.nan
    turns = phase.xreplace(starts) / sp.pi
    if not (turns.is_number and turns.is_real):
        return []
    return _at_turns(claims, factor, (int(turns.evalf()) + k for k in (0, 1, -1)))


def _continuous_parts(claims: Claims, u: sp.Expr, switch: sp.Expr) -> list[sp.Expr]:
    return [u, *(u.diff(x) for x in claims.x if switch.has(x))]


def _across(claims: Claims, i: int, factor: sp.Expr, surface: Surface) -> Iterator[Identity]:
    variable, root = surface
    u = claims.exact[i]
    is_held = claims.is_always_reflected(i)
    is_in_time = variable == claims.t and not (is_held and factor.has(*claims.x))
    parts = _continuous_parts(claims, u, factor) if is_in_time else [u, u.diff(variable)]
    for order, part in enumerate(parts):
        above, below = (one_sided(part, variable, root, side) for side in (1, -1))
        if above is None or below is None:
            claims.blockers.append(f"exact or its slope is unbounded where {claims.shown(factor)} = 0.")
            continue
        # A join that only the drift crosses is passed like one in time, so an obstacle may make u jump.
        refutes = (order == 0 and not is_held) or claims.is_shaken(factor)
        identity = Identity("smoothness", i, branched(above - below), {variable: root}, refutes)
        yield at_kink(claims, identity) if order and is_held else identity
        # The state is almost never on a join in space, but every path passes one in time.
        if not factor.has(*claims.x) and not is_singular(own := part.xreplace({variable: root})):
            yield Identity("smoothness", i, branched(own - above), {variable: root})


def _is_smooth_across(claims: Claims, u: sp.Expr, key: sp.Expr) -> bool:
    """Whether the two sides agree wherever the switch vanishes, by algebra, without finding where it does."""
    if key.has(Branch) or not key.has(*claims.x):
        return False
    vanishing = {b.args[0]: sp.S.Zero for b in u.atoms(Branch) if oriented(b.args[0])[0] == key}
    for part in _continuous_parts(claims, u, key):
        above, below = (on_side(part, key, side).xreplace(vanishing) for side in (True, False))
        if (above - below).has(Branch) or not is_zero(above - below, claims.region):
            return False
    return True


def _on_own_surface(claims: Claims, jump: Identity) -> Identity:
    """For a degenerate state, the two sides need agree only where it goes."""
    if not claims.pinned:
        return jump
    place = {x: value.xreplace(jump.fixed) for x, value in claims.pinned.items()}
    return replace(jump, expr=jump.expr.xreplace(place), fixed={**jump.fixed, **place})


def _at_surface(claims: Claims, i: int, factor: sp.Expr, surface: Surface) -> Iterator[Identity]:
    """The dates of `exercise` have their own identities, whether or not they are joins."""
    if factor.has(*claims.x) or not acts_at(claims, i, surface[1]):
        yield from (_on_own_surface(claims, jump) for jump in _across(claims, i, factor, surface))
    elif claims.is_always_reflected(i):
        yield from at_time(claims, i, surface[1])


def joins(claims: Claims) -> Iterator[Identity]:
    """The jumps of u and of its slope. A join that may have been missed is a blocker."""
    for i, u in enumerate(claims.exact):
        seen = set[Surface]()
        for key in switches([u]):
            if key.has(*claims.x) and not claims.state.is_diffuse:
                claims.blockers.append(
                    f"exact has a join where {claims.shown(key)} = 0, and the state may stay on it, because "
                    "its noise is not shown to be regular."
                )
                if claims.pinned:
                    continue
            for factor in _factors(claims, [key]):
                surfaces = _surfaces(claims, factor)
                if surfaces is None and not _is_smooth_across(claims, u, key):
                    claims.blockers.append(
                        f"Not every join of exact, where {claims.shown(factor)} = 0, can be found."
                    )
                    surfaces = _some_surfaces(claims, factor)
                for surface in (each for each in surfaces or () if each not in seen):
                    seen.add(surface)
                    yield from _at_surface(claims, i, factor, surface)


def poles(claims: Claims) -> Iterator[Identity]:
    """The coefficients of the poles that can be found. They can refute, but not prove."""
    for i, u in enumerate(claims.exact if not claims.pinned else ()):
        guards = [hazard.guard for hazard in hazards(u) if hazard.need is not Need.UNKNOWN]
        for factor in _factors(claims, guards):
            for variable, root in _surfaces(claims, factor) or _some_surfaces(claims, factor):
                for lead in (leading_term(u, variable, root, side) for side in (1, -1)):
                    if lead is not None and lead[1] < 0:
                        yield Identity("smoothness", i, lead[0], {variable: root}, is_pole=True)
