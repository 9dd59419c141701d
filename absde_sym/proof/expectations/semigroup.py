"""Conditional expectations over a transition with jumps and switches.

Where the generator G maps a finite space of functions to itself, E[g(X(τ))] = exp(τG)·g there. For a Lévy
state in each regime, the polynomials times exp(z·v) are such a space, and G acts on exp(z·v) as the rate
matrix plus the characteristic exponents. For a polynomial jump-diffusion, the polynomials are one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from ...language.branches import branched
from ...language.equation import Equation, Vector
from ...language.state import affine_state
from ...language.symbols import t
from ..algebra.complex_numbers import parts, real_part
from ..algebra.exponential import Exponential, Quasipolynomial, real_value
from ..algebra.no_rule import NoRule
from ..algebra.provisos import Provisos
from ..algebra.terms import ZERO
from ..states.dynamics import Dynamics, Move, between_jumps, dynamics, exits, moves, onward
from ..states.marks import spans_of
from ..states.moments import least
from ..states.state import State
from .integrability import envelope
from .marks import mean_over
from .modes import modes
from .transition import conditional_mean

Element = tuple[int, tuple[int, ...]]
"""A regime and powers k: the function that is v**k·exp(z·v) in that regime, and zero in the others."""

_MAX_ELEMENTS = 80
"""The exponential of a larger symbolic matrix takes too much of the time limit."""
_UNSTEADY = "with jumps or regimes, a later value has no rule if the state's dynamics depend on t"
_NO_SPACE = (
    "with jumps or regimes, a later value has a rule only if it is a polynomial and the state a polynomial "
    "jump-diffusion, or a polynomial times exponentials and waves and the state a Lévy process"
)


def _monomial(vs: Vector, powers: tuple[int, ...]) -> sp.Expr:
    return sp.Mul(*(v**k for v, k in zip(vs, powers)))


def _polynomial(expr: sp.Expr, vs: Vector, degree: int) -> dict[tuple[int, ...], sp.Expr]:
    """The coefficients that are not zero, of what must be a polynomial of at most that degree."""
    if expr.has(sp.Integral):
        raise NoRule(
            "a later value needs a moment or a transform of a jump that diverges or has no closed form"
        )
    found = modes(expr, vs)
    if found is None or any(any(z) for z, _ in found):
        raise NoRule(_NO_SPACE)
    terms = {k: c for (_, k), given in found.items() if (c := sp.expand_mul(given)) != 0}
    if any(sum(k) > degree for k in terms):
        raise NoRule(_NO_SPACE)
    return terms


@dataclass
class _Space:
    """The polynomials in `vs` times exp(z·v), in each of some `regimes`."""

    regimes: Mapping[int, Dynamics]
    vs: Vector
    z: Vector
    provisos: Provisos
    _images: dict[Element, dict[Element, sp.Expr]] = field(default_factory=dict)

    def _after(self, move: Move, powers: tuple[int, ...]) -> sp.Expr:
        """E[(v + size)**k·exp(z·size)]."""
        landing = tuple(v + size for v, size in zip(self.vs, move.size))
        growth, turn = parts(sp.Add(*(z * size for z, size in zip(self.z, move.size))))
        weight = _monomial(landing, powers) * sp.exp(growth)
        if len(move.noises) > 1:
            mean_over(envelope(weight, spans_of(move.noises)), move.noises, self.provisos)
        if not any(self.z):
            return mean_over(sp.expand_mul(sp.expand_multinomial(weight)), move.noises, self.provisos)
        total = ZERO
        for own, c in sp.Poly(_monomial(landing, powers), *self.vs).terms():
            real, imaginary = (
                mean_over(c * sp.exp(growth) * wave(turn), move.noises, self.provisos)
                for wave in (sp.cos, sp.sin)
            )
            total += (real + sp.I * imaginary) * _monomial(self.vs, own)
        return total

    def _local(self, own: Dynamics, powers: tuple[int, ...]) -> sp.Expr:
        """exp(-z·v)·G(v**k·exp(z·v)) in one regime, without what arrives from the others."""

        def slope(expr: sp.Expr, axis: int) -> sp.Expr:
            return expr.diff(self.vs[axis]) + self.z[axis] * expr

        g = _monomial(self.vs, powers)
        axes = range(len(self.vs))
        covariance = own.noise * own.noise.T
        return sp.Add(
            *(own.drift[i] * slope(g, i) for i in axes),
            *(covariance[i, j] * slope(slope(g, i), j) / 2 for i in axes for j in axes),
            *(move.rate * (self._after(move, powers) - g) for move in own.moves if g != 1 or any(self.z)),
            -sp.Add(*own.exits.values()) * g,
        )

    def image(self, element: Element) -> dict[Element, sp.Expr]:
        if element not in self._images:
            j, powers = element
            g, found = _monomial(self.vs, powers), dict[Element, sp.Expr]()
            for i, own in self.regimes.items():
                image = self._local(own, powers) if i == j else own.exits.get(j, ZERO) * g
                found |= {(i, k): c for k, c in _polynomial(image, self.vs, sum(powers)).items()}
            self._images[element] = found
        return self._images[element]

    def flow(self, element: Element, constants: set[sp.Symbol]) -> dict[Element, Quasipolynomial]:
        """exp(τG) of one element."""
        basis = [element]
        for known in basis:
            basis += [each for each in self.image(known) if each not in basis]
            if len(basis) > _MAX_ELEMENTS:
                raise NoRule(f"a later value needs more than {_MAX_ELEMENTS} moments of the state")
        matrix = sp.ImmutableMatrix(
            [[self.image(column).get(row, ZERO) for column in basis] for row in basis]
        )
        rates = {rate for own in self.regimes.values() for rate in own.exits.values()}
        return dict(zip(basis, Exponential(matrix, rates, constants).times(sp.eye(len(basis))[:, 0])))


@dataclass
class Semigroup:
    """The transition of the state and the chain together."""

    equation: Equation
    state: State
    provisos: Provisos
    _flows: dict[object, dict[Element, Quasipolynomial]] = field(default_factory=dict)

    @cached_property
    def _constants(self) -> set[sp.Symbol]:
        return sp.Tuple(*self.equation.exprs).free_symbols - {t, *self.equation.x}

    def _in(self, regimes: list[int], logs: tuple[bool, ...]) -> tuple[Vector, dict[int, Dynamics]]:
        vs = tuple(
            sp.Dummy(real=True) if log else self.state.coordinate(j, "X") for j, log in enumerate(logs)
        )
        return vs, {i: dynamics(self.equation, i, vs, logs) for i in regimes}

    def _by_modes(
        self, exprs: Mapping[int, sp.Expr], regime: int, later: Vector, now: Vector, delay: sp.Expr
    ) -> sp.Expr:
        logs = self.state.logs
        vs, regimes = self._in(list(exprs), logs)
        if any(own.exprs.has(t) for own in regimes.values()):
            raise NoRule(_UNSTEADY)
        is_levy = not any(own.exprs.has(*vs) for own in regimes.values())
        if not is_levy:
            logs = (False,) * len(logs)
            vs, regimes = self._in(list(exprs), logs)
        inward = {x: sp.exp(v) if log else v for x, v, log in zip(later, vs, logs)}
        start = tuple(sp.log(x) if log else x for x, log in zip(now, logs))
        spaces, total = dict[Vector, _Space](), []
        for j, expr in exprs.items():
            found = modes(expr.xreplace(inward), vs)
            if found is None or (not is_levy and any(any(z) for z, _ in found)):
                raise NoRule(_NO_SPACE)
            for (z, powers), coefficient in found.items():
                if not is_levy and any(powers):
                    self._require_moment(sum(powers))
                space = spaces.setdefault(z, _Space(regimes, vs, z, self.provisos))
                if (key := (frozenset(exprs), z, j, powers)) not in self._flows:
                    self._flows[key] = space.flow((j, powers), self._constants)
                here = sp.Add(*(a * v for a, v in zip(z, start)))
                total += [
                    real_part(parts(coefficient * c), parts(here + rate * delay))
                    * delay**n
                    * _monomial(start, k)
                    for (i, k), terms in self._flows[key].items()
                    if i == regime
                    for (rate, n), c in terms.items()
                ]
        return sp.Add(*total)

    def _require_moment(self, degree: int) -> None:
        """Dynkin's formula needs it along the path."""
        limit = least(end.path_moments for end in self.state.ends if end.at.is_infinite)
        if limit.is_number and not limit > degree:
            raise NoRule(f"the state is not shown to have the moment of order {degree} along its path")
        if not limit.is_number:
            self.provisos.marks.append(branched(limit - degree))

    def _chances(self, regimes: list[int], regime: int, delay: sp.Expr) -> dict[int, sp.Expr]:
        """One row of exp(delay·Q), for constant rates."""
        leaving = {i: exits(self.equation, i) for i in regimes}
        rows = [
            [leaving[i].get(j, -sp.Add(*leaving[i].values()) * int(i == j)) for i in regimes] for j in regimes
        ]
        rates = {rate for own in leaving.values() for rate in own.values()}
        start = sp.Matrix([int(i == regime) for i in regimes])
        row = Exponential(sp.ImmutableMatrix(rows), rates, self._constants).times(start)
        return {j: real_value(terms, delay) for j, terms in zip(regimes, row)}

    def _shared_gaussian(self, regimes: list[int]) -> State | None:
        """The state, if it is one and the same Gaussian diffusion in all these regimes."""
        own = [self.equation.regimes[i] for i in regimes]
        if len({(each.drift, each.diffusion) for each in own}) > 1:
            return None
        if any(move.rate != 0 for each in own for move in moves(each)):
            return None
        affine = affine_state(between_jumps(self.equation, regimes[0]))
        if affine is None or any(log > known for log, known in zip(affine.logs, self.state.logs)):
            return None
        return replace(self.state, affine=affine)

    def mean(
        self,
        exprs: Mapping[int, sp.Expr],
        regime: int,
        later: Vector,
        now: Vector,
        span: tuple[sp.Expr, sp.Expr],
    ) -> sp.Expr:
        """From `regime` and `now`, the mean of exprs[j] in the regime j and the state `later`.

        `exprs` has every regime to which the chain can go on.
        """
        regimes = onward(self.equation, regime)
        delay = sp.expand_mul(span[1] - span[0])
        if self.state.fault:
            raise NoRule(self.state.fault)
        own = [self.equation.regimes[i] for i in regimes]
        rates = sp.Tuple(*(rate for i in regimes for rate in exits(self.equation, i).values()))
        jumps = (e for each in own for source in each.jumps for e in source.exprs)
        if sp.Tuple(rates, *jumps).has(t):
            raise NoRule(_UNSTEADY)
        is_still = not any(expr.has(*later) for expr in exprs.values())
        gaussian = None if is_still else self._shared_gaussian(regimes)
        if not (is_still or gaussian) or (rates.has(*self.equation.x) and len(set(exprs.values())) > 1):
            return self._by_modes(exprs, regime, later, now, delay)
        # The chain is independent of the state, or does not matter.
        means = {
            expr: conditional_mean(
                self.equation, gaussian or self.state, expr, later, now, span, self.provisos
            )
            for expr in dict.fromkeys(exprs.values())
        }
        if len(means) == 1:
            return means[exprs[regime]]
        return sp.Add(*(p * means[exprs[j]] for j, p in self._chances(regimes, regime, delay).items()))
