"""Reading `lower`, `upper` and `exercise`."""

from typing import Any

import numpy as np
import sympy as sp

from ..errors import ProblemError
from .reading import is_sequence, read_array

MAX_DATES = 5000


def read_obstacle(given: Any, part: str) -> np.ndarray | None:
    """An array that is infinite for a free component, or None if all are free."""
    free = -sp.oo if part == "lower" else sp.oo

    def entry(each: Any) -> np.ndarray:
        is_free = each is None or (isinstance(each, float | sp.Number) and each == free)
        return np.array(free) if is_free else read_array(each, part)

    entries = [entry(each) for each in given] if is_sequence(given) else None
    if entries is None:
        array = entry(given)
    elif entries and all(each.size <= 1 for each in entries):
        array = np.array([each.item() for each in entries])
    else:
        raise ProblemError(
            f"{part} must be an expression, or a flat sequence with one or None for each equation."
        )
    if any(expr.has(sp.Integral) for expr in array.flat):
        raise ProblemError(f"{part} has an Integral, which an obstacle may not. Write it in closed form.")
    if any(expr == -free for expr in array.flat):
        raise ProblemError(f"{part} is {-free}, so no Y can meet it. For no obstacle, write None.")
    return None if all(expr == free for expr in array.flat) else array


def read_dates(given: Any, has_obstacle: bool) -> np.ndarray:
    if not has_obstacle:
        raise ProblemError("exercise has no obstacle to act. Give lower=... or upper=..., or leave it out.")
    dates = list(given) if is_sequence(given) or isinstance(given, range | set | frozenset) else [given]
    if not 0 < len(dates) <= MAX_DATES or any(map(is_sequence, dates)):
        raise ProblemError(
            f"exercise must be a flat list of 1 to {MAX_DATES} dates. For exercise at any time, leave it out."
        )
    return read_array(dates, "exercise")
