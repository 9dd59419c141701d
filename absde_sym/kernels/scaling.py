"""Rewrite logarithms, roots and quotients of exponentials so that no step overflows or underflows.

This is the log-sum-exp trick, for any expression: write u = m·exp(e) with m of moderate size. Then
log u = e + log m, and in a product the exponents add before anything is exponentiated.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from ..language.constants import as_float
from .cancellation import Held, with_exact_tails

Largest = sp.Function("Largest", real=True)
LogSumExp = sp.Function("LogSumExp", real=True)
ScaledSinh = sp.Function("ScaledSinh", real=True)
"""sinh(a)·exp(-|a|)."""
InRange = sp.Function("InRange", real=True)
"""`InRange(m, p)` is m, or NaN if m**p is so large or small that it may have left the range of float64."""

_SAFE_DECADES = 100
"""A product of three numbers within 10**±100 is still in range."""
_STEEP_POWER = 20
"""A power this high can overflow at a base that float64 still counts in whole numbers."""
_LOG_DIGITS = 25
_GROWING = (sp.exp, sp.sinh, sp.cosh, sp.gamma, sp.erfc, sp.erfi, sp.besseli, sp.besselk)


def _in_range(value: Any, power: float) -> Any:
    size, limit = np.abs(value), 10.0 ** (_SAFE_DECADES / power)
    return np.where((size < limit) & (size > 1 / limit), value, np.nan)


def _log_add_exp(a: Any, b: Any) -> Any:
    """Several times faster than NumPy's own on large arrays."""
    return np.maximum(a, b) + np.log1p(np.exp(-np.abs(a - b)))


OPERATIONS: dict[str, Any] = {
    "Held": lambda value: value,
    "Largest": lambda *values: reduce(np.maximum, values),
    "LogSumExp": lambda *values: reduce(_log_add_exp, values),
    "ScaledSinh": lambda value: np.copysign(np.expm1(-2 * np.abs(value)), value) / 2,
    "InRange": _in_range,
}


def _log_of_extreme(number: sp.Basic) -> sp.Rational | None:
    """log|number| for a constant near or beyond the range of float64, as SymPy makes of exp(x - 1000.0)."""
    if not (isinstance(number, sp.Rational | sp.exp) and number.is_number) or number == 0:
        return None
    if 10.0**-_SAFE_DECADES < abs(as_float(number)) < 10.0**_SAFE_DECADES:
        return None
    return sp.Rational(sp.log(abs(number).evalf(_LOG_DIGITS)))


def with_constants_in_range(expr: sp.Expr) -> sp.Expr:
    """With each extreme constant as an exponential that is left for the generated code to evaluate."""
    logs = {number: _log_of_extreme(number) for number in expr.atoms(sp.Rational, sp.exp)}
    return expr.xreplace({n: sp.sign(n) * sp.exp(Held(log)) for n, log in logs.items() if log is not None})


def _grows(expr: sp.Basic, steady: frozenset[sp.Symbol] = frozenset()) -> bool:
    """Whether some part can overflow or underflow for moderate values of symbols that are not `steady`."""
    for node in expr.atoms(sp.Pow, *_GROWING):
        steep = not node.is_Pow or (node.exp.is_Rational and abs(node.exp) >= _STEEP_POWER)
        if not (node if steep else node.exp).free_symbols <= steady:
            return True
    return False


@dataclass(frozen=True)
class _Scaled:
    """mantissa·exp(exponent). The mantissa is `moderate` if it certainly stays in range."""

    mantissa: sp.Expr
    exponent: sp.Expr = sp.S.Zero
    moderate: bool = True

    def checked(self, power: sp.Expr) -> sp.Expr:
        strength = max(abs(power), 1) if power.is_Rational else 1
        return self.mantissa if self.moderate else InRange(self.mantissa, strength)


class _Scaling:
    def __init__(self, steady: frozenset[sp.Symbol]) -> None:
        self.steady = steady

    def rewritten(self, expr: sp.Expr, masked: bool) -> sp.Expr:
        """`masked` says that an enclosing function could turn a false infinity into a finite value."""
        if not _grows(expr, self.steady) and (expr.free_symbols <= self.steady or not _grows(expr)):
            return expr
        if isinstance(expr, sp.log):
            return self._log(expr.args[0])
        if (expr.is_Mul or expr.is_Pow) and self._is_at_risk(expr, masked):
            steady, moving = expr.as_independent(*(expr.free_symbols - self.steady), as_Add=False)
            # Steady quotients and sums stay together, so that a 0/0 among them is mended once.
            apart = sp.Mul(*(f for f in sp.Mul.make_args(steady) if not (f.is_number or f.func is sp.exp)))
            scaled = self._split(steady / apart * moving)
            return apart * scaled.mantissa * sp.exp(scaled.exponent)
        return self._inside(expr, masked)

    def _inside(self, expr: sp.Expr, masked: bool) -> sp.Expr:
        masked = masked or not (expr.is_Add or expr.is_Mul)
        args = tuple(self.rewritten(arg, masked) for arg in expr.args)
        return expr if args == expr.args else expr.func(*args)

    def _is_at_risk(self, product: sp.Expr, masked: bool) -> bool:
        """Whether a factor can leave the range although the product does not. 1/(1 + exp(x)) cannot."""
        factors = sp.Mul.make_args(product)
        growing = [f for f in factors if _grows(f)]
        powers = [f for f in growing if f.is_Pow and _grows(f.base) and not f.free_symbols <= self.steady]
        if any(not f.exp.is_Integer for f in powers) or any(map(_log_of_extreme, factors)):
            return True
        if len(growing) > 1 and any(f.exp.is_negative for f in powers):
            return True
        # One huge factor leaves the underflow of another below rounding, but two do not.
        return sum(_grows(f, self.steady) for f in factors) > (1 if masked else 2)

    def _held(self, exponent: sp.Expr) -> sp.Expr:
        """The exponent as one number, so that its difference from the largest exponent can be exactly 0."""
        scale, core = exponent.as_content_primitive()
        scale, core = (-scale, -core) if core.could_extract_minus_sign() else (scale, core)
        return scale * Held(self.rewritten(core, True))

    def _log(self, argument: sp.Expr) -> sp.Expr:
        terms = [self._split(term) for term in sp.Add.make_args(argument)]
        if len(terms) > 1 and all(term.mantissa.is_number and term.mantissa.is_positive for term in terms):
            return LogSumExp(*(term.exponent + sp.log(term.mantissa) for term in terms))
        scaled = self._sum(terms)
        return scaled.exponent + sp.log(scaled.checked(sp.S.One))

    def _sum(self, terms: list[_Scaled]) -> _Scaled:
        exponents = list(dict.fromkeys(term.exponent for term in terms))
        top = Largest(*exponents) if len(exponents) > 1 else exponents[0]
        total = sp.Add(*(term.mantissa * sp.exp(term.exponent - top) for term in terms))
        # The term with the largest exponent keeps the sum in range, unless its coefficient can vanish.
        leading = len(exponents) == 1 or all(term.mantissa.is_number for term in terms)
        return _Scaled(total, top, leading and all(term.moderate for term in terms))

    def _split(self, expr: sp.Expr) -> _Scaled:
        if (log := _log_of_extreme(expr)) is not None:
            return _Scaled(sp.sign(expr), log)
        if expr.is_Mul:
            factors = list(map(self._split, expr.args))
            mantissa = sp.Mul(*(f.mantissa for f in factors))
            return _Scaled(mantissa, sum(f.exponent for f in factors), all(f.moderate for f in factors))
        if not _grows(expr):
            return _Scaled(expr)
        if expr.is_Add:
            return self._sum(list(map(self._split, expr.args)))
        if isinstance(expr, sp.exp):
            return _Scaled(sp.S.One, self._held(expr.args[0]))
        if isinstance(expr, sp.sinh | sp.cosh):
            a = self._held(expr.args[0])
            size = Largest(a, -a)
            return _Scaled(ScaledSinh(a) if expr.func is sp.sinh else (1 + sp.exp(-2 * size)) / 2, size)
        if expr.is_Pow and expr.base.is_number and expr.base.is_positive:
            return _Scaled(sp.S.One, self._held(expr.exp * sp.log(expr.base)))
        if expr.is_Pow and _grows(expr.base):
            base, power = self._split(expr.base), self.rewritten(expr.exp, True)
            mantissa = base.mantissa if power.is_Integer and power > 0 else base.checked(power)
            moderate = base.moderate and power.is_Rational and abs(power) < _STEEP_POWER
            return _Scaled(mantissa**power, power * base.exponent, bool(moderate))
        whole = self._log(*expr.args) if expr.func is sp.log else self._inside(expr, True)
        return _Scaled(whole, moderate=False)


def scaled(expr: sp.Expr, steady: set[sp.Symbol]) -> sp.Expr:
    """An equal expression, which is NaN wherever a loss of range could still make it silently wrong.

    Parts in the `steady` symbols alone are left as they are.
    """
    return _Scaling(frozenset(steady)).rewritten(with_exact_tails(expr), False)


def can_leave_range(expr: sp.Expr) -> bool:
    """Whether a NaN or an infinity from `scaled(expr)` may stand for a finite value."""
    return _grows(with_exact_tails(expr))
