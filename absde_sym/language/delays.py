"""Find the times that a generator reads, and check that none of them lies in the past."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from ..engine.roots import minimum, roots
from ..errors import NotFiniteError, ProblemError
from ..kernels.kernel import Kernel, Signature
from .branches import branched, switches
from .equation import Equation
from .integrals import peel
from .symbols import Value, t


@dataclass(frozen=True)
class Read:
    """One time that the generator reads, as a function of t alone."""

    term: Value
    time: sp.Expr
    inside: bool = False
    """Whether this is an interior sample of a distributed delay, not one of its ends."""


def _reads(expr: sp.Basic) -> Iterator[Read]:
    if isinstance(expr, Value):
        yield from [Read(expr, expr.time)] if expr.time != t else []
    elif isinstance(expr, sp.Integral):
        integrand, variable, low, high = peel(expr)
        for read in _reads(integrand):
            count = 1 if not read.time.diff(variable).has(variable) else 16
            for i in range(count + 1):
                time = read.time.xreplace({variable: low + (high - low) * sp.Rational(i, count)})
                yield Read(read.term, time, read.inside or 0 < i < count)
    else:
        for arg in expr.args:
            yield from _reads(arg)


def reads(equation: Equation) -> list[Read]:
    """Every distinct anticipated read. A distributed delay gives one for each of its ends."""
    found = (read for expr in equation.generator for read in _reads(expr))
    return list(dict.fromkeys(found))


def landmarks(exprs: list[sp.Expr], variables: set[sp.Symbol], allowed: set[sp.Symbol]) -> list[sp.Expr]:
    """Expressions that vanish where `exprs` may do something sudden as `variables` change.

    These are the switches, and the sums inside a function or a power: exp(-(x - 3)**2 / w) has its
    peak where x - 3 is zero, however small w is.
    """
    found = switches(exprs)
    for expr in exprs:
        for node in expr.atoms(sp.Function, sp.Pow):
            if not isinstance(node, Value):
                found += [f for arg in node.args[:1] for f in sp.Mul.make_args(arg) if f.is_Add]
    wanted = {
        e for e in found if e.free_symbols & variables and e.free_symbols <= allowed and not e.has(Value)
    }
    return sorted(wanted, key=sp.default_sort_key)


@lru_cache(maxsize=512)
def _delay_kernels(time: sp.Expr, parameters: tuple[sp.Symbol, ...]) -> tuple[Kernel, Kernel]:
    signature, delay = Signature(parameters), branched(time - t)
    marks = landmarks([delay], {t}, {t, *parameters})
    return Kernel([delay], signature, "delay"), Kernel(marks, signature, "delay", strict=False)


def _extremes(
    read: Read, equation: Equation, values: tuple[float, ...], end: float
) -> tuple[float, float, float]:
    """The smallest delay, when it occurs, and the latest time read."""
    delay, marks = (kernel.given(values) for kernel in _delay_kernels(read.time, equation.parameters))
    times = np.linspace(0, end, 1025)
    special = np.unique([0, end, *roots(marks.at, times)])
    times = np.unique([*times, *special, *(special[1:] + special[:-1]) / 2])
    when, least = minimum(lambda s: delay.at(s)[0], times)
    return least, when, -minimum(lambda s: -s - delay.at(s)[0], times)[1]


def check_delays(equation: Equation, values: tuple[float, ...], end: float) -> tuple[float, float]:
    """Return the latest times at which Y or Z, and Z alone, are read ahead. Refuse a negative delay."""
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
