"""Everything that must vanish for `exact` to be the solution, in the order in which it is checked."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from . import reflection
from .algebra.cases import cases
from .algebra.normal_form import is_zero
from .claims import Claims, Identity
from .confinement import confinement
from .joins import joins


def _stated(claims: Claims) -> Iterator[Identity]:
    yield from confinement(claims)
    pde = (each for identity in claims.pde() for each in reflection.variational(claims, identity))
    for identity in chain(pde, reflection.terminal(claims), reflection.at_dates(claims)):
        # Inequalities between continuous functions reach the joins by themselves.
        expr = identity.push.amount if identity.push else identity.expr
        if not claims.state.fills and claims.has_join_in_space(expr):
            claims.blockers.append(
                "The generator or the terminal data has a join, and the state may stay on it, because its "
                "noise is not shown to be regular."
            )
        yield identity
    yield from joins(claims)
    yield from reflection.start(claims)
    yield from reflection.boundaries(claims)


def identities(claims: Claims) -> Iterator[Identity]:
    """None of them refutes if a date of exercise may be a rounded float."""
    if claims.equation.exercise is None or not reflection.has_blurred_date(claims):
        return _stated(claims)
    doubt = claims.blockers[-1]
    return (replace(identity, refutes=False, doubt=doubt) for identity in _stated(claims))


def is_shown(claims: Claims, identity: Identity) -> bool:
    """By exact algebra and certain signs alone."""
    whole = claims.region_at(identity.fixed)
    if identity.push:
        return all(push.holds(region) for push, region in identity.push.cases(whole))
    return all(is_zero(*case) for case in cases(identity.expr, whole))
