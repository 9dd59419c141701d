"""Which of the numbers in a problem are floats that were rounded before we saw them."""

from decimal import Context
from typing import Any

import numpy as np
import sympy as sp

from .reading import exact_number, is_sequence

Roundings = dict[sp.Rational, sp.Rational]
"""The size of each rounded float, as it was read, with a bound on its relative error."""

_LOST_BITS = 5
"""A float is usually the result of a few operations, and each can lose half a unit in the last place."""
_BITS_PER_DIGIT = 5
"""A decimal is taken as meant if it has fewer than one digit for this many bits: up to 10 in a double."""


def _rounding(value: sp.Rational, bits: int) -> Roundings:
    # A decimal of this many bits has fewer digits than that, so the division is exact.
    context = Context(prec=bits)
    count = len(context.divide(value.p, value.q).normalize(context).as_tuple().digits)
    return {abs(value): sp.S(2) ** (_LOST_BITS - bits)} if count * _BITS_PER_DIGIT > bits else {}


def rounded_floats(given: Any) -> Roundings:
    """The floats like 1/3 or exp(0.5) in an argument of `Problem`. A short decimal like 0.1 is exact."""
    if isinstance(given, np.ndarray):
        given = list(given.flat)
    if is_sequence(given):
        return {value: error for each in given for value, error in rounded_floats(each).items()}
    if isinstance(given, np.floating):
        bits = min(np.finfo(given.dtype).nmant, np.finfo(float).nmant) + 1
        return _rounding(exact_number(sp.Float(float(str(given)))), bits)
    if given is None or isinstance(given, range):
        return {}
    numbers = sp.sympify(given, strict=True).atoms(sp.Float)
    return {value: error for n in numbers for value, error in _rounding(exact_number(n), n._prec).items()}
