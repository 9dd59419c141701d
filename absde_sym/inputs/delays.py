"""Check that no delay reads the past, and find how far the delays reach."""

from functools import lru_cache

import numpy as np
import sympy as sp

from ..errors import NotFiniteError, ProblemError
from ..kernels.kernel import Kernel, Signature
from ..language.branches import branched
from ..language.constants import as_float
from ..language.delays import Read, endless_integrals, landmarks, reads, truncated
from ..language.equation import Equation
from ..language.symbols import t
from ..numerics.roots import minimum, roots

_ENDLESS = 1e3
"""Times T: how far an endless delay is checked."""
_TIMES = 1025
"""A delay that varies is sampled at this many even times, and at and between its landmarks."""


@lru_cache(maxsize=512)
def _delay_kernels(time: sp.Expr, parameters: tuple[sp.Symbol, ...]) -> tuple[Kernel, Kernel]:
    signature, delay = Signature(parameters), branched(time - t)
    marks = landmarks([delay], {t}, {t, *parameters})
    return Kernel([delay], signature, "delay"), Kernel(marks, signature, "delay", strict=False)


def _extremes(
    read: Read, equation: Equation, values: tuple[float, ...], end: float
) -> tuple[float, float, float]:
    """The smallest delay, when it occurs, and the latest time read."""
    if not (read.time - t).has(t, sp.Function):
        constant = (read.time - t).xreplace(dict(zip(equation.parameters, map(sp.Float, values))))
        if constant.is_extended_real and constant.is_finite:
            return as_float(constant), 0.0, end + as_float(constant)
    delay, marks = (kernel.given(values) for kernel in _delay_kernels(read.time, equation.parameters))
    times = np.linspace(0, end, _TIMES)
    special = np.unique([0, end, *roots(marks.at, times)])
    times = np.unique([*times, *special, *(special[1:] + special[:-1]) / 2])
    when, least = minimum(lambda s: delay.at(s)[0], times)
    return least, when, -minimum(lambda s: -s - delay.at(s)[0], times)[1]


def check_delays(equation: Equation, values: tuple[float, ...], end: float) -> tuple[float, float]:
    """Return the latest times at which anything, and Z alone, are read ahead. Refuse a negative delay."""
    if endless_integrals(equation):
        _, latest_z = check_delays(truncated(equation), (*values, _ENDLESS * end), end)
        return np.inf, latest_z
    latest, latest_z = end, 0.0
    with np.errstate(all="ignore"):
        for read in reads(equation):
            try:
                least, when, last = _extremes(read, equation, values, end)
            except NotFiniteError as fault:
                raise ProblemError(f"In {read.term}: {fault}") from None
            if least < -8 * np.finfo(float).eps * end:
                raise ProblemError(
                    f"The delay of {read.term} is {least:.6g} at t = {when:.6g}, so it reads the past. A "
                    "delay must be at least 0 on all of [0, T]: change it, or clip it with Max(delay, 0)."
                )
            latest = max(latest, last)
            latest_z = max(latest_z, last if read.term.is_z else 0.0)
    return latest, latest_z
