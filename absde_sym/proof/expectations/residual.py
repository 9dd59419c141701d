"""The anticipated PDE, ∂u/∂t + Lu + E[f] = 0, with a claimed solution put in.

L is the generator of the state and the chain together, so it holds the jumps and the switches.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial

import sympy as sp

from ...compiler.plan import pull_integrals
from ...compiler.split import later_times
from ...errors import ProblemError
from ...language.branches import Branch, branched
from ...language.equation import Equation, Vector
from ...language.integrals import peel, rebound
from ...language.jumps import is_drawn
from ...language.symbols import Change, E, RiskMeasure, Value, t
from ..algebra.growth import Growth
from ..algebra.integrals import definite_integral
from ..algebra.no_rule import NoRule
from ..algebra.points import LINE, Span
from ..algebra.provisos import Provisos
from ..algebra.region import Region
from ..states.dynamics import exits, onward
from ..states.marks import Noise, outcomes, spans_of
from ..states.state import State
from .fields import Fields, Regimes, States
from .integrability import has_integrable_ends, majorant
from .marks import mean_over
from .moment_equations import later_shares
from .risk import conditional_risk
from .semigroup import Semigroup
from .transition import conditional_mean

Integrand = Callable[[Regimes], sp.Expr]
"""A function of the states at several times, for each path of the regimes through them."""


def diffusion_part(equation: Equation, u: sp.Expr) -> sp.Expr:
    """∂u/∂t + Lu without the jumps and the switches, away from any kink."""
    xs = equation.x
    covariance = (equation.sigma * equation.sigma.T).applyfunc(branched)
    gradient = [u.diff(x) for x in xs]
    drift = sum(branched(b) * slope for b, slope in zip(equation.drift, gradient))
    pairs = [(i, j) for i in range(equation.d) for j in range(equation.d) if covariance[i, j] != 0]
    return u.diff(t) + drift + sum(covariance[i, j] * gradient[i].diff(xs[j]) for i, j in pairs) / sp.S(2)


def _worst(proviso: sp.Expr, r: sp.Symbol, low: sp.Expr, high: sp.Expr) -> list[sp.Expr]:
    """A proviso that is monotone in r need hold only at the ends. Any other must hold for every r."""
    slope = proviso.diff(r)
    is_monotone = not slope.has(r) or slope.is_nonnegative or slope.is_nonpositive
    has_join = any(branch.args[0].has(r) for branch in proviso.atoms(Branch))
    if is_monotone and not (low.is_infinite or high.is_infinite or has_join):
        return [proviso.xreplace({r: end}) for end in (low, high)]
    return [proviso]


def _bound(
    expr: sp.Expr, noises: list[Noise], spans: dict[sp.Symbol, Span], r: sp.Symbol, end: sp.Expr
) -> sp.Expr:
    """A majorant in the later states and the marks. Being positive, its means can be taken in any order."""
    region = Region(spans | spans_of(noises))
    return sp.Add(*(majorant(expr.xreplace(values), region, r, end) for values, _ in outcomes(noises)))


@dataclass
class Substitution:
    """Evaluates the generator along the claimed solution, from one regime."""

    equation: Equation
    state: State
    regime: int = 0
    provisos: Provisos = field(default_factory=Provisos)

    def new_state(self) -> Vector:
        return tuple(self.state.coordinate(axis, "X") for axis in range(self.equation.d))

    @cached_property
    def now(self) -> Vector:
        return self.new_state()

    @cached_property
    def fields(self) -> Fields:
        return Fields(self.equation)

    @cached_property
    def _semigroup(self) -> Semigroup:
        return Semigroup(self.equation, self.state, self.provisos)

    def _at(self, expr: sp.Expr, states: States) -> sp.Expr:
        """For an expression without marks, while the regime stays."""
        return self.fields.along(expr, states, dict.fromkeys(states, self.regime))[0]

    def _later_spans(self, states: States) -> dict[sp.Symbol, Span]:
        return {x: span for time in states if time != t for x, span in zip(states[time], self.state.spans)}

    def _backwards(
        self, integrand: Integrand, states: States, path: Regimes, times: list[sp.Expr]
    ) -> sp.Expr:
        """The mean over the later `times`, given all up to the last time of `path`."""
        if not times:
            return integrand(path)
        *_, earlier = path
        later, *rest = times
        exprs = {
            j: self._backwards(integrand, states, {**path, later: j}, rest)
            for j in onward(self.equation, path[earlier])
        }
        if self.state.ahead and self.state.ahead.fault:
            raise NoRule(self.state.ahead.fault)
        step = states[later], states[earlier], (earlier, later)
        if self.equation.is_diffusion:
            return conditional_mean(self.equation, self.state, exprs[0], *step, self.provisos)
        return self._semigroup.mean(exprs, path[earlier], *step)

    def _in_order(
        self, integrand: Integrand, states: States, done: list[sp.Expr], rest: list[sp.Expr]
    ) -> sp.Expr:
        """Sort the times, branching wherever their order depends on t, then integrate backwards."""
        if not rest:
            return self._backwards(integrand, states, {t: self.regime}, done)

        def inserted(place: int) -> sp.Expr:
            gap = sp.expand_mul(rest[0] - done[place]) if place < len(done) else sp.S.Zero
            if gap.is_positive:
                return inserted(place + 1)
            here = self._in_order(integrand, states, [*done[:place], rest[0], *done[place:]], rest[1:])
            return here if gap.is_nonpositive else Branch(gap, inserted(place + 1), here)

        return inserted(0)

    def _expectation(
        self, expr: sp.Expr, states: States, change: Callable[[sp.Expr, list[Noise]], sp.Expr]
    ) -> sp.Expr:
        """Of `expr` along the solution, after a `change`: over the marks, then the states and the regimes."""

        def integrand(path: Regimes) -> sp.Expr:
            along, noises = self.fields.along(expr, states, path)
            return mean_over(change(along, noises), noises, self.provisos)

        return self._in_order(integrand, states, [], [time for time in states if time != t])

    def explicit(self, node: sp.Expr) -> sp.Expr:
        """With the inner expectations and risk measures taken, except those under a distributed delay."""
        if not node.has(E, RiskMeasure) or (isinstance(node, sp.Integral) and node.has(Value)):
            return node
        if isinstance(node, E):
            return self._mean(node.args[0])
        if not isinstance(node, RiskMeasure):
            return node.func(*map(self.explicit, node.args))
        loss = self.explicit(node.args[0])
        times = later_times(loss)
        if not self.equation.is_diffusion and (times or is_drawn(loss)):
            raise NoRule(f"{node} has no rule with jumps or regimes")
        if len(times) > 1 or any(integral.has(Value) for integral in loss.atoms(sp.Integral)):
            raise NoRule(f"{node} reads several later times")
        end = (times or [t])[0]
        later = self.new_state()
        node = node.func(self._at(loss, {end: later, t: self.now}), node.args[1])
        return conditional_risk(self.equation, self.state, node, later, self.now, end, self.provisos)

    def _mean(self, expr: sp.Expr) -> sp.Expr:
        total, by_times = [], dict[tuple[sp.Expr, ...], list[sp.Expr]]()
        for factor, integral in pull_integrals(self.explicit(expr)):
            if integral is None:
                for term in sp.Add.make_args(factor):
                    by_times.setdefault(tuple(later_times(term)), []).append(term)
            else:
                total.append(self._distributed(factor, integral))
        for times, terms in by_times.items():
            states = {t: self.now} | {time: self.new_state() for time in times}
            self._check_fubini(sp.Add(*terms), states)
            total.append(self._expectation(sp.Add(*terms), states, lambda along, _: along))
        return sp.Add(*total)

    def _distributed(self, factor: sp.Expr, integral: sp.Integral) -> sp.Expr:
        """E[factor·integral] for a distributed delay, with the mean taken under the integral."""
        integrand, variable, low, high = peel(integral)
        if is_drawn(factor):
            factor, integrand = sp.S.One, factor * integrand
        r = sp.Dummy("r", real=True)
        integrand = integrand.xreplace({variable: r})
        before = [(provisos, len(provisos)) for provisos in (self.provisos.positive, self.provisos.marks)]
        inner = self._mean(integrand)
        if low.is_infinite or high.is_infinite:
            self._check_endless(integrand, r, low, high)
        if not has_integrable_ends(integral):
            self.provisos.unbounded.append(integral.function)
        for provisos, count in before:
            provisos[count:] = [end for each in provisos[count:] for end in _worst(each, r, low, high)]
        value = definite_integral(inner, r, low, high, self.provisos)
        return self._at(factor, {t: self.now}) * value

    def _check_endless(self, integrand: sp.Expr, r: sp.Symbol, low: sp.Expr, high: sp.Expr) -> None:
        """A mean can decay, or vanish, although the size does not. So integrate a bound on the size."""
        explicit = self.explicit(integrand)
        if any(integral.has(Value) for integral in explicit.atoms(sp.Integral)):
            self.provisos.unbounded.append(integrand)
            return
        states = {t: self.now} | {time: self.new_state() for time in later_times(explicit)}
        spans = {r: LINE, **self._later_spans(states)}
        for end in (end for end in (low, high) if end.is_infinite):
            bound = self._expectation(explicit, states, partial(_bound, spans=spans, r=r, end=end))
            definite_integral(bound, r, sp.S.Zero, end, self.provisos)

    def _check_fubini(self, expr: sp.Expr, states: States) -> None:
        """Over several noises, an inner mean of zero can hide a factor that is not integrable."""
        spans = self._later_spans(states)
        if not self.equation.is_diffusion:
            marks = sum(len(self.equation.jumps[k].marks) for k in self.equation.draws(expr))
            if len(spans) + marks > 1:
                self._expectation(expr, states, partial(_bound, spans=spans, r=sp.Dummy(), end=sp.oo))
        elif self.state.affine is None and len(states) > 2:
            axes = {x: j for time in states if time != t for j, x in enumerate(states[time])}
            if not later_shares(self.state, axes, self.equation.T).is_integrable(self._at(expr, states)):
                self.provisos.unbounded.append(expr.xreplace(dict(zip(self.now, self.equation.x))))
        elif self.state.affine is not None and len(spans) > 1:
            along = self._at(expr, states)
            normal = frozenset(s for s in spans if spans[s][0].is_infinite)
            edges = dict.fromkeys(spans.keys() - normal, (sp.S.Zero,))
            if Growth(Region(spans), normal, edges).of(along).square:
                self.provisos.unbounded.append(along)

    def _means(self, exprs: Iterable[sp.Expr]) -> Vector:
        inside, outside = dict(zip(self.equation.x, self.now)), dict(zip(self.now, self.equation.x))
        try:
            means = [self._mean(branched(expr).xreplace(inside)) for expr in exprs]
        except ProblemError as unsupported:
            raise NoRule(str(unsupported)) from None
        for provisos in self.provisos.positive, self.provisos.decays, self.provisos.marks:
            provisos[:] = [each.xreplace(outside) for each in provisos]
        return tuple(rebound(mean.xreplace(outside)) for mean in means)

    def generator(self) -> Vector:
        """E[f] for each equation, as a branched function of t and x."""
        return self._means(self.equation.regimes[self.regime].generator)

    def local(self) -> Vector:
        """∂u/∂t + Lu for each equation. Each source has its own mean, so that no two tails cancel."""
        own = self.equation.regimes[self.regime]
        rates = {(k, -1): branched(source.rate) for k, source in enumerate(own.jumps) if source.rate != 0}
        rates |= {(-1, j): rate for j, rate in exits(self.equation, self.regime).items()}
        totals = []
        for i, u in enumerate(self.fields.of(self.regime)[0][: own.m]):
            changes = self._means(Change(t, i, -1, own.m, own.d, *which) for which in rates)
            totals.append(sp.Add(diffusion_part(own, u), *(r * c for r, c in zip(rates.values(), changes))))
        return tuple(totals)
