"""The maximum and the minimum of many expressions, without SymPy's comparison of every pair."""

from typing import Any

import sympy as sp

from ..errors import ProblemError

_MOST_COMPARED = 8
"""SymPy compares this many arguments in a tenth of a second, and a hundred in twenty seconds."""


def _built(own: type, plain: type, args: tuple[Any, ...]) -> sp.Expr:
    distinct = set(map(sp.sympify, args))
    if len(distinct) <= _MOST_COMPARED or all(each.is_number for each in distinct):
        return plain(*distinct)
    return plain.__new__(own, *distinct, evaluate=False)


class Largest(sp.Max):
    """A `Max` of many arguments, which stays unevaluated when they are substituted."""

    def __new__(cls, *args: Any, **_: Any) -> sp.Expr:
        return _built(cls, sp.Max, args)

    def _sympystr(self, printer: Any) -> str:
        return f"Max({printer.stringify(self.args, ', ')})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return printer._print(sp.Max(*self.args, evaluate=False), exp=exp)


class Smallest(sp.Min):
    """The same for `Min`."""

    def __new__(cls, *args: Any, **_: Any) -> sp.Expr:
        return _built(cls, sp.Min, args)

    def _sympystr(self, printer: Any) -> str:
        return f"Min({printer.stringify(self.args, ', ')})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return printer._print(sp.Min(*self.args, evaluate=False), exp=exp)


def _checked(args: tuple[Any, ...], name: str) -> list[sp.Expr]:
    try:
        exprs = [sp.sympify(each, strict=True) for each in args]
    except sp.SympifyError:
        exprs = []
    if not exprs or not all(isinstance(each, sp.Expr) and not each.is_Matrix for each in exprs):
        raise ProblemError(f"{name} takes one or more expressions. Unpack a sequence, as in {name}(*x).")
    return exprs


def maximum(*args: Any) -> sp.Expr:
    """SymPy's `Max`, but built at once however many arguments it has."""
    return Largest(*_checked(args, "maximum"))


def minimum(*args: Any) -> sp.Expr:
    """SymPy's `Min`, but built at once however many arguments it has."""
    return Smallest(*_checked(args, "minimum"))


def with_lazy_extremes(expr: sp.Expr) -> sp.Expr:
    """With each long `Max` or `Min` in the form that no substitution evaluates."""
    lazy = {sp.Max: Largest, sp.Min: Smallest}
    long = (each for each in expr.atoms(*lazy) if type(each) in lazy and len(each.args) > _MOST_COMPARED)
    return expr.xreplace({each: lazy[type(each)](*map(with_lazy_extremes, each.args)) for each in long})
