"""The parts of an equation that may have a root where a coordinate of the state ends."""

from collections.abc import Sequence

import sympy as sp

from ..kernels.rewriting import explicit_parts
from ..language.branches import branched
from ..language.equation import Equation
from ..language.symbols import Value, t


def _through_gradient(z: Value, sigma: sp.Matrix) -> sp.Expr:
    column = sigma[:, z.args[2]]
    return sp.factor_terms(sum(entry * sp.Dummy(real=True) for entry in column))


def wall_terms(sources: Sequence[sp.Expr], equation: Equation) -> list[sp.Expr]:
    """The coefficients of the PDE, with each Z in `sources` written as (∇u)σ.

    So under a square-root factor v, Z has a root at v = 0, while Z·√v and Z/√v have none.
    """
    known = {t, *equation.parameters, *equation.x}
    found: list[sp.Expr] = []
    zs = [value for value in sp.Tuple(*sources).atoms(Value) if value.is_z]
    for each in equation.regimes:
        sigma = each.sigma.applyfunc(branched)
        found += [*map(branched, each.drift), *(sigma * sigma.T).applyfunc(sp.expand_mul)]
        found += [entry for z in zs if z.time != t for entry in sigma[:, z.args[2]]]
        present = {z: _through_gradient(z, sigma) for z in zs if z.time == t}
        for source in sources:
            found += explicit_parts(sp.expand_mul(source.xreplace(present)) if present else source, known)
    return list(dict.fromkeys(found))
