"""Check the exercise dates, and that the obstacles do not cross at the start of the state.

The solvers check that again wherever the state goes.
"""

from functools import lru_cache

import numpy as np
import sympy as sp

from ..errors import NotFiniteError, ProblemError, crossed_obstacles
from ..kernels.kernel import Kernel, Signature
from ..language.branches import branched
from ..language.equation import Equation

_TIMES = 257
"""Obstacles that always act are compared at this many even times."""
_ROUNDING = 1e-12
"""Of T, or of an obstacle: what typing it as a float can do."""


def checked_dates(dates: list[float], end: float) -> tuple[float, ...]:
    """In rising order, and exactly at 0 or T where only rounding moved them."""
    for date in dates:
        if not -_ROUNDING * end <= date <= end * (1 + _ROUNDING):
            raise ProblemError(
                f"The exercise date {date:g} is outside [0, T] = [0, {end:g}]. Remove it, or change T."
            )
    return tuple(sorted({end if date >= end * (1 - _ROUNDING) else max(date, 0.0) for date in dates}))


@lru_cache(maxsize=64)
def _kernel(pair: tuple[sp.Expr, ...], signature: Signature) -> Kernel:
    return Kernel(list(map(branched, pair)), signature, "obstacle")


def check_order(
    equation: Equation,
    values: tuple[float, ...],
    start: tuple[float, ...],
    end: float,
    dates: tuple[float, ...] | None,
) -> None:
    if not (equation.lower and equation.upper):
        return
    times = np.linspace(0, end, _TIMES) if dates is None else np.array(dates)
    signature = Signature(equation.parameters, space=equation.x)
    for regime, each in enumerate(equation.regimes):
        for i, pair in enumerate(each.obstacles):
            if None in pair:
                continue
            try:
                with np.errstate(all="ignore"):
                    low, high = _kernel(pair, signature).given(values).at(times, *start)
            except NotFiniteError as fault:
                raise ProblemError(str(fault)) from None
            if (low - high > _ROUNDING * np.abs(high)).any():
                worst = (low - high).argmax()
                which = (i if equation.m > 1 else None), (regime if equation.rates else None)
                raise crossed_obstacles(low[worst], high[worst], times[worst], start, *which)
