"""Check the parameters, and the levels of risk measures at their values."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import sympy as sp

from ..errors import ProblemError
from ..language.constants import as_float
from ..language.equation import Equation
from ..language.reading import read_expression
from ..language.symbols import ByRegime, RiskMeasure, VaR

_LEAST_TAIL = 1e-10
"""Beyond a risk measure's level. Floats near 1 give a smaller tail fewer than six digits."""


def parameter_symbols(parameters: Mapping[Any, Any]) -> tuple[sp.Symbol, ...]:
    symbols = tuple(sp.Symbol(key) if isinstance(key, str) else key for key in parameters)
    for symbol in symbols:
        if not isinstance(symbol, sp.Symbol):
            raise ProblemError(
                f"The key {symbol!r} of parameters is not a symbol. Make one with Symbol('name')."
            )
    if len({symbol.name for symbol in symbols}) < len(symbols):
        raise ProblemError(f"Two of the parameters {symbols} share a name. Rename one.")
    return symbols


def finite(expr: sp.Expr, part: str) -> float:
    value = math.nan
    if expr.is_number and not expr.has(ByRegime):
        with suppress(TypeError):
            value = as_float(expr)
    if not math.isfinite(value):
        raise ProblemError(f"{part} must be a finite real number, not {expr}.")
    return value


def parameter_value(symbol: sp.Symbol, given: Any) -> sp.Expr:
    value = read_expression(given, f"The parameter {symbol}")
    finite(value, f"The parameter {symbol}")
    for fact, holds in sorted(symbol.assumptions0.items(), key=lambda item: (not item[1], len(item[0]))):
        if getattr(value, f"is_{fact}") is (not holds):
            raise ProblemError(
                f"The parameter {symbol} = {value} contradicts its symbol's assumption {fact}={holds}. "
                "Change the value or the assumption."
            )
    return value


def check_levels(equation: Equation, values: Mapping[sp.Symbol, sp.Expr]) -> None:
    for measure in sp.Tuple(*(each.generator for each in equation.regimes)).atoms(RiskMeasure):
        level = finite(measure.args[1].xreplace(values), f"The level of {measure}")
        is_quantile = isinstance(measure, VaR)
        if not 0 <= level < 1 or (is_quantile and level == 0):
            least = "above 0" if is_quantile else "at least 0"
            raise ProblemError(f"The level of {measure} must be {least} and below 1, such as 0.99.")
        if level > 1 - _LEAST_TAIL or (is_quantile and level < _LEAST_TAIL):
            raise ProblemError(
                f"The level of {measure} leaves a tail below {_LEAST_TAIL:g}, which rounding error would "
                f"blur. Use a level at least that far from {round(level)}."
            )
