"""Keep SymPy from multiplying out a power that no time limit could stop.

To tidy n**(p/q), SymPy raises the primes of n to powers as large as q. A volatility with six digits
gives such a q once exp(c·log(strike)) is expanded. The product is one bytecode, so it cannot be
interrupted, and it fills the memory. SymPy has no option for this, so its method is wrapped. The
wrapper acts in proof threads only, where it leaves the power as it was written.
"""

import functools
import threading

import sympy as sp

_MOST_BITS = 100_000
"""Integers of this size are multiplied and factored within milliseconds."""

_thread = threading.local()


@functools.cache
def _wrap() -> None:
    evaluate = sp.Integer._eval_power

    @functools.wraps(evaluate)
    def bounded(base: sp.Integer, exponent: sp.Expr) -> sp.Expr | None:
        applies = getattr(_thread, "is_bounded", False) and exponent.is_Rational and abs(base.p) > 1
        if not applies or max(abs(exponent.p), exponent.q) * base.p.bit_length() <= _MOST_BITS:
            return evaluate(base, exponent)
        whole = exponent.p // exponent.q
        # A product never finishes with a negative fraction left in an exponent.
        if 0 < -whole * base.p.bit_length() <= _MOST_BITS:
            return base**whole * base ** (exponent - whole)
        return None

    sp.Integer._eval_power = bounded


def bound_powers_in_this_thread() -> None:
    _wrap()
    _thread.is_bounded = True
