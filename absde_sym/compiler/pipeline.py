"""The compiler's stages, in order. Each output stays on `Compiled` for inspection."""

import threading
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from ..engine.model import Data, Model, Program, State
from ..inputs.problem import Problem
from ..kernels.kernel import Kernel, Signature
from ..kernels.rewriting import explicit_parts
from ..language.branches import Branch, branched, switches
from ..language.delays import landmarks, reads
from ..language.equation import Equation, Vector
from ..language.limits import terminal_data
from ..language.state import affine_state
from ..language.symbols import CVaR, Value, t
from .lowering import Lowering
from .plan import Plan, plan

_COMPILING = threading.Lock()


@dataclass(frozen=True)
class Compiled:
    """An equation after each stage.

    `branched` has every kink as a `Branch`. `plan` has the expectations split and named. `program`
    has the kernels, each with its hoisted `time_terms` and `space_terms` and its `body`.
    """

    branched: Vector
    plan: Plan
    program: Program
    parts: dict[str, Any]
    """The other fields of the engine's `Model` that do not depend on the parameters' values."""


def _data(equation: Equation, values: list[sp.Expr], sources: list[sp.Expr]) -> Data:
    """`values` must be resolved in space; landmarks are sought in `sources`."""
    timed = {t, *equation.parameters}
    space, known = set(equation.x), timed | set(equation.x)
    signature = Signature(equation.parameters, space=equation.x)
    joins = [
        s
        for s in switches(sources)
        if s.free_symbols & space and s.free_symbols <= known and not s.has(Value)
    ]
    moving = [value for value in values if value.free_symbols & space]
    marks = [*landmarks(moving, space, known), *equation.x]
    lenient = partial(Kernel, signature=signature, part="data", strict=False)
    moments = lenient(landmarks(sources, {t}, timed), signature=Signature(equation.parameters))
    return Data(lenient(moving), lenient(joins), lenient(marks), moments)


def _state(equation: Equation) -> State:
    affine, signature = affine_state(equation), Signature(equation.parameters, space=equation.x)
    coefficients = [branched(expr) for expr in (*equation.drift, *equation.diffusion)]
    noise = coefficients[equation.d :]
    marks = [] if equation.d > 1 else [*noise, *landmarks(noise, set(equation.x), set(signature.symbols))]
    entries = affine and [
        branched(e) for matrix in (affine.slope, affine.offset, affine.noise) for e in matrix
    ]
    return State(
        x0=np.empty(0),
        coefficients=Kernel(coefficients, signature, "drift or diffusion"),
        marks=Kernel(marks, signature, "diffusion", strict=False),
        homogeneous=not any(expr.has(t) for expr in coefficients),
        affine=Kernel(entries, Signature(equation.parameters), "drift or diffusion") if entries else None,
        logs=affine.logs if affine else (False,),
    )


@lru_cache(maxsize=64)
def compile_equation(equation: Equation) -> Compiled:
    """Compile once for each equation, whatever the values of its parameters."""
    timed, spaced = Signature(equation.parameters), Signature(equation.parameters, space=equation.x)
    generator = tuple(map(branched, equation.generator))
    y_after = terminal_data(equation)
    z_after = tuple(map(branched, equation.terminal_z or equation.z_of(y_after)))
    terminal, terminal_z = Kernel(y_after, spaced, "terminal data"), Kernel(z_after, spaced, "terminal_z")

    planned = plan(generator, (t,), equation.parameters)
    rough_terminal = (*y_after, *z_after) if terminal.rough or terminal_z.rough else None
    program = Lowering(equation, rough_terminal).program(planned)

    state, delays = _state(equation), reads(equation)
    explicit = [part for expr in generator for part in explicit_parts(expr, set(spaced.symbols))]
    dynamics = [branched(expr) for expr in (*equation.drift, *equation.diffusion)]
    arrivals = [branched(read.time) for read in delays if not read.inside]
    # Interior samples of a distributed delay can miss its extremes by a little.
    padded = [
        branched(t + (read.time - t) * f)
        for read in delays
        if read.inside
        for f in (sp.S(0), sp.Rational(11, 10))
    ]
    after = [*y_after, *(z_after if equation.terminal_z else ())]
    rough = [s for s in switches(generator) if s.has(*equation.x)]
    # `switches` leaves out those in an integral's variable, such as the kink of a distributed delay.
    rough += [b.args[0] for b in sp.Tuple(*generator).atoms(Branch) if b.args[0].has(Value)]
    has_tail = any(expr.has(CVaR) for expr in generator)
    parts = {
        "terminal": terminal,
        "terminal_z": terminal_z,
        "state": state,
        "arrivals": Kernel(arrivals, timed, "delay"),
        "reach": Kernel([*arrivals, *padded], timed, "delay"),
        "terminal_data": _data(equation, after, after),
        "generator_data": _data(
            equation,
            explicit + (dynamics if state.affine is None else []),
            [*generator, *dynamics, *arrivals],
        ),
        "may_kink": any(
            power.base.has(Value, *equation.x) and not (power.exp.is_integer or power.base.is_positive)
            for power in sp.Tuple(*generator, *y_after).atoms(sp.Pow)
        ),
        "rough_generator": bool(rough) or has_tail,
        "moving_kinks": any(s.has(Value, t) for s in rough) or has_tail,
    }
    return Compiled(generator, planned, program, parts)


def _given(part: Any, values: tuple[float, ...]) -> Any:
    """A copy of a record in which every kernel has the parameters' values."""
    if hasattr(part, "given"):
        return part.given(values)
    if isinstance(part, tuple):
        return tuple(_given(each, values) for each in part)
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{each.name: _given(getattr(part, each.name), values) for each in fields(part)})
    return part


def compile_problem(problem: Problem) -> Compiled:
    """The output of each stage of the compiler."""
    with _COMPILING:
        return compile_equation(problem._equation)


def build_model(problem: Problem) -> Model:
    """What the engine solves: the compiled equation with this problem's numbers."""
    equation, compiled = problem._equation, compile_problem(problem)
    values, T = tuple(map(float, problem._values)), problem._number(equation.T, "T")
    parts = {name: _given(part, values) for name, part in compiled.parts.items()}
    parts["state"] = replace(parts["state"], x0=np.array(problem._start))
    horizon, latest_z = problem._latest
    return Model(
        m=equation.m,
        d=equation.d,
        T=T,
        horizon=horizon if horizon > T * (1 + 1e-15) else T,
        program=_given(compiled.program, values),
        own_terminal_z=equation.terminal_z is not None,
        reads_z_after_T=latest_z >= T * (1 - 1e-15),
        **parts,
    )
