"""Functions with a join in every period, as a smooth switch and two sides.

Each side holds on every second interval between the joins. It continues smoothly for half an interval
past both ends, and only there jumps to its next interval, where the other side is the one in force.
"""

import sympy as sp

from ..symbols import RealFunction

Sides = tuple[sp.Expr, sp.Expr, sp.Expr]
"""A switch, the value where it is positive and the value where it is negative."""


class Nearest(RealFunction):
    """`Nearest(a, offset, period)` is the point offset + k·period, for a whole k, that is nearest to a.

    It may stand only in a side of a `Branch` that is not in force where it jumps. Its derivative is zero.
    """

    nargs = 3

    @classmethod
    def eval(cls, a: sp.Expr, offset: sp.Expr, period: sp.Expr) -> sp.Expr | None:
        if not a.is_number:
            return None
        value = cls.by_floor(a, offset, period)
        return None if value.has(sp.floor) else value

    @staticmethod
    def by_floor(a: sp.Expr, offset: sp.Expr, period: sp.Expr) -> sp.Expr:
        return offset + period * sp.floor((a - offset) / period + sp.S.Half)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


def floor_sides(a: sp.Expr) -> Sides:
    """Between the integers, floor(a) is even where sin(πa) is positive and odd where it is negative."""
    return sp.sin(sp.pi * a), Nearest(a - sp.S.Half, 0, 2), Nearest(a - sp.S.Half, 1, 2)


def inverse_sides(inverse: type, wave: sp.Expr) -> Sides | None:
    """The triangle waves asin(±sin a), acos(±cos a), ..., and the sawtooth waves atan(±tan a), atan(±cot a).

    None if `wave` is no such function. All four are linear in a between their joins.
    """
    sign, inner = wave.as_coeff_Mul()
    kinds = (sp.tan, sp.cot) if inverse is sp.atan else (sp.sin, sp.cos)
    if abs(sign) != 1 or not isinstance(inner, kinds):
        return None
    a, turn = inner.args[0], 2 * sp.pi
    if isinstance(inner, sp.sin | sp.tan):
        switch, zero, slope = sp.cos(a), sp.S.Zero, sign
    else:
        switch, zero, slope = sp.sin(a), sp.pi / 2, -sign
    above = slope * (a - Nearest(a, zero, turn))
    below = (slope if inverse is sp.atan else -slope) * (a - Nearest(a, zero + sp.pi, turn))
    return (switch, sp.pi / 2 - above, sp.pi / 2 - below) if inverse is sp.acos else (switch, above, below)
