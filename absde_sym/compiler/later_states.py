"""Functions of later states, as data in t and x that the engine can examine before it solves."""

from collections.abc import Iterator

import sympy as sp

from ..language.branches import branched
from ..language.equation import Equation, Vector
from ..language.symbols import E, RiskMeasure, StateValue, VaR
from .switches import without_noise

_TAMED = 10**6
"""The size beyond which a quantile's loss counts by its logarithm. A smaller one would add detail."""


def _in_x(expr: sp.Expr, equation: Equation) -> sp.Expr:
    """Along a path that stays at x."""
    return without_noise(expr).xreplace(equation.states_as_x(expr))


def _integrands(expr: sp.Expr, equation: Equation, gain: sp.Expr = sp.S.One) -> Iterator[sp.Expr]:
    """What each mean or risk measure in `expr` acts on, times the factors beside it, and `expr` itself.

    A function outside a mean sees that one number, and not the tails of its argument. A quantile does not
    see them either, so only the detail of its loss counts.
    """
    means = [each for each in expr.atoms(E, RiskMeasure) if each.has(StateValue)]
    outermost = [each for each in means if not any(other.args[0].has(each) for other in means)]
    known = {each: _in_x(each, equation) for each in outermost}
    yield gain * expr.xreplace(known)
    for mean in sorted(outermost, key=sp.default_sort_key):
        factor, rest = expr.as_independent(mean, as_Add=False)
        factor = gain * factor.xreplace(known) if rest == mean else sp.S.One
        for each in _integrands(mean.args[0], equation, factor):
            yield _TAMED * sp.asinh(each / _TAMED) if isinstance(mean, VaR) else each


def _stand_ins(term: sp.Expr, equation: Equation) -> Iterator[sp.Expr]:
    yield _in_x(term, equation)
    x0 = tuple(map(branched, equation.x0))
    for expr in _integrands(term, equation):
        states = expr.atoms(StateValue)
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
        for each in _stand_ins(term, equation)
    )
    return list(dict.fromkeys(each for each in found if not each.has(sp.nan, sp.zoo)))
