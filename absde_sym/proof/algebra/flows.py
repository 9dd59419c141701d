"""Linear differential equations in closed form, with coefficients that may change with time."""

import sympy as sp

from .exponential import Exponential, real_value
from .integrals import definite_integral
from .no_rule import NoRule
from .terms import coefficients


def _fraction_integral(term: sp.Expr, r: sp.Symbol, start: sp.Expr, end: sp.Expr) -> sp.Expr:
    """Of one partial fraction, with no pole between the limits."""
    known, moving = term.as_independent(r, as_Add=False)
    base, power = moving.as_base_exp()
    line = coefficients(base, r, 1)
    if not (line and line[1].is_nonzero and power.is_negative):
        return definite_integral(term, r, start, end)
    first, last = (base.xreplace({r: each}) for each in (start, end))
    rise = sp.log(last / first) if power == -1 else (last ** (power + 1) - first ** (power + 1)) / (power + 1)
    return known * rise / line[1]


def bounded_integral(expr: sp.Expr, r: sp.Symbol, start: sp.Expr, end: sp.Expr) -> sp.Expr:
    """`definite_integral` of what is bounded between the limits, which gives quotients a rule too."""

    def by_fractions(integral: sp.Integral) -> sp.Expr:
        integrand = integral.function
        if integral.limits != ((r, start, end),) or integrand.free_symbols != {r}:
            return integral
        is_plain = integrand.is_rational_function(r) and not integrand.atoms(sp.Function)
        fractions = sp.Add.make_args(sp.apart(integrand, r) if is_plain else integrand)
        return sp.Add(*(_fraction_integral(each, r, start, end) for each in fractions))

    return definite_integral(expr, r, start, end).replace(lambda n: isinstance(n, sp.Integral), by_fractions)


def _steadily(matrix: sp.Matrix, vector: sp.Matrix, span: sp.Expr) -> sp.Matrix:
    """exp(span·matrix)·vector."""
    names = {each: sp.Dummy(real=True) for each in vector if not each.is_Rational}
    named = sp.Matrix([names.get(each, each) for each in vector])
    entries = Exponential(sp.ImmutableMatrix(matrix), (), matrix.free_symbols).times(named)
    values = [real_value(entry, span) for entry in entries]
    return sp.Matrix(values).xreplace({name: each for each, name in names.items()})


def _block_flow(block: sp.Matrix, r: sp.Symbol, start: sp.Expr, end: sp.Expr) -> sp.Matrix:
    """Of a block that is steady but for a multiple of the identity."""
    shift = block[0, 0] if block[0, 0].has(r) or block.rows == 1 else sp.S.Zero
    rest = (block - shift * sp.eye(block.rows)).applyfunc(sp.expand_mul)
    if rest.has(r):
        raise NoRule("coefficients that change with time couple the state's moments in a cycle")
    columns = (_steadily(rest, sp.eye(block.rows)[:, k], end - start) for k in range(block.rows))
    return sp.exp(bounded_integral(shift, r, start, end)) * sp.Matrix.hstack(*columns)


def flowed(matrix: sp.Matrix, r: sp.Symbol, vector: sp.Matrix, start: sp.Expr, end: sp.Expr) -> sp.Matrix:
    """y(end), where y'(r) = matrix·y and y(start) = vector. The matrix must be bounded in between.

    Block by block, by variation of constants. Only the matrix may hold `r`.
    """
    if not matrix.has(r):
        return _steadily(matrix, vector, sp.expand_mul(end - start))
    now = sp.Dummy("s", real=True)
    then = sp.Dummy("s", real=True)
    path = sp.zeros(matrix.rows, 1)
    for rows in sp.Matrix(matrix).strongly_connected_components():
        flow = _block_flow(sp.Matrix(matrix.extract(rows, rows)), r, then, now)
        forcing = matrix[rows, :].xreplace({r: then}) * path.xreplace({now: then})
        if any(each.has(then) for each in sp.Tuple(*flow, *forcing).atoms(sp.Integral)) and any(forcing):
            raise NoRule("the state's moments need an integral of an integral with no closed form")
        own = flow.xreplace({then: start}) * vector[rows, :]
        for row, value, rate in zip(rows, own, flow * forcing):
            path[row] = value + bounded_integral(rate, then, start, now)
    return path.xreplace({now: end})
