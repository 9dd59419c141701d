"""Functions of later states, as data in t and x that the engine can examine before it solves."""

from collections.abc import Iterator

import sympy as sp

from ..language.branches import branched
from ..language.equation import Equation, Vector
from ..language.symbols import StateValue
from .switches import without_noise


def _stand_ins(expr: sp.Expr, equation: Equation) -> Iterator[sp.Expr]:
    states, x0 = expr.atoms(StateValue), tuple(map(branched, equation.x0))
    yield expr.xreplace({each: equation.x[each.axis] for each in states})
    for time in sorted({each.time for each in states}, key=sp.default_sort_key):
        moved = {each: (equation.x if each.time == time else x0)[each.axis] for each in states}
        yield expr.xreplace(moved | dict(zip(equation.x, x0)))


def as_data(generator: Vector, equation: Equation) -> list[sp.Expr]:
    """The generator with x for every later state, and with x for those at one time and x0 for the rest.

    The second kind shows the growth and the detail of a function of a move, such as exp(X(t + 1) - x).
    """
    found = (
        each
        for expr in generator
        for term in sp.Add.make_args(expr)
        if term.has(StateValue)
        for each in _stand_ins(without_noise(term), equation)
    )
    return list(dict.fromkeys(each for each in found if not each.has(sp.nan, sp.zoo)))
