"""The forward equation, with kernels for its coefficients, its jumps and its regimes."""

from dataclasses import replace

import numpy as np
import sympy as sp

from ..engine.states import dynamics as engine
from ..errors import ProblemError
from ..kernels.kernel import Kernel, Signature
from ..language.branches import Branch, branched, readable, switches
from ..language.delays import landmarks
from ..language.equation import Equation
from ..language.jumps import Source
from ..language.marks import Law
from ..language.state import AffineState, affine_states, is_geometric
from ..language.symbols import t
from .landmarks import clock_landmarks

_TYPICAL_MARK = sp.Rational(5, 7)
"""A value at which no symmetry makes a size vanish."""


def _joins(source: Source, law: Law) -> list[sp.Expr]:
    """The switches of the size in one continuous mark."""
    if law.is_finite:
        return []
    joins = [each for each in switches(map(branched, source.size)) if each.has(law.symbol)]
    for join in joins:
        if join.has(*(other for other in source.symbols if other != law.symbol)):
            raise ProblemError(
                f"The size of a jump switches where {readable(join)} = 0, which depends on several marks and "
                "is not supported. Split it into several sources."
            )
    return joins


def _rigid_shapes(source: Source, equation: Equation) -> tuple[tuple[str, ...], ...]:
    """For each axis, the shapes of chart in which the jump's move is the same from every point."""
    xs = equation.x
    laws = sp.Tuple(*(each for law in source.marks for each in law.parameters))
    moves = ({"linear": size, "exp": sp.expand_mul(size / x)} for size, x in zip(source.size, xs))
    return tuple(
        tuple(shape for shape, move in each.items() if not (move.has(*xs) or laws.has(*xs))) for each in moves
    )


def _details(source: Source) -> list[sp.Expr]:
    """Polynomials in the marks and exponentials of affine ones are nowhere narrow."""
    marks = [law.symbol for law in source.marks if not law.is_finite]

    def may_be_narrow(node: sp.Expr) -> bool:
        if node.has(Branch) or not node.has(*marks):
            return False
        if isinstance(node, sp.exp):
            return any(node.exp.diff(mark).has(*marks) for mark in marks)
        return not (node.is_Pow and node.exp.is_Integer and node.exp > 0)

    nodes = sp.Tuple(*map(branched, source.size)).atoms(sp.Function, sp.Pow)
    return sorted(filter(may_be_narrow, nodes), key=sp.default_sort_key)


def _source(source: Source, equation: Equation) -> engine.Source:
    """Its kernels are lenient, since the engine can say better what is wrong with a rate or a landing."""

    def kernel(exprs: list[sp.Expr], *marks: sp.Symbol) -> Kernel:
        signature = Signature(equation.parameters, space=equation.x, fields=marks)
        return Kernel(list(map(branched, exprs)), signature, "jump", strict=False)

    def mark(law: Law) -> engine.Mark:
        # A law whose parameters are out of range has no values.
        valid = sp.And(*(condition >= 0 for condition in law.conditions.values()))
        parameters = [
            sp.Piecewise((each, valid)) if valid.has(t, *equation.x) else each for each in law.parameters
        ]
        joins = _joins(source, law)
        varies = sp.Tuple(*parameters, *joins).has(*equation.x)
        return engine.Mark(law.family, kernel(parameters), kernel(joins, law.symbol), varies)

    return engine.Source(
        rate=kernel([source.rate]),
        landing=kernel(list(source.landing(equation.x)), *source.symbols),
        marks=tuple(map(mark, source.marks)),
        rigid=_rigid_shapes(source, equation),
        steady=not sp.Tuple(*source.exprs[1:]).has(t),
        details=kernel(_details(source), *source.symbols),
    )


def _diffusion(equation: Equation, affine: AffineState | None, others: list[sp.Expr]) -> engine.Dynamics:
    """`others` also count towards its changes in time. The start and the times are left to be filled in."""
    signature = Signature(equation.parameters, space=equation.x)
    timed = Signature(equation.parameters)
    coefficients = [branched(expr) for expr in (*equation.drift, *equation.diffusion)]
    noise = coefficients[equation.d :]
    marks = [*noise, *landmarks(noise, set(equation.x), set(signature.symbols))]
    entries = affine and [
        branched(e) for matrix in (affine.slope, affine.offset, affine.noise) for e in matrix
    ]
    return engine.Dynamics(
        x0=np.empty(equation.d),
        T=np.nan,
        horizon=np.nan,
        coefficients=Kernel(coefficients, signature, "drift or diffusion"),
        marks=Kernel(marks, signature, "diffusion", strict=False),
        moments=clock_landmarks([*coefficients, *others], timed),
        homogeneous=not any(expr.has(t) for expr in (*coefficients, *others)),
        affine=Kernel(entries, timed, "drift or diffusion") if entries else None,
        logs=affine.logs if affine else (False,) * equation.d,
    )


def _mean_diffusion(equation: Equation) -> Equation:
    """One that stands for all regimes. On a line it has a noise even if they have none."""
    regimes, d = equation.regimes, equation.d
    noises = list(dict.fromkeys(sp.ImmutableMatrix(each.sigma) for each in regimes))
    sizes = (sp.sqrt(sum(each[j, :].dot(each[j, :]) for each in noises) / len(noises)) for j in range(d))
    noise = tuple(noises[0] if len(noises) == 1 else sp.diag(*sizes))
    if noise == (0,):
        noise = equation.x if is_geometric(equation, 0) else (sp.S.One,)
    drift = tuple(sum(each.drift[j] for each in regimes) / len(regimes) for j in range(d))
    return replace(equation, drift=drift, diffusion=noise)


def coefficients_of(equation: Equation) -> list[sp.Expr]:
    """The drift and the diffusion in every regime."""
    return [branched(expr) for each in equation.regimes for expr in (*each.drift, *each.diffusion)]


def jump_data(equation: Equation) -> list[sp.Expr]:
    """The rates, and the sizes at a typical mark: functions of (t, x) that a grid must resolve."""
    sources = [source for each in equation.regimes for source in each.jumps]
    parts = (
        expr.xreplace(dict.fromkeys(source.symbols, _TYPICAL_MARK))
        for source in sources
        for expr in source.exprs
    )
    return [branched(expr) for expr in (*equation.rates, *parts)]


def compile_dynamics(equation: Equation) -> engine.Dynamics:
    affine = affine_states(equation) or [None] * len(equation.regimes)
    if equation.is_diffusion:
        return _diffusion(equation, affine[0], [])
    regimes = tuple(
        replace(_diffusion(each, own, []), jumps=tuple(_source(source, equation) for source in each.jumps))
        for each, own in zip(equation.regimes, affine)
    )
    every = [*coefficients_of(equation), *jump_data(equation)]
    whole = _diffusion(_mean_diffusion(equation), None, every)
    rates = sp.Tuple(*equation.rates, *(source.rate for each in equation.regimes for source in each.jumps))
    signature = Signature(equation.parameters, space=equation.x)
    return replace(
        whole,
        regimes=regimes,
        rates=Kernel(list(map(branched, equation.rates)), signature, "rate") if equation.rates else None,
        constant_rates=not rates.has(t, *equation.x),
    )


def started(dynamics: engine.Dynamics, x0: tuple[float, ...], T: float, horizon: float) -> engine.Dynamics:
    regimes = tuple(started(each, x0, T, horizon) for each in dynamics.regimes)
    return replace(dynamics, x0=np.array(x0), T=T, horizon=horizon, regimes=regimes)
