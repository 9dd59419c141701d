"""Points that a diffusion certainly comes near, although it has no density on its box."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice, product

import numpy as np
import sympy as sp

from ...language.branches import branched
from ...language.equation import Equation, Vector
from ...language.state import AffineState
from ...language.symbols import t
from ..algebra.flows import flowed
from ..algebra.no_rule import NoRule
from ..algebra.points import LINE, Point, between, sign_at
from ..algebra.region import Region
from ..algebra.terms import ZERO
from .coupled import is_elliptic
from .normal_law import bent, normal_law, straightened
from .state import Boundary, State

_STEPS = tuple(map(sp.Rational, ("3/7", "-13/7", "22/7", "-7001/7", "7001/7")))
_FRACTIONS = tuple(map(sp.Rational, ("3/7", "6/7", "1/7")))
_FAR = sp.Integer(10) ** 9
"""How far out the corners of the controls lie, and by its inverse how near a finite end."""
_MAX_CORNERS = 9


@dataclass(frozen=True)
class GaussianSupport:
    """The mean plus the range of the covariance. Points are in t and x."""

    equation: Equation
    affine: AffineState

    def _law(self, time: sp.Expr) -> tuple[sp.Matrix, sp.Matrix] | None:
        try:
            flow, shift, covariance = normal_law(self.affine, ZERO, time)
        except NoRule:
            return None
        mean = flow * straightened(self.affine, self.equation.x0) + shift
        return None if sp.Tuple(*mean, *covariance).has(sp.Integral) else (mean, covariance)

    def points(self, time: sp.Expr) -> Iterator[Point]:
        if law := self._law(time):
            for n in range(len(_STEPS)):
                steps = sp.Matrix([_STEPS[n] / (1 + 2 * j) for j in range(self.equation.d)])
                yield {t: time, **dict(zip(self.equation.x, bent(self.affine, law[0] + law[1] * steps)))}

    def holds(self, point: Point) -> bool:
        law = self._law(point[t])
        is_regular = law is not None and sign_at(law[1].det(method="berkowitz"), {}) == 1
        is_inside = all(sign_at(x, point) == 1 for x, log in zip(self.equation.x, self.affine.logs) if log)
        return (is_regular and is_inside) or point in self.points(point[t])


def _in_simplex(corners: tuple[Vector, ...], point: Vector) -> bool:
    """Certainly and strictly. Floats only spare the exact test where it would fail."""
    columns = [[*corner, sp.S.One] for corner in corners]
    swapped = [[*columns[:k], [*point, sp.S.One], *columns[k + 1 :]] for k in range(len(columns))]
    with np.errstate(all="ignore"):
        if len(set(np.sign(np.linalg.det(np.array(swapped, dtype=float))))) > 1:
            return False
    return {sign_at(sp.Matrix(each).det(method="berkowitz"), {}) for each in swapped} in ({1}, {-1})


@dataclass(frozen=True)
class SteeredSupport:
    """Regular noise steers some coordinates along any path in their box, by the support theorem.

    The `carried` ones have no noise, and a drift that is affine in themselves. So the values that they can
    take at one time form a convex set, by Lyapunov's theorem, wherever the others end. Beside an
    absorbing face, the state is soon absorbed, so it reaches all of that face too.
    """

    equation: Equation
    state: State
    carried: tuple[int, ...]

    @property
    def _xs(self) -> list[sp.Symbol]:
        """The carried coordinates."""
        return [self.equation.x[j] for j in self.carried]

    @cached_property
    def _steered(self) -> dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
        spans = enumerate(zip(self.equation.x, self.state.spans))
        return {x: span for j, (x, span) in spans if j not in self.carried}

    @cached_property
    def _step(self) -> tuple[Vector, Vector] | None:
        """Two times, and the carried coordinates at the second, if the others are held from the first."""
        xs = self._xs
        times = sp.symbols("a b", real=True, cls=sp.Dummy)
        if not xs:
            return times, ()
        drift = sp.Matrix([branched(self.equation.drift[j]) for j in self.carried])
        if not all(each.is_polynomial(*xs) for each in drift):
            return None
        slope = drift.jacobian(xs)
        if slope.has(*self.equation.x):
            return None
        matrix = slope.row_join(drift.xreplace(dict.fromkeys(xs, ZERO))).col_join(sp.zeros(1, len(xs) + 1))
        try:
            moved = flowed(matrix, t, sp.Matrix([*xs, 1]), *times)
        except NoRule:
            return None
        return None if moved.has(sp.Integral) else (times, tuple(moved[:-1]))

    def _after(self, controls: tuple[Vector, ...], time: sp.Expr) -> Vector:
        """The carried coordinates, if the others hold each of the `controls` for an equal time."""
        assert self._step is not None
        times, moved = self._step
        values = tuple(self.equation.x0[j] for j in self.carried)
        for k, control in enumerate(controls):
            span = (time * (k + end) / len(controls) for end in (0, 1))
            at = dict(zip([*times, *self._steered, *self._xs], [*span, *control, *values]))
            values = tuple(each.xreplace(at) for each in moved)
        return values

    def points(self, time: sp.Expr) -> Iterator[Point]:
        if self._step is None:
            return
        spans = self._steered.values()
        usual = [
            tuple(between(*span, _FRACTIONS[(n + j) % len(_FRACTIONS)]) for j, span in enumerate(spans))
            for n in range(len(_FRACTIONS))
        ]
        for first, second, last in (usual[n:] + usual[:n] for n in range(len(usual))):
            values = self._after((first, second), time)
            yield {t: time, **dict(zip(self._steered, last)), **dict(zip(self._xs, values))}

    def _corners(self, time: sp.Expr) -> list[Vector]:
        def near(span: tuple[sp.Expr, sp.Expr]) -> Iterator[sp.Expr]:
            middle = between(*span)
            for end, side in zip(span, (-1, 1)):
                yield middle + side * _FAR if end.is_infinite else end + (middle - end) / _FAR
            yield middle

        controls = product(product(*map(near, self._steered.values())), repeat=len(self.carried))
        return list(dict.fromkeys(self._after(each, time) for each in islice(controls, _MAX_CORNERS)))

    def holds(self, point: Point) -> bool:
        ends = ((self.equation.x[e.axis], e.at) for e in self.state.ends if e.boundary is Boundary.ABSORBING)
        absorbed = {x for x, at in ends if point[x] == at}
        spans = {x: span for x, span in self._steered.items() if x not in absorbed}
        if self._step is None or not Region(spans).holds_at(point):
            return False
        if not self.carried:
            return True
        there = tuple(point[x] for x in self._xs)
        simplices = combinations(self._corners(point[t]), len(there) + 1)
        return point in self.points(point[t]) or any(_in_simplex(each, there) for each in simplices)


def support_of(equation: Equation, state: State, clock: Region) -> GaussianSupport | SteeredSupport | None:
    """For a diffusion at given values of its parameters."""
    if state.fault or state.fills:
        return None
    if state.affine:
        return GaussianSupport(equation, state.affine)
    carried = tuple(j for j in range(equation.d) if not any(equation.sigma[j, :]))
    steered = [j for j in range(equation.d) if j not in carried]
    may_stay = any(
        end.boundary is not Boundary.REFLECTING and sign_at(equation.x0[end.axis] - end.at, {}) is None
        for end in state.ends
        if end.axis in steered and not end.at.is_infinite
    )
    spans = {x: LINE if j in carried else span for j, (x, span) in enumerate(zip(equation.x, state.spans))}
    if not steered or may_stay:
        return None
    if not is_elliptic(equation.sigma[steered, :], equation.drift, equation.x, clock.within(spans)):
        return None
    return SteeredSupport(equation, state, carried)
