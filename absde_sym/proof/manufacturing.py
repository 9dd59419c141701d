"""`manufacture`: add the source term that makes a chosen function the solution."""

from typing import Any

import sympy as sp

from ..errors import ProblemError
from ..inputs.problem import Problem
from ..language.branches import unbranched
from .claims import Claims, state_spans
from .region import cases
from .residual import Substitution
from .sampling import sample
from .transition import NoRule


def manufacture(generator: Any, *, exact: Any, T: Any, **rest: Any) -> Problem:
    """A `Problem` whose generator is `generator` plus the source term that makes `exact` its solution.

    The other arguments are those of `Problem`. An expectation without a closed form stays in the
    source as an `Integral`, which compiles to its own converged quadrature.
    """
    if exact is None:
        raise ProblemError("manufacture needs the solution to aim for. Give exact=...")
    draft = Problem(generator, exact=exact, T=T, **rest)
    equation = draft._equation
    claims = Claims(equation, state_spans(draft), draft.parameters)
    for identity in (*claims.joins(), *claims.terminal()):
        region = claims.region_of(identity)
        if any(
            sample(piece, part, 2, thorough=False).witness for piece, part in cases(identity.expr, region)
        ):
            where = ", ".join(
                f"{claims.shown(symbol)} = {claims.shown(at)}" for symbol, at in identity.fixed.items()
            )
            fault = "differs from terminal" if identity.condition == "terminal" else "has a kink or a jump"
            raise ProblemError(
                f"exact {fault} at {where}, which no source term can produce. Choose a smooth exact that "
                "meets the terminal data."
            )
    substitution = Substitution(equation, claims.positive)
    try:
        means = substitution.generator()
    except NoRule as missing:
        raise ProblemError(
            f"The source term cannot be built: {missing}. Choose another exact or generator."
        ) from None
    if not claims.expectations_exist(substitution.provisos):
        raise ProblemError(claims.obstacles[-1])
    sources = [-unbranched(sp.Add(local, mean)) for local, mean in zip(substitution.local(), means)]
    return Problem([f + source for f, source in zip(equation.generator, sources)], exact=exact, T=T, **rest)
