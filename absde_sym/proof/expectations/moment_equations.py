"""Conditional means under a diffusion that is not Gaussian, by Dynkin's formula.

If the generator L maps a finite space of functions to itself, the mean of one of them solves a linear
equation in time. For a polynomial diffusion the polynomials of each degree are such a space. Under
Heston's model so are the stock times those in its variance, and those in its logarithm and its variance.
The formula needs each function to be integrable along the path: E[X] is not x if the diffusion is x².
"""

from collections import defaultdict
from functools import reduce
from itertools import product

import sympy as sp

from ...language.branches import Branch, branched, readable
from ...language.equation import Equation, Vector
from ...language.symbols import t
from ..algebra.cases import is_clear
from ..algebra.flows import flowed
from ..algebra.hazards import hazards
from ..algebra.no_rule import NoRule
from ..algebra.region import Region
from ..algebra.terms import MAX_POWER, ONE, ZERO
from ..states.shares import Shares
from ..states.state import State

Combination = dict[sp.Expr, sp.Expr]
"""Functions of the state, each with a coefficient that is free of it."""

_MAX_FUNCTIONS = 60
"""The polynomials of degree 5 in three coordinates are fewer."""
_NO_SPACE = (
    "this state has no Gaussian transition, and a later value then has a rule only if its moment equations "
    "close, as those of polynomials do under a polynomial diffusion. They do not for {}"
)


def _sum(parts: list[Combination]) -> Combination:
    total: Combination = defaultdict(lambda: ZERO)
    for function, c in (item for part in parts for item in part.items()):
        total[function] += c
    return {function: c for function, c in total.items() if c != 0}


def _times(left: Combination, right: Combination, xs: Vector) -> Combination:
    parts = []
    for (f, a), (g, b) in product(left.items(), right.items()):
        # Two square roots of one sum multiply to that sum.
        is_plain = not any(each.is_Add or each.is_number for each in sp.Mul.make_args(f * g)) or f * g == 1
        parts.append({h: a * b * e for h, e in ({f * g: ONE} if is_plain else _split(f * g, xs)).items()})
    return _sum(parts)


def _split(expr: sp.Expr, xs: Vector) -> Combination:
    if not expr.has(*xs):
        return _sum([{ONE: expr}])
    if expr.is_Add:
        return _sum([_split(arg, xs) for arg in expr.args])
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= MAX_POWER):
        factors = (
            [_split(arg, xs) for arg in expr.args] if expr.is_Mul else [_split(expr.base, xs)] * expr.exp
        )
        return reduce(lambda left, right: _times(left, right, xs), factors)
    if isinstance(expr, Branch) and not expr.args[0].has(*xs):
        above, below = (_split(side, xs) for side in expr.args[1:])
        return {f: Branch(expr.args[0], above.get(f, 0), below.get(f, 0)) for f in above | below}
    if isinstance(expr, sp.exp):
        known, moving = sp.expand_mul(expr.args[0]).as_independent(*xs, as_Add=True)
        return {sp.exp(moving): sp.exp(known)}
    return {expr: ONE} if (apart := sp.expand_log(expr)) == expr else _split(apart, xs)


def later_shares(state: State, axes: dict[sp.Symbol, int], T: sp.Expr) -> Shares:
    """For symbols that stand for the state at later times. All other symbols are constants."""
    region = Region({x: state.spans[axis] for x, axis in axes.items()})
    return Shares(state.ahead or state, axes, region, (t, T))


def _is_smooth(function: sp.Expr, shares: Shares) -> bool:
    """Wherever the state goes."""
    reached = {end.axis for end in shares.state.reached_ends}
    touching = [x for x, axis in shares.axes.items() if axis in reached]
    if function.has(Branch) or not function.free_symbols <= shares.axes.keys():
        return False
    return all(is_clear(each, shares.region) and not each.guard.has(*touching) for each in hazards(function))


def _images(equation: Equation, functions: list[sp.Expr], shares: Shares) -> dict[sp.Expr, Combination]:
    """L of each function, and of all those to which it leads."""
    xs, axes = tuple(shares.axes), range(equation.d)
    # With several factors the coefficients are continuous, so on a face they have their limit from inside.
    inside = {x: sp.Dummy(positive=True) if x.is_nonnegative and len(xs) > 1 else x for x in xs}
    outside = {new: old for old, new in inside.items()}
    inward = dict(zip(equation.x, inside.values()))
    drift = [branched(b).xreplace(inward).xreplace(outside) for b in equation.drift]
    noise = equation.sigma.applyfunc(lambda e: branched(e).xreplace(inward).xreplace(outside))
    covariance = noise * noise.T
    images = dict[sp.Expr, Combination]()
    pending = list(functions)
    while pending:
        f = pending.pop(0)
        if len(images) >= _MAX_FUNCTIONS or not _is_smooth(f, shares):
            culprit = f if f in functions else max(functions, key=sp.count_ops)
            names = {x: sp.Symbol(f"X[{j}]" if equation.d > 1 else "X") for j, x in enumerate(xs)}
            raise NoRule(_NO_SPACE.format(readable(culprit.xreplace(names))))
        image = sp.Add(
            *(drift[i] * f.diff(xs[i]) for i in axes),
            *(covariance[i, j] * f.diff(xs[i], xs[j]) / 2 for i in axes for j in axes),
        )
        images[f] = _sum([{g: sp.expand(c) for g, c in _split(image, xs).items()}])
        pending += [g for g in images[f] if g not in images and g not in pending]
    return images


def dynkin_mean(
    equation: Equation, state: State, expr: sp.Expr, later: Vector, now: Vector, span: tuple[sp.Expr, sp.Expr]
) -> sp.Expr:
    """E[expr], where `later` are the symbols of the state at the end of `span` and `now` at its start."""
    if state.fault:
        raise NoRule(state.fault)
    shares = later_shares(state, {x: j for j, x in enumerate(later)}, equation.T)
    given = {f: c for f, c in _split(expr, later).items() if sp.expand_mul(c) != 0}
    if not given:
        return ZERO
    images = _images(equation, list(given), shares)
    for f in images:
        if not shares.is_integrable(f):
            named = readable(f.xreplace(dict(zip(later, equation.x))))
            raise NoRule(f"the state is not shown to have the moment E[sup |{named}|] along its path")
    r, basis = sp.Dummy("r", real=True), list(images)
    generator = sp.Matrix([[images[f].get(g, ZERO) for f in basis] for g in basis]).xreplace({t: r})
    start, end = span
    weights = flowed(-generator, r, sp.Matrix([given.get(f, ZERO) for f in basis]), end, start)
    return sp.Add(*(c * f.xreplace(dict(zip(later, now))) for c, f in zip(weights, basis)))
