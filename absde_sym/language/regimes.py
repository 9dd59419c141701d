"""`by_regime`, and expressions as they read in one regime."""

from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from ..errors import ProblemError
from .reading import is_sequence, read_array
from .symbols import ByRegime, Process

MAX_REGIMES = 32


def by_regime(*values: Any) -> Any:
    """One value for each regime. Sequences or matrices give a sequence or a matrix."""
    if not values or any(isinstance(value, str | Process) or value is None for value in values):
        raise ProblemError(f"by_regime needs a number or an expression for each regime, not {values!r}.")
    if not any(map(is_sequence, values)):
        return ByRegime(*values)
    rows = [value.tolist() if hasattr(value, "tolist") else value for value in values]
    if not all(map(is_sequence, rows)) or len(set(map(len, rows))) > 1:
        raise ProblemError(f"The values of by_regime{values!r} differ in shape. Give each the same one.")
    entries = [by_regime(*entry) for entry in zip(*rows)]
    return sp.Matrix(entries) if isinstance(values[0], sp.MatrixBase) else entries


def in_regime(expr: sp.Expr, regime: int) -> sp.Expr:
    return expr.replace(ByRegime, lambda *values: values[regime]) if expr.has(ByRegime) else expr


def read_rates(given: Any, first: Any) -> np.ndarray:
    """The rate matrix, which is empty if there are no regimes."""
    rates = np.empty((0, 0), object) if given is None else read_array(given, "regimes")
    if rates.ndim != 2 or rates.shape[0] != rates.shape[1]:
        raise ProblemError(
            f"regimes must be a square matrix of rates, such as [[-1, 1], [2, -2]], not {given!r}."
        )
    if len(rates) > MAX_REGIMES:
        raise ProblemError(f"There are {len(rates)} regimes, and the limit is {MAX_REGIMES}. Merge some.")
    if isinstance(first, bool) or not isinstance(first, Integral) or not 0 <= int(first) < max(len(rates), 1):
        known = f"Use one from 0 to {len(rates) - 1}." if len(rates) else "Give regimes=... as well."
        raise ProblemError(f"regime0 = {first!r} is not a regime. {known}")
    return rates


def check_by_regime(expr: sp.Expr, part: str, count: int) -> None:
    """`count` is the number of rows of the rate matrix."""
    for choice in expr.atoms(ByRegime):
        if part in ("T", "regimes", "exercise"):
            raise ProblemError(f"{part} uses {choice}, but is the same in every regime. Give plain values.")
        if len(choice.args) != count:
            known = (
                f"there are {count} regimes. Give one for each"
                if count
                else "regimes=... is missing. Give it"
            )
            raise ProblemError(f"{part} has {choice} with {len(choice.args)} values, but {known}.")
