"""Evaluate a branched expression in interval arithmetic, so that a sign can be certain."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any

import sympy as sp
from mpmath.ctx_iv import MPIntervalContext
from mpmath.ctx_mp import MPContext

from .branches import Branch, Clipped, Uncovered, on_side, switches
from .functions import FUNCTIONS
from .integrals import peel
from .joins.periodic import Nearest

Interval = Any

_INCREASING = (sp.tanh, sp.sinh, sp.atan, sp.asinh, sp.erf, sp.erfi)
_LARGEST_EXPONENT = 10**12
"""Beyond it, exp is not evaluated."""
_LARGEST_ARGUMENT = 10**6
"""Nor is a function that mpmath has for points only, except that erf and tanh are read here instead."""
_CUT = 16
"""Where an endless range of integration is cut, and into how many panels."""
_SWITCH_SAMPLES = 201
"""Even points of a range, between which the zeros of a switch are sought."""
_FARTHER = (1.5, 2, 4, 16, 64)
"""Multiples of the cut of an endless range, at which a switch is read for a branch that starts beyond it."""


class Undefined(ArithmeticError):
    """`culprit` certainly has no real value."""

    def __init__(self, culprit: sp.Expr) -> None:
        self.culprit = culprit


class Unresolved(ArithmeticError):
    """The intervals are too wide to evaluate `culprit`: the point is at, or near, a pole or a join."""

    def __init__(self, culprit: sp.Expr) -> None:
        self.culprit = culprit


@cache
def contexts(digits: int) -> tuple[Any, Any]:
    """Private interval and point contexts, because mpmath's shared ones are not thread-safe."""
    intervals, points = MPIntervalContext(), MPContext()
    intervals.dps, points.dps = digits, digits + 10
    return intervals, points


def _zeros(function: Callable[[Any], Any], samples: list[Any], bits: int) -> Iterator[Any]:
    """By bisection, one between each two neighbouring samples at which the signs differ."""
    signs = [function(at) > 0 for at in samples]
    for left, right, sign, next_sign in zip(samples, samples[1:], signs, signs[1:]):
        if sign != next_sign:
            for _ in range(bits):
                middle = (left + right) / 2
                left, right = (middle, right) if (function(middle) > 0) == sign else (left, middle)
            yield left


class _Evaluation:
    """`hull` lets a switch of uncertain sign stand for both of its branches."""

    def __init__(self, point: Mapping[sp.Symbol, Any], digits: int, over_box: bool, hull: bool) -> None:
        self.iv, self.mp = contexts(digits)
        self.digits, self.over_box, self.hull = digits, over_box, hull
        self.known: dict[sp.Basic, Interval] = {}
        self.point = point
        for symbol, value in point.items():
            self.known[symbol] = self(value) if isinstance(value, sp.Basic) else self.iv.mpf(value)

    def __call__(self, expr: sp.Basic) -> Interval:
        if expr not in self.known:
            self.known[expr] = self._compute(expr)
        return self.known[expr]

    def _compute(self, expr: sp.Basic) -> Interval:
        iv = self.iv
        if expr.is_Rational:
            return iv.mpf(expr.p) / expr.q
        if expr.is_NumberSymbol:
            return self._padded(self.mp.mpf(expr.evalf(self.digits + 10)._mpf_))
        if expr.is_Add or expr.is_Mul:
            return (iv.fsum if expr.is_Add else iv.fprod)(map(self, expr.args))
        if expr.is_Pow:
            return self._power(expr)
        if isinstance(expr, Clipped):
            return iv.mpf([max(end, 0) for end in self._ends(self(expr.args[0]))])
        if isinstance(expr, Branch):
            return self._branch(expr)
        if isinstance(expr, Nearest):
            a, offset, period = map(self, expr.args)
            counts = [self.mp.floor(end) for end in self._ends((a - offset) / period + 0.5)]
            return offset + period * iv.mpf(counts)
        if isinstance(expr, sp.Integral) and not self.over_box:
            return self._integral(expr)
        if type(expr) in FUNCTIONS:
            return self._function(expr)
        raise Undefined(expr) if isinstance(expr, Uncovered) or expr == sp.I else Unresolved(expr)

    def _ends(self, value: Interval) -> list[Any]:
        return [self.mp.mpf(end) for end in value._mpi_]

    def _exceeds(self, value: Interval, limit: Any) -> bool:
        """Whether a finite end is larger in size."""
        return any(limit < abs(end) < self.mp.inf for end in self._ends(value))

    def _padded(self, *values: Any, radius: Any = 0) -> Interval:
        slack = self.mp.mpf(10) ** -self.digits
        low, high = min(values), max(values)
        return self.iv.mpf([low - abs(low) * slack - radius, high + abs(high) * slack + radius])

    def _branch(self, expr: Branch) -> Interval:
        switch = self(expr.args[0])
        if switch.a > 0 or switch.b < 0:
            return self(expr.args[1 if switch.a > 0 else 2])
        if not self.hull:
            raise Unresolved(expr)
        above, below = map(self, expr.args[1:])
        return self.iv.mpf([min(above.a, below.a), max(above.b, below.b)])

    def _power(self, expr: sp.Pow) -> Interval:
        base, exponent = self(expr.base), self(expr.exp)
        if exponent.a < 0 and 0 in base:
            raise Unresolved(expr)
        if expr.exp.is_Integer:
            return base ** int(expr.exp)
        if exponent.delta == 0 and self.mp.isint(self._ends(exponent)[0]):
            return base ** int(exponent.a)
        if base.a < 0:
            raise Undefined(expr) if base.b < 0 else Unresolved(expr)
        if expr.exp == sp.S.Half:
            return self.iv.sqrt(base)
        return self._exp(exponent * self.iv.log(base), expr)

    def _exp(self, argument: Interval, expr: sp.Expr) -> Interval:
        if self._exceeds(argument, _LARGEST_EXPONENT):
            if argument.b < -1000:
                return self.iv.mpf([0, self.iv.exp(-1000).b])
            raise Unresolved(expr)
        return self.iv.exp(argument)

    def _function(self, expr: sp.Function) -> Interval:
        *orders, argument = map(self, expr.args)
        kind, name = type(expr), FUNCTIONS[type(expr)][1]
        if kind is sp.exp:
            return self._exp(argument, expr)
        if kind is sp.log and argument.a <= 0:
            raise Undefined(expr) if argument.b < 0 else Unresolved(expr)
        # Reducing a huge angle takes π to as many digits as it has, which can exhaust the memory.
        if kind in (sp.sin, sp.cos, sp.tan) and self._exceeds(argument, self.mp.mpf(10) ** self.digits):
            if kind is sp.tan:
                raise Unresolved(expr)
            return self.iv.mpf([-1, 1])
        if kind in (sp.log, sp.sin, sp.cos, sp.tan):
            return getattr(self.iv, name)(argument)
        if kind is sp.cosh:
            return self.iv.sqrt(1 + ((self._exp(argument, expr) - self._exp(-argument, expr)) / 2) ** 2)
        if kind is sp.erfc and self.over_box:
            return 1 - self(sp.erf(expr.args[0], evaluate=False))
        return self._from_ends(expr, orders, argument)

    def _from_ends(self, expr: sp.Function, orders: list[Interval], argument: Interval) -> Interval:
        """For a function that mpmath has for points only. It must increase, or its argument be narrow."""
        kind, name = type(expr), FUNCTIONS[type(expr)][1]
        narrow = self.mp.mpf(10) ** (-self.digits // 2)
        if any(order.delta > narrow for order in orders) or not (
            argument.delta < narrow or kind in _INCREASING
        ):
            raise Unresolved(expr)
        ends = self._ends(argument)
        if kind in (sp.erf, sp.tanh):
            ends = [max(-_LARGEST_ARGUMENT, min(end, _LARGEST_ARGUMENT)) for end in ends]
        elif kind not in (sp.atan, sp.asinh) and self._exceeds(argument, _LARGEST_ARGUMENT):
            raise Unresolved(expr)
        try:
            values = [getattr(self.mp, name)(*(self._ends(o)[0] for o in orders), end) for end in ends]
        except (ValueError, ZeroDivisionError):
            raise Unresolved(expr) from None
        complex_ends = [value.imag != 0 for value in values]
        if any(complex_ends):
            raise Undefined(expr) if all(complex_ends) else Unresolved(expr)
        low, high = sorted(value.real for value in values)
        if not (self.mp.isfinite(low) and self.mp.isfinite(high)):
            raise Unresolved(expr)
        # Across a narrow interval a smooth function strays from its end values by far less than this.
        stray = 0 if kind in _INCREASING else max(abs(low), abs(high)) * narrow
        return self._padded(low, high, radius=stray)

    def _integral(self, expr: sp.Integral) -> Interval:
        """Quadrature between the integrand's kinks, widened by a large multiple of its error estimate."""
        integrand, variable, low, high = peel(expr)
        mp = MPContext()
        mp.dps = min(self.digits, 40) - 10
        widths = [mp.zero]

        def value(of: sp.Expr, at: Any) -> Any:
            evaluation = _Evaluation({**self.point, variable: at}, mp.dps + 10, over_box=False, hull=True)
            least, most = map(mp.mpf, evaluation(of)._mpi_)
            if of is integrand:
                widths.append(most - least)
            return (least + most) / 2

        a, b = (
            mp.mpf(_CUT * int(sp.sign(e))) if e.is_infinite else mp.mpf(self._ends(self(e))[0])
            for e in (low, high)
        )
        edges = mp.linspace(a, b, _CUT + 1 if low.is_infinite or high.is_infinite else 2)
        cuts = [at for at, end in ((a, low), (b, high)) if end.is_infinite]
        beyond = [(integrand, at) for at in cuts]
        for switch in (s for s in switches([integrand]) if s.has(variable)):
            for at in cuts:
                is_above = value(switch, at) > 0
                if any((value(switch, at * far) > 0) != is_above for far in _FARTHER):
                    beyond.append((on_side(integrand, switch, not is_above), at))
            edges += _zeros(partial(value, switch), mp.linspace(a, b, _SWITCH_SAMPLES), mp.prec)
        total, error = mp.quad(
            lambda at: value(integrand, at),
            sorted(set(edges), reverse=a > b),
            method="gauss-legendre",
            error=True,
        )
        error += max(widths) * abs(b - a)
        try:
            tails = sum(abs(value(branch, at)) for branch, at in beyond)
        except Undefined:
            if len(beyond) == len(cuts):
                raise
            raise Unresolved(expr) from None
        if error + tails > 1e-15 * (1 + abs(total)):
            raise Unresolved(expr)
        radius = 1000 * (error + tails + mp.eps * (1 + abs(total)))
        return self._padded(self.mp.mpf(total), radius=self.mp.mpf(radius))


def enclose(expr: sp.Expr, point: Mapping[sp.Symbol, Any], digits: int = 40, hull: bool = False) -> Interval:
    """An interval around the value of `expr` at a point.

    A switch of uncertain sign is `Unresolved`, or with `hull` gives an interval around both its branches.
    So an interval that excludes zero does so in a whole neighbourhood, and not only on a join.
    """
    return _Evaluation(point, digits, over_box=False, hull=hull)(expr)


def enclose_over(expr: sp.Expr, box: Mapping[sp.Symbol, Any]) -> Interval:
    """An interval around every value of `expr` on a box, given as [low, high] for each symbol."""
    return _Evaluation(box, 20, over_box=True, hull=True)(expr)
