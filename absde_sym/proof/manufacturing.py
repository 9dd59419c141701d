"""`manufacture`: add the source term that makes a chosen function the solution."""

from typing import Any

import sympy as sp

from ..errors import ProblemError
from ..inputs.problem import Problem
from ..language.branches import unbranched
from .algebra.cases import cases
from .claims import Claims, Identity
from .expectations.transition import NoRule
from .joins import joins
from .rounding import Rounding
from .witnesses import search


def _beyond_a_source(claims: Claims) -> list[Identity]:
    """The identities that do not involve the generator."""
    return [*joins(claims), *claims.terminal(), *claims.start()]


def manufacture(generator: Any, *, exact: Any, T: Any, **rest: Any) -> Problem:
    """A `Problem` whose generator is `generator` plus the source term that makes `exact` its solution.

    The other arguments are those of `Problem`. An expectation without a closed form stays in the
    source as an `Integral`, which compiles to its own converged quadrature.
    """
    if exact is None:
        raise ProblemError("manufacture needs the solution to aim for. Give exact=...")
    draft = Problem(generator, exact=exact, T=T, **rest)
    equation = draft._equation
    claims, rounding = Claims(equation, draft.parameters), Rounding(draft, _beyond_a_source)
    for identity in _beyond_a_source(claims):
        if any(
            search(claims, identity, piece, part, rounding.explains, thorough=False).witness
            for piece, part in cases(identity.expr, claims.region_of(identity))
        ):
            where = ", ".join(
                f"{claims.shown(symbol)} = {claims.shown(at)}" for symbol, at in identity.fixed.items()
            )
            fault = "differs from terminal" if identity.condition == "terminal" else "has a kink or a jump"
            raise ProblemError(
                f"exact {fault} at {where}, which no source term can produce. Choose a smooth exact that "
                "meets the terminal data."
            )
    substitution = claims.substitution(symbolic=True)
    try:
        means = substitution.generator()
    except NoRule as missing:
        raise ProblemError(
            f"The source term cannot be built: {missing}. Choose another exact or generator."
        ) from None
    if not claims.expectations_exist(substitution):
        raise ProblemError(claims.obstacles[-1])
    sources = [-unbranched(sp.Add(local, mean)) for local, mean in zip(substitution.local(), means)]
    return Problem([f + source for f, source in zip(equation.generator, sources)], exact=exact, T=T, **rest)
