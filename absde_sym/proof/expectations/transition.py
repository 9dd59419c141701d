"""Conditional expectations over the state's transition, in closed form where a rule applies."""

from dataclasses import dataclass

import sympy as sp

from ...language.branches import Branch, branched
from ...language.equation import Equation, Vector
from ...language.state import AffineState
from ...language.symbols import t
from ..algebra.cases import may_jump
from ..algebra.complex_numbers import parts, real_part
from ..algebra.no_rule import NoRule
from ..algebra.normal_form import is_zero
from ..algebra.provisos import Provisos
from ..algebra.region import Region
from ..algebra.terms import coefficients
from ..states.normal_law import bent, normal_law, straightened
from ..states.state import State
from .modes import modes
from .moment_equations import dynkin_mean
from .rules import gaussian_mean


@dataclass(frozen=True)
class _Draw:
    """A later state in standard normal `noises`. Deviations stay named, so that their sign is known."""

    state: list[sp.Expr]
    noises: list[sp.Symbol]
    deviations: dict[sp.Symbol, sp.Expr]


def _is_brownian(state: AffineState) -> bool:
    """Whether the noise that builds up is a fixed matrix times a Brownian motion."""
    return bool(state.slope.is_zero_matrix) and not state.noise.has(t)


def _draw(state: AffineState, x: Vector, start: sp.Expr, end: sp.Expr) -> _Draw:
    d = len(x)
    flow, mean, covariance = normal_law(state, start, end)
    noises = [sp.Dummy("w", real=True) for _ in x]
    root = sp.zeros(d)
    deviations: dict[sp.Symbol, sp.Expr] = {}
    for j in range(d):
        name = sp.Dummy("s", positive=True)
        variance = (covariance[j, j] - sum(root[j, k] ** 2 for k in range(j))).xreplace(deviations)
        if sp.expand(variance) == 0 or (j and is_zero(variance, Region({}))):
            continue
        root[j, j] = name
        deviations[name] = sp.sqrt(sp.factor_terms(sp.expand_mul(variance)))
        for i in range(j + 1, d):
            root[i, j] = (covariance[i, j] - sum(root[i, k] * root[j, k] for k in range(j))) / name
    if d > 1 and _is_brownian(state):
        name = sp.Dummy("s", positive=True)
        root = state.noise * name
        deviations = {name: sp.sqrt(sp.expand_mul(end - start))}
    later = bent(state, flow * straightened(state, x) + mean + root * sp.Matrix(noises))
    return _Draw(later, noises, {name: branched(value) for name, value in deviations.items()})


def _directions(expr: sp.Basic, noises: list[sp.Symbol]) -> set[tuple[sp.Expr, ...]]:
    """The gradients, up to a factor, of the largest parts of `expr` that are affine in `noises`."""
    if not expr.has(*noises):
        return set()
    lines = [coefficients(expr, w, 1) for w in noises] if isinstance(expr, sp.Expr) else [None]
    slopes = [line[1] for line in lines if line and not line[1].has(*noises)]
    lead = next((slope for slope in slopes if slope != 0), None)
    if len(slopes) == len(noises) and lead is not None:
        return {tuple(sp.cancel(slope / lead) for slope in slopes)}
    return set().union(*(_directions(arg, noises) for arg in expr.args))


def _along_one_noise(expr: sp.Expr, noises: list[sp.Symbol]) -> sp.Expr:
    """An expression of the same law in one noise, if `expr` varies in one fixed direction only.

    Without a closed form it then needs one integral, and not a nest of them.
    """
    directions = _directions(expr, noises) if len(noises) > 1 else set()
    direction = directions.pop() if len(directions) == 1 else ()
    if not direction or not all(c.is_number for c in direction):
        return expr
    length = sp.sqrt(sum(c**2 for c in direction))
    return expr.xreplace({w: c * noises[0] / length for w, c in zip(noises, direction)})


def in_one_noise(
    state: AffineState, expr: sp.Expr, w: sp.Symbol, later: Vector, now: Vector, span: tuple[sp.Expr, sp.Expr]
) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]] | None:
    """An expression of the same law in a standard normal `w`, if `expr` varies in one direction only.

    With it comes the value of the positive symbol that stands for the deviation.
    """
    vs = [sp.Dummy(real=True) for _ in later]
    name = sp.Dummy("s", positive=True)
    flow, shift, covariance = normal_law(state, *span)
    mean = flow * straightened(state, now) + shift
    expr = expr.xreplace(dict(zip(later, bent(state, vs))))
    slopes = sp.Matrix([expr.diff(v) for v in vs])
    if len(vs) > 1 and not (slopes.has(*vs) or expr.has(Branch)):
        moved = expr.xreplace(dict(zip(vs, mean))) + name * w
    else:
        expr = sp.powsimp(expr, deep=True, combine="exp") if len(vs) > 1 else expr
        directions = _directions(expr, vs) if len(vs) > 1 else {(sp.S.One,)}
        if len(directions) != 1:
            return None
        (direction,) = directions
        if sp.Tuple(*direction).has(t, *now):
            return None
        slopes, lead = sp.Matrix(direction), vs[direction.index(1)]
        moved = expr.xreplace(dict.fromkeys(vs, sp.S.Zero) | {lead: slopes.dot(mean) + name * w})
    variance = sp.factor_terms(sp.expand_mul((slopes.T * covariance * slopes)[0]))
    if variance == 0:
        moved = moved.xreplace({name: sp.S.Zero})
    return moved, {name: branched(sp.sqrt(variance))}


def _by_transform(
    state: AffineState, expr: sp.Expr, later: Vector, now: Vector, span: tuple[sp.Expr, sp.Expr]
) -> sp.Expr | None:
    """The mean of polynomials times exponentials and waves, which needs no square root of the covariance.

    The weight exp(z·V) moves the mean by C·z, and then E[V·g] = mean·E[g] + C·E[∇g].
    """
    vs = tuple(sp.Dummy(real=True) for _ in later)
    if (found := modes(expr.xreplace(dict(zip(later, bent(state, vs)))), vs)) is None:
        return None
    flow, shift, covariance = normal_law(state, *span)
    mean = flow * straightened(state, now) + shift
    total = []

    def moment(centre: sp.Matrix, axes: list[int]) -> sp.Expr:
        if not axes:
            return sp.S.One
        first, *rest = axes
        pairs = (rest.count(j) * covariance[first, j] * moment(centre, _less(rest, j)) for j in set(rest))
        return centre[first] * moment(centre, rest) + sp.Add(*pairs)

    for (z, powers), c in found.items():
        tilt = covariance * sp.Matrix(z)
        factor = c * moment(mean + tilt, [j for j, k in enumerate(powers) for _ in range(k)])
        total.append(real_part(parts(factor), parts(sp.expand_mul(sp.Matrix(z).dot(mean + tilt / 2)))))
    return sp.Add(*total)


def _less(axes: list[int], j: int) -> list[int]:
    place = axes.index(j)
    return axes[:place] + axes[place + 1 :]


def _without_noise(
    state: AffineState, draw: _Draw, now: Vector, span: tuple[sp.Expr, sp.Expr]
) -> tuple[sp.Expr, list[sp.Expr]]:
    """An expression that is positive unless the draw has no noise, and the later state if it has none."""
    if len(now) > 1 and sp.Tuple(*map(branched, (*state.slope, *state.noise))).has(Branch):
        raise NoRule("a later value that jumps has no rule under several factors whose noise may switch off")
    if len(now) > 1:
        return branched(sp.expand_mul(span[1] - span[0])), list(now)
    variance = normal_law(state, *span)[2][0]
    return branched(variance), [each.xreplace({draw.noises[0]: sp.S.Zero}) for each in draw.state]


def conditional_mean(
    equation: Equation,
    state: State,
    expr: sp.Expr,
    later: Vector,
    now: Vector,
    span: tuple[sp.Expr, sp.Expr],
    provisos: Provisos,
) -> sp.Expr:
    """E[expr], where `later` are the symbols of the state at the end of `span` and `now` at its start."""
    if not expr.has(*later):
        return expr
    if state.affine is None:
        return dynkin_mean(equation, state, expr, later, now, span)
    is_tangled = len(now) > 1 and not _is_brownian(state.affine)
    if is_tangled and (smooth := _by_transform(state.affine, expr, later, now, span)) is not None:
        return smooth
    draw = _draw(state.affine, now, *span)
    own = Provisos(unbounded=provisos.unbounded)
    terms = sp.Add.make_args(expr.xreplace(dict(zip(later, draw.state))))
    mean = sp.Add(*(_along_one_noise(term, draw.noises) for term in terms))
    for noise in reversed(draw.noises):
        mean = gaussian_mean(mean, noise, own)
    provisos.positive += [each.xreplace(draw.deviations) for each in own.positive]
    mean = mean.xreplace(draw.deviations)
    if not may_jump(expr, later):
        return mean
    # The rules take a tie to have no probability. Without noise it may be certain.
    spread, certain = _without_noise(state.affine, draw, now, span)
    return Branch(spread, mean, expr.xreplace(dict(zip(later, certain))))
