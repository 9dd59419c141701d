"""Upper bounds on how fast an expression grows, which show that its expectations exist."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, field, fields, replace
from math import inf, isfinite

import sympy as sp

from ...language.branches import Branch
from ...language.constants import as_float
from ...language.functions import FUNCTIONS
from ...language.joins.periodic import Nearest
from ...language.limits import leading_term
from .cases import cases, certain_sign
from .hazards import hazards
from .points import LINE
from .region import Region, enclosed, sign_on, until
from .terms import coefficients

_LOGARITHM = 2.0**-20
"""A logarithm grows more slowly than any power, and so than this one."""

_SLACK = sp.Rational(1, 10**9)
"""Far more than the rounding of a sum of orders."""

_BOUNDED = (sp.sin, sp.cos, sp.tanh, sp.atan, sp.erf, sp.erfc, sp.Si, sp.asin, sp.acos)


@dataclass(frozen=True, order=True)
class Size:
    """The bound C·exp(C·|v|**p)**exponential·(T - t)**-time·e**-edge·(1 + |x|)**far·(1 + |v|)**normal.

    Here v are the variables with Gaussian tails, x the others, e the distance to an edge, and p < 2.
    `some_power` stands for a further, unknown power of 1 + |x| and of 1/e, and `square` for exp(square·v²).
    """

    time: float = 0.0
    square: float = 0.0
    exponential: float = 0.0
    some_power: float = 0.0
    edge: float = 0.0
    far: float = 0.0
    normal: float = 0.0

    def __mul__(self, other: "Size") -> "Size":
        return Size(*(a + b for a, b in zip(astuple(self), astuple(other))))

    def __pow__(self, exponent: float) -> "Size":
        return Size(*(a * exponent for a in astuple(self)))

    @property
    def is_known(self) -> bool:
        return isfinite(self.time)

    @property
    def is_linear(self) -> bool:
        """Whether the bound is at most a multiple of 1 + |x|."""
        return largest([self, Size(far=1)]) == Size(far=1)


BOUNDED, UNKNOWN = Size(), Size(*[inf] * len(fields(Size)))


def largest(sizes: Iterable[Size]) -> Size:
    return Size(*map(max, zip(astuple(BOUNDED), astuple(BOUNDED), *map(astuple, sizes))))


def as_order(exponent: sp.Expr, side: int = 1) -> float:
    """As a float. One that rounding could turn into a simple fraction moves up, or with `side` -1 down."""
    is_simple = exponent.is_Rational and exponent.q <= 1 / _LOGARITHM
    value = as_float(exponent)
    return value if is_simple else value + side * float(_SLACK) * max(abs(value), 1)


def is_below(order: float, limit: float) -> bool:
    """Whether an order of growth is less than `limit`, and not only by rounding."""
    return order < limit - float(_SLACK)


def exact_order(order: float) -> sp.Rational:
    """A number no smaller than a finite order of growth, which rounding may have lowered."""
    number = sp.Rational(order)
    return number if number.q <= 1 / _LOGARITHM else sp.ceiling(number / _SLACK + 1) * _SLACK


@dataclass(frozen=True)
class Growth:
    """Sizes on a region. Symbols outside its spans are constants, on which C may depend."""

    region: Region
    normal: frozenset[sp.Symbol] = frozenset()
    edges: Mapping[sp.Symbol, tuple[sp.Expr, ...]] = field(default_factory=dict)
    clock: tuple[sp.Symbol, sp.Expr] | None = None
    """The time and its end T."""

    def of(self, expr: sp.Expr) -> Size:
        """The size of a branched expression wherever it is real, or `UNKNOWN`."""
        size = self._size(expr)
        if size.is_known or not expr.has(Branch):
            return size
        return largest(replace(self, region=part)._size(piece) for piece, part in cases(expr, self.region))

    def _moves(self, expr: sp.Expr) -> bool:
        return bool(expr.free_symbols & self.region.spans.keys())

    def _size(self, expr: sp.Expr) -> Size:
        if not self._moves(expr) or isinstance(expr, _BOUNDED):
            return BOUNDED
        if isinstance(expr, sp.besselj) and expr.args[0].is_integer:
            return BOUNDED
        size = self._by_rule(expr)
        if size != BOUNDED and not expr.is_Symbol:
            values = enclosed(expr, self.region.box(expr))
            return BOUNDED if values is not None and values.delta < inf else size
        return size

    def _by_rule(self, expr: sp.Expr) -> Size:
        if expr.is_Symbol:
            is_clock = self.clock and expr == self.clock[0]
            if is_clock or not any(end.is_infinite for end in self.region.spans[expr]):
                return BOUNDED
            return Size(normal=1) if expr in self.normal else Size(far=1)
        if expr.is_Add or isinstance(expr, Branch):
            return largest(map(self._size, expr.args if expr.is_Add else expr.args[1:]))
        if isinstance(expr, Nearest):
            return largest(map(self._size, expr.args))
        if expr.is_Mul:
            return self._product(expr)
        if expr.is_Pow:
            return self._power(*expr.args)
        if isinstance(expr, sp.exp):
            return self._exponential(expr.args[0])
        if isinstance(expr, sp.sinh | sp.cosh):
            return largest(self._exponential(side * expr.args[0]) for side in (1, -1))
        if isinstance(expr, sp.log):
            return _logarithm(largest([self._size(expr.args[0]), self._reciprocal(expr.args[0])]))
        if isinstance(expr, sp.asinh | sp.acosh):
            return _logarithm(self._size(expr.args[0]))
        if isinstance(expr, sp.erfi):
            return self._exponential(expr.args[0] ** 2)
        return self._integral(expr) if isinstance(expr, sp.Integral) else self._on_compact_range(expr)

    def _on_compact_range(self, call: sp.Expr) -> Size:
        """A function such as gamma is bounded if its argument is, and keeps away from its singularities."""
        if type(call) not in FUNCTIONS or any(self._size(arg) != BOUNDED for arg in call.args):
            return UNKNOWN
        guards = [hazard.guard for hazard in hazards(call) if hazard.node == call]
        return BOUNDED if all(sign_on(guard, self.region.box(guard)) == 1 for guard in guards) else UNKNOWN

    def _product(self, expr: sp.Mul) -> Size:
        size = BOUNDED
        for factor in expr.args:
            size *= self._size(factor)
        if size.is_known and size.time:
            size = replace(size, time=max(size.time - sum(map(self._vanishing_order, expr.args)), 0.0))
        # A sum of terms of one sign is at least any of them, which may cancel: exp(x)/(1 + exp(x)) ≤ 1.
        for factor in expr.args if size != BOUNDED else ():
            if factor.is_Pow and factor.exp.is_negative and factor.base.is_Add:
                options = (expr / factor * term**factor.exp for term in self._minorants(factor.base))
                return min([size, *map(self._size, options)])
        return size

    def _vanishing_order(self, factor: sp.Expr) -> float:
        """p if the factor is a multiple of (T - t)**p with p > 0, and otherwise 0."""
        if self.clock is None:
            return 0.0
        time, end = self.clock
        base, power = factor.as_base_exp()
        line = coefficients(base, time, 1)
        if not (line and power.is_Rational and power > 0) or self._moves(sp.Tuple(*line)):
            return 0.0
        return as_order(power, -1) if sp.expand(line[0] + line[1] * end) == 0 else 0.0

    def _minorants(self, total: sp.Add) -> list[sp.Expr]:
        signs = {self.region.weak_sign(term) for term in total.args}
        return [term for term in total.args if self.region.sign(term)] if signs in ({1}, {-1}) else []

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Size:
        if exponent.is_number:
            size = self._size(base) if exponent.is_positive else self._reciprocal(base)
            return size ** as_order(exponent if exponent.is_positive else -exponent)
        if self._size(exponent) != BOUNDED:
            return self._exponential(exponent * sp.log(base, evaluate=base.is_number))
        inverse = BOUNDED if self.region.weak_sign(exponent) == 1 else self._reciprocal(base)
        size = largest([self._size(base), inverse])
        if size.time or size.square:
            return UNKNOWN
        return Size(
            exponential=float(bool(size.exponential or size.normal)),
            some_power=float(bool(size.some_power or size.edge or size.far)),
        )

    def _exponential(self, exponent: sp.Expr) -> Size:
        size = BOUNDED
        for term in sp.Add.make_args(exponent):
            size *= self._exponential_of_term(term)
        if size != BOUNDED and certain_sign(exponent, self.region, weak=True) == -1:
            return BOUNDED
        return size

    def _exponential_of_term(self, term: sp.Expr) -> Size:
        inner = self._size(term)
        if inner == BOUNDED or self.region.weak_sign(term) == -1:
            return BOUNDED
        if inner == Size(normal=inner.normal) and is_below(inner.normal, 2):
            return Size(exponential=1)
        if (gaussian := self._exponential_of_quadratic(term)).is_known:
            return gaussian
        for factor in sp.Mul.make_args(term):
            if isinstance(factor, sp.log) and self._size(term / factor) == BOUNDED:
                return self._power(factor.args[0], term / factor)
        sums = [
            factor for factor in sp.Mul.make_args(term) if factor.is_Add and self._size(factor) != BOUNDED
        ]
        if len(sums) == 1:
            return self._exponential(sp.Add(*(term / sums[0] * each for each in sums[0].args)))
        return UNKNOWN

    def _exponential_of_quadratic(self, term: sp.Expr) -> Size:
        quadratic = coefficients(term, next(iter(self.normal)), 2) if len(self.normal) == 1 else None
        if quadratic is None or any(self._size(each) != BOUNDED for each in quadratic):
            return UNKNOWN
        curvature = enclosed(quadratic[2], self.region.box(quadratic[2]))
        if curvature is None or not curvature.b < inf:
            return UNKNOWN
        return Size(square=max(float(curvature.b), 0.0), exponential=1)

    def _reciprocal(self, expr: sp.Expr) -> Size:
        """The size of 1/expr."""
        if not self._moves(expr) or isinstance(expr, sp.cosh) or sign_on(expr, self.region.box(expr)):
            return BOUNDED
        if expr.is_Mul or expr.is_Pow or isinstance(expr, sp.exp):
            return self._size(1 / expr)
        if isinstance(expr, Branch):
            return largest(map(self._reciprocal, expr.args[1:]))
        options = [self._reciprocal_in_one_variable(expr)]
        if expr.is_Add:
            options += map(self._reciprocal, self._minorants(expr))
            # Between its two extremes, a sum is at least the smaller.
            ends = self.region.extremes(expr)
            if {self.region.sign(end) for end in ends} in ({1}, {-1}):
                options.append(largest(map(self._reciprocal, ends)))
        return min(options)

    def _reciprocal_in_one_variable(self, expr: sp.Expr) -> Size:
        """With no zero inside its span, a function is bounded below but for its behaviour at the ends."""
        variable, *others = expr.free_symbols & self.region.spans.keys()
        low, high = self.region.spans[variable]
        whole = replace(self.region, levels={})
        is_clock = self.clock is not None and variable == self.clock[0]
        if self.clock and is_clock and high.is_infinite:
            high = self.clock[1]
            whole = replace(whole, levels=until(*self.clock, whole.conditions).levels)
        if others or expr.has(Branch) or not certain_sign(expr, whole):
            return UNKNOWN
        sizes = []
        for end, side in (low, 1), (high, -1):
            lead = leading_term(expr, variable, end, side)
            if lead is None or not (self.region.sign(lead[0]) or self.region.conditions.is_nonzero(lead[0])):
                return UNKNOWN
            order = max(as_order(lead[1]), 0.0)
            if self.clock and is_clock and end == self.clock[1]:
                sizes.append(Size(time=order))
            elif end.is_infinite:
                sizes.append(Size(normal=order) if variable in self.normal else Size(far=order))
            elif order:
                sizes.append(Size(edge=order) if end in self.edges.get(variable, ()) else UNKNOWN)
        return largest(sizes)

    def _integral(self, integral: sp.Integral) -> Size:
        """A Gaussian weight integrates whatever grows more slowly. A finite range needs no weight."""
        region = self.region
        size = BOUNDED
        normal = set(self.normal)
        factors = sp.Mul.make_args(integral.function)
        exponent = sp.Add(*(factor.args[0] for factor in factors if isinstance(factor, sp.exp)))
        for variable, low, high in integral.limits:
            if low.is_infinite or high.is_infinite:
                quadratic = coefficients(exponent, variable, 2)
                if quadratic is None or not (quadratic[2].is_number and quadratic[2].is_negative):
                    return UNKNOWN
                normal.add(variable)
                region = region.within({variable: LINE})
            else:
                size *= self._size(high - low)
                ends = tuple(sorted((low, high))) if low.is_number and high.is_number else LINE
                region = region.within({variable: ends})
        inner = replace(self, region=region, normal=frozenset(normal))._size(integral.function)
        return UNKNOWN if inner.square else size * inner


def _logarithm(size: Size) -> Size:
    """The size of log(y), given that of both y and 1/y."""
    if not size.is_known:
        return UNKNOWN
    return Size(
        time=_LOGARITHM * bool(size.time),
        edge=_LOGARITHM * bool(size.edge or size.some_power),
        far=_LOGARITHM * bool(size.far or size.some_power),
        normal=2.0 if size.exponential or size.square else _LOGARITHM * bool(size.normal),
    )


def is_tame(expr: sp.Expr, variable: sp.Symbol) -> bool:
    """Whether `expr` certainly has no pole and grows more slowly than any exp(c·variable²)."""
    return Growth(Region({variable: LINE}), frozenset([variable])).of(expr).square == 0
