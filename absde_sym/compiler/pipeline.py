"""The compiler's stages, in order. Each output stays on `Compiled` for inspection."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..engine.expectations.generator import Program
from ..engine.model import Kinks, Model
from ..engine.states.dynamics import Dynamics
from ..inputs.delays import check_delays
from ..inputs.problem import Problem
from ..kernels.kernel import Kernel, Signature
from ..kernels.rewriting import explicit_parts
from ..language.branches import Branch, branched, switches
from ..language.delays import reads, truncated
from ..language.equation import Equation, Vector
from ..language.limits import given_data, terminal_data
from ..language.state import affine_states
from ..language.symbols import Change, E, Mark, RiskMeasure, Value, VaR, reads_solution, t
from .comoving import comoving
from .cutoff import cutoffs
from .dynamics import coefficients_of, compile_dynamics, jump_data, started
from .kinks import kinks_of
from .landmarks import compile_data
from .later_states import as_data
from .lowering import Lowering
from .marks import with_fixed_jumps
from .obstacles import compile_obstacles, compile_penalties, obstacle_data
from .plan import Plan, plan
from .readers import RoughTerminal
from .slots import field_rows, layout_of
from .steps import compile_steps
from .switches import compile_pulses, compile_sweeps, compile_switches, without_noise
from .walls import wall_terms

_COMPILING = threading.Lock()
_ROUNDED = 1 + 1e-15
"""A delay like Min(δ, T - t) ends on T only within this factor."""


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
    dynamics: Dynamics
    """Without its start and its times."""


def _is_linear_in_z(generator: Vector) -> bool:
    def reads_z(node: sp.Basic) -> bool:
        return any(value.is_z for value in node.atoms(Value))

    def is_linear(node: sp.Basic) -> bool:
        if not reads_z(node) or isinstance(node, Value):
            return True
        if node.is_Add or isinstance(node, E | sp.Integral):
            return all(map(is_linear, node.args))
        moving = [arg for arg in node.args if reads_solution(arg)]
        return bool(node.is_Mul) and len(moving) == 1 and is_linear(moving[0])

    return all(map(is_linear, generator))


def _delays(equation: Equation) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The times read, and more times with which they enclose every read."""
    delays = reads(equation)
    # Interior samples of a distributed delay can miss its extremes by a little.
    stretches = sp.S.Zero, sp.Rational(11, 10)
    padded = [branched(t + (read.time - t) * f) for read in delays if read.inside for f in stretches]
    return list(dict.fromkeys(branched(read.time) for read in delays if not read.inside)), padded


def _without_idle_means(expr: sp.Expr) -> sp.Expr:
    """A mean or a risk measure of data in t and x is that data."""
    idle = {each: without_noise(each) for each in expr.atoms(E, RiskMeasure) if not each.has(Value, Mark)}
    return expr.xreplace(idle)


def _terminal_field(equation: Equation) -> tuple[Vector, Vector]:
    """Y and Z from T on, branched, and in the order of a field."""
    rows, d = field_rows(equation), equation.d
    ys = [terminal_data(each) for each in equation.regimes]
    zs = [each.terminal_z or each.z_of(y) for each, y in zip(equation.regimes, ys)]
    y_after = tuple(ys[k][i] for i, k in rows)
    z_after = tuple(branched(z) for i, k in rows for z in zs[k][i * d : (i + 1) * d])
    return y_after, z_after


@lru_cache(maxsize=64)
def compile_equation(equation: Equation) -> Compiled:
    """Compile once for each equation, whatever the values of its parameters."""
    timed = Signature(equation.parameters)
    spaced = Signature(equation.parameters, space=equation.x)
    located = [
        (with_fixed_jumps(branched(_without_idle_means(equation.regimes[k].generator[i])), equation), k)
        for i, k in field_rows(equation)
    ]
    generator = tuple(expr for expr, _ in located)
    y_after, z_after = _terminal_field(equation)
    terminal = Kernel(y_after, spaced, "terminal data")
    terminal_z = Kernel(z_after, spaced, "terminal_z")
    dynamics = compile_dynamics(equation)
    arrivals, padded = _delays(equation)

    planned = plan(located, (t,), equation)
    rough_terminal = (
        RoughTerminal(equation, (*y_after, *z_after)) if terminal.rough or terminal_z.rough else None
    )
    coefficients, of_jumps = coefficients_of(equation), jump_data(equation)
    generator_kinks = kinks_of(generator, planned, equation)
    obstacles = obstacle_data(equation)
    rough_data = bool(rough_terminal or obstacles) or any(
        each.has(*equation.x) for each in switches([*coefficients, *of_jumps])
    )
    kinks = max(generator_kinks, Kinks.FIXED if rough_data else Kinks.NONE)
    program = Lowering(equation, rough_terminal, rough=kinks is not Kinks.NONE).program(planned)

    sources = [*generator, *as_data(generator, equation)]
    explicit = [part for expr in sources for part in explicit_parts(expr, set(spaced.symbols))]
    has_walls = not affine_states(equation)
    explicit += [*obstacles, *of_jumps, *coefficients * has_walls]
    values = sp.Tuple(*generator).atoms(Value)
    jumps = [value for value in values if isinstance(value, Change) and value.source >= 0]
    # Where the data only touches an obstacle, its reflection would show joins that are none.
    after = [
        *(y for each in equation.regimes for y in given_data(each)),
        *(z_after if equation.terminal_z else ()),
    ]
    kinked_quantile = any(each.has(Branch) for each in sp.Tuple(*generator).atoms(VaR))
    penalties = compile_penalties(located, equation)
    parts = {
        "terminal": terminal,
        "terminal_z": terminal_z,
        "arrivals": Kernel(arrivals, timed, "delay"),
        "reach": Kernel([*arrivals, *padded], timed, "delay"),
        "terminal_data": compile_data(equation, after, after, after * has_walls),
        "generator_data": compile_data(
            equation,
            explicit,
            [*sources, *coefficients, *of_jumps, *obstacles, *arrivals],
            [*wall_terms(sources, equation), *obstacles, *of_jumps] if has_walls else [],
        ),
        "switches": compile_switches(located, equation, (t,)),
        "steps": compile_steps(after, [*generator, *obstacles, *of_jumps], equation),
        "pulses": compile_pulses(located, equation),
        "sweeps": compile_sweeps(located if obstacles or len(penalties) else [], equation),
        "reads_derived": bool(jumps) or any(value.is_z for value in values),
        "reads_u": any(value.time != t for value in jumps),
        "linear_in_z": _is_linear_in_z(generator),
        "obstacles": compile_obstacles(equation),
        "penalties": penalties,
        "kinks": kinks,
        "rough_generator": generator_kinks is not Kinks.NONE,
        "rough_data": rough_data or kinked_quantile or generator_kinks in (Kinks.FIXED, Kinks.MOVING),
        "may_kink": any(
            power.base.has(Value, *equation.x) and not (power.exp.is_integer or power.base.is_positive)
            for power in sp.Tuple(*generator, *y_after).atoms(sp.Pow)
        ),
    }
    return Compiled(generator, planned, program, parts, dynamics)


def _given(part: Any, values: tuple[float, ...]) -> Any:
    """A copy of a record in which every kernel has the parameters' values."""
    if hasattr(part, "given"):
        return part.given(values)
    if isinstance(part, tuple):
        return tuple(_given(each, values) for each in part)
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{each.name: _given(getattr(part, each.name), values) for each in fields(part)})
    return part


def _compiled(equation: Equation) -> Compiled:
    with _COMPILING:
        return compile_equation(equation)


def compile_problem(problem: Problem) -> Compiled:
    """The output of each stage of the compiler."""
    return _compiled(problem._equation if np.isfinite(problem._latest[0]) else truncated(problem._equation))


def _model(
    equation: Equation, values: tuple[float, ...], problem: Problem, latest: tuple[float, float]
) -> Model:
    compiled = _compiled(equation)
    T = problem._number(equation.T, "T")
    horizon, latest_z = latest
    parts = {name: _given(part, values) for name, part in compiled.parts.items()}
    parts["obstacles"] = parts["obstacles"] and replace(parts["obstacles"], dates=problem._dates)

    @cache
    def in_moving_frame() -> Model | None:
        moving = comoving(equation)
        return None if moving is None else _model(moving, values, problem, latest)

    return Model(
        layout=layout_of(equation),
        regime0=equation.regime0,
        dynamics=started(
            _given(compiled.dynamics, values), problem._start, T, horizon if horizon > T * _ROUNDED else T
        ),
        program=_given(compiled.program, values),
        own_terminal_z=equation.terminal_z is not None,
        reads_z_after_T=latest_z * _ROUNDED >= T,
        comoving=in_moving_frame,
        **parts,
    )


@lru_cache(maxsize=16)
def build_model(problem: Problem, cutoff: float | None = None) -> Model:
    """What the engine solves: the compiled equation with this problem's numbers."""
    equation, values = problem._equation, problem._numbers
    if cutoff is None:
        return _model(equation, values, problem, problem._latest)
    equation, values = truncated(equation), (*values, cutoff)
    return _model(equation, values, problem, check_delays(equation, values, problem._number(equation.T, "T")))


def models(problem: Problem, accuracy: float) -> Iterator[Model]:
    """The problem's model. If a delay runs to infinity, several, which cut it off ever later."""
    if np.isfinite(problem._latest[0]):
        return iter([build_model(problem)])
    equation, values = problem._equation, problem._numbers
    lengths = cutoffs(equation, values, problem._number(equation.T, "T"), accuracy)
    return (build_model(problem, length) for length in lengths)
