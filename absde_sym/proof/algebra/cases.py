"""Split a branched expression into smooth cases, and settle signs case by case."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy as sp

from ...language.branches import Branch, on_join, on_side, switches
from ...language.joins.periodic import Nearest
from .hazards import Hazard, Need, hazards
from .normal_form import is_zero, reduced
from .points import between, sign_at
from .region import Region, sign_on
from .roots import factors

_MAX_BOXES = 48
"""Enough bisections to undo the overestimate of interval arithmetic away from a zero."""


def _sign_by_bisection(expr: sp.Expr, region: Region) -> int | None:
    pending, found = [region.box(expr)], set[int]()
    for _ in range(_MAX_BOXES):
        box = pending.pop()
        if sign := sign_on(expr, box):
            found.add(sign)
        else:
            widths = {s: high - low for s, (low, high) in box.items() if high - low < float("inf")}
            if not widths:
                return None
            symbol = max(widths, key=lambda s: (widths[s], s.name))
            low, high = box[symbol]
            pending += [{**box, symbol: half} for half in ([low, (low + high) / 2], [(low + high) / 2, high])]
        if len(found) > 1 or not pending:
            return found.pop() if len(found) == 1 else None
    return None


def certain_sign(expr: sp.Expr, region: Region, weak: bool = False) -> int | None:
    """The sign of an expression without branches. Tries harder than `Region`: it cancels, and bisects."""
    sign = region.weak_sign if weak else region.sign
    return sign(expr) or sign(reduced(expr, region)) or _sign_by_bisection(expr, region)


def _is_analytic(expr: sp.Expr, region: Region) -> bool:
    """On a convex set around the region, so that it cannot vanish on an open part only."""
    flat = {key: span for key, span in region.levels.items() if _is_affine(key)}
    return not expr.has(Nearest) and all(is_clear(h, replace(region, levels=flat)) for h in hazards(expr))


def _is_affine(expr: sp.Expr) -> bool:
    return all(term.as_coeff_Mul()[1].is_Atom for term in sp.Add.make_args(expr))


def _is_rarely_zero(factor: sp.Expr, region: Region) -> bool:
    conditions = region.conditions
    if conditions.covers(factor):
        return conditions.is_nonzero(factor)
    variables = sorted(factor.free_symbols - conditions.given.keys(), key=sp.default_sort_key)
    if factor.is_polynomial(*variables):
        weights = sp.Poly(factor, *variables).coeffs()
        return any(weight.is_nonzero for weight in weights) or any(map(conditions.is_nonzero, weights))
    if region.sign(factor):
        return True
    if len(variables) < len(factor.free_symbols):
        return False
    points = (
        {s: between(*region.span(s), sp.Rational(1 + (k + 3 * i) % 22, 23)) for i, s in enumerate(variables)}
        for k in (2, 10)
    )
    return any(sign_at(factor, point) for point in points) and _is_analytic(factor, region)


def is_rarely_zero(expr: sp.Expr, region: Region) -> bool:
    """Whether an expression without branches certainly vanishes on no more than a null set."""
    return bool(region.sign(expr)) or all(_is_rarely_zero(factor, region) for factor in factors(expr))


def cases(expr: sp.Expr, region: Region) -> Iterator[tuple[sp.Expr, Region]]:
    """Expressions without a branch, each with a region. Almost everywhere, `expr` equals one that applies.

    A case may never occur: its region may be empty, or it may be that of a switch which is exactly zero.
    So the cases can prove a statement about `expr`, but only `expr` itself can refute one.
    """
    keys = switches([expr]) if expr.has(Branch) else []
    if not keys:
        yield expr, region
        return
    key = min((key for key in keys if not switches([key])), key=lambda key: len(key.free_symbols))
    plain = key.is_polynomial() or len(key.free_symbols) < 2
    if sign := region.sign(key) if plain else certain_sign(key, region):
        yield from cases(on_side(expr, key, sign == 1), region)
        return
    if not is_rarely_zero(key, region):
        yield from cases(on_join(expr, key), region)
        if is_zero(key, region):
            return
    for part, positive in region.split(key):
        yield from cases(on_side(expr, key, positive), part)


def has_sign(expr: sp.Expr, region: Region, weak: bool = False) -> bool:
    """Whether `expr` is certainly positive, or if `weak` not negative."""

    def holds(piece: sp.Expr, part: Region) -> bool:
        if (weak and piece == 0) or certain_sign(piece, part, weak) == 1:
            return True
        return region.conditions.covers(piece) and region.conditions.sign(piece) == 1

    return all(holds(*case) for case in cases(expr, region))


def may_jump(expr: sp.Basic, variables: Iterable[sp.Symbol]) -> bool:
    """Whether a branch in these variables is anything but a kink like that of `Abs` or `Max`."""
    moving = set(variables)
    branches = (branch.args for branch in expr.atoms(Branch) if branch.args[0].free_symbols & moving)
    return any(not sp.cancel((above - below) / switch).is_number for switch, above, below in branches)


def _guard_holds(guard: sp.Expr, need: Need, region: Region) -> bool:
    if region.conditions.covers(guard):
        return (
            region.conditions.is_nonzero(guard)
            if need is Need.NONZERO
            else region.conditions.sign(guard) == 1
        )
    if need is Need.POSITIVE:
        return certain_sign(guard, region) == 1
    if guard.is_Mul:
        return all(_guard_holds(factor, need, region) for factor in guard.args)
    return certain_sign(guard, region) is not None


def is_clear(hazard: Hazard, region: Region) -> bool:
    """Whether the hazard's node is certainly analytic between the joins."""
    return hazard.need is not Need.UNKNOWN and all(
        _guard_holds(guard, hazard.need, part) for guard, part in cases(hazard.guard, region)
    )


def is_real(hazard: Hazard, region: Region) -> bool:
    """Whether the hazard's node certainly has a real value almost everywhere."""
    if hazard.need is Need.UNKNOWN or is_clear(hazard, region):
        return True
    if hazard.everywhere and not hazard.is_real_at_zero:
        return False
    return all(
        (hazard.need is Need.NONZERO or guard == 0 or certain_sign(guard, part, weak=True) == 1)
        and (hazard.is_real_at_zero or is_rarely_zero(guard, part))
        for guard, part in cases(hazard.guard, region)
    )
