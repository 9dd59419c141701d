"""Turn branched expressions into NumPy functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

from ..language.constants import approximate
from ..language.functions import FUNCTIONS
from ..language.joins.periodic import Nearest
from . import scaling

Blend = sp.Function("Blend")
"""`Blend(Step(switch), above, below)` is a `Branch` whose join is integrated to high order.

A fourth argument is the value on the join itself, where that is not `below`.
"""
Step = sp.Function("Step")
Guard = sp.Function("Guard")
"""`Guard(a, n, b)` is the denominator's base in b/a**n. If both are small, b has lost digits."""

_ANGLE_ROUNDING = 2 * np.finfo(float).eps
"""The relative error of an angle such as π·t/p: a rounding each in π, t, p and the operations on them."""
_SMALL_DENOMINATOR = 1e-5
"""Dividing by less magnifies the rounding of terms of size 1 beyond 1e-11."""
_SMALL_NUMERATOR = 1e-3
"""A larger sum of terms of size 1 has lost at most three digits."""
_CONSTANT_DIGITS = 25
"""Enough for a constant to round correctly to float64."""


class _Printer(StrPrinter):
    def _number(self, number: sp.Expr) -> str:
        value = float(number)
        return repr(value) if np.isfinite(value) else f"({np.sign(value)} * inf)"

    _print_Integer = _print_Rational = _print_Float = _print_Zero = _print_NumberSymbol = _number
    _print_Pi = _print_Exp1 = _print_Infinity = _print_NegativeInfinity = _number

    def _print_Function(self, call: sp.Function) -> str:
        return f"{type(call).__name__}({self.stringify(call.args, ', ')})"

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, sp.Function):
            return self._print_Function(expr)
        if expr in (sp.nan, sp.zoo, sp.I):
            return "nan"
        return super()._print(expr, **settings)

    def _print_Mul(self, product: sp.Mul) -> str:
        """Dividing by a power of two is exact, so it need not be an operation of its own."""
        number, rest = product.as_coeff_Mul()
        if number.is_Rational and abs(number.p) > 1 and 1 < number.q < 2**53 and number.q.bit_count() == 1:
            product = sp.Mul(sp.Float(number), *sp.Mul.make_args(rest), evaluate=False)
        return super()._print_Mul(product)

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        base = self._print(power.base)
        if power.exp.is_Rational and power.exp < 0:
            return f"divide(1.0, {self._print(sp.Pow(power.base, -power.exp, evaluate=False))})"
        if power.exp == 1:
            return f"({base})"
        if power.exp.is_Integer:
            return f"square({base})" if power.exp == 2 else f"whole_power({base}, {int(power.exp)})"
        return f"sqrt({base})" if power.exp == sp.S.Half else f"power({base}, {self._print(power.exp)})"


def _whole_power(base: Any, exponent: int) -> Any:
    """By squaring, which is many times faster than NumPy's general power."""
    if exponent == 1:
        return base
    half = np.square(_whole_power(base, exponent // 2))
    return half * base if exponent % 2 else half


def _branch(switch: Any, above: Any, below: Any) -> Any:
    value, unknown = np.where(switch > 0, above, below), np.isnan(switch)
    return np.where(unknown, np.nan, value) if unknown.any() else value


def _blend(step: tuple[Any, Any], above: Any, below: Any, tie: Any = None) -> Any:
    switch, correction = step
    value = _branch(switch, above, below)
    # Corrected weights count a point on the join as below it, so only uncorrected values take the tie.
    if tie is not None and not np.all(switch) and (correction is None or not correction.any()):
        return np.where(switch == 0, tie, value)
    if correction is None:
        return value
    change = correction * (above - below)
    # A branch need not exist beyond its join. Where it does not, the pointwise value stands.
    return value + (change if np.isfinite(change.sum()) else np.where(np.isfinite(change), change, 0.0))


def _nearest(a: Any, offset: float, period: float) -> Any:
    return offset + period * np.floor((a - offset) / period + 0.5)


def _sine_with_exact_zeros(angle: Any) -> Any:
    """Zero within rounding of a multiple of π, so that floor(t/0.1) is 3 at t = 0.3."""
    value = np.sin(angle)
    return np.where(np.abs(value) <= _ANGLE_ROUNDING * np.abs(angle), 0.0, value)


def _guard(base: Any, power: float, numerator: Any) -> Any:
    small = np.abs(base) < _SMALL_DENOMINATOR ** (1 / power)
    return np.where(small & (np.abs(numerator) < _SMALL_NUMERATOR), np.nan, base) if small.any() else base


FAST: dict[str, Any] = {function.__name__: numeric for function, (numeric, _) in FUNCTIONS.items()} | {
    "inf": np.inf,
    "nan": np.nan,
    "divide": np.divide,
    "square": np.square,
    "sqrt": np.sqrt,
    "power": np.power,
    "whole_power": _whole_power,
    "Branch": _branch,
    "Nearest": _nearest,
    "Clipped": lambda value: np.maximum(value, 0),
    "Uncovered": lambda *_: np.nan,
    "Blend": _blend,
    "Step": lambda switch, step_rule: (switch, step_rule(switch)),
    "Guard": _guard,
}
FAST |= scaling.OPERATIONS


def namespace_for(exprs: Sequence[sp.Expr]) -> dict[str, Any]:
    """The NumPy functions for these expressions."""
    periodic = any(expr.has(Nearest) for expr in exprs)
    return FAST | ({"sin": _sine_with_exact_zeros} if periodic else {})


def _folded(expr: sp.Basic) -> sp.Basic:
    """Evaluate constants here, where log(10**400) cannot overflow."""
    if not expr.args:
        return expr
    if expr.is_number and not expr.has(sp.core.function.AppliedUndef):
        value = approximate(expr, _CONSTANT_DIGITS)
        return value if value.is_Number else sp.nan
    args = tuple(map(_folded, expr.args))
    return expr if args == expr.args else expr.func(*args)


def to_function(
    arguments: Sequence[sp.Symbol], exprs: Sequence[sp.Expr], namespace: dict[str, Any]
) -> Callable[..., list[Any]]:
    """A function from `arguments` to the list of values, with common subexpressions computed once."""
    if not exprs:
        return lambda *_: []
    # Positional names keep a parameter called `gamma` or `lambda` from shadowing anything.
    names = [sp.Symbol(f"a{i}") for i in range(len(arguments))]
    renamed = [_folded(expr.xreplace(dict(zip(arguments, names)))) for expr in exprs]
    return sp.lambdify(
        names, renamed, modules=[namespace], printer=_Printer(), cse=True, use_imps=False, docstring_limit=0
    )
