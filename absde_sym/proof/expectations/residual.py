"""The anticipated PDE, ∂u/∂t + Lu + E[f] = 0, with a claimed solution put in."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from ...compiler.plan import pull_integrals
from ...compiler.split import later_times
from ...errors import ProblemError
from ...language.branches import Branch, branched, unbranched
from ...language.equation import Equation, Vector
from ...language.integrals import peel, rebound
from ...language.limits import terminal_data
from ...language.symbols import CVaR, E, Value, t
from ..algebra.growth import Growth
from ..algebra.hazards import Hazard, hazards
from ..algebra.points import LINE, Span
from ..algebra.region import Region
from ..states.state import State
from .integrability import has_integrable_ends, majorant
from .rules import Provisos, definite_integral
from .transition import NoRule, conditional_mean, conditional_shortfall


def _local_part(equation: Equation, u: sp.Expr) -> sp.Expr:
    """∂u/∂t + Lu, away from any kink."""
    xs, covariance = equation.x, (equation.sigma * equation.sigma.T).applyfunc(branched)
    gradient = [u.diff(x) for x in xs]
    drift = sum(branched(b) * slope for b, slope in zip(equation.drift, gradient))
    pairs = [(i, j) for i in range(equation.d) for j in range(equation.d) if covariance[i, j] != 0]
    return u.diff(t) + drift + sum(covariance[i, j] * gradient[i].diff(xs[j]) for i, j in pairs) / sp.S(2)


def _worst(proviso: sp.Expr, r: sp.Symbol, low: sp.Expr, high: sp.Expr) -> list[sp.Expr]:
    """A proviso that is monotone in r need hold only at the ends. Any other must hold for every r."""
    slope = proviso.diff(r)
    is_monotone = not slope.has(r) or slope.is_nonnegative or slope.is_nonpositive
    if (
        is_monotone
        and not (low.is_infinite or high.is_infinite)
        and not any(branch.args[0].has(r) for branch in proviso.atoms(Branch))
    ):
        return [proviso.xreplace({r: end}) for end in (low, high)]
    return [proviso]


@dataclass
class Substitution:
    """Evaluates the generator along the claimed solution."""

    equation: Equation
    state: State
    provisos: Provisos = field(default_factory=Provisos)
    spans: dict[sp.Symbol, Span] = field(default_factory=dict)
    """The range of each later state and each variable of a distributed delay that `hazards` leaves free."""

    def _state(self) -> Vector:
        return tuple(self.state.coordinate(axis, "X") for axis in range(self.equation.d))

    @cached_property
    def _now(self) -> Vector:
        return self._state()

    @cached_property
    def _fields(self) -> tuple[Vector, Vector]:
        """The components of Y and Z before T, and from T on."""
        equation = self.equation
        assert equation.exact is not None
        before, after = tuple(map(branched, equation.exact)), terminal_data(equation)
        return (*before, *equation.z_of(before)), (
            *after,
            *map(branched, equation.terminal_z or equation.z_of(after)),
        )

    def _at(self, expr: sp.Expr, states: dict[sp.Expr, Vector]) -> sp.Expr:
        """Put the solution in for Y and Z at each time in `states`. Time and state shift simultaneously."""
        values = {}
        for value in (value for value in expr.atoms(Value) if value.time in states):
            shift = {t: value.time, **dict(zip(self.equation.x, states[value.time]))}
            before, after = (fields[value.component].xreplace(shift) for fields in self._fields)
            values[value] = before if value.time == t else Branch(self.equation.T - value.time, before, after)
        return expr.xreplace(values)

    def _in_order(
        self, expr: sp.Expr, states: dict[sp.Expr, Vector], done: list[sp.Expr], rest: list[sp.Expr]
    ) -> sp.Expr:
        """Sort the times, branching wherever their order depends on t, then integrate backwards."""
        if not rest:
            for earlier, later in reversed(list(zip([t, *done], done))):
                expr = conditional_mean(
                    self.equation,
                    self.state,
                    expr,
                    states[later],
                    states[earlier],
                    (earlier, later),
                    self.provisos,
                )
            return expr

        def inserted(place: int) -> sp.Expr:
            gap = sp.expand_mul(rest[0] - done[place]) if place < len(done) else sp.S.Zero
            if gap.is_positive:
                return inserted(place + 1)
            here = self._in_order(expr, states, [*done[:place], rest[0], *done[place:]], rest[1:])
            return here if gap.is_nonpositive else Branch(gap, inserted(place + 1), here)

        return inserted(0)

    def _explicit(self, node: sp.Expr) -> sp.Expr:
        if not node.has(E, CVaR) or (isinstance(node, sp.Integral) and node.has(Value)):
            return node
        if isinstance(node, E):
            return self._mean(node.args[0])
        if not isinstance(node, CVaR):
            return node.func(*map(self._explicit, node.args))
        loss = self._explicit(node.args[0])
        times = later_times(loss)
        if len(times) > 1 or any(integral.has(Value) for integral in loss.atoms(sp.Integral)):
            raise NoRule(f"{node} reads several later times")
        end, later = (times or [t])[0], self._state()
        loss = self._at(loss, {end: later, t: self._now})
        return conditional_shortfall(
            self.equation, self.state, loss, node.args[1], later, self._now, end, self.provisos
        )

    def _mean(self, expr: sp.Expr) -> sp.Expr:
        total, by_times = [], dict[tuple[sp.Expr, ...], list[sp.Expr]]()
        for factor, integral in pull_integrals(self._explicit(expr)):
            if integral is None:
                for term in sp.Add.make_args(factor):
                    by_times.setdefault(tuple(later_times(term)), []).append(term)
                continue
            integrand, variable, low, high = peel(integral)
            r, first = sp.Dummy("r", real=True), len(self.provisos.positive)
            inner = self._mean(integrand.xreplace({variable: r}))
            if low.is_infinite or high.is_infinite:
                self._check_endless(integrand.xreplace({variable: r}), r, low, high)
            if not has_integrable_ends(integral):
                self.provisos.unbounded.append(integral.function)
            provisos = self.provisos.positive
            provisos[first:] = [worst for each in provisos[first:] for worst in _worst(each, r, low, high)]
            value = definite_integral(inner, r, low, high, self.provisos)
            total.append(self._at(factor, {t: self._now}) * value)
        for times, terms in by_times.items():
            states = {t: self._now} | {time: self._state() for time in times}
            along = self._at(sp.Add(*terms), states)
            self._check_fubini(along, [states[time] for time in times])
            total.append(self._in_order(along, states, [], list(times)))
        return sp.Add(*total)

    def _check_endless(self, integrand: sp.Expr, r: sp.Symbol, low: sp.Expr, high: sp.Expr) -> None:
        """A mean can decay, or vanish, although the size does not. So integrate a bound on the size."""
        explicit = self._explicit(integrand)
        if any(integral.has(Value) for integral in explicit.atoms(sp.Integral)):
            self.provisos.unbounded.append(integrand)
            return
        times = list(later_times(explicit))
        states = {t: self._now} | {time: self._state() for time in times}
        spans = {x: span for time in times for x, span in zip(states[time], self.state.spans)}
        for end in (end for end in (low, high) if end.is_infinite):
            bound = majorant(self._at(explicit, states), Region({r: LINE, **spans}), r, end)
            definite_integral(self._in_order(bound, states, [], times), r, sp.S.Zero, end, self.provisos)

    def _check_fubini(self, expr: sp.Expr, later: list[Vector]) -> None:
        """Over several noises, an inner mean of zero can hide a factor that is not integrable."""
        spans = {symbol: span for state in later for symbol, span in zip(state, self.state.spans)}
        if self.state.affine is None or len(spans) < 2:
            return
        normal = frozenset(symbol for symbol, (low, _) in spans.items() if low.is_infinite)
        if Growth(Region(spans), normal, dict.fromkeys(spans.keys() - normal, (sp.S.Zero,))).of(expr).square:
            self.provisos.unbounded.append(expr)

    def generator(self) -> Vector:
        """E[f] for each equation, as a branched function of t and x."""
        inside, outside = dict(zip(self.equation.x, self._now)), dict(zip(self._now, self.equation.x))
        try:
            means = [self._mean(branched(f).xreplace(inside)) for f in self.equation.generator]
        except ProblemError as unsupported:
            raise NoRule(str(unsupported)) from None
        self.provisos.positive = [each.xreplace(outside) for each in self.provisos.positive]
        self.provisos.decays = [each.xreplace(outside) for each in self.provisos.decays]
        return tuple(rebound(mean.xreplace(outside)) for mean in means)

    def _data_hazards(self, value: Value) -> Iterator[Hazard]:
        """Those of the terminal data, where a later value reads it."""
        later = self._later_state()
        shift = {t: value.time, **dict(zip(self.equation.x, later))}
        for hazard in hazards(self._fields[1][value.component]):
            yield replace(hazard, guard=Branch(self.equation.T - value.time, 1, hazard.guard.xreplace(shift)))

    def _state_hazards(self, value: Value) -> Iterator[Hazard]:
        """Those of the state's coefficients after T, up to the time that a later value reads."""
        affine, T = self.state.affine, self.equation.T
        entries = (*affine.slope, *affine.offset, *affine.noise) if affine else ()
        for hazard in hazards(sp.Tuple(*map(branched, entries))):
            if hazard.guard.has(t):
                share = sp.Dummy(positive=True)
                self.spans[share] = sp.S.Zero, sp.S.One
                for time in T + share * (value.time - T), value.time:
                    guard = Branch(value.time - T, hazard.guard.xreplace({t: time}), 1)
                    yield replace(hazard, guard=guard, everywhere=True)

    def _later_state(self) -> Vector:
        later = self._state()
        self.spans |= dict(zip(later, self.state.spans))
        return later

    def _guard_along(self, guard: sp.Expr) -> sp.Expr:
        guard = self._explicit(guard.xreplace(dict(zip(self.equation.x, self._now))))
        states = {t: self._now} | {time: self._later_state() for time in later_times(guard)}
        return self._at(guard, states).xreplace(dict(zip(self._now, self.equation.x)))

    def hazards(self) -> list[Hazard]:
        """What must hold for the generator to be real. It is read before any terms can cancel."""
        generator = sp.Tuple(*map(branched, self.equation.generator))
        for variable, low, high in (limit for each in generator.atoms(sp.Integral) for limit in each.limits):
            # Integrals share the names of their variables, so each range must hold all of them.
            ends = [low, high, *self.spans.get(variable, ())]
            self.spans[variable] = sp.Min(*ends), sp.Max(*ends)
        # The expectations in a guard are among those already taken, and add no proviso.
        apart = replace(self, provisos=Provisos())
        found = [replace(hazard, guard=apart._guard_along(hazard.guard)) for hazard in hazards(generator)]
        self.spans = apart.spans
        later = sorted(
            (value for value in generator.atoms(Value) if value.time != t), key=sp.default_sort_key
        )
        for value in later:
            found += [*self._data_hazards(value), *self._state_hazards(value)]
        return found

    def local(self) -> Vector:
        """∂u/∂t + Lu for each equation."""
        return tuple(_local_part(self.equation, u) for u in self._fields[0][: self.equation.m])


def displayed_pde(equation: Equation) -> list[sp.Eq]:
    """The PDE in an unknown u, with the generator as the user wrote it."""
    names = ["u"] if equation.m == 1 else [f"u_{i}" for i in range(equation.m)]
    unknowns = [sp.Function(name, real=True)(t, *equation.x) for name in names]
    sides = [
        unbranched(_local_part(equation, u)) + (E(f) if later_times(f) else f)
        for u, f in zip(unknowns, equation.generator)
    ]
    return [sp.Eq(side, 0, evaluate=False) for side in sides]
