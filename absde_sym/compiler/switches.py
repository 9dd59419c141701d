"""The switches that depend on the solution, compiled so that the engine can watch them for events."""

from collections.abc import Iterator, Sequence

import sympy as sp

from ..engine.expectations.history import Switches
from ..kernels.kernel import Kernel, Signature
from ..language.branches import Branch, branched, oriented
from ..language.equation import Equation
from ..language.integrals import peel
from ..language.symbols import CVaR, E, Value
from .slots import in_slots, slot_at


def without_noise(expr: sp.Expr) -> sp.Expr:
    """Along one path, a mean or a shortfall is its argument."""
    return expr.replace(lambda node: isinstance(node, E | CVaR), lambda node: node.args[0])


def _found(expr: sp.Basic) -> Iterator[sp.Expr]:
    """A switch inside a distributed delay counts at each end of it."""
    if not expr.has(Value):
        return
    if isinstance(expr, sp.Integral):
        integrand, variable, *ends = peel(expr)
        yield from (switch.xreplace({variable: end}) for switch in _found(integrand) for end in ends)
        return
    if isinstance(expr, Branch) and expr.args[0].has(Value):
        yield expr.args[0]
    for arg in expr.args:
        yield from _found(arg)


def compile_switches(exprs: Sequence[sp.Expr], equation: Equation, clocks: tuple[sp.Symbol, ...]) -> Switches:
    """One with an integral in it is left to the step control."""
    found = [switch for expr in exprs for switch in _found(expr)]
    usable = {oriented(s)[0] for s in map(without_noise, found) if s.has(Value) and not s.has(sp.Integral)}
    keys = sorted(usable, key=sp.default_sort_key)
    times = sorted({value.time for key in keys for value in key.atoms(Value)}, key=sp.default_sort_key)
    slots = [slot_at(equation, time, equation.x) for time in times]
    fields = tuple(symbol for slot in slots for symbol in slot.field)
    signature = Signature(equation.parameters, clocks, equation.x, fields)
    return Switches(
        arrivals=Kernel(list(map(branched, times)), Signature(equation.parameters, clocks), "delay"),
        values=Kernel([in_slots(key, slots) for key in keys], signature, "generator", strict=False),
        pathwise=not any(switch.has(E, CVaR) for switch in found),
    )
