"""`exact` in one regime, and the identities that it must meet: the PDE, and its limits at the ends."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from ..language.branches import Branch, branched, readable, switches, unbranched
from ..language.equation import Equation
from ..language.limits import at_value, beside, given_data, is_singular, one_sided
from ..language.state import affine_state
from ..language.symbols import Value, t
from .algebra.cases import cases, certain_sign
from .algebra.conditions import Conditions
from .algebra.hazards import Hazard, hazards
from .algebra.no_rule import NoRule
from .algebra.points import Point, sign_at
from .algebra.region import Region, until
from .expectations.realness import generator_hazards
from .expectations.residual import Substitution
from .pushes import Push, Sides
from .states.reach import state_of
from .states.state import State, corners
from .states.support import GaussianSupport, SteeredSupport, support_of


@dataclass(frozen=True)
class Identity:
    """`expr` must vanish, for one equation. `fixed` has the coordinates that were substituted."""

    condition: str
    equation: int
    expr: sp.Expr
    fixed: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    refutes: bool = True
    """False if a proof needs the identity, but a solution might not."""
    is_pole: bool = False
    """Whether `expr` is the coefficient of a pole of the solution."""
    push: Push | None = None
    """With obstacles: the inequalities of which `expr` is the residual."""
    doubt: str | None = None
    """Why a failure does not refute, if that is not for want of a path to it."""


def _with_values(equation: Equation, values: Mapping[sp.Symbol, sp.Expr]) -> Equation:
    """With `values` put in for the parameters, as limits where they make a formula 0/0."""

    def at(expr: sp.Expr) -> sp.Expr:
        expr = branched(expr)
        if is_singular(expr.xreplace(values)):
            # A limit is quicker to find once the harmless values are in.
            for symbol in sorted(values, key=lambda each: is_singular(expr.xreplace({each: values[each]}))):
                expr = at_value(expr, symbol, values[symbol])
        return branched(expr.xreplace(values))

    return equation.map(at)


class Claims:
    """The claims of one equation, in symbols that carry their signs, with `values` put in for parameters.

    `blockers` are reasons for which no verdict but "refuted" can be given. `gaps` rule out only a proof.
    `equation` is `whole` as it reads in `regime`, by default the first.
    """

    def __init__(
        self,
        equation: Equation,
        values: Mapping[sp.Symbol, sp.Expr],
        conditions: Conditions | None = None,
        regime: int | None = None,
        state: State | None = None,
    ) -> None:
        self._symbolic, self._values = equation, values
        self.whole = _with_values(equation, values)
        self.regime = equation.regime0 if regime is None else regime
        self.equation = self.whole.regimes[self.regime]
        self.conditions = conditions or Conditions()
        self.conditions.sign(self.equation.T)
        self.state = state or state_of(self.whole, self.conditions)
        self.blockers, self.gaps = list[str](), list[str]()
        self.t, self.T = sp.Dummy("t", positive=True), self.equation.T
        self.x = [self.state.coordinate(axis, x.name) for axis, x in enumerate(equation.x)]
        self.inward = {t: self.t, **dict(zip(equation.x, self.x))}
        self.outward = {new: old for old, new in (*self.inward.items(), *values.items()) if new.is_Dummy}
        self.region = until(self.t, self.T, self.conditions).within(dict(zip(self.x, self.state.spans)))
        self.pinned = {self.inward[x]: self.inside(value) for x, value in self.state.pinned.items()}
        self.exact = [self.inside(u) for u in self.equation.exact or ()]
        self.means: list[sp.Expr] = []
        """E[f] along the solution. It, `residuals` and `hazards` are filled by `pde`."""
        self.residuals: list[sp.Expr] = []
        self.hazards: list[tuple[Hazard, Region]] = []
        self.sides: list[Sides] = [
            (None if low is None else self.inside(low), None if high is None else self.inside(high))
            for low, high in self.equation.obstacles
        ]
        self.kinks: list[tuple[int, sp.Expr, sp.Expr]] = []
        """The equation, the switch and the rise of the slope, for each join at which an obstacle may push."""

    def is_reflected(self, i: int) -> bool:
        return self.sides[i] != (None, None)

    def is_always_reflected(self, i: int) -> bool:
        return self.is_reflected(i) and self.equation.exercise is None

    def in_regime(self, regime: int) -> "Claims":
        """The claims of another regime, which add to the same `blockers` and `gaps`."""
        if regime == self.regime:
            return self
        other = Claims(self._symbolic, self._values, self.conditions, regime, self.state)
        other.blockers, other.gaps = self.blockers, self.gaps
        return other

    def in_each_regime(self) -> list["Claims"]:
        """For those that may be reached or read."""
        return list(map(self.in_regime, self.state.regimes))

    def inside(self, expr: sp.Expr) -> sp.Expr:
        return branched(branched(expr).xreplace({**self._values, **self.inward}))

    def shown(self, expr: sp.Expr) -> sp.Expr:
        """In the user's symbols and SymPy's own functions."""
        return unbranched(expr.xreplace(self.outward))

    def in_words(self, place: Mapping[sp.Symbol, sp.Expr], separator: str = ", ") -> str:
        return separator.join(f"{self.shown(symbol)} = {self.shown(at)}" for symbol, at in place.items())

    def z(self, i: int) -> list[sp.Expr]:
        """Z of equation i along `exact`, on each axis."""
        assert self.equation.exact is not None
        d = self.equation.d
        return list(map(self.inside, self.equation.z_of(self.equation.exact)[i * d : (i + 1) * d]))

    def has_join_in_space(self, *exprs: sp.Expr) -> bool:
        return any(key.has(*self.x) for key in switches(exprs))

    def is_shaken(self, switch: sp.Expr) -> bool:
        """Whether any noise crosses the join. If only the drift does, a kink there adds no local time."""
        normal = sp.Matrix([[switch.diff(x) for x in self.x]])
        across = sp.Tuple(*(normal * self.equation.sigma.applyfunc(self.inside)))
        # With several factors, the noise on one may stop for a time while the others spread it.
        pieces = [piece for piece, _ in cases(across, self.region)] if len(self.x) > 1 else [across]
        return all(any(sp.expand(each) != 0 for each in piece) for piece in pieces)

    def region_at(self, fixed: Mapping[sp.Symbol, sp.Expr]) -> Region:
        """The coordinates that are not `fixed`. A join that moves must also lie inside the state's range."""
        spans = {symbol: span for symbol, span in self.region.spans.items() if symbol not in fixed}
        levels = {} if self.t in fixed else dict(self.region.levels)
        for symbol, root in fixed.items():
            span = self.region.spans[symbol]
            if root.free_symbols & set(spans) and any(not end.is_infinite for end in span):
                levels[root] = span
        return Region(spans, levels, self.conditions)

    @cached_property
    def support(self) -> GaussianSupport | SteeredSupport | None:
        return support_of(self.equation, self.state, until(t, self.T, self.conditions))

    def places(self) -> list[Point]:
        """The sets on which the state spends time: the inside of its range, and each face that holds it."""
        faces = ({self.x[end.axis]: end.at for end in ends} for ends in corners(self.state.resting_ends))
        return [dict(self.pinned), *faces]

    def substitution(self, symbolic: bool) -> Substitution:
        """Takes expectations with the parameters as symbols, or at their values."""
        if not symbolic:
            return Substitution(self.whole, self.state, self.regime)
        affine = self.state.affine and affine_state(self._symbolic)
        return Substitution(self._symbolic, replace(self.state, affine=affine), self.regime)

    def _residuals(self, symbolic: bool) -> list[sp.Expr]:
        substitution = self.substitution(symbolic)
        try:
            self.means = list(map(self.inside, substitution.generator()))
            locals_ = substitution.local()
            needs, free = generator_hazards(substitution)
        except NoRule as missing:
            self.blockers.append(f"The PDE cannot be checked: {missing}.")
            return []
        if not self.expectations_exist(substitution):
            return []
        spans = {symbol: tuple(map(self.inside, span)) for symbol, span in free.items()}
        region = self.region.within({s: (a, b) for s, (a, b) in spans.items() if a.is_number and b.is_number})
        self.hazards = [(replace(each, guard=self.inside(each.guard)), region) for each in needs]
        return [self.inside(local) + mean for local, mean in zip(locals_, self.means)]

    def pde(self) -> list[Identity]:
        """The residuals of the anticipated PDE."""
        # An integral in a manufactured source cancels only against one that was built the same way.
        integrals = sp.Tuple(*self._symbolic.generator).atoms(sp.Integral)
        symbolic = bool(self._values) and not all(integral.has(Value) for integral in integrals)
        before = len(self.blockers)
        residuals = self._residuals(symbolic)
        if symbolic and (not residuals or any(map(is_singular, residuals))):
            del self.blockers[before:]
            residuals = self._residuals(symbolic=False)
        self.residuals = residuals
        # On a kink the derivatives of one branch mean nothing, and a degenerate state can stay there.
        refutes = not (self.pinned and self.has_join_in_space(*self.exact))
        return [
            Identity("pde", i, residual.xreplace(place), place, refutes)
            for place in self.places()
            for i, residual in enumerate(residuals)
        ]

    def pde_at_start(self) -> Iterator[Identity]:
        """A state that may not fill its range still starts at x0, so a residual that is smooth there is 0."""
        if not self.whole.is_diffusion or self.state.fills or self.state.fault:
            return
        for i, residual in enumerate(self.residuals):
            near = beside(sp.Tuple(residual, *self.exact), self.t, sp.S.Zero, 1)
            guards = (each.guard.xreplace(self.origin) for each in hazards(near))
            if self.is_reflected(i) or near.has(Branch) or is_singular(near):
                continue
            if all(sign_at(guard, {}) == 1 for guard in guards):
                yield Identity("pde", i, near[0].xreplace(self.origin), self.origin)

    def _first_not_positive(self, provisos: list[sp.Expr]) -> sp.Expr | None:
        for proviso in dict.fromkeys(map(self.inside, provisos)):
            if any(certain_sign(piece, region) != 1 for piece, region in cases(proviso, self.region)):
                return self.shown(proviso)
        return None

    def expectations_exist(self, substitution: Substitution) -> bool:
        """False if a formula for one may be that of a divergent integral."""
        provisos = substitution.provisos
        if (proviso := self._first_not_positive(provisos.positive)) is not None:
            self.blockers.append(
                "A conditional expectation diverges, or cannot be shown not to: its integrand grows like "
                f"exp(x**2), and is integrable only while {proviso} > 0. Shorten the delay."
            )
            return False
        if (proviso := self._first_not_positive(provisos.marks)) is not None:
            needed = "" if proviso.is_number else f", unless {proviso} > 0"
            self.blockers.append(
                f"An expectation over the marks of a jump diverges, or cannot be shown not to{needed}. Use a "
                "mark with a lighter tail, or an integrand that grows more slowly."
            )
            return False
        if (rate := self._first_not_positive(provisos.decays)) is not None:
            self.blockers.append(
                f"An endless delay is integrable only if its rate of decay, {rate}, is positive. Make its "
                "weight decay faster."
            )
            return False
        if provisos.unbounded:
            self.blockers.append(f"No rule shows that {readable(provisos.unbounded[0])} is integrable.")
        return True

    def terminal(self, i: int) -> Iterator[Identity]:
        """`exact` tends to the terminal data at T, and equals it if a branch gives T its own value."""
        end = {self.t: self.T}
        u = self.exact[i]
        data = given_data(self.equation)[i]
        for place in self.places():
            fixed = end | {x: value.xreplace(end) for x, value in place.items()}
            limit = one_sided(u.xreplace(place), self.t, self.T, -1)
            if limit is None:
                self.blockers.append("exact has no bounded limit at T that the rules can find.")
                continue
            own = [u.xreplace(fixed)] if any(key.has(self.t) for key in switches([u])) else []
            for value in [limit, *(each for each in own if not is_singular(each))]:
                gap = value - self.inside(data).xreplace(fixed)
                yield Identity("terminal", i, branched(gap), fixed)

    @property
    def origin(self) -> Point:
        return {self.t: sp.S.Zero, **dict(zip(self.x, self.equation.x0))}

    def at_start(self, i: int) -> tuple[sp.Expr, sp.Expr] | None:
        """The value of `exact` at t = 0 and x0, which a branch may set apart, and its limit there."""
        assert self.equation.exact is not None
        u, fixed = self.equation.exact[i], self.origin
        limit = one_sided(self.inside(u).xreplace(self.pinned), self.t, sp.S.Zero, 1)
        for x, (_, high) in zip(self.x, self.state.spans):
            side = -1 if fixed[x] == high else 1
            limit = None if limit is None else one_sided(limit, x, fixed[x], side)
        value = u.xreplace({self.outward[symbol]: at for symbol, at in fixed.items()})
        if limit is None or is_singular(value):
            self.blockers.append("exact has no value, or no bounded limit, at t = 0 and x0.")
            return None
        return value, limit

    def boundaries(self) -> Iterator[Identity]:
        """Where the state rests on an end, a branch must not give `exact` a value of its own either."""
        for end in self.state.resting_ends:
            x = self.x[end.axis]
            for i, u in enumerate(self.exact):
                limit = one_sided(u, x, end.at, end.side)
                if limit is None:
                    self.blockers.append(f"exact is unbounded at {self.shown(x)} = {end.at}.")
                elif u.has(Branch):
                    yield Identity("smoothness", i, branched(u.xreplace({x: end.at}) - limit), {x: end.at})
