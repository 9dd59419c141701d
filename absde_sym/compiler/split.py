"""Write an integrand as a sum of (present factor) × (factors at single later times).

The expectation of such a product needs only convolutions. What has no such form is kept whole.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce

import sympy as sp

from ..language.branches import Branch
from ..language.symbols import Value, t

MAX_PRODUCTS = 64
_HIGHEST_POWER = 4
"""A term that would give more products, or that is a higher power, is kept whole."""


@dataclass(frozen=True)
class Product:
    """`present` is known at t. `ahead` is everything else; it `splits` if it needs no quadrature."""

    present: sp.Expr
    ahead: sp.Expr = sp.S.One
    splits: bool = True


def later_times(expr: sp.Expr) -> list[sp.Expr]:
    """The distinct times, other than t, at which `expr` reads the solution or the state."""
    return sorted({value.time for value in expr.atoms(Value)} - {t}, key=sp.default_sort_key)


def _multiplied(left: list[Product], right: list[Product]) -> list[Product]:
    """Once `left` is too long it stays as it is, and `split` discards it."""
    if len(left) > MAX_PRODUCTS:
        return left
    return _collected(
        Product(a.present * b.present, a.ahead * b.ahead, a.splits and b.splits) for a in left for b in right
    )


def _collected(products: Iterable[Product]) -> list[Product]:
    sums: dict[tuple[sp.Expr, bool], list[sp.Expr]] = {}
    for product in products:
        sums.setdefault((product.ahead, product.splits), []).append(product.present)
    return [Product(sp.Add(*presents), *key) for key, presents in sums.items()]


def _addition_formula(expr: sp.Expr, uses_present: Callable[[sp.Expr], bool]) -> sp.Expr | None:
    """sin(a + b) or cos(a + b) in a and in b. Not exp: exp(a) may overflow where exp(a - b) does not."""
    if not isinstance(expr, sp.sin | sp.cos):
        return None
    groups: dict[object, list[sp.Expr]] = {}
    for term in sp.Add.make_args(sp.expand_mul(expr.args[0], deep=False)):
        times = tuple(later_times(term))
        groups.setdefault((times, bool(times) and uses_present(term)), []).append(term)
    if len(groups) < 2:
        return None
    a, *rest = (sp.Add(*terms) for terms in groups.values())
    b = sp.Add(*rest)
    if isinstance(expr, sp.sin):
        return sp.sin(a) * sp.cos(b) + sp.cos(a) * sp.sin(b)
    return sp.cos(a) * sp.cos(b) - sp.sin(a) * sp.sin(b)


def split(expr: sp.Expr, steady: set[sp.Symbol]) -> list[Product]:
    """Products that add up to `expr`. Symbols in `steady` are not random and may join any factor."""

    def uses_present(node: sp.Expr) -> bool:
        return not node.free_symbols <= steady or any(value.time == t for value in node.atoms(Value))

    def visit(node: sp.Expr) -> list[Product]:
        times = later_times(node)
        if not times:
            return [Product(node)]
        if len(times) == 1 and not uses_present(node):
            coefficient, rest = node.as_independent(Value, as_Add=False)
            return [Product(coefficient, rest)]
        products = None
        if node.is_Add:
            products = _collected([product for arg in node.args for product in visit(arg)])
        elif node.is_Mul or (node.is_Pow and node.exp.is_Integer and 0 < node.exp <= _HIGHEST_POWER):
            factors = [visit(arg) for arg in node.args] if node.is_Mul else [visit(node.base)] * int(node.exp)
            if all(product.splits for factor in factors for product in factor):
                products = reduce(_multiplied, factors)
        elif isinstance(node, Branch) and not later_times(node.args[0]):
            sides = ((1, 0), node.args[1]), ((0, 1), node.args[2])
            products = [
                Product(Branch(node.args[0], *(p.present * s for s in side)), p.ahead, p.splits)
                for side, arg in sides
                for p in visit(arg)
            ]
        elif (expanded := _addition_formula(node, uses_present)) is not None:
            products = visit(expanded)
            products = products if all(product.splits for product in products) else None
        if products is not None and (node.is_Add or len(products) <= MAX_PRODUCTS):
            return products
        known = [arg for arg in sp.Mul.make_args(node) if not later_times(arg)]
        ahead = [arg for arg in sp.Mul.make_args(node) if arg not in known]
        return [Product(sp.Mul(*known), sp.Mul(*ahead), False)]

    return visit(expr)
