"""Complete lists of the zeros and poles of an expression in one variable."""

import sympy as sp

from .points import compare
from .terms import coefficients

_MAX_DEGREE = 12
"""Isolating the real roots of a longer polynomial takes too much of the time limit."""

ODD_INCREASING = {
    sp.sinh: sp.asinh,
    sp.asinh: sp.sinh,
    sp.tanh: sp.atanh,
    sp.atan: sp.tan,
    sp.erf: sp.erfinv,
}
"""Functions that have the sign of their argument, with their inverses."""

RANGES = {
    sp.erf: (sp.S.NegativeOne, sp.S.One),
    sp.erfc: (sp.S.Zero, sp.S(2)),
    sp.tanh: (sp.S.NegativeOne, sp.S.One),
    sp.atan: (-sp.pi / 2, sp.pi / 2),
}
"""Functions that stay strictly between two numbers."""


def factors(expr: sp.Expr) -> list[sp.Expr]:
    """Expressions such that `expr` can vanish or change sign only where one of them does."""
    if expr.is_number and expr.is_nonzero or isinstance(expr, sp.exp | sp.cosh):
        return []
    if expr.is_Pow or type(expr) in ODD_INCREASING:
        return factors(expr.args[0])
    if expr.is_Add:
        expr = sp.factor(expr) if _is_short_polynomial(expr) else sp.factor_terms(sp.together(expr))
        if expr.is_Add:
            return [expr]
    if not (expr.is_Mul or expr.is_Pow):
        return [expr]
    parts = (part.base if part.is_Pow else part for part in sp.Mul.make_args(expr))
    return list(dict.fromkeys(each for part in parts for each in ([part] if part.is_Add else factors(part))))


def _is_short_polynomial(expr: sp.Expr) -> bool:
    """In symbols, with rational coefficients, and worth factoring."""
    powers = expr.atoms(sp.Pow)
    plain = not expr.atoms(sp.Function) and all(p.exp.is_Integer and 0 < p.exp <= _MAX_DEGREE for p in powers)
    return plain and len(expr.free_symbols) > 1


def _polynomial_roots(expr: sp.Expr, variable: sp.Symbol) -> list[sp.Expr] | None:
    if (line := coefficients(expr, variable, 1)) and line[1].is_nonzero:
        return [sp.expand(-line[0] / line[1])]
    if any(p.exp.is_Rational and p.exp > _MAX_DEGREE for p in expr.atoms(sp.Pow)):
        return None
    if expr.free_symbols != {variable} or not expr.is_polynomial(variable):
        return None
    if all(atom.is_Rational for atom in expr.atoms() - {variable}) and not expr.atoms(sp.Function):
        polynomial = sp.Poly(expr, variable)
        if polynomial.domain.is_ZZ or polynomial.domain.is_QQ:
            return list(polynomial.real_roots()) if 0 <= polynomial.degree() <= _MAX_DEGREE else None
    if (quadratic := coefficients(expr, variable, 2)) and quadratic[2].is_nonzero:
        c, b, a = quadratic
        discriminant = sp.expand(b**2 - 4 * a * c)
        if (sign := compare(discriminant, sp.S.Zero)) is not None:
            return [] if sign < 0 else [(-b + side * sp.sqrt(discriminant)) / (2 * a) for side in (1, -1)]
    return None


def _arguments(carrier: sp.Expr, values: list[sp.Expr]) -> list[sp.Expr] | None:
    """The arguments at which a monotone function takes one of `values`, or its domain ends."""
    if isinstance(carrier, sp.exp):
        return [sp.log(value) for value in values if not value.is_nonpositive]
    if isinstance(carrier, sp.log):
        return [*map(sp.exp, values), sp.S.Zero]
    if carrier.is_Pow:
        return [*(value ** (1 / carrier.exp) for value in values if not value.is_nonpositive), sp.S.Zero]
    low, high = RANGES.get(type(carrier), (-sp.oo, sp.oo))
    sides = [(compare(value, low), compare(high, value)) for value in values]
    if any(None in pair for pair in sides):
        return None
    return [ODD_INCREASING[type(carrier)](value) for value, pair in zip(values, sides) if pair == (1, 1)]


def _factor_roots(factor: sp.Expr, variable: sp.Symbol) -> list[sp.Expr] | None:
    """For a polynomial in `variable`, or in one monotone function of it."""
    if not factor.has(variable):
        return [] if factor.is_nonzero else None
    stand_in = sp.Dummy(real=True)
    if (roots := _polynomial_roots(factor.xreplace({variable: stand_in}), stand_in)) is not None:
        return roots
    radicals = {p for p in factor.atoms(sp.Pow) if p.exp.is_Rational and not p.exp.is_Integer}
    for carrier in sorted(factor.atoms(sp.exp, sp.log, *ODD_INCREASING) | radicals, key=sp.default_sort_key):
        plain = factor.xreplace({carrier: stand_in})
        if not carrier.has(variable) or plain.has(variable):
            continue
        values = _polynomial_roots(plain, stand_in)
        arguments = None if values is None else _arguments(carrier, values)
        if arguments is not None:
            return _joined([all_roots(carrier.args[0] - sp.expand(each), variable) for each in arguments])
    return None


def _joined(lists: list[list[sp.Expr] | None]) -> list[sp.Expr] | None:
    if None in lists:
        return None
    return list(dict.fromkeys(root for roots in lists for root in roots or ()))


def all_roots(expr: sp.Expr, variable: sp.Symbol) -> list[sp.Expr] | None:
    """Every real zero and pole of `expr`, whatever its other symbols are. None if the list may lack one."""
    roots = _joined([_factor_roots(factor, variable) for factor in factors(expr)])
    return None if roots is None or any(root.has(sp.I) for root in roots) else roots
