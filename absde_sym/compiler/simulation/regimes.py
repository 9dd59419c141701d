"""Regimes as more coordinates of the state: an indicator for each, which one source of jumps switches."""

from functools import cache

import numpy as np
import sympy as sp

from ...engine.simulation.state import Mark, Source
from ...language.branches import Branch
from ...language.equation import Equation
from ...language.symbols import ByRegime
from .tapes import number, places_of, record, refuse


@cache
def _indicators(count: int) -> tuple[sp.Symbol, ...]:
    return tuple(sp.Dummy(f"in_regime_{k}", real=True) for k in range(count))


def indicators(equation: Equation) -> tuple[sp.Symbol, ...]:
    return _indicators(len(equation.regimes)) if equation.rates else ()


def axes_of(equation: Equation) -> tuple[sp.Symbol, ...]:
    """The rows of the simulated state."""
    return *equation.x, *indicators(equation)


def without_by_regime(equation: Equation) -> Equation:
    def chosen(*values: sp.Expr) -> sp.Expr:
        if any(each.is_infinite for each in values):
            refuse("an obstacle that some regimes lack", "Give those a distant one")
        terms = zip(indicators(equation), map(sp.Add.make_args, values))
        return sp.Add(*(indicator * term for indicator, own in terms for term in own))

    return equation.map(lambda expr: expr.replace(ByRegime, chosen)) if equation.rates else equation


def switching_sources(equation: Equation) -> tuple[Source, ...]:
    """By uniformisation: events come at the largest rate, and a uniform mark says which switch, if any."""
    inside = indicators(equation)
    if not inside:
        return ()
    if not all(each.is_number for each in equation.rates):
        refuse("rates of switching that depend on t or x", "Use constant ones")
    rates = np.reshape(list(map(number, equation.rates)), (len(inside), len(inside)))
    np.fill_diagonal(rates, 0)
    ends = rates.cumsum(axis=1)
    mark = sp.Dummy("u", real=True)
    sizes = [sp.S.Zero] * len(inside)
    for i, j in np.argwhere(rates):
        low, high = (Branch(mark - end, 1, 0) for end in (ends[i, j] - rates[i, j], ends[i, j]))
        sizes[i] -= inside[i] * (low - high)
        sizes[j] += inside[i] * (low - high)
    size = record([*[0] * equation.d, *sizes], places_of(x=axes_of(equation), marks=[mark]))
    return (Source(float(ends.max()), size, (Mark("Uniform", np.array([0, ends.max()])),)),)
