"""Kernels that tell the engine where to look closely."""

from collections.abc import Sequence
from functools import partial

import sympy as sp

from ..engine.landmarks import Landmarks
from ..engine.model import Data
from ..kernels.kernel import Kernel, Signature
from ..language.branches import switches
from ..language.delays import landmarks
from ..language.equation import Equation
from ..language.symbols import Value, t

_lenient = partial(Kernel, part="data", strict=False)


def _phases(exprs: Sequence[sp.Expr], variables: set[sp.Symbol]) -> list[sp.Expr]:
    waves = sp.Tuple(*exprs).atoms(sp.sin, sp.cos, sp.tan)
    return sorted({wave.args[0] for wave in waves if wave.has(*variables)}, key=sp.default_sort_key)


def clock_landmarks(sources: Sequence[sp.Expr], signature: Signature) -> Landmarks:
    """Those of `sources` in the last clock of `signature`."""
    clock, known = {signature.clocks[-1]}, set(signature.symbols)
    marks = landmarks(list(sources), clock, known)
    periodic = _phases([switch for switch in switches(sources) if switch in marks], clock)
    return Landmarks(_lenient(marks, signature), _lenient(periodic, signature))


def compile_data(
    equation: Equation, values: list[sp.Expr], sources: list[sp.Expr], at_walls: Sequence[sp.Expr]
) -> Data:
    """`values` must be resolved in space; landmarks are sought in `sources`."""
    signature = Signature(equation.parameters, space=equation.x)
    space, known = set(equation.x), {t, *equation.parameters, *equation.x}
    joins = [s for s in switches(sources) if s.has(*space) and s.free_symbols <= known and not s.has(Value)]
    phases = _phases(joins, space)
    moving = [value for value in values if value.has(*space)] or (list(equation.x) if phases else [])
    return Data(
        values=_lenient(moving, signature),
        joins=_lenient(joins, signature),
        phases=_lenient(phases, signature),
        marks=_lenient([*landmarks(moving, space, known), *equation.x], signature),
        moments=clock_landmarks(sources, Signature(equation.parameters)),
        at_walls=_lenient([each for each in at_walls if each.has(*space)], signature),
    )
