"""Write out each `Sum` and `Product`, after counting how large the result will be."""

from collections.abc import Mapping

import sympy as sp

from ..errors import ProblemError
from .integrals import peel

MAX_TERMS = 1000
"""In one `Sum` or `Product`, with all those inside it. SymPy takes about a second to write out so many."""

_SERIES = (sp.Sum, sp.Product)
Indices = Mapping[sp.Symbol, sp.Integer]


def _range(low: sp.Integer, high: sp.Integer) -> range:
    """By Karr's convention, reversed limits stand for the inverse of the terms strictly between them."""
    return range(low, high + 1) if low <= high else range(high + 1, low)


def _refusal(series: sp.Expr, part: str) -> ProblemError:
    return ProblemError(
        f"{part} has {series}. A {type(series).__name__} needs whole-number limits and at most {MAX_TERMS} "
        "terms, counting those nested in it. Write it in closed form or truncate it."
    )


def _size(expr: sp.Basic, indices: Indices, outermost: sp.Expr | None, part: str) -> tuple[int, int]:
    """The numbers of innermost terms and of operations that `expr` has when it is written out."""
    if not isinstance(expr, _SERIES):
        sizes = [_size(arg, indices, outermost, part) for arg in expr.args]
        return sum(terms for terms, _ in sizes), 1 + sum(operations for _, operations in sizes)
    outermost = expr if outermost is None else outermost
    term, index, *ends = peel(expr)
    low, high = (written_out(end.subs(indices), part, MAX_TERMS) for end in ends)
    if not (low.is_Integer and high.is_Integer):
        raise _refusal(outermost, part)
    terms, operations = 0, 1
    for i in _range(low, high):
        inner_terms, inner_operations = _size(term, {**indices, index: sp.Integer(i)}, outermost, part)
        terms, operations = terms + max(inner_terms, 1), operations + inner_operations
        if terms > MAX_TERMS:
            raise _refusal(outermost, part)
    return terms, operations


def _expanded(expr: sp.Basic) -> sp.Basic:
    if not isinstance(expr, _SERIES):
        args = tuple(map(_expanded, expr.args))
        return expr if args == expr.args else expr.func(*args)
    term, index, *ends = peel(expr)
    low, high = map(_expanded, ends)
    terms = [_expanded(term.subs(index, i)) for i in _range(low, high)]
    sign = 1 if low <= high else -1
    return sign * sp.Add(*terms) if isinstance(expr, sp.Sum) else sp.Mul(*terms) ** sign


def written_out(expr: sp.Expr, part: str, max_operations: int) -> sp.Expr:
    """`expr` without `Sum` and `Product`. One that would be too large is refused before any work on it."""
    if not expr.has(*_SERIES):
        return expr
    if _size(expr, {}, None, part)[1] > max_operations:
        raise ProblemError(
            f"{part} is too large with each Sum and Product written out: the limit is {max_operations} "
            "operations. Write them in closed form or truncate them."
        )
    return _expanded(expr)
