"""Where the generator changes suddenly with the solution, compiled so that the engine can watch for it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import sympy as sp

from ..engine.expectations.history import Switches
from ..engine.model import Pulses, Sweeps
from ..kernels.kernel import Kernel, Signature
from ..language.branches import Branch, branched, is_kink, oriented
from ..language.equation import Equation
from ..language.integrals import peel
from ..language.symbols import E, RiskMeasure, Value, reads_solution, t
from .marks import draws
from .slots import in_components, in_slots, slot_at

Located = Sequence[tuple[sp.Expr, int]]
"""Expressions, each with its regime. Along one path the regime stays the same."""

_TAME = (Value, Branch, E, RiskMeasure, sp.sin, sp.cos)
_TAME_POWER = 8
"""These and their low powers are nowhere flat, so the stages see whatever they do."""


def without_noise(expr: sp.Expr) -> sp.Expr:
    """Along one path, a mean or a risk measure is its argument."""
    return expr.replace(lambda node: isinstance(node, E | RiskMeasure), lambda node: node.args[0])


def _found(expr: sp.Basic, wanted: Callable[[sp.Basic], sp.Expr | None]) -> Iterator[sp.Expr]:
    """What `wanted` picks at each node. Inside a distributed delay it counts at each end."""
    if not expr.has(Value):
        return
    if isinstance(expr, sp.Integral):
        integrand, variable, *ends = peel(expr)
        yield from (each.xreplace({variable: end}) for each in _found(integrand, wanted) for end in ends)
        return
    if (picked := wanted(expr)) is not None:
        yield picked
    for arg in expr.args:
        yield from _found(arg, wanted)


def is_computed(expr: sp.Basic) -> bool:
    """Whether it is known only while solving. A function of later states is data, but its mean is not."""
    return reads_solution(expr) or any(mean.has(Value) for mean in expr.atoms(E, RiskMeasure))


def _switch(node: sp.Basic) -> sp.Expr | None:
    return node.args[0] if isinstance(node, Branch) and is_computed(node.args[0]) else None


def _jump(node: sp.Basic) -> sp.Expr | None:
    """The switch of a branch that is no kink like that of `Abs` or `Max`."""
    switch = _switch(node)
    return None if switch is None or is_kink(node) else switch


def _picked(
    exprs: Located, equation: Equation, wanted: Callable[[sp.Basic], sp.Expr | None]
) -> list[sp.Expr]:
    """In the field's components. What depends on a draw of the marks has no one path."""
    found = ((each, regime) for expr, regime in exprs for each in _found(expr, wanted))
    return [in_components(each, equation, regime) for each, regime in found if not draws(each, equation)]


def _sorted(exprs: set[sp.Expr]) -> list[sp.Expr]:
    return sorted(exprs, key=sp.default_sort_key)


def _along_path(
    keys: list[sp.Expr], equation: Equation, clocks: tuple[sp.Symbol, ...], pathwise: bool
) -> Switches:
    times = _sorted({value.time for key in keys for value in key.atoms(Value)})
    slots = [slot_at(equation, time, equation.x) for time in times]
    fields = tuple(symbol for slot in slots for symbol in slot.field)
    signature = Signature(equation.parameters, clocks, equation.x, fields)
    return Switches(
        arrivals=Kernel(list(map(branched, times)), Signature(equation.parameters, clocks), "delay"),
        values=Kernel([in_slots(key, slots) for key in keys], signature, "generator", strict=False),
        pathwise=pathwise,
    )


def _usable(exprs: Iterable[sp.Expr]) -> set[sp.Expr]:
    """Along one path. What has an integral in it is left to the step control."""
    return {each for each in map(without_noise, exprs) if each.has(Value) and not each.has(sp.Integral)}


def compile_switches(exprs: Located, equation: Equation, clocks: tuple[sp.Symbol, ...]) -> Switches:
    found = _picked(exprs, equation, _switch)
    usable = {oriented(switch)[0] for switch in _usable(found)}
    pathwise = not any(switch.has(E, RiskMeasure) for switch in found)
    path = _along_path(_sorted(usable), equation, clocks, pathwise)
    return replace(path, jumps=bool(_picked(exprs, equation, _jump)))


def _is_curved(node: sp.Basic) -> bool:
    """Whether it is a smooth function of the solution that can be flat but for a narrow stretch."""
    if node.is_Pow:
        is_tame = node.exp.is_number and 0 < node.exp <= _TAME_POWER
        return reads_solution(node) and not is_tame
    return bool(node.is_Function) and not isinstance(node, _TAME) and reads_solution(node)


def _part(has_feature: Callable[[sp.Basic], bool], node: sp.Basic) -> sp.Expr | None:
    """A sum counts too, since wide terms can cancel down to a narrow one, as in a smooth butterfly."""
    if node.is_Add:
        terms = [term for term in node.args if term.find(has_feature)]
        return sp.Add(*terms) if terms else None
    return node if has_feature(node) or (node.is_Mul and node.find(has_feature)) else None


def _size(expr: sp.Expr) -> sp.Expr:
    return Branch(expr, expr, -expr)


def _distance(node: sp.Expr) -> sp.Expr:
    """A function does what it does where its argument is small, and a power where its base is."""
    if node.is_Pow:
        return _size(node.exp) if node.exp.has(Value) else sp.log(_size(node.base))
    return sum(_size(arg) for arg in node.args if arg.has(Value))


def _outer_first(parts: set[sp.Expr]) -> tuple[list[sp.Expr], int]:
    """And how many lie inside no other."""
    outer = {part for part in parts if not any(other != part and other.has(part) for other in parts)}
    return _sorted(outer) + _sorted(parts - outer), len(outer)


def _distances(parts: list[sp.Expr]) -> list[sp.Expr]:
    return _sorted({_distance(node) for part in parts for node in part.find(_is_curved)})


def drawn_distances(integrand: sp.Expr, equation: Equation) -> list[sp.Expr]:
    """From each peak that a U can meet as the marks vary, in units of its width.

    A function of an affine argument, such as exp(-U), has none. Logarithms and rational functions have long
    flanks, which the passes see unaided.
    """

    def may_peak(node: sp.Basic) -> bool:
        if not _is_curved(node) or isinstance(node, sp.log):
            return False
        if node.is_Pow and not node.exp.has(Value):
            return bool(node.exp.is_negative and node.base.has(sp.cosh))
        return not all(_is_affine(arg) or arg.has(Branch) for arg in node.args)

    return _sorted({each for each in map(_distance, integrand.find(may_peak)) if draws(each, equation)})


def _mixed(expr: sp.Expr) -> sp.Expr:
    """The sides of each kink are mixed, since its switch is watched on its own. A delay keeps its kinks."""
    if isinstance(expr, Value) or not expr.has(Branch):
        return expr
    parts = list(map(_mixed, expr.args))
    return parts[1] + parts[2] / 2 if isinstance(expr, Branch) else expr.func(*parts)


def compile_pulses(generator: Located, equation: Equation) -> Pulses:
    smooth = map(_mixed, map(without_noise, _picked(generator, equation, partial(_part, _is_curved))))
    parts, outer = _outer_first(_usable(smooth))
    return Pulses(
        path=_along_path([*parts, *_distances(parts)], equation, (t,), pathwise=False),
        parts=len(parts),
        outer=outer,
        distributed=any(each.find(_is_curved) for expr, _ in generator for each in expr.atoms(sp.Integral)),
    )


def _is_sudden(node: sp.Basic) -> bool:
    return _is_curved(node) or _switch(node) is not None


def _is_affine(expr: sp.Expr) -> bool:
    moving = [arg for arg in expr.args if arg.has(Value)]
    if isinstance(expr, Value) or not moving:
        return True
    return (expr.is_Add or (expr.is_Mul and len(moving) == 1)) and all(map(_is_affine, moving))


def compile_sweeps(generator: Located, equation: Equation) -> Sweeps:
    parts, outer = _outer_first(_usable(_picked(generator, equation, partial(_part, _is_sudden))))
    switches = _sorted({oriented(each)[0] for each in _usable(_picked(generator, equation, _switch))})
    curved = [each for each in switches if not _is_affine(each)]
    distances = _distances(parts)
    path = _along_path([*parts, *distances, *curved, *filter(_is_affine, switches)], equation, (t,), False)
    return Sweeps(path, len(parts), outer, len(distances), len(curved))
