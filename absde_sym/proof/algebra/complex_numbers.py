"""Real and imaginary parts, where every symbol is real whether or not SymPy has been told so."""

import sympy as sp

from .no_rule import NoRule
from .terms import ONE, ZERO

Pair = tuple[sp.Expr, sp.Expr]
"""The real and imaginary parts of a number. Pairs keep every result in real functions."""


def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def inverse(a: Pair) -> Pair:
    if a[1] == 0:
        return 1 / a[0], ZERO
    norm = a[0] ** 2 + a[1] ** 2
    return a[0] / norm, -a[1] / norm


def real_part(factor: Pair, exponent: Pair) -> sp.Expr:
    """Re[factor·exp(exponent)]."""
    return sp.exp(exponent[0]) * (factor[0] * sp.cos(exponent[1]) - factor[1] * sp.sin(exponent[1]))


def parts(expr: sp.Expr) -> Pair:
    """Of an expression in which the imaginary unit stands only in sums, products, whole powers and exp."""
    if not expr.has(sp.I):
        return expr, ZERO
    if expr == sp.I:
        return ZERO, ONE
    if expr.is_Add:
        real, imaginary = zip(*map(parts, expr.args))
        return sp.Add(*real), sp.Add(*imaginary)
    if isinstance(expr, sp.exp):
        size, turn = parts(expr.args[0])
        return sp.exp(size) * sp.cos(turn), sp.exp(size) * sp.sin(turn)
    if expr.is_Mul:
        factors = list(map(parts, expr.args))
    elif expr.is_Pow and expr.exp.is_Integer:
        factors = [parts(expr.base) if expr.exp > 0 else inverse(parts(expr.base))] * abs(int(expr.exp))
    else:
        raise NoRule(f"{expr} is not real")
    total = ONE, ZERO
    for factor in factors:
        total = times(total, factor)
    return total
