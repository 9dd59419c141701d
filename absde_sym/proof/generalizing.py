"""Prove again, for symbolic parameters, what is proved at their given values."""

from collections.abc import Mapping

import sympy as sp

from ..inputs.problem import Problem
from .algebra.cases import is_real
from .algebra.conditions import Conditions
from .algebra.hazards import hazards
from .algebra.points import sign_at
from .claims import Claims
from .hypotheses import missing_hypotheses
from .identities import identities, is_shown


def _vanish(claims: Claims) -> bool:
    """Whether the normal form shows that every identity holds, for symbolic parameters."""
    if not all(is_shown(claims, identity) for identity in identities(claims)):
        return False
    # A rule may divide by a parameter, as the mean of a state that reverts at the rate k divides by k.
    divisors = [each for each in hazards(sp.Tuple(*claims.means)) if claims.conditions.covers(each.guard)]
    return all(is_real(each, claims.region) for each in divisors)


def _holds_for(problem: Problem, symbols: Mapping[sp.Symbol, sp.Expr], conditions: Conditions) -> bool:
    claims = Claims(problem._equation, symbols, conditions)
    if claims.state.fault:
        return False
    regimes = claims.in_each_regime()
    return all(map(_vanish, regimes)) and not (claims.blockers or missing_hypotheses(regimes) or claims.gaps)


def general_conditions(problem: Problem) -> Conditions | None:
    """Those of the first proof that succeeds: with the symbols as declared, then with more and more signs."""
    given = problem.parameters
    free = {s: sp.Dummy(s.name, **{**s.assumptions0, "real": True}) for s in given}
    signs = {s: sign_at(value, {}) for s, value in given.items() if not free[s].is_nonzero}
    signed = free | {
        s: sp.Dummy(s.name, **{**s.assumptions0, "positive" if sign > 0 else "negative": True})
        for s, sign in signs.items()
        if sign
    }
    for symbols, eager in [(free, False), (free, True)] + [(signed, True)] * (signed != free):
        conditions = Conditions({symbols[s]: value for s, value in given.items()}, eager)
        if _holds_for(problem, symbols, conditions):
            return conditions
    return None
