"""Arrays of floats whose exponent has no limit, with a running bound on the digits lost to cancellation.

They are built from float64 alone, so they are as exact and as fast on every platform.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..language.functions import FUNCTIONS, special
from ..numerics.arrays import Array

_ROUNDING = np.finfo(float).eps / 2
_LOG_2 = float(np.log(2))
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
"""Cody and Waite's two parts of log 2. Whole multiples of the first are exact up to 2**20."""
_WIDEST_SHIFT = 2200
"""A shift by this many bits takes any float64 to zero or infinity."""
_EXPONENT_OF_ZERO = -1e305
_LARGEST_LOG = 1e300
"""Beyond it, sums of exponents would overflow."""
_ASYMPTOTIC_BITS = 500
"""Beyond 2**±500 a function equals its leading term to rounding."""
_SCALED_FROM = 20.0
"""Past this argument a function of exponential growth or decay is computed in its scaled form."""
_FORGIVEN = 1e-11
"""A negative number this small is a zero spoilt by rounding, such as the variance of a constant."""


def _shifted(mantissa: Any, bits: Any) -> Array:
    return np.ldexp(mantissa, np.fmax(np.fmin(bits, _WIDEST_SHIFT), -_WIDEST_SHIFT).astype(np.intc))


class Extended:
    """The numbers (mantissa ± error)·2**exponent. The exponent is a whole number, held as a float."""

    __array_ufunc__ = None

    def __init__(self, mantissa: Any, exponent: Any = 0.0, error: Any = 0.0) -> None:
        size = np.fmax(np.abs(mantissa), error)
        bits = np.frexp(size)[1]
        self.mantissa, self.error = np.ldexp(mantissa, -bits), np.ldexp(error, -bits)
        self.exponent = np.where(size == 0, _EXPONENT_OF_ZERO, exponent + bits)

    @property
    def value(self) -> Array:
        return _shifted(self.mantissa, self.exponent)

    @property
    def uncertainty(self) -> Array:
        return _shifted(self.error, self.exponent)

    @property
    def relative_error(self) -> Array:
        return np.where(self.mantissa == 0, 0, self.error / np.abs(self.mantissa))

    def __neg__(self) -> "Extended":
        return Extended(-self.mantissa, self.exponent, self.error)

    def __add__(self, other: Any) -> "Extended":
        other = extended(other)
        exponent = np.maximum(self.exponent, other.exponent)
        left, right = _shifted(1.0, self.exponent - exponent), _shifted(1.0, other.exponent - exponent)
        total = self.mantissa * left + other.mantissa * right
        return _rounded(total, exponent, self.error * left + other.error * right)

    def __mul__(self, other: Any) -> "Extended":
        other = extended(other)
        error = (np.abs(self.mantissa) + self.error) * other.error + np.abs(other.mantissa) * self.error
        return _rounded(self.mantissa * other.mantissa, self.exponent + other.exponent, error)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "Extended":
        return self + -other

    def __rsub__(self, other: Any) -> "Extended":
        return -self + other

    def __truediv__(self, other: Any) -> "Extended":
        return self * _reciprocal(extended(other))

    def __rtruediv__(self, other: Any) -> "Extended":
        return _reciprocal(self) * other


def extended(number: Any) -> Extended:
    """`number` itself, or plain floats taken as exact."""
    return number if isinstance(number, Extended) else Extended(np.asarray(number, dtype=float))


def _rounded(mantissa: Array, exponent: Any, error: Any) -> Extended:
    return Extended(mantissa, exponent, error + _ROUNDING * np.abs(mantissa))


def _where(condition: Array, then: Extended, otherwise: Extended) -> Extended:
    parts = ("mantissa", "exponent", "error")
    return Extended(*(np.where(condition, getattr(then, p), getattr(otherwise, p)) for p in parts))


def _reciprocal(a: Extended) -> Extended:
    return _rounded(1 / a.mantissa, -a.exponent, a.error / a.mantissa**2)


def _exp(a: Extended) -> Extended:
    value = np.where(a.value > _LARGEST_LOG, np.nan, a.value)
    vanishes = value < -_LARGEST_LOG
    bits = np.where(vanishes, 0, np.rint(value / _LOG_2))
    remainder = np.clip(value - bits * _LOG_2_HIGH - bits * _LOG_2_LOW, -1, 1)
    mantissa = np.where(vanishes, 0, np.exp(remainder))
    # A large argument magnifies its own rounding. That is the function's condition, not cancellation.
    return _rounded(mantissa, bits, mantissa * np.fmin(a.uncertainty, np.abs(a.error / a.mantissa)))


def _is_spoilt_zero(a: Extended) -> Array:
    return (a.mantissa < 0) & (a.value > -_FORGIVEN)


def _log(a: Extended) -> Extended:
    mantissa = np.where(_is_spoilt_zero(a), -a.mantissa, a.mantissa)
    # Within the range of float64 one logarithm is more exact than the sum of two, which cancel near 1.
    bits = np.where(np.abs(a.exponent) < _ASYMPTOTIC_BITS, 0, a.exponent)
    return _rounded(np.log(_shifted(mantissa, a.exponent - bits)) + bits * _LOG_2, 0, a.relative_error)


def _whole_power(base: Extended, exponent: int) -> Extended:
    if exponent == 1:
        return base
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def _power(base: Extended, exponent: Extended) -> Extended:
    p = exponent.value
    is_zero = (base.mantissa == 0) | (_is_spoilt_zero(base) & (p != np.rint(p)))
    size = _exp(exponent * _log(Extended(np.abs(base.mantissa), base.exponent, base.error)))
    return _where(is_zero, extended(np.power(0.0, p)), size * np.power(np.sign(base.mantissa), p))


def _branch(switch: Extended, above: Extended, below: Extended) -> Extended:
    return _where(np.isnan(switch.mantissa), switch, _where(switch.mantissa > 0, above, below))


def _in_float64(function: Callable[..., Any], *arguments: Extended) -> Extended:
    """The function at float64 arguments. Its error is the change that the last one's error makes."""
    *orders, at = (argument.value for argument in arguments)
    value = function(*orders, at)
    change = np.abs(function(*orders, at + 2 * arguments[-1].uncertainty) - value) / 2
    return _rounded(value, 0, np.where(np.isfinite(change), change, 0))


def _odd(function: Callable[..., Any], a: Extended) -> Extended:
    """For a function that is linear near zero, where its argument may underflow."""
    step = 2.0**-_ASYMPTOTIC_BITS
    return _where(a.exponent < -_ASYMPTOTIC_BITS, a * (function(step) / step), _in_float64(function, a))


def _abs(a: Extended) -> Extended:
    return a * np.sign(a.mantissa)


def _large(a: Extended) -> Array:
    return a.value > _SCALED_FROM


def _huge(a: Extended) -> Array:
    return (a.exponent > _ASYMPTOTIC_BITS) & (a.mantissa > 0)


def _scaled(name: str, *arguments: Extended) -> Extended:
    return _in_float64(special(name), *arguments)


_FAR_OUT: dict[str, tuple[Callable[[Extended], Array], Callable[..., Extended]]] = {
    "sinh": (lambda a: _large(_abs(a)), lambda a: (_exp(a) - _exp(-a)) * 0.5),
    "cosh": (lambda a: _large(_abs(a)), lambda a: (_exp(a) + _exp(-a)) * 0.5),
    "expm1": (_large, lambda a: _exp(a) - 1),
    "log1p": (lambda a: _huge(a) | (a.value < -0.5), lambda a: _log(a + 1)),
    "asinh": (lambda a: _huge(_abs(a)), lambda a: _log(2 * _abs(a)) * np.sign(a.mantissa)),
    "acosh": (_huge, lambda a: _log(2 * a)),
    "LambertW": (_huge, lambda a: _scaled("wrightomega", _log(a))),
    "erfc": (_large, lambda a: _scaled("erfcx", a) * _exp(-a * a)),
    "erfi": (lambda a: _large(_abs(a)), lambda a: _scaled("dawsn", a) * _exp(a * a) * (2 / np.sqrt(np.pi))),
    "gamma": (
        lambda a: _large(_abs(a)),
        lambda a: _exp(_scaled("gammaln", a)) * special("gammasgn")(a.value),
    ),
    "besseli": (lambda a: _large(_abs(a)), lambda order, a: _scaled("ive", order, a) * _exp(_abs(a))),
    "besselk": (_large, lambda order, a: _scaled("kve", order, a) * _exp(-a)),
}
"""Where a function or its argument leaves the range of float64, and its formula there."""
_ODD = {"sin", "tan", "asin", "atan", "sinh", "tanh", "asinh", "atanh", "erf", "erfi", "erfinv", "Si"}
_LINEAR_AT_ZERO = _ODD | {"expm1", "log1p", "LambertW"}


def _function(name: str, plain: Callable[..., Any], *arguments: Extended) -> Extended:
    value = (_odd if name in _LINEAR_AT_ZERO else _in_float64)(plain, *arguments)
    if name not in _FAR_OUT:
        return value
    test, formula = _FAR_OUT[name]
    far = test(arguments[-1])
    return _where(far, formula(*arguments), value) if far.any() else value


def lifted(function: Callable[..., Any]) -> Callable[..., Extended]:
    """A function of float64 arrays, taken as exact to rounding, for extended arguments."""
    return lambda *arguments: _rounded(function(*(extended(each).value for each in arguments)), 0, 0)


def _on_extended(function: Callable[..., Extended]) -> Callable[..., Extended]:
    return lambda *arguments: function(*map(extended, arguments))


_PLAIN = {kind.__name__: numeric for kind, (numeric, _) in FUNCTIONS.items()}
_PLAIN |= {"expm1": np.expm1, "log1p": np.log1p}
_OPERATIONS: dict[str, Callable[..., Extended]] = {
    **{name: partial(_function, name, plain) for name, plain in _PLAIN.items()},
    "exp": _exp,
    "log": _log,
    "divide": Extended.__truediv__,
    "square": lambda a: a * a,
    "sqrt": lambda a: _power(a, extended(0.5)),
    "power": _power,
    "Branch": _branch,
    "Clipped": lambda a: _branch(a, a, a * 0),
}
OPERATIONS: dict[str, Any] = {name: _on_extended(operation) for name, operation in _OPERATIONS.items()}
"""What a printed expression calls, for extended numbers."""
OPERATIONS["whole_power"] = lambda base, exponent: _whole_power(extended(base), exponent)
