"""Write a real function of several variables as a sum of monomials times complex exponentials."""

from collections import defaultdict

import sympy as sp

from ...language.equation import Vector
from ..algebra.cases import may_jump
from ..algebra.complex_numbers import parts
from ..algebra.terms import ZERO, coefficients, decompose

Mode = tuple[Vector, tuple[int, ...]]
"""z and k, for v**k·exp(z·v)."""


def _all_modes(expr: sp.Expr, vs: Vector) -> dict[Mode, sp.Expr] | None:
    if not vs:
        return {((), ()): expr}
    found: dict[Mode, sp.Expr] = defaultdict(lambda: ZERO)
    for term, coefficient in decompose(expr, vs[0]).items():
        line, wave = (coefficients(each, vs[0], 1) for each in (term.exponent, term.phase))
        if not (line and wave) or term.other != 1 or term.lower or term.upper:
            return None
        if sp.Tuple(line[1], wave[1]).has(*vs):
            return None
        size = coefficient * sp.exp(line[0])
        pieces = [(ZERO, sp.cos(wave[0]), sp.S.One)]
        if (k := sp.expand(wave[1])) != 0:
            pieces = [(side * k, sp.cos(wave[0]), sp.S.Half) for side in (1, -1)]
            pieces += [(side * k, sp.sin(wave[0]), side * sp.I / 2) for side in (1, -1)]
        for frequency, factor, weight in pieces:
            if (rest := _all_modes(size * factor, vs[1:])) is None:
                return None
            for (z, powers), c in rest.items():
                found[(sp.expand(line[1]) + sp.I * frequency, *z), (term.power, *powers)] += weight * c
    return found


def modes(expr: sp.Expr, vs: Vector) -> dict[Mode, sp.Expr] | None:
    """Modes with coefficients, such that `expr` is the real part of their sum. None if it has other terms."""
    # Steps that cancel, as those of an `Eq` do, leave a value on their join, where the law may have an atom.
    found = None if may_jump(expr, vs) else _all_modes(expr, vs)
    if found is None:
        return None
    kept = {}
    for mode, c in found.items():
        frequency = next((k for k in (parts(z)[1] for z in mode[0]) if k != 0), ZERO)
        # The conjugate of each wave is there too, with the same real part.
        if c != 0 and not frequency.could_extract_minus_sign():
            kept[mode] = c if frequency == 0 else 2 * c
    return kept
