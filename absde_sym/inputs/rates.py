"""Check the rates of jumps and switches, and the laws of the marks, at the start of the state.

The solvers check them again wherever the state goes.
"""

from functools import lru_cache
from math import isqrt

import numpy as np
import sympy as sp

from ..errors import NotFiniteError, ProblemError
from ..kernels.kernel import Kernel, Signature
from ..language.branches import branched
from ..language.equation import Equation
from ..numerics.arrays import Array

_TIMES = (np.arange(64) + 0.5) / 64
"""Shares of T."""
_ASIDE = np.array([0, 1.37e-3, 2.91e-2])
"""Relative steps from x0, so that a row whose sum depends on x does not pass by chance."""
_ROW_ROUNDING = 1e-12
"""Of a row's largest rate. Rates typed as floats need not cancel exactly."""


def _nonnegative_parts(equation: Equation) -> dict[str, sp.Expr]:
    """What must not be negative, under the name that a message gives it."""
    count = isqrt(len(equation.rates))
    found = {}
    for i, j in np.ndindex(count, count):
        if i != j:
            found[f"The rate from regime {i} to regime {j}"] = equation.rates[i * count + j]
    for regime, each in enumerate(equation.regimes):
        where = f" in regime {regime}" if count else ""
        for k, source in enumerate(each.jumps):
            found[f"The rate of jump {k}{where}"] = source.rate
            for law in source.marks:
                found |= {
                    f"For the mark {law.symbol}{where}, the {name}": c for name, c in law.conditions.items()
                }
    return found


@lru_cache(maxsize=128)
def _kernel(exprs: tuple[sp.Expr, ...], signature: Signature) -> Kernel:
    return Kernel(list(map(branched, exprs)), signature, "rate or distribution")


def _check_rows(rates: Array) -> None:
    sums, sizes = rates.sum(axis=1), np.abs(rates).max(axis=1)
    for row in np.flatnonzero((np.abs(sums) > _ROW_ROUNDING * sizes).any(axis=(1, 2))):
        total = sums[row].flat[np.abs(sums[row]).argmax()]
        remedy = "Put minus the sum of its other rates on the diagonal."
        if np.allclose(sums, 1):
            remedy = "Give rates, not probabilities: if P holds over the time h, they are logm(P)/h."
        raise ProblemError(
            f"Each row of regimes must sum to zero, but row {row} sums to {total:.6g}. {remedy}"
        )


def check_rates(equation: Equation, values: tuple[float, ...], start: tuple[float, ...], end: float) -> None:
    if equation.is_diffusion:
        return
    signature = Signature(equation.parameters, space=equation.x)
    count = isqrt(len(equation.rates))
    times = end * _TIMES
    parts = _nonnegative_parts(equation)
    totals = {
        (law.symbol, regime): sum(chance for _, chance in law.outcomes)
        for regime, each in enumerate(equation.regimes)
        for source in each.jumps
        for law in source.marks
        if law.is_finite
    }
    with np.errstate(all="ignore"):
        try:
            found = _kernel((*parts.values(), *totals.values()), signature).given(values).at(times, *start)
            if count:
                near = [x + (abs(x) or 1) * _ASIDE[:, None] * (j + 1) for j, x in enumerate(start)]
                rates = _kernel(equation.rates, signature).given(values).at(times, *near)
                _check_rows(rates.reshape(count, count, *rates.shape[1:]))
        except NotFiniteError as fault:
            raise ProblemError(str(fault)) from None
    for (name, expr), row in zip(parts.items(), found):
        if row.min() < 0:
            varies = expr.free_symbols - {*equation.parameters}
            when = f" at t = {times[row.argmin()]:.6g} and x0" if varies else ""
            raise ProblemError(f"{name} is {row.min():.6g}{when}. It must not be negative: correct it.")
    for (mark, _), row in zip(totals, found[len(parts) :]):
        if not np.allclose(row, 1, rtol=_ROW_ROUNDING, atol=0):
            raise ProblemError(
                f"The probabilities of the mark {mark} sum to {row[0]:.6g}. Make them sum to 1."
            )
