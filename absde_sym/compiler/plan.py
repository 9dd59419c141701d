"""Name each conditional expectation in a generator, and say how it is to be computed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from ..errors import ProblemError
from ..language.branches import Branch, Clipped, readable
from ..language.equation import Equation
from ..language.integrals import peel
from ..language.jumps import is_drawn
from ..language.symbols import E, RiskMeasure, Value
from .marks import draws, linear_mean, without_means
from .split import Product, later_times, split


@dataclass(frozen=True)
class Risk:
    measure: type[RiskMeasure]
    level: sp.Expr


@dataclass(frozen=True)
class Expectation:
    """`symbols` stand for E[integrand], or with a `risk` for that measure of it.

    One that `splits` has a symbol for each present regime. Any other has one, for `regime`.
    """

    symbols: tuple[sp.Symbol, ...]
    integrand: sp.Expr
    splits: bool
    risk: Risk | None
    regime: int


@dataclass(frozen=True)
class Distributed:
    """Its one symbol stands for `integral`, whose integrand is `plan` with the variable as its last clock."""

    symbols: tuple[sp.Symbol]
    integral: sp.Integral
    plan: "Plan"


@dataclass(frozen=True)
class Plan:
    """The generator is `exprs`, in present values and the terms' symbols. A term may use earlier ones.

    `regimes` has the present regime of each expression.
    """

    clocks: tuple[sp.Symbol, ...]
    terms: tuple[Expectation | Distributed, ...]
    exprs: tuple[sp.Expr, ...]
    regimes: tuple[int, ...]


def _is_random(expr: sp.Expr) -> bool:
    """Whether it may be unknown at t."""
    return bool(later_times(expr)) or is_drawn(without_means(expr))


def pull_integrals(expr: sp.Expr) -> list[tuple[sp.Expr, sp.Integral | None]]:
    """The terms of `expr`, each as a factor known at t times at most one distributed delay.

    Later values and marks that multiply an integral move inside it, where they share its path and its draw.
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
    if isinstance(expr, Branch) and not _is_random(expr.args[0]):
        switch, above, below = expr.args
        return pull_integrals(Branch(switch, 1, 0) * above + Branch(switch, 0, 1) * below)
    if not expr.is_Mul or len(holders) > 1:
        raise ProblemError(
            f"{readable(expr)} is a nonlinear function of a distributed delay, so it depends on the "
            "whole future path, which is not supported. If you mean a function of the integral's "
            "conditional expectation, write E(Integral(...)) inside it."
        )
    ahead = sp.Mul(*(arg for arg in expr.args if arg not in holders and _is_random(arg)))
    known = sp.Mul(*(arg for arg in expr.args if arg not in holders and not _is_random(arg)))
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


class _Planner:
    """Plans the expressions of one regime, and adds their terms to those of the others."""

    def __init__(
        self,
        equation: Equation,
        clocks: tuple[sp.Symbol, ...],
        regime: int,
        terms: dict[object, Expectation | Distributed],
    ) -> None:
        self.equation, self.clocks, self.regime, self.terms = equation, clocks, regime, terms
        # For the name of each E or risk measure: what the user wrote, and its value in the terms' symbols.
        self.written: dict[sp.Expr, sp.Expr] = {}
        self.values: dict[sp.Expr, sp.Expr] = {}

    def _fresh(self) -> sp.Symbol:
        return sp.Dummy(f"E{len(self.terms)}", real=True)

    def _draws(self, expr: sp.Expr) -> frozenset[int]:
        return draws(expr, self.equation)

    def _expectation(self, integrand: sp.Expr, splits: bool, risk: Risk | None = None) -> sp.Expr:
        if not (later_times(integrand) or self._draws(integrand)):
            return integrand
        integrand = integrand.xreplace(self.values)
        key = integrand, risk, None if splits else self.regime
        if key not in self.terms:
            symbols = tuple(self._fresh() for _ in (self.equation.regimes if splits else [self.regime]))
            self.terms[key] = Expectation(symbols, integrand, splits, risk, self.regime)
        return self.terms[key].symbols[self.regime if splits else 0]

    def _distributed(self, integral: sp.Integral) -> sp.Symbol:
        # The inner plan is evaluated apart from this one, so it takes the terms back in full.
        whole = integral.xreplace(self.written)
        integrand, variable, _, _ = peel(whole)
        key = integral, self.regime
        if key not in self.terms:
            inner = plan([(integrand, self.regime)], (*self.clocks, variable), self.equation)
            self.terms[key] = Distributed((self._fresh(),), whole, inner)
        return self.terms[key].symbols[0]

    def explicit(self, node: sp.Expr) -> sp.Expr:
        """Replace each E and risk measure by a name, innermost first."""
        if not node.has(E, RiskMeasure) or (isinstance(node, sp.Integral) and node.has(Value)):
            return node
        if not isinstance(node, E | RiskMeasure):
            return node.func(*map(self.explicit, node.args))
        inner = self.explicit(node.args[0])
        if isinstance(node, E):
            value = self.expected(inner)
            value = Clipped(value) if inner.is_nonnegative and value.is_Add else value
        elif len(later_times(inner)) > 1 or any(integral.has(Value) for integral in inner.atoms(sp.Integral)):
            raise ProblemError(
                f"The loss in {readable(node)} reads several later times, which is not supported. "
                "Use one horizon, and put the other later values under E(...)."
            )
        else:
            # What is known at t shifts the measure by itself.
            addends = sp.Add.make_args(inner.xreplace(self.values))
            ahead = sp.Add(*filter(_is_random, addends))
            value = sp.Add(*addends) - ahead + self._expectation(ahead, False, Risk(type(node), node.args[1]))
        name = sp.Dummy(real=True)
        self.written[name], self.values[name] = node, value
        return name

    def _over_marks(self, expr: sp.Expr) -> sp.Expr:
        """The mean of an expression in present values. Independent draws are averaged apart."""
        if (mean := linear_mean(expr, self.equation)) is not None:
            return mean
        if expr.is_Add:
            return sp.Add(*map(self._over_marks, expr.args))
        for factor in expr.args if expr.is_Mul else ():
            rest = sp.Mul(*(other for other in expr.args if other != factor))
            if not self._draws(factor) & self._draws(rest):
                return self._over_marks(factor) * self._over_marks(rest)
        return self._expectation(expr, False)

    def _product(self, product: Product) -> sp.Expr:
        present, ahead = product.present, product.ahead
        if not self._draws(present) & self._draws(ahead):
            mean = linear_mean(ahead, self.equation)
            if mean is None:
                later = self._expectation(ahead, False)
            else:
                later = self._expectation(mean, product.splits)
            return self._over_marks(present) * later
        if present.is_Add:
            return sp.Add(*(self._product(replace(product, present=each)) for each in present.args))
        drawn = sp.Mul(*filter(self._draws, sp.Mul.make_args(present)))
        known = sp.Mul(*(factor for factor in sp.Mul.make_args(present) if not self._draws(factor)))
        if drawn.is_Add:
            return known * self._product(replace(product, present=drawn))
        return known * self._expectation(drawn * ahead, False)

    def expected(self, expr: sp.Expr) -> sp.Expr:
        parts = pull_integrals(expr)
        total = [factor * self._distributed(integral) for factor, integral in parts if integral is not None]
        pointwise = sp.Add(*(factor for factor, integral in parts if integral is None))
        total += map(self._product, split(pointwise, {*self.clocks, *self.equation.parameters}))
        return sp.Add(*total).xreplace(self.values)


def plan(exprs: Sequence[tuple[sp.Expr, int]], clocks: tuple[sp.Symbol, ...], equation: Equation) -> Plan:
    """Plan branched expressions, each with its regime, that stand under one outer conditional expectation."""
    terms: dict[object, Expectation | Distributed] = {}
    planners = [_Planner(equation, clocks, regime, terms) for regime in range(len(equation.regimes))]
    combined = [_sharing_denominators(planners[k].expected(planners[k].explicit(expr))) for expr, k in exprs]
    return Plan(clocks, tuple(terms.values()), tuple(combined), tuple(regime for _, regime in exprs))
