"""Show that the integrals against dW, the compensated jumps and the compensated switches are martingales.

The last two are if E∫rate·|U| dt is finite. The Lyapunov functions of `states.moments` bound the mean of
|u| after a jump by their value before it, so it is enough that rate·u is within the state's moments. For
∫Z dW either argument of `martingale` then serves, and may be chosen anew in each regime.
"""

from collections.abc import Iterator

import sympy as sp

from ..language.branches import branched
from .algebra.growth import BOUNDED, Growth, Size, exact_order, is_below
from .algebra.region import Region
from .claims import Claims
from .states.dynamics import exits
from .states.state import End


def _has_moment(claims: Claims, size: Size, end: End, limit: sp.Expr) -> bool:
    """Across several axes the orders add up, by Hölder's inequality."""
    own = size.far if end.at.is_infinite else size.edge
    order = own if claims.equation.d == 1 else size.far + size.edge
    if limit == sp.oo or not (own or size.some_power):
        return True
    margin = branched(limit - exact_order(order))
    return not size.some_power and claims.conditions.sign(margin) == 1


def _steep_axes(claims: Claims) -> list[int]:
    return list(dict.fromkeys(end.axis for end in claims.state.ends if end.exponential_moments != 0))


def _fits(claims: Claims, factors: list[sp.Expr], steep: list[int], time: float) -> bool:
    """On the `steep` axes growth is measured in q = exp(x), so that an exponential counts as a power."""
    qs = {claims.x[axis]: sp.Dummy(positive=True) for axis in steep}
    spans, ends = dict(claims.region.spans), []
    for end in claims.state.ends:
        x = claims.x[end.axis]
        if x in qs:
            ends.append((qs[x], End(end.axis, sp.exp(end.at), end.side), end.exponential_moments))
        else:
            ends.append((x, end, end.path_moments))
    for x, q in qs.items():
        spans[q] = tuple(map(sp.exp, spans.pop(x)))
    edges = {
        s: tuple(end.at for own, end, _ in ends if own == s and not end.at.is_infinite) for s, _, _ in ends
    }
    region = Region(spans, claims.region.levels, claims.conditions)
    growth = Growth(region, edges=edges, clock=(claims.t, claims.T))
    size = BOUNDED
    moved = sp.Tuple(*factors).xreplace({x: sp.log(q) for x, q in qs.items()})
    for factor in moved:
        size *= growth.of(factor)
    if size.time > 0 and not is_below(size.time, time):
        return False
    return all(_has_moment(claims, size, end, limit) for s, end, limit in ends if moved.has(s))


def is_integrable(claims: Claims, expr: sp.Expr, rate: sp.Expr = sp.S.One, time: float = 0.0) -> bool:
    """Whether a bound on rate·expr is within the moments, and grows at T more slowly than (T - t)**-time."""
    steep = _steep_axes(claims)
    gauges = [[], steep] if steep else [[]]

    def fits(term: sp.Expr) -> bool:
        return any(_fits(claims, [term, rate], gauge, time) for gauge in gauges)

    return fits(expr) or (expr.is_Add and all(map(fits, expr.args)))


def _changes(claims: Claims, i: int) -> Iterator[tuple[str, sp.Expr, sp.Expr]]:
    """Each rate, with the functions that it multiplies."""
    for source in claims.equation.jumps:
        yield "jumps", source.rate, claims.exact[i]
    for j, rate in exits(claims.whole, claims.regime).items():
        there = claims.whole.regimes[j].exact
        assert there is not None
        yield from (("switches", rate, u) for u in (claims.exact[i], claims.inside(there[i])))


def jump_martingale_fault(claims: Claims, i: int) -> str | None:
    """None if all three martingales of equation i are shown to be true ones in this regime."""
    where = f" in equation {i}" if claims.equation.m > 1 else ""
    beyond = "is within the moments that the state is known to have."
    for kind, rate, u in _changes(claims, i):
        if rate != 0 and not is_integrable(claims, u, claims.inside(rate)):
            return (
                f"The compensated {kind}{where} are not shown to be a true martingale: no bound on their "
                f"rate times exact {beyond}"
            )
    if all(is_integrable(claims, each, time=1 / 2) for each in claims.z(i)):
        return None
    if is_integrable(claims, claims.exact[i]) and is_integrable(claims, claims.means[i], time=1):
        return None
    return (
        f"∫Z dW{where} is not shown to be a true martingale: no bound on Z, or on exact and the generator, "
        f"{beyond}"
    )
