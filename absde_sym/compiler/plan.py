"""Name each conditional expectation in a generator, and say how it is to be computed."""

from dataclasses import dataclass

import sympy as sp

from ..errors import ProblemError
from ..language.branches import Branch, Clipped, readable
from ..language.integrals import peel
from ..language.symbols import CVaR, E, Value
from .split import later_times, split


@dataclass(frozen=True)
class Expectation:
    """`symbol` stands for E[integrand], or with a `level` for its expected shortfall."""

    symbol: sp.Symbol
    integrand: sp.Expr
    splits: bool
    level: sp.Expr | None = None


@dataclass(frozen=True)
class Distributed:
    """`symbol` stands for `integral`, whose integrand is `plan` with the variable as its last clock."""

    symbol: sp.Symbol
    integral: sp.Integral
    plan: "Plan"


@dataclass(frozen=True)
class Plan:
    """The generator is `exprs`, in present values and the terms' symbols. A term may use earlier ones."""

    clocks: tuple[sp.Symbol, ...]
    terms: tuple[Expectation | Distributed, ...]
    exprs: tuple[sp.Expr, ...]


def pull_integrals(expr: sp.Expr) -> list[tuple[sp.Expr, sp.Integral | None]]:
    """The terms of `expr`, each as a factor known at t times at most one distributed delay.

    Later values that multiply an integral move inside it, where they share its path.
    """

    def distributed(node: sp.Expr) -> bool:
        return any(integral.has(Value) for integral in node.atoms(sp.Integral))

    if not distributed(expr):
        return [(expr, None)]
    if isinstance(expr, sp.Integral):
        return [(sp.S.One, expr)]
    if expr.is_Add:
        return [part for arg in expr.args for part in pull_integrals(arg)]
    holders = [arg for arg in expr.args if distributed(arg)]
    if isinstance(expr, Branch) and not later_times(expr.args[0]):
        switch, above, below = expr.args
        return pull_integrals(Branch(switch, 1, 0) * above + Branch(switch, 0, 1) * below)
    if not expr.is_Mul or len(holders) > 1:
        raise ProblemError(
            f"{readable(expr)} is a nonlinear function of a distributed delay, so it depends on the "
            "whole future path, which is not supported. If you mean a function of the integral's "
            "conditional expectation, write E(Integral(...)) inside it."
        )
    ahead = sp.Mul(*(arg for arg in expr.args if arg not in holders and later_times(arg)))
    known = sp.Mul(*(arg for arg in expr.args if arg not in holders and not later_times(arg)))
    return [
        (known * ahead * factor, None) if integral is None else (known, _scaled(integral, ahead * factor))
        for factor, integral in pull_integrals(holders[0])
    ]


def _scaled(integral: sp.Integral, factor: sp.Expr) -> sp.Integral:
    return sp.Integral(integral.function * factor, *integral.limits)


def _sharing_denominators(expr: sp.Expr) -> sp.Expr:
    """a/q + b/q as (a + b)/q, which undoes what splitting did to a quotient."""
    tops: dict[sp.Expr, list[sp.Expr]] = {}
    for term in sp.Add.make_args(expr):
        below = [f for f in sp.Mul.make_args(term) if f.is_Pow and f.exp.is_negative and f.has(Value)]
        above = [f for f in sp.Mul.make_args(term) if f not in below]
        tops.setdefault(sp.Mul(*below), []).append(sp.Mul(*above))
    return sp.Add(*(sp.Add(*terms) * below for below, terms in tops.items()))


def plan(
    exprs: tuple[sp.Expr, ...], clocks: tuple[sp.Symbol, ...], parameters: tuple[sp.Symbol, ...]
) -> Plan:
    """Plan branched expressions that stand under one outer conditional expectation."""
    terms: dict[object, Expectation | Distributed] = {}
    # For the name of each E or CVaR: what the user wrote, and its value in the terms' symbols.
    sources: dict[sp.Expr, sp.Expr] = {}
    values: dict[sp.Expr, sp.Expr] = {}

    def fresh() -> sp.Symbol:
        return sp.Dummy(f"E{len(terms)}", real=True)

    def expectation(integrand: sp.Expr, splits: bool, level: sp.Expr | None = None) -> sp.Expr:
        if not later_times(integrand):
            return integrand
        return terms.setdefault((integrand, level), Expectation(fresh(), integrand, splits, level)).symbol

    def distributed(integral: sp.Integral) -> sp.Symbol:
        # The inner plan is evaluated apart from this one, so it takes the terms back in full.
        integrand, variable, _, _ = peel(whole := integral.xreplace(sources))
        if integral not in terms:
            terms[integral] = Distributed(fresh(), whole, plan((integrand,), (*clocks, variable), parameters))
        return terms[integral].symbol

    def explicit(node: sp.Expr) -> sp.Expr:
        """Replace each E and CVaR by a name, innermost first."""
        if not node.has(E, CVaR) or (isinstance(node, sp.Integral) and node.has(Value)):
            return node
        if not isinstance(node, E | CVaR):
            return node.func(*map(explicit, node.args))
        inner = explicit(node.args[0])
        if isinstance(node, E):
            value = expected(inner)
            value = Clipped(value) if inner.is_nonnegative and value.is_Add else value
        elif len(later_times(inner)) > 1 or any(integral.has(Value) for integral in inner.atoms(sp.Integral)):
            raise ProblemError(
                f"The loss in {readable(node)} reads several later times, which is not supported. "
                "Use one horizon, and put the other later values under E(...)."
            )
        else:
            # What is known at t shifts the shortfall by itself.
            addends = sp.Add.make_args(inner.xreplace(values))
            ahead = sp.Add(*filter(later_times, addends))
            value = sp.Add(*addends) - ahead + expectation(ahead, False, node.args[1])
        name = sp.Dummy(real=True)
        sources[name], values[name] = node, value
        return name

    def expected(expr: sp.Expr) -> sp.Expr:
        parts = pull_integrals(expr)
        total = [factor * distributed(integral) for factor, integral in parts if integral is not None]
        pointwise = sp.Add(*(factor for factor, integral in parts if integral is None))
        for product in split(pointwise, {*clocks, *parameters}):
            total.append(product.present * expectation(product.ahead.xreplace(values), product.splits))
        return sp.Add(*total).xreplace(values)

    combined = tuple(_sharing_denominators(expected(explicit(expr))) for expr in exprs)
    return Plan(clocks, tuple(terms.values()), combined)
