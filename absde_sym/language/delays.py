"""The times that a generator reads, and the places where an expression may change suddenly."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from .branches import switches
from .equation import Equation
from .integrals import peel
from .periodic import Nearest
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
            if not isinstance(node, Value | Nearest):
                found += [f for arg in node.args[:1] for f in sp.Mul.make_args(arg) if f.is_Add]
    wanted = {
        e for e in found if e.free_symbols & variables and e.free_symbols <= allowed and not e.has(Value)
    }
    return sorted(wanted, key=sp.default_sort_key)
