"""Conditional expectations over the state's transition, in closed form where a rule applies."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from ...language.branches import Branch, branched, on_join, on_side, switches
from ...language.equation import Equation, Vector
from ...language.state import AffineState
from ...language.symbols import t
from ..algebra.integrals import definite_integral
from ..algebra.no_rule import NoRule
from ..algebra.provisos import Provisos
from ..algebra.terms import coefficients
from ..states.state import State
from .rules import gaussian_mean


@dataclass(frozen=True)
class _Draw:
    """A later state in standard normal `noises`. Deviations stay named, so that their sign is known."""

    state: list[sp.Expr]
    noises: list[sp.Symbol]
    deviations: dict[sp.Symbol, sp.Expr]


def _moments(state: AffineState, start: sp.Expr, end: sp.Expr) -> tuple[sp.Matrix, sp.Matrix, sp.Matrix]:
    """M, c and C such that V(end), given V(start), is normal with mean M·V + c and covariance C."""
    r, inner = sp.Dummy(real=True), sp.Dummy(real=True)
    slope, offset, noise = (
        m.applyfunc(branched).xreplace({t: r}) for m in (state.slope, state.offset, state.noise)
    )
    if slope.is_diagonal():
        flow = sp.diag(
            *(sp.exp(definite_integral(a.xreplace({r: inner}), inner, r, end)) for a in slope.diagonal())
        )
    else:
        flow = (
            (slope * inner)
            .exp()
            .applyfunc(lambda e: sp.expand_complex(e) if e.has(sp.I) else e)
            .xreplace({inner: end - r})
        )
        if flow.has(sp.I, sp.re, sp.im):
            raise NoRule(
                f"the exponential of the drift matrix {state.slope.tolist()} has no real closed form"
            )
    mean, covariance = (
        m.applyfunc(lambda e: definite_integral(e, r, start, end))
        for m in (flow * offset, flow * noise * noise.T * flow.T)
    )
    return flow.xreplace({r: start}), mean.applyfunc(sp.expand_mul), covariance.applyfunc(sp.expand_mul)


def _draw(state: AffineState, x: Vector, start: sp.Expr, end: sp.Expr) -> _Draw:
    d = len(x)
    flow, mean, covariance = _moments(state, start, end)
    noises, root = [sp.Dummy("w", real=True) for _ in x], sp.zeros(d)
    deviations: dict[sp.Symbol, sp.Expr] = {}
    for j in range(d):
        name = sp.Dummy("s", positive=True)
        variance = (covariance[j, j] - sum(root[j, k] ** 2 for k in range(j))).xreplace(deviations)
        if sp.expand(variance) == 0:
            continue
        root[j, j], deviations[name] = name, sp.sqrt(sp.factor_terms(sp.expand_mul(variance)))
        for i in range(j + 1, d):
            root[i, j] = (covariance[i, j] - sum(root[i, k] * root[j, k] for k in range(j))) / name
    if d > 1 and state.slope.is_zero_matrix:
        name = sp.Dummy("s", positive=True)
        root, deviations = state.noise * name, {name: sp.sqrt(sp.expand_mul(end - start))}
    v = (
        flow * sp.Matrix([sp.log(c) if log else c for c, log in zip(x, state.logs)])
        + mean
        + root * sp.Matrix(noises)
    )
    later = [sp.exp(c) if log else c for c, log in zip(v, state.logs)]
    return _Draw(later, noises, {name: branched(value) for name, value in deviations.items()})


def _polynomial_mean(
    equation: Equation, state: State, expr: sp.Expr, later: sp.Symbol, now: sp.Symbol, span: sp.Expr
) -> sp.Expr:
    """Where L maps polynomials to polynomials of no higher degree, exp(span·L) is a matrix exponential.

    That is Dynkin's formula, which needs the moments: E[X] is not x if the diffusion is x².
    """
    for key in switches([expr]):
        if not key.has(later) and not expr.is_polynomial(later):
            return _by_side(expr, key, lambda side: _polynomial_mean(equation, state, side, later, now, span))
    if state.fault:
        raise NoRule(state.fault)
    drift, variance = sp.Tuple(equation.drift[0], equation.diffusion[0] ** 2).xreplace({equation.x[0]: later})
    if expr.is_polynomial(later) and not sp.Tuple(drift, variance).has(t):
        given = sp.Matrix(sp.Poly(expr, later).all_coeffs()[::-1])
        size = len(given)
        if not all(
            (end.path_moments - size + 1).is_extended_positive for end in state.ends if end.at.is_infinite
        ):
            raise NoRule(f"the state is not shown to have the moment of order {size - 1} along its path")
        images = [
            sp.expand(drift * (later**k).diff(later) + variance * (later**k).diff(later, 2) / 2)
            for k in range(size)
        ]
        if all(image.is_polynomial(later) and sp.degree(image, later) < size for image in images):
            clock = sp.Dummy(positive=True)
            action = sp.Matrix(size, size, lambda i, k: images[k].coeff(later, i))
            flow = (action * clock).exp().xreplace({clock: span})
            return sp.Add(*(c * now**k for k, c in enumerate(flow * given)))
    raise NoRule(
        "this state has no Gaussian transition, and only polynomial moments of a polynomial diffusion "
        "have a rule"
    )


def _by_side(expr: sp.Expr, key: sp.Expr, rule: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Apply `rule` apart on each side of a switch that is known at the earlier time, and on its tie."""
    above, below, tie = map(rule, (on_side(expr, key, True), on_side(expr, key, False), on_join(expr, key)))
    return Branch(key, above, Branch(-key, below, tie))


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


def _may_jump(expr: sp.Expr, later: Vector) -> bool:
    """Whether a branch in the later state is anything but a kink like that of `Abs` or `Max`."""
    branches = (branch.args for branch in expr.atoms(Branch) if branch.args[0].has(*later))
    return any(not sp.cancel((above - below) / switch).is_number for switch, above, below in branches)


def _without_noise(
    state: AffineState, draw: _Draw, now: Vector, span: tuple[sp.Expr, sp.Expr]
) -> tuple[sp.Expr, list[sp.Expr]]:
    """An expression that is positive unless the draw has no noise, and the later state if it has none."""
    if len(now) > 1:
        return branched(sp.expand_mul(span[1] - span[0])), list(now)
    variance = _moments(state, *span)[2][0]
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
        return _polynomial_mean(equation, state, expr, later[0], now[0], span[1] - span[0])
    draw, own = _draw(state.affine, now, *span), Provisos(unbounded=provisos.unbounded)
    terms = sp.Add.make_args(expr.xreplace(dict(zip(later, draw.state))))
    mean = sp.Add(*(_along_one_noise(term, draw.noises) for term in terms))
    for noise in reversed(draw.noises):
        mean = gaussian_mean(mean, noise, own)
    provisos.positive += [each.xreplace(draw.deviations) for each in own.positive]
    mean = mean.xreplace(draw.deviations)
    if not _may_jump(expr, later):
        return mean
    # The rules take a tie to have no probability. Without noise it may be certain.
    spread, certain = _without_noise(state.affine, draw, now, span)
    return Branch(spread, mean, expr.xreplace(dict(zip(later, certain))))


def conditional_shortfall(
    equation: Equation,
    state: State,
    loss: sp.Expr,
    level: sp.Expr,
    later: Vector,
    now: Vector,
    end: sp.Expr,
    provisos: Provisos,
) -> sp.Expr:
    """For a loss that is monotone in the noise, the larger of the means of its two tails."""
    if not loss.has(*later):
        return loss
    if level == 0:
        return conditional_mean(equation, state, loss, later, now, (t, end), provisos)
    for key in switches([loss]):
        if not key.has(*later):
            return _by_side(
                loss,
                key,
                lambda side: conditional_shortfall(equation, state, side, level, later, now, end, provisos),
            )
    if state.affine is not None:
        draw, own = _draw(state.affine, now, t, end), Provisos(unbounded=provisos.unbounded)
        (w,), moved = draw.noises, loss.xreplace(dict(zip(later, draw.state)))
        slope = sp.factor_terms(moved.diff(w)).as_independent(w, as_Add=False)[1]
        if not moved.has(Branch) and (slope.is_nonnegative or slope.is_nonpositive):
            quantile = sp.sqrt(2) * sp.erfinv(2 * level - 1)
            right, left = (
                gaussian_mean(Branch(side * w - quantile, moved, 0), w, own) / (1 - level) for side in (1, -1)
            )
            provisos.positive += [each.xreplace(draw.deviations) for each in own.positive]
            return Branch(sp.expand_mul(right - left), right, left).xreplace(draw.deviations)
    raise NoRule("CVaR has a rule only for a loss that is certainly monotone in a Gaussian noise")
