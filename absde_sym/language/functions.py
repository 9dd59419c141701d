"""The functions that a problem may use, with their NumPy and mpmath counterparts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp


def _special(name: str, pick: int | None = None) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        # Imported on use: most problems never need it, and it is slow to import.
        import scipy.special

        value = getattr(scipy.special, name)(*(np.asarray(arg, dtype=float) for arg in args))
        value = value if pick is None else value[pick]
        return np.where(value.imag == 0, value.real, np.nan) if np.iscomplexobj(value) else value

    return call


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
    sp.erf: (_special("erf"), "erf"),
    sp.erfc: (_special("erfc"), "erfc"),
    sp.erfi: (_special("erfi"), "erfi"),
    sp.erfinv: (_special("erfinv"), "erfinv"),
    sp.gamma: (_special("gamma"), "gamma"),
    sp.loggamma: (_special("loggamma"), "loggamma"),
    sp.polygamma: (_special("polygamma"), "polygamma"),
    sp.besselj: (_special("jv"), "besselj"),
    sp.bessely: (_special("yv"), "bessely"),
    sp.besseli: (_special("iv"), "besseli"),
    sp.besselk: (_special("kv"), "besselk"),
    sp.LambertW: (_special("lambertw"), "lambertw"),
    sp.Si: (_special("sici", 0), "si"),
}
