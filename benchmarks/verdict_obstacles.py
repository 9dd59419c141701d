"""Random claims with obstacles, whose truth is known without the library.

A true claim is a textbook stopping problem, or is built from its own reflection: the generator is the source
of `exact`, less a push that is not negative and acts only on the obstacle. Half of the claims with one
obstacle are turned upside down, so that it is the upper one.
"""

import sympy as sp
from sympy import Abs, Heaviside, Max, Min, Piecewise, Rational, cos, cosh, exp, log, pi, sin, sqrt
from verdict_families import claim, fault, normal, source, tenths

from absde_sym import Jump, Y, Z, by_regime, t, variables, x


def either_way(rng, is_true, generator, *, lower, **arguments):
    """For a generator that is linear in Y and Z, -u solves the problem with the upper obstacle -lower."""
    if rng.random() < 0.5:
        return claim(is_true, generator, lower=lower, **arguments)
    generator = sp.sympify(generator)
    flipped = -generator.xreplace({value: -value for value in generator.atoms(type(Y(t)))})
    arguments |= {name: -arguments[name] for name in ("exact", "terminal") if name in arguments}
    return claim(is_true, flipped, upper=-lower, **arguments)


def small(rng, is_planted=True):
    return Rational(int(is_planted), 10 ** rng.choice([1, 3, 9, 30]))


def bachelier(mean, deviation):
    """E[Max(N, 0)] and E[Max(N, 0)²] for a normal N."""
    chance, density = normal(mean / deviation), exp(-((mean / deviation) ** 2) / 2) / sqrt(2 * pi)
    first = mean * chance + deviation * density
    return first, mean * first + deviation**2 * chance


def perpetual_options(rng):
    """Off the obstacle u is a multiple of x**n, and smooth fit puts the boundary at K·n/(n - 1)."""
    strike, sigma = tenths(rng, 5, 1000), tenths(rng, 1, 6)
    side = rng.choice([-1, -1, 1])
    power = rng.choice([-1, -2, -3, -Rational(3, 2), -sqrt(2)] if side < 0 else [2, 3, Rational(5, 2)])
    r = -power * sigma**2 / 2 if side < 0 else power**2 * sigma**2
    growth = r / power - (power - 1) * sigma**2 / 2
    is_true = rng.random() < 0.55
    edge = strike * power / (power - 1) * (1 if is_true else 1 + rng.choice([1, -1]) * small(rng))
    held = side * (edge - strike) * (x / edge) ** power
    u = Piecewise((side * (x - strike), side * (x - edge) >= 0), (held, True))
    state = {"T": tenths(rng, 5, 30), "x0": strike, "drift": growth * x, "diffusion": sigma * x}
    return either_way(rng, is_true, -r * Y(t), exact=u, lower=Max(side * (x - strike), 0), **state)


def free_boundaries(rng):
    """u leaves a smooth obstacle as g**n where g > 0, in up to three dimensions. Smooth fit needs n ≥ 2."""
    d, n = rng.choice([1, 1, 2, 3]), rng.choice([2, 2, 3])
    xs = (x,) if d == 1 else variables(m=1, d=d)[0]
    g = sum(tenths(rng, 3, 20) * v for v in xs) + tenths(rng, -9, 9) * rng.choice([1, t, t**2])
    floor = rng.choice([sp.S.Zero, t * xs[0], sin(xs[-1] + t), -(xs[0] ** 2)])
    push = rng.choice([1, -g, 1 + sin(g), exp(g) - 1 - g, cosh(g) - 1, 1 - exp(g), t * g**2, (g + 1) ** 2])
    leak, lower = 0, floor
    kind = rng.choice(["true"] * 5 + ["kink", "pull", "leak", "crossed", "apart"])
    if kind == "kink":
        n = 1
    elif kind == "pull":
        push = rng.choice([-small(rng), g + 10**4, (g + 1) ** 2 - small(rng) / 10])
    elif kind == "leak":
        leak = rng.choice([small(rng), Max(g - 10**5, 0)])
    elif kind != "true":
        lower += small(rng) * (1 if kind == "crossed" else -1)
    axes = xs, [0] * d, [1] * d
    f = source(floor, *axes) + Piecewise((source(g**n, *axes) - leak, g > 0), (-push, True))
    start = {"x0": [0] * d} if d > 1 else {}
    return either_way(rng, kind == "true", f, T=1, exact=floor + Max(g, 0) ** n, lower=lower, **start)


def looking_ahead(rng):
    """A later value is the reflected one, also at T, where the terminal data is below the obstacle."""
    a, c, delay = tenths(rng, 1, 9), tenths(rng, -9, 9), tenths(rng, 1, 15)
    is_true, u = rng.random() < 0.55, Max(x - c, 0) ** 2
    f = Piecewise((-1, x > c), (-tenths(rng, 1, 9), True))
    if rng.random() < 0.5:
        mean = bachelier(x - c, sqrt(delay))[1] if is_true else (x - c) ** 2 + delay
        return either_way(rng, is_true, f + a * (Y(t + delay) - mean), T=1, exact=u, lower=0)
    first, second = bachelier(x - c, sqrt(1 - t))
    mean = second if is_true else first - (x - c) + second
    data = Piecewise(((x - c) ** 2, x > c), (x - c, True))
    return either_way(rng, is_true, f + a * (Y(1) - mean), T=1, exact=u, terminal=data, lower=0)


def local_times(rng):
    """Local time holds up a concave kink on the lower obstacle, but no convex one, and none above it."""
    c, k, r = tenths(rng, -9, 9) * rng.choice([1, 1, t]), tenths(rng, 2, 20), tenths(rng, 1, 9)
    shape = rng.choice(["tent", "peak", "digital"])
    kind = rng.choice(["true", "true", "true", "above", "convex"])
    if shape == "tent":
        left, right = k * (x - c), -r * (x - c)
        lower = rng.choice([Min(left, right), Min(left, right) - (x - c) ** 2])
    elif shape == "peak":
        left, right = exp(k * (x - c)), exp(-r * (x - c))
        lower = rng.choice([1 - Abs(x - c) * (k + r), Max(1 - Abs(x - c) * (k + r), 0)])
    else:
        left, right = exp(k * (x - c)), sp.S.One
        lower = rng.choice([Heaviside(x - c), Piecewise((1, x >= c), (0, True))])
    if kind == "convex":
        left, right = right, left
    u = Piecewise((left, x < c), (right, True))
    f = Piecewise((source(left), x < c), (source(right), True))
    lower = {"true": lower, "above": lower - small(rng), "convex": u}[kind]
    return either_way(rng, kind == "true", f, T=1, exact=u, lower=lower)


def corridors(rng):
    """u = sin of a clamped phase, pushed down at 1 and up at -1. Where they meet, any push is allowed."""
    k, c, up, down = tenths(rng, 3, 20), tenths(rng, -9, 9), tenths(rng, 1, 9), tenths(rng, 1, 9)
    phase, kind = k * x + c * t, rng.choice(["true", "true", "pinched", "swapped", "narrow", "corner"])
    if kind == "pinched":
        u, gap = rng.choice([sin(phase), Abs(x - c), Min(x, 1)]), rng.choice([0, 0, small(rng)])
        return claim(not gap, cos(x) + Y(t) - u + 5 * x, T=1, exact=u, lower=u, upper=u + gap)
    if kind == "corner":
        u, is_true = Max(-1, Min(1, phase)), rng.random() < 0.5
        sides = {"lower": u - Max(1 - phase, 0), "upper": u + Max(1 + phase, 0)}
        f = Piecewise((-c, Abs(phase) < 1), (0, True))
        return claim(is_true, f, T=1, exact=u, **(sides if is_true else {"lower": -1, "upper": 1}))
    down *= -1 if kind == "swapped" else 1
    f = Piecewise((down, phase > pi / 2), (-up, phase < -pi / 2), (k**2 * Y(t) / 2 - c * Z(t) / k, True))
    u, top = sin(Max(-pi / 2, Min(pi / 2, phase))), 1 - small(rng, kind == "narrow")
    return claim(kind == "true", f, T=1, exact=u, lower=-1, upper=top, x0=tenths(rng, -9, 9))


def falling_obstacles(rng):
    """An obstacle that drops at one time, or ends above the terminal data, lifts Y at once."""
    moment, level, rate = tenths(rng, 1, 10), tenths(rng, 1, 9), tenths(rng, 1, 9)
    kind = rng.choice(["true", "true", "true", "high", "late"])
    top = level + small(rng, kind == "high")
    shift = rng.choice([0, x, sin(x)])
    f, early = rate + source(sp.sympify(shift)), top + rate * (moment - t)
    if moment == 1:
        u = shift + (early if kind != "late" else rate * (1 - t))
        return either_way(rng, kind == "true", f, T=1, exact=u, terminal=shift, lower=shift + level)
    drop = moment - small(rng, kind == "late") / 2
    lower = shift + Piecewise((level, t < drop), (-2, True))
    return either_way(
        rng,
        kind == "true",
        f,
        T=1,
        exact=shift + Piecewise((early, t < moment), (rate * (1 - t) - 1, True)),
        lower=lower,
    )


def bermudans(rng):
    """One choice between a Brownian motion and a strike is Bachelier's call. Other dates change nothing."""
    date, strike, sigma = tenths(rng, 1, 10), tenths(rng, -9, 9), tenths(rng, 2, 15)
    waiting = strike + bachelier(x - strike, sigma * sqrt(date - t))[0]
    u = Piecewise((waiting, t < date), (Max(x, strike), t <= date), (x, True))
    dates, lower = [date, *rng.choice([[], [0], [date / 3], [0, date / 2]])], strike
    kind = rng.choice(["true"] * 4 + ["missed", "moved", "strike", "after"])
    if kind == "missed":
        u = x
    elif kind == "moved":
        dates = [date * (1 - rng.choice([Rational(1, 2), Rational(1, 10**6)]))]
    elif kind == "strike":
        lower += small(rng) * rng.choice([1, -1])
    elif kind == "after":
        u = Piecewise((waiting, t < date), (x, True))
    is_true = kind == "true" or (kind == "after" and date == 1)
    return either_way(rng, is_true, 0, T=1, exact=u, terminal=x, lower=lower, exercise=dates, diffusion=sigma)


def never_exercised(rng):
    """Without dividends an American call is the European one, and with a positive rate a put is not."""
    strike, r, sigma, side = (
        tenths(rng, 5, 1000),
        tenths(rng, 1, 9) / 10,
        tenths(rng, 1, 6),
        rng.choice([1, -1]),
    )
    if rng.random() < 0.4:
        u = bachelier(x - strike, sigma * sqrt(1 - t))[0]
        lower = Max(x - strike, 0) + small(rng, side < 0) * (1 - t)
        return either_way(rng, side > 0, 0, T=1, exact=u, lower=lower, x0=strike, diffusion=sigma)
    spread = sigma * sqrt(1 - t)
    d = (log(x / strike) + r * (1 - t)) / spread + spread / 2
    u = side * (x * normal(side * d) - strike * exp(-r * (1 - t)) * normal(side * (d - spread)))
    payoff, state = Max(side * (x - strike), 0), {"x0": strike, "drift": r * x, "diffusion": sigma * x}
    return either_way(rng, side > 0, -r * Y(t), T=1, exact=u, terminal=payoff, lower=payoff, **state)


def reflected_systems(rng):
    """The first component is reflected and drives the second, which is free, so no push may act on it."""
    (v,), ys, _ = variables(m=2, d=1)
    c, a, kind = tenths(rng, -9, 9), tenths(rng, 1, 9), rng.choice(["true", "true", "fault", "other"])
    u = [Max(v - c, 0) ** 2, sin(v)]
    f = [Piecewise((-1, v > c), (-a, True)) + ys[1](t) - u[1], ys[1](t) / 2 + a * (ys[0](t) - u[0])]
    if kind == "fault":
        f[1] -= fault(rng, 1, 0).xreplace({x: v})
    lower = [None, -1] if kind == "other" else [0, rng.choice([None, -1])]
    return claim(kind == "true", f, T=1, exact=u, lower=lower, upper=[None, rng.choice([None, 1, 2])])


def reflected_jumps(rng):
    """A parabola on its obstacle, with jumps of one size, or with its own boundary in each regime."""
    rate, size, c, push = tenths(rng, 1, 20), tenths(rng, -9, 9), tenths(rng, -9, 9), tenths(rng, 1, 9)
    kind = rng.choice(["true", "true", "pull", "lost"])
    push *= -small(rng) if kind == "pull" else 1
    u, moved = Max(x - c, 0) ** 2, Max(x + size - c, 0) ** 2
    seen = rate * (1 + small(rng, kind == "lost"))
    if rng.random() < 0.5:
        f = Piecewise((-1, x > c), (-push, True)) - seen * (moved - u)
        return either_way(rng, kind == "true", f, T=1, exact=u, lower=0, jumps=[Jump(rate, size)])
    first = Piecewise((-1, x > c), (-1, True)) - seen * (moved + 1 - u)
    second = Piecewise((-1, x + size > c), (-push, True)) - (u - moved - 1)
    chain = {"regimes": [[-rate, rate], [1, -1]], "lower": by_regime(0, 1)}
    return claim(kind == "true", by_regime(first, second), T=1, exact=by_regime(u, moved + 1), **chain)


def reflected_states(rng):
    """An obstacle binds only where the state goes. It does not make a strict local martingale a true one."""
    kind, level, is_true = (
        rng.choice(["positive", "bubble", "path", "root"]),
        tenths(rng, 1, 9),
        rng.random() < 0.5,
    )
    if kind == "bubble":
        return either_way(rng, False, 0, T=1, exact=x, lower=-level, x0=1, diffusion=x**2)
    if kind == "path":
        lower = 2 * x - 1 + small(rng, not is_true)
        return either_way(rng, is_true, -1, T=1, exact=x, lower=lower, drift=1, diffusion=0)
    state = (
        {"x0": 1, "diffusion": x} if kind == "positive" else {"x0": 1, "diffusion": sqrt(x), "drift": level}
    )
    f = -state.get("drift", 0)
    return either_way(rng, is_true, f, T=1, exact=x, lower=-x + small(rng, not is_true), **state)


def reflected_numbers(rng):
    """Parameters, and floats. A claim counts as true if it is so for the numbers that were meant."""
    meant, wrong = Rational(1, rng.choice([3, 7, 11])), rng.choice([0, 0, 0, 1e-4, 1e-9])
    typed, kind = float(meant) * (1 + wrong), rng.choice(["level", "kink", "drop", "date", "parameter"])
    if kind == "level":
        f = Piecewise((-1, x > 0), (-2, True))
        return either_way(rng, not wrong, f, T=1, exact=meant + Max(x, 0) ** 2, lower=sp.Float(typed))
    if kind == "kink":
        return either_way(rng, not wrong, 0, T=1, exact=-Abs(x - meant), lower=-2 * Abs(x - typed))
    if kind == "drop":
        u = Piecewise((1, t < meant), (0, True))
        return either_way(rng, not wrong, 0, T=1, exact=u, lower=Piecewise((1, t < typed), (-1, True)))
    if kind == "date":
        u = Piecewise((1, t <= meant), (0, True))
        return either_way(rng, not wrong, 0, T=1, exact=u, lower=sp.S.One, exercise=[typed])
    a, value = sp.Symbol("a", real=True), rng.choice([0, 1, -1]) * small(rng)
    f = Piecewise((-1, x > a), (-a, True))
    return either_way(rng, value >= 0, f, T=1, exact=Max(x - a, 0) ** 2, lower=0, parameters={a: value})


FAMILIES = [
    *(perpetual_options, free_boundaries, looking_ahead, local_times, corridors, falling_obstacles),
    *(bermudans, never_exercised, reflected_systems, reflected_jumps, reflected_states, reflected_numbers),
]
