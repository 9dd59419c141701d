"""Functions of (t, x) as plain data, so that a saved solution has its obstacles exactly.

A formula is a number, "t", ["x", axis], or a list of a function's name and its arguments. Reading one only
ever calls the functions in a fixed table.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from ..kernels.printing import FAST
from ..language.constants import as_float
from ..language.functions import FUNCTIONS
from ..language.symbols import t
from ..numerics.arrays import Array

Formula = Any

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(np.add, terms),
    "Mul": lambda *factors: reduce(np.multiply, factors),
    "Pow": np.power,
    **{
        name: FAST[name]
        for name in ("Branch", "Nearest", "Uncovered", *(each.__name__ for each in FUNCTIONS))
    },
}


def formula_of(expr: sp.Expr, xs: Sequence[sp.Symbol]) -> Formula:
    """Of a branched expression without parameters."""
    if expr == t or expr in xs:
        return "t" if expr == t else ["x", xs.index(expr)]
    if expr.is_number and expr.is_extended_real:
        return as_float(expr)
    if not expr.args:
        return ["Uncovered"]
    return [type(expr).__name__, *(formula_of(arg, xs) for arg in expr.args)]


def evaluate(formula: Formula, time: Array, x: Sequence[Array]) -> Any:
    if not isinstance(formula, list):
        return time if formula == "t" else np.float64(formula)
    name, *arguments = formula
    if name == "x":
        return x[int(*arguments)]
    return _FUNCTIONS[name](*(evaluate(argument, time, x) for argument in arguments))
