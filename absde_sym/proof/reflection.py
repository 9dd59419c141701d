"""What obstacles make of each identity: the PDE, a kink, a jump in time, and the two ends of [0, T].

By the formula of Itô and Tanaka the reflection is -(∂u/∂t + Lu + E[f]) dt, less the local time on each kink
times the rise of the slope there, less each jump in time. Every part must be a `Push` that is allowed.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce

import sympy as sp

from ..language.branches import Branch, branched, switches
from ..language.limits import given_data, is_singular, one_sided
from .algebra.cases import cases
from .algebra.normal_form import is_zero
from .algebra.points import Point, compare
from .claims import Claims, Identity
from .pushes import Push, Sides, extreme

_BLUR = sp.Rational(1, 10**12)
"""A date this near another time may be that time, typed as a float."""

ON_A_JUMP = (
    "exact is not shown to have the reflected value exactly on a jump of an obstacle. Give both the same "
    "side of the jump, with < or <=."
)


def pushed(condition: str, i: int, push: Push, fixed: Point, doubt: str | None = None) -> Identity:
    """With a `doubt`, a failure refutes nothing."""
    return Identity(condition, i, push.residual, fixed, doubt is None, push=push, doubt=doubt)


def _changed(sides: Sides, change: Callable[[sp.Expr], sp.Expr | None]) -> Sides | None:
    """None if an obstacle has no value after the change."""
    low, high = (None if side is None else change(side) for side in sides)
    lost = (old is not None and (new is None or is_singular(new)) for old, new in zip(sides, (low, high)))
    return None if any(lost) else (low, high)


def _placed(sides: Sides, place: Point) -> Sides | None:
    return _changed(sides, lambda side: side.xreplace(place))


def sides_at(claims: Claims, i: int, place: Point) -> Sides | None:
    """Also at t = 0 or x = 0, where symbols that carry a sign would drop an obstacle's own branch."""
    outside = {claims.outward[symbol]: at for symbol, at in place.items()}
    return _changed(claims.equation.obstacles[i], lambda side: claims.inside(side.xreplace(outside)))


def _limits(sides: Sides, variable: sp.Symbol, at: sp.Expr, side: int) -> Sides | None:
    return _changed(sides, partial(one_sided, variable=variable, at=at, side=side))


def _between(value: sp.Expr, sides: Sides) -> sp.Expr:
    for sign, side in zip((1, -1), sides):
        value = value if side is None else extreme(sign, value, side)
    return value


def lacks_value(claims: Claims, place: Point) -> None:
    where = claims.in_words(place)
    claims.blockers.append(f"exact or an obstacle has no value, or no bounded limit, at {where}.")


def acts_at(claims: Claims, i: int, time: sp.Expr) -> bool:
    """Whether equation i has an obstacle that may act then."""
    if not claims.is_reflected(i) or claims.equation.exercise is None:
        return claims.is_reflected(i)
    gaps = [time - date for date in claims.equation.exercise]
    if any(is_zero(gap, claims.region) for gap in gaps):
        return True
    if all(map(claims.conditions.is_nonzero, gaps)):
        return False
    claims.blockers.append(f"No rule shows whether t = {claims.shown(time)} is a date in exercise.")
    return True


def has_blurred_date(claims: Claims) -> bool:
    """Whether a date misses 0, T or a join in time by so little that a float may be to blame."""
    exact = [claims.inside(u) for each in claims.whole.regimes for u in each.exact or ()]
    keys = [claims.t, claims.T - claims.t, *(k for k in switches(exact) if k.free_symbols == {claims.t})]
    for date in claims.equation.exercise or ():
        for key in keys:
            gap, slope = (each.xreplace({claims.t: date}) for each in (key, key.diff(claims.t)))
            share = abs(gap / (slope * claims.T)).evalf() if gap != 0 else sp.nan
            if share.is_Float and share < _BLUR and not is_zero(gap, claims.region):
                claims.blockers.append(
                    f"The date {float(date)!r} in exercise is nearly, but not exactly, 0, T or a join of "
                    "exact. Write both with the same exact number, such as Rational(1, 3)."
                )
                return True
    return False


def variational(claims: Claims, identity: Identity) -> Iterator[Identity]:
    """In place of the PDE."""
    i, place = identity.equation, dict(identity.fixed)
    if not claims.is_always_reflected(i):
        yield identity
    elif (sides := _placed(claims.sides[i], place)) is None:
        lacks_value(claims, place)
    else:
        push = Push.at(claims.exact[i].xreplace(place), sides, -identity.expr, is_inside=True)
        yield replace(identity, expr=push.residual, push=push)


def at_kink(claims: Claims, identity: Identity) -> Identity:
    """In place of smooth fit, where `identity` is the rise of the slope across a join.

    The state crosses the join at once, so an obstacle that jumps there acts with the tightest of its values.
    """
    ((variable, root),) = identity.fixed.items()
    i = identity.equation
    claims.kinks.append((i, variable - root, identity.expr))
    value = one_sided(claims.exact[i], variable, root, 1)
    views = [_placed(claims.sides[i], {variable: root})]
    views += [_limits(claims.sides[i], variable, root, side) for side in (1, -1)]
    known = [view for view in views if view is not None]
    if value is None or len(known) < len(views):
        return replace(
            identity, refutes=False, doubt="No rule finds the limit of an obstacle at a kink of exact."
        )
    low, high = (
        None if values[0] is None else reduce(partial(extreme, sign), dict.fromkeys(values))
        for sign, values in zip((1, -1), zip(*known))
    )
    push = Push.at(value, (low, high), -identity.expr, is_inside=True)
    return replace(identity, expr=push.residual, push=push)


def _is_inside_after(claims: Claims, u: sp.Expr, sides: Sides | None, date: sp.Expr) -> bool:
    """Whether u(date+) is between the obstacles because u is until the next date, which is often clearer."""
    times = [*(claims.equation.exercise or ()), claims.T]
    if sides is None or jumps_of(sides) or not all(time.is_number for time in times):
        return False
    later = [time for time in times if compare(time, date) == 1]
    region = claims.region.within({claims.t: (date, min(later, key=float, default=claims.T))})
    return all(push.holds(part) for push, part in Push.at(u, sides).cases(region))


def _instant(claims: Claims, i: int, time: sp.Expr, place: Point, data: sp.Expr | None) -> Iterator[Identity]:
    """u(t) is u(t+) reflected by the obstacles at t, and u(t-) is u(t) reflected by their limits.

    At T the terminal `data` stands for u(t+), and `exact` may hold it either before or after the reflection.
    """
    u, now = claims.exact[i].xreplace(place), {claims.t: time}
    fixed = now | {x: value.xreplace(now) for x, value in place.items()}
    before = one_sided(u, claims.t, time, -1)
    after = one_sided(u, claims.t, time, 1) if data is None else data.xreplace(fixed)
    along = _placed(claims.sides[i], place)
    sides = earlier = along and _placed(along, now)
    if along and claims.is_always_reflected(i):
        earlier = _limits(along, claims.t, time, -1)
    if before is None or after is None or is_singular(after) or sides is None or earlier is None:
        lacks_value(claims, fixed)
        return
    dated = claims.equation.exercise is not None
    condition = "exercise" if dated else "smoothness"
    if data is not None:
        condition = "terminal"
    target = after if earlier == sides else _between(after, sides)
    is_idle = dated and data is None and before == after and _is_inside_after(claims, u, along, time)
    yield pushed(condition, i, Push.at(before, earlier, branched(before - target), is_idle), fixed)
    own = u.xreplace(now)
    is_own = any(key.has(claims.t) for key in switches([u])) and not is_singular(own)
    own = own if is_own else before
    if own == before and earlier == sides:
        return
    is_steady = dated or (along is not None and earlier == sides == _limits(along, claims.t, time, 1))
    doubt = None if is_steady else ON_A_JUMP
    if data is not None:
        if all(is_zero(*case) for case in cases(own - after, claims.region)):
            return
        yield Identity(condition, i, _between(own, sides) - _between(after, sides), fixed)
        doubt = "At T, exact is not shown to be the terminal data, either before or after its reflection."
    yield pushed(condition, i, Push.at(own, sides, branched(own - after)), fixed, doubt)


def at_time(claims: Claims, i: int, time: sp.Expr) -> Iterator[Identity]:
    """In place of continuity in time."""
    for place in claims.places():
        yield from _instant(claims, i, time, place, None)


def at_dates(claims: Claims) -> Iterator[Identity]:
    """Those of `exercise` strictly between 0 and T."""
    for date in dict.fromkeys(claims.equation.exercise or ()):
        if any(is_zero(gap, claims.region) for gap in (date, claims.T - date)):
            continue
        if {claims.conditions.sign(date), claims.conditions.sign(claims.T - date)} != {1}:
            claims.blockers.append(f"The date {claims.shown(date)} in exercise is not shown to be in [0, T].")
            continue
        for i in filter(claims.is_reflected, range(claims.equation.m)):
            yield from at_time(claims, i, date)


def terminal(claims: Claims) -> Iterator[Identity]:
    """`exact` tends to the terminal data, as any obstacles that act at T reflect it."""
    for i in range(claims.equation.m):
        if not acts_at(claims, i, claims.T):
            yield from claims.terminal(i)
            continue
        for place in claims.places():
            yield from _instant(claims, i, claims.T, place, claims.inside(given_data(claims.equation)[i]))


def start(claims: Claims) -> Iterator[Identity]:
    """At t = 0 and x0, `exact` is its limit, as any obstacles that act then reflect it."""
    if claims.regime != claims.whole.regime0:
        return
    for i, u in enumerate(claims.equation.exact or ()):
        is_reflected = acts_at(claims, i, sp.S.Zero)
        if not (is_reflected or u.has(Branch)) or (values := claims.at_start(i)) is None:
            continue
        value, limit = values
        fixed = claims.origin
        if not is_reflected:
            yield Identity("smoothness", i, branched(value - limit), fixed, claims.state.fills)
        elif (sides := sides_at(claims, i, fixed)) is None:
            lacks_value(claims, fixed)
        else:
            dated = claims.equation.exercise is not None
            doubt = ON_A_JUMP if not dated and jumps_of(claims.equation.obstacles[i]) else None
            push = Push.at(value, sides, branched(value - limit))
            identity = pushed("exercise" if dated else "smoothness", i, push, fixed, doubt)
            yield replace(identity, refutes=identity.refutes and claims.state.fills)


def boundaries(claims: Claims) -> Iterator[Identity]:
    """An obstacle that drops at an end of the range may make u jump as the state comes to rest there."""
    for identity in claims.boundaries():
        i = identity.equation
        if claims.is_always_reflected(i) and sp.Tuple(*jumps_of(claims.sides[i])).has(*identity.fixed):
            doubt = "exact jumps at an end of the state's range. No rule shows that an obstacle makes it."
            identity = replace(identity, refutes=False, doubt=doubt)
        yield identity


def jumps_of(sides: Sides) -> list[sp.Expr]:
    """The switches at which an obstacle may jump: all but those of `Max`, `Min` and `Abs`."""
    branches = sp.Tuple(*(side for side in sides if side is not None)).atoms(Branch)
    return [
        switch
        for switch, above, below in (each.args for each in sorted(branches, key=sp.default_sort_key))
        if not any(sp.expand_mul(above - below - factor * switch) == 0 for factor in (1, -1, 2))
    ]
