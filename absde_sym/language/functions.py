"""The functions that a problem may use, with their NumPy and mpmath counterparts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

_BRANCH_POINT = -np.exp(-1)
_BRANCH_ROUNDING = 4 * np.spacing(np.exp(-1))
"""How far a few roundings can move an argument that is meant to be -1/e."""


def special(name: str, pick: int | None = None) -> Callable[..., Any]:
    """SciPy's function of this name, or its output number `pick`, with NaN where that is not real."""

    def call(*args: Any) -> Any:
        # Imported on use: most problems never need it, and it is slow to import.
        import scipy.special

        value = getattr(scipy.special, name)(*(np.asarray(arg, dtype=float) for arg in args))
        value = value if pick is None else value[pick]
        return np.where(value.imag == 0, value.real, np.nan) if np.iscomplexobj(value) else value

    return call


def _lambert_w(argument: Any) -> Any:
    """SciPy has no real value at the float nearest to -1/e, which lies just outside the domain."""
    at_branch_point = (argument <= _BRANCH_POINT) & (argument >= _BRANCH_POINT - _BRANCH_ROUNDING)
    return np.where(at_branch_point, -1.0, special("lambertw")(argument))


FUNCTIONS: dict[type, tuple[Callable[..., Any], str]] = {
    sp.exp: (np.exp, "exp"),
    sp.log: (np.log, "log"),
    sp.sin: (np.sin, "sin"),
    sp.cos: (np.cos, "cos"),
    sp.tan: (np.tan, "tan"),
    sp.asin: (np.arcsin, "asin"),
    sp.acos: (np.arccos, "acos"),
    sp.atan: (np.arctan, "atan"),
    sp.sinh: (np.sinh, "sinh"),
    sp.cosh: (np.cosh, "cosh"),
    sp.tanh: (np.tanh, "tanh"),
    sp.asinh: (np.arcsinh, "asinh"),
    sp.acosh: (np.arccosh, "acosh"),
    sp.atanh: (np.arctanh, "atanh"),
    sp.erf: (special("erf"), "erf"),
    sp.erfc: (special("erfc"), "erfc"),
    sp.erfi: (special("erfi"), "erfi"),
    sp.erfinv: (special("erfinv"), "erfinv"),
    sp.gamma: (special("gamma"), "gamma"),
    sp.loggamma: (special("loggamma"), "loggamma"),
    sp.polygamma: (special("polygamma"), "polygamma"),
    sp.besselj: (special("jv"), "besselj"),
    sp.bessely: (special("yv"), "bessely"),
    sp.besseli: (special("iv"), "besseli"),
    sp.besselk: (special("kv"), "besselk"),
    sp.LambertW: (_lambert_w, "lambertw"),
    sp.Si: (special("sici", 0), "si"),
}
