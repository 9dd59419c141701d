"""`manufacture`: add the source term that makes a chosen function the solution."""

from typing import Any

import sympy as sp

from ..errors import ProblemError
from ..inputs.problem import Problem
from ..language.branches import unbranched
from ..language.symbols import ByRegime
from .algebra.cases import cases
from .algebra.no_rule import NoRule
from .claims import Claims, Identity
from .confinement import confinement
from .hypotheses import missing_hypotheses
from .identities import identities, is_shown
from .joins import joins
from .reflection import at_dates, start, terminal
from .rounding import Rounding
from .witnesses import search


def _beyond_a_source(claims: Claims) -> list[Identity]:
    """The identities that do not involve the generator."""
    return [*confinement(claims), *joins(claims), *terminal(claims), *at_dates(claims), *start(claims)]


def _check_push(claims: Claims, identity: Identity, rounding: Rounding) -> None:
    """No source term mends an inequality, so one that is not proved is refused."""
    if is_shown(claims, identity):
        return
    region = claims.region_at(identity.fixed)
    witness = search(claims, identity, identity.expr, region, rounding.explains, thorough=True).witness
    sides = zip(("lower", "upper"), claims.sides[identity.equation])
    names = [name for name, side in sides if side is not None]
    given = " and ".join(names + ["exercise"] * (claims.equation.exercise is not None))
    fault = f"does not fit {given}: {witness}" if witness else f"is not shown to fit {given}"
    raise ProblemError(
        f"exact {fault}. No source term can mend that. Choose a smooth exact that stays between the "
        "obstacles and meets the terminal data."
    )


def _check_exact(claims: Claims, rounding: Rounding) -> None:
    for identity in _beyond_a_source(claims):
        if identity.push:
            _check_push(claims, identity, rounding)
        elif any(
            search(claims, identity, piece, part, rounding.explains, thorough=False).witness
            for piece, part in cases(identity.expr, claims.region_at(identity.fixed))
        ):
            where = claims.in_words(identity.fixed) + f" in regime {claims.regime}" * bool(claims.whole.rates)
            fault = "differs from terminal" if identity.condition == "terminal" else "has a kink or a jump"
            raise ProblemError(
                f"exact {fault} at {where}, which no source term can produce. Choose a smooth exact that "
                "meets the terminal data."
            )


def _sources(claims: Claims) -> list[sp.Expr]:
    """Those of one regime."""
    substitution = claims.substitution(symbolic=True)
    try:
        means, locals_ = substitution.generator(), substitution.local()
    except NoRule as missing:
        raise ProblemError(
            f"The source term cannot be built: {missing}. Choose another exact or generator."
        ) from None
    if not claims.expectations_exist(substitution):
        raise ProblemError(claims.blockers[-1])
    return [-unbranched(sp.Add(local, mean)) for local, mean in zip(locals_, means)]


def _check_hypotheses(problem: Problem) -> None:
    """With jumps, regimes or obstacles, a formal source is too easily that of no solution."""
    regimes = Claims(problem._equation, problem.parameters).in_each_regime()
    for claims in regimes:
        list(identities(claims))  # Stating them fills the blockers, the means and the hazards.
    if missing := [*regimes[0].blockers, *missing_hypotheses(regimes)]:
        raise ProblemError(f"{missing[0]} So no source term would be proved. Choose another exact or state.")


def manufacture(generator: Any, *, exact: Any, T: Any, **rest: Any) -> Problem:
    """A `Problem` whose generator is `generator` plus the source term that makes `exact` its solution.

    The other arguments are those of `Problem`. An expectation without a closed form stays in the
    source as an `Integral`, which compiles to its own converged quadrature. With regimes the source is a
    `by_regime`. With obstacles, `exact` must be shown to lie between them. It solves the PDE on them too.
    """
    if exact is None:
        raise ProblemError("manufacture needs the solution to aim for. Give exact=...")
    draft = Problem(generator, exact=exact, T=T, **rest)
    equation = draft._equation
    claims = Claims(equation, draft.parameters)
    rounding = Rounding(draft, _beyond_a_source)
    regimes = [claims.in_regime(j) for j in range(len(equation.regimes))]
    for each in regimes:
        _check_exact(each, rounding)
    sources = [ByRegime(*row) if len(set(row)) > 1 else row[0] for row in zip(*map(_sources, regimes))]
    problem = Problem([f + s for f, s in zip(equation.generator, sources)], exact=exact, T=T, **rest)
    if equation.has_obstacles or not equation.is_diffusion:
        _check_hypotheses(problem)
    return problem
