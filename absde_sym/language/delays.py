"""The times that a generator reads, and the places where an expression may change suddenly."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy as sp

from ..errors import ProblemError
from .branches import on_side, switches
from .equation import Equation
from .integrals import peel
from .joins.periodic import Nearest
from .symbols import Value, t

_CURVED_SAMPLES = 16
"""Intervals at which to sample a distributed delay that is not linear, and so may peak between its ends."""
CUTOFF = sp.Dummy("cutoff", dummy_index=0, positive=True)
"""The length to which a distributed delay that runs to infinity is cut."""


def _is_endless(node: sp.Basic) -> bool:
    is_delay = isinstance(node, sp.Integral) and node.has(Value)
    return is_delay and any(end.is_infinite for end in peel(node)[2:])


def endless_integrals(equation: Equation) -> list[sp.Integral]:
    generators = sp.Tuple(*(expr for each in equation.regimes for expr in each.generator))
    return sorted(filter(_is_endless, generators.atoms(sp.Integral)), key=sp.default_sort_key)


def truncated(equation: Equation) -> Equation:
    """With each infinite limit of a distributed delay at the distance `CUTOFF`, a new last parameter."""

    def cut(integral: sp.Integral) -> sp.Integral:
        integrand, variable, *ends = peel(integral)
        anchor = next((end for end in ends if not end.is_infinite), sp.S.Zero)
        finite = (anchor + sp.sign(end) * CUTOFF if end.is_infinite else end for end in ends)
        return sp.Integral(integrand, (variable, *finite))

    generator = tuple(expr.replace(_is_endless, cut) for expr in equation.generator)
    if any(
        _is_endless(sp.Integral(i.function, each))
        for i in sp.Tuple(*generator).atoms(sp.Integral)
        for each in i.limits
    ):
        raise ProblemError("A distributed delay runs to infinity inside another integral. Swap the two.")
    return replace(equation, generator=generator, parameters=(*equation.parameters, CUTOFF))


@dataclass(frozen=True)
class Read:
    """One time that the generator reads, as a function of t alone."""

    term: Value
    time: sp.Expr
    inside: bool = False
    """Whether this is an interior sample of a distributed delay, not one of its ends."""


def _reads(expr: sp.Basic) -> Iterator[Read]:
    if isinstance(expr, Value):
        if expr.time != t:
            yield Read(expr, expr.time)
    elif isinstance(expr, sp.Integral):
        integrand, variable, low, high = peel(expr)
        for read in _reads(integrand):
            count = _CURVED_SAMPLES if read.time.diff(variable).has(variable) else 1
            for i in range(count + 1):
                time = read.time.xreplace({variable: low + (high - low) * sp.Rational(i, count)})
                yield Read(read.term, time, read.inside or 0 < i < count)
    else:
        for arg in expr.args:
            yield from _reads(arg)


def reads(equation: Equation) -> list[Read]:
    """Every distinct anticipated read. A distributed delay gives one for each of its ends."""
    found = (read for each in equation.regimes for expr in each.generator for read in _reads(expr))
    return list(dict.fromkeys(found))


def landmarks(exprs: list[sp.Expr], variables: set[sp.Symbol], allowed: set[sp.Symbol]) -> list[sp.Expr]:
    """Expressions that vanish where `exprs` may do something sudden as `variables` change.

    These are the switches, and the sums inside a function or a power: exp(-(x - 3)**2 / w) has its
    peak where x - 3 is zero, however small w is.
    """
    found = switches(exprs)
    # The ends of a narrow window, such as Mod(t, 1) < 1e-3, are simple zeros of the switch's two sides.
    nested = [(outer, inner[0]) for outer in found if (inner := switches([outer]))]
    found += [on_side(outer, key, side) for outer, key in nested for side in (True, False)]
    for expr in exprs:
        for node in expr.atoms(sp.Function, sp.Pow):
            if not isinstance(node, Value | Nearest):
                found += [f for arg in node.args[:1] for f in sp.Mul.make_args(arg) if f.is_Add]
    wanted = {
        e for e in found if e.free_symbols & variables and e.free_symbols <= allowed and not e.has(Value)
    }
    return sorted(wanted, key=sp.default_sort_key)
