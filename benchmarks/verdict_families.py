"""Random claims whose truth is known without the library.

A true claim is a textbook closed form, or has a source term written with SymPy's `diff` and a moment
formula. A false one has a planted fault, or is a classical counterexample. Each family takes a
`random.Random` and returns a `Claim`.
"""

from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy import Abs, Heaviside, Max, Min, Piecewise, Rational, cos, erf, exp, log, pi, sin, sqrt

from absde_sym import Problem, Y, Z, t, variables, x


@dataclass
class Claim:
    """`arguments` are those of `Problem`. The claim is that their `exact` solves the BSDE."""

    is_true: bool
    generator: Any
    arguments: dict[str, Any]

    def problem(self):
        return Problem(self.generator, **self.arguments)


def claim(is_true, generator, **arguments):
    return Claim(bool(is_true), generator, arguments)


def tenths(rng, low, high):
    """A nonzero multiple of 1/10 between low/10 and high/10."""
    return Rational(rng.choice([n for n in range(low, high + 1) if n]), 10)


def normal(z):
    return (1 + erf(z / sqrt(2))) / 2


def source(u, xs=(x,), drift=(0,), noise=(1,)):
    """-(∂u/∂t + Lu) for a smooth u and independent axes."""
    moves = (b * u.diff(v) + s**2 * u.diff(v, 2) / 2 for v, b, s in zip(xs, drift, noise))
    return -u.diff(t) - sum(moves)


def fault(rng, T, x0, scale=1):
    """A term that is not zero on some open set which a state with noise reaches."""
    centre, moment = x0 + scale * tenths(rng, 1, 9), T * tenths(rng, 1, 9)
    return rng.choice(
        [
            Rational(1, 10 ** rng.choice([1, 8, 20, 60])),
            Max(x - x0 - scale * 10 ** rng.randint(1, 6), 0),
            Piecewise((1, Abs(x - centre) < Rational(1, 10**7)), (0, True)),
            Max(0, Rational(1, 10**10) - (t - moment) ** 2),
            exp(-(10**4) * (x - centre - 40 * scale) ** 2),
            (t - moment) * (x - x0) / 10**12,
        ]
    )


def perhaps_spoiled(rng, generator, *, scale=1, **arguments):
    """A true claim as it stands, or with a fault in its generator."""
    if rng.random() < 0.55:
        return claim(True, generator, **arguments)
    return claim(False, generator + fault(rng, arguments["T"], arguments.get("x0", 0), scale), **arguments)


def waves(rng):
    """E[sin(k·(x + σW(δ)) + c)] = exp(-k²σ²δ/2)·sin(k·x + c), under several delays."""
    T, k, a, b, sigma = (tenths(rng, *ends) for ends in [(5, 20), (3, 20), (-9, 9), (-9, 9), (2, 15)])
    delay = tenths(rng, 1, 9) * rng.choice([1, t**2, T - t, Min(T - t, T / 2)])
    u = exp(a * t) * sin(k * x + b * t)
    mean = u.subs(t, t + delay) * exp(-((k * sigma) ** 2) * delay / 2)
    g = rng.choice([lambda y, z: y * z, lambda y, z: sin(y) + z**2, lambda y, z: Abs(z) - Max(y, 0)])
    f = source(u, noise=[sigma]) + Y(t + delay) - mean + g(Y(t), Z(t)) - g(u, sigma * u.diff(x))
    return perhaps_spoiled(rng, f, T=T, exact=u, diffusion=sigma, x0=rng.choice([0, -7, 250]))


def moments(rng):
    """The first two conditional moments of three states with a linear drift."""
    T, k, level, sigma, delay, a = (tenths(rng, 1, 15) for _ in range(6))
    decay = exp(-k * delay)
    drift, mean = k * (level - x), level + (x - level) * decay
    kind = rng.choice(["reverting", "square root", "geometric"])
    if kind == "reverting":
        noise, square = sigma, mean**2 + sigma**2 * (1 - decay**2) / (2 * k)
    elif kind == "square root":
        noise = sigma * sqrt(x)
        square = mean**2 + sigma**2 * (x * (decay - decay**2) + level * (1 - decay) ** 2 / 2) / k
    else:
        drift, noise, mean, square = -k * x, sigma * x, x * decay, x**2 * decay**2 * exp(sigma**2 * delay)
    u = a * x**2 + t * x
    f = source(u, drift=[drift], noise=[noise]) + Y(t + delay) - a * square - (t + delay) * mean
    return perhaps_spoiled(rng, f, T=T, exact=u, drift=drift, diffusion=noise, x0=tenths(rng, 1, 30))


def kinks(rng):
    """u = g**n where g > 0, and 0 elsewhere. Itô's formula needs n ≥ 2 in space, and n ≥ 1 in time."""
    d, T, power = rng.randint(1, 3), tenths(rng, 5, 20), rng.randint(0, 3)
    xs, (y,), _ = variables(1, d)
    own, other = rng.choice(xs), rng.choice(xs)
    geometric = rng.random() < 0.4
    level, moment = tenths(rng, 1, 30) * rng.choice([1, 1, 1000]), T * tenths(rng, 1, 9)
    in_space = [own - level, level - own, own - level - t, own**2 - level, own**3 + own - level]
    in_space += [log(own / level)] if geometric else [sp.tanh(own - level), own - cos(own), sin(own)]
    if other != own:
        in_space += [own - level * other, own * other - level, (own - level) * (2 + sin(other))]
        in_space += [] if geometric else [own * exp(-other)]
    in_time = [t - moment, (moment - t) * (1 + other**2), exp(t) - exp(moment)]
    in_time += [(t - moment) / other] * geometric
    is_spatial = rng.random() < 0.7
    g = rng.choice(in_space if is_spatial else in_time)
    is_true = power >= (2 if is_spatial else 1)
    if geometric and rng.random() < 0.15:
        g, is_true = -level - own, True  # A join that a positive state never meets.
    noise = [tenths(rng, 1, 9) * (v if geometric else 1) for v in xs]
    step = rng.choice([Heaviside(g), Piecewise((1, g > 0), (0, True)), (1 + sp.sign(g)) / 2])
    rate = tenths(rng, -9, 9)
    f = exp(rate * t) * source(g**power, xs, [0] * d, noise) * step - rate * y(t)
    u = exp(rate * t) * rng.choice([g**power * step, Max(g, 0) ** power if power else step])
    return claim(is_true, f, T=T, exact=u, x0=[1] * d, diffusion=sp.diag(*noise))


def instants(rng):
    """A value of its own at one instant is wrong, unless the instant is 0 and the value is right at x0."""
    T, x0, slope = tenths(rng, 5, 20), tenths(rng, -30, 30), tenths(rng, 1, 9)
    u = x**2 + T - t
    moment = rng.choice([0, 0, T * tenths(rng, 1, 9)])
    offset = rng.choice([slope, slope * (x - x0), slope * (x - x0)])
    elsewhere = sp.Ne(t, moment) if moment else t > 0
    exact = Piecewise((u, elsewhere), (u + offset, True))
    return claim(moment == 0 and offset.has(x), 0, T=T, exact=exact, terminal=x**2, x0=x0)


def black_scholes(kind, strike, rate, sigma, left):
    """The price and the payoff."""
    d = (log(x / strike) + (rate - sigma**2 / 2) * left) / (sigma * sqrt(left))
    bond, asset = exp(-rate * left) * normal(d), x * normal(d + sigma * sqrt(left))
    if kind == "digital":
        return bond, Heaviside(x - strike)
    if kind == "call":
        return asset - strike * bond, Max(x - strike, 0)
    return asset - strike * bond - x + strike * exp(-rate * left), Max(strike - x, 0)


def options(rng):
    """Black and Scholes's formulas at any strike. A call's hedge always borrows, and a put's lends."""
    T, sigma, lend, mu = tenths(rng, 1, 20), tenths(rng, 1, 5), tenths(rng, 1, 5) / 10, tenths(rng, -2, 3) / 2
    strike, kind = rng.choice([Rational(1, 50), 1, 30, 100, 5000]), rng.choice(["call", "put", "digital"])
    strike, rate = strike * tenths(rng, 8, 12), lend
    f = -lend * Y(t) - (mu - lend) * Z(t) / sigma
    if kind != "digital" and rng.random() < 0.5:
        f += Max(Z(t) / sigma - Y(t), 0) / 50
        rate += Rational(1, 50) * int(kind == "call")
    elif rng.random() < 0.3:
        f += Abs(Y(t)) - Y(t)
    error = rng.choice([None, None, None, "strike", "rate", "sigma"])
    off = {
        name: Rational(int(error == name), 10 ** rng.choice([2, 12])) for name in ("strike", "rate", "sigma")
    }
    u, _ = black_scholes(kind, strike * (1 + off["strike"]), rate + off["rate"], sigma + off["sigma"], T - t)
    payoff = black_scholes(kind, strike, rate, sigma, T - t)[1]
    x0 = strike * rng.choice([1, Rational(9, 10), 3])
    return claim(not error, f, T=T, exact=u, terminal=payoff, x0=x0, drift=mu * x, diffusion=sigma * x)


def far_digitals(rng):
    """Digitals on a Brownian motion far from 0: with a kinked generator, or by the Cole-Hopf transform."""
    T, sigma, c = tenths(rng, 3, 20), tenths(rng, 2, 20), tenths(rng, 1, 20)
    strike, side = rng.choice([0, 30, -75, 1000]) + tenths(rng, -9, 9), rng.choice([1, -1])
    chance, payoff = normal(side * (x - strike) / (sigma * sqrt(T - t))), Heaviside(side * (x - strike))
    wrong = rng.choice([0, 0, 0, Rational(1, 10), Rational(1, 10**15)])
    shared = {"T": T, "x0": strike, "diffusion": sigma}
    if rng.random() < 0.5:
        f = (c + wrong) * rng.choice([Max(Y(t), 0), Abs(Y(t)), Max(Y(t), -1)])
        return claim(not wrong, f, exact=exp(c * (T - t)) * chance, terminal=payoff, **shared)
    gain = rng.randint(1, 5)
    u, payoff = log(1 + gain * chance) / c, log(1 + gain) * payoff / c
    return claim(not wrong, (c + wrong) * Z(t) ** 2 / 2, exact=u, terminal=payoff, **shared)


def boundaries(rng):
    """Each solves its PDE. Whether it solves the BSDE depends on what the state does at a boundary."""
    T, sigma, x0 = (tenths(rng, 2, 20) for _ in range(3))
    shared, left = {"T": T, "x0": x0}, sigma**2 * (T - t)
    kind = rng.choice(["scale", "elasticity", "bessel", "inverse", "survival", "default", "allele"])
    if kind == "scale":  # A squared Bessel process in natural scale is a martingale only in dimension 0.
        n = Rational(rng.choice([0, 0, 1, 2, 3, 4, 6, 8]), 2)
        u = log(x) if n == 2 else x ** (1 - n / 2)
        return claim(n == 0, 0, exact=u, drift=n * sigma**2, diffusion=2 * sigma * sqrt(x), **shared)
    if kind == "elasticity":  # X is a strict local martingale exactly if the power exceeds 1.
        power, f = Rational(rng.randint(2, 10), 4), rng.choice([0, Y(t + T / 2) - x])
        return claim(power <= 1, f, exact=x, diffusion=sigma * x**power, **shared)
    is_true = rng.random() < 0.5
    if kind == "bessel":  # The mean of 1/X in three dimensions.
        u = (erf(x / sqrt(2 * left)) if is_true else 1) / x
        return claim(is_true, 0, exact=u, terminal=1 / x, drift=sigma**2 / x, diffusion=sigma, **shared)
    if kind == "inverse":
        u = x * (erf(1 / (x * sqrt(2 * left))) if is_true else 1)
        return claim(is_true, 0, exact=u, terminal=x, diffusion=sigma * x**2, **shared)
    if kind == "survival":  # Feller's branching diffusion has died by T with probability exp(-2x/(σ²T)).
        u, alive = 1 - exp(-2 * x / left) * int(is_true), Piecewise((1, x > 0), (0, True))
        return claim(is_true, 0, exact=u, terminal=alive, diffusion=sigma * sqrt(x), **shared)
    if kind == "default":  # A payment while at zero, which a geometric state never reaches.
        noise = sigma * (x if is_true else sqrt(x))
        return claim(is_true, Piecewise((0, x > 0), (1, True)), exact=x, diffusion=noise, **shared)
    u = x * (1 - x) * exp(-left)  # Wright and Fisher's heterozygosity, on [0, 1].
    f = Max(x - (1 if is_true else Rational(19, 20)), 0)
    return claim(is_true, f, T=T, x0=tenths(rng, 1, 9), exact=u, diffusion=sigma * sqrt(x * (1 - x)))


def bonds(rng):
    """Cox, Ingersoll and Ross's bond, with Feller's condition met or not."""
    T, k, level, sigma = tenths(rng, 5, 50), tenths(rng, 1, 9), tenths(rng, 1, 9) / 10, tenths(rng, 1, 6)
    gamma = sqrt(k**2 + 2 * sigma**2)
    rise = exp(gamma * (T - t)) - 1
    below = (gamma + k) * rise + 2 * gamma
    scale = (2 * gamma * exp((gamma + k) * (T - t) / 2) / below) ** (2 * k * level / sigma**2)
    state = {"x0": level, "drift": k * (level - x), "diffusion": sigma * sqrt(x)}
    u = scale * exp(-2 * rise / below * x)
    return perhaps_spoiled(rng, -x * Y(t), scale=level, T=T, exact=u, terminal=1, **state)


def special_values(rng):
    """Parameters at which a formula is 0/0, a delay or a noise vanishes, or a branch changes."""
    a, T, c = sp.Symbol("a", real=True), tenths(rng, 5, 20), tenths(rng, 1, 20)
    value = rng.choice([0, 0, tenths(rng, 1, 9), -tenths(rng, 1, 9)])
    shared, annuity = {"T": T, "parameters": {a: value}}, (1 - exp(-a * (T - t))) / a
    kind = rng.choice(["annuity", "reversion", "delay", "start", "noise", "sign"])
    if kind == "annuity":
        return perhaps_spoiled(rng, c - a * Y(t), exact=c * annuity, terminal=0, **shared)
    if kind == "reversion":
        return perhaps_spoiled(rng, x, exact=x * annuity, terminal=0, drift=-a * x, **shared)
    if kind == "delay":
        return perhaps_spoiled(rng, Y(t + a**2) - x**2 - a**2 - 1, exact=x**2, **shared)
    if kind == "start":
        return claim(value >= 0, Abs(Y(t)) - Y(t), exact=c * x, x0=a, diffusion=x, **shared)
    if kind == "noise":  # Without noise the state stays at 1.
        return claim(value == 0, Y(t) - c, exact=c * x, x0=1, diffusion=a, **shared)
    return claim(value != 0, sp.sign(a) ** 2 - 1, exact=c * x, **shared)


def degenerate(rng):
    """A generator that vanishes on the line, or the half line, to which the state keeps, or misses it."""
    T, c, k, x0 = (tenths(rng, 1, 20) for _ in range(4))
    miss = rng.choice([0, 0, Rational(1, 10), Rational(1, 10**20)])
    (a, b), (y,), _ = variables(1, 2)
    kind = rng.choice(["line", "clock", "flow", "negative", "shifted", "crossing"])
    if kind == "line":
        return claim(not miss, y(t) - x0 + miss, T=T, exact=b - c * a, x0=[0, x0], diffusion=[[1, 0], [c, 0]])
    if kind == "clock":
        state = {"x0": [x0, 0], "drift": [c, 0], "diffusion": [[0, 0], [0, k]]}
        return claim(not miss, a - x0 - c * t + miss, T=T, exact=b, **state)
    if kind == "flow":
        return claim(not miss, k * x0 * exp(-k * t) + miss, T=T, exact=x, x0=x0, drift=-k * x, diffusion=0)
    if kind == "negative":
        return claim(not miss, Max(x + miss, 0), T=T, exact=x, x0=-x0, diffusion=k * x)
    if kind == "shifted":
        return claim(not miss, Max(c + miss - x, 0), T=T, exact=x, x0=c + x0, diffusion=k * (x - c))
    drift = -c if miss else c  # A negative drift carries the state through zero.
    return claim(not miss, Min(x, 0) - drift, T=T, exact=x, x0=x0, drift=drift, diffusion=k * x)


def singularities(rng):
    """A pole, a root or a fast growth, which is harmless or not according to where the state goes."""
    T, c, sigma = tenths(rng, 3, 20), tenths(rng, 1, 30) * rng.choice([1, 100]), tenths(rng, 1, 9)
    kind, side = rng.choice(["pole", "root", "growth", "wave"]), rng.choice([1, -1])
    geometric = {"T": T, "x0": c / 2, "diffusion": sigma * x}
    if kind == "pole":
        u = (x + side * c) ** -rng.randint(1, 3)
        return claim(side > 0, source(u, noise=[sigma * x]), exact=u, **geometric)
    if kind == "root":
        g = rng.choice([sqrt, log, lambda y: y ** Rational(3, 2)])
        return claim(side > 0, g(Y(t)) - g(c + side * x), exact=c + side * x, **geometric)
    if kind == "growth":  # E[exp(a·W(t)²)] is finite exactly while 2·a·t < 1.
        a = side * rng.choice([Rational(1, 10), Rational(3, 10), Rational(7, 10), 2]) / T
        return claim(2 * a * T < 1, source(exp(a * x**2)), T=T, exact=exp(a * x**2))
    wave = rng.choice([sp.asin(sin(sigma * x)), sp.acos(cos(sigma * x)), sp.floor(x / c), sp.Mod(t, T / 3)])
    return claim(False, -1 if wave.has(t) else 0, T=T, exact=wave, x0=c)


def floats(rng):
    """Numbers typed as floats. A claim counts as true if it is so for the numbers that were meant."""
    n, wrong = rng.choice([3, 7, 9, 11, 13]), rng.choice([0, 0, 1e-4, 1e-11])
    delay, meant = tenths(rng, 1, 20), rng.choice([Rational(1, n), sqrt(n), log(n), pi / n])
    typed = float(meant) * (1 + wrong)
    kind = rng.choice(["rate", "factor", "terminal", "join", "parameter"])
    if kind == "rate":
        return claim(not wrong, -typed * Y(t), T=1, exact=x * exp(meant * t))
    if kind == "factor":
        return claim(not wrong, Y(t + delay) * float(exp(delay / 2)) * (1 + wrong) / 2, T=1, exact=sin(x))
    if kind == "terminal":
        return claim(not wrong, 0, T=1, exact=meant * x, terminal=typed * x)
    if kind == "join":
        return claim(not wrong, -Heaviside(x - typed), T=1, exact=Max(x - meant, 0) ** 2)
    a = sp.Symbol("a", real=True)
    return claim(not wrong, -a * Y(t), T=1, exact=x * exp(meant * t), parameters={a: typed})


def systems(rng):
    """Two coupled equations on two Brownian motions, with a fault in either or neither."""
    T, p, q, delay = (tenths(rng, 1, 15) for _ in range(4))
    xs, y, z = variables(2, 2)
    phase = p * xs[0] + q * xs[1] + t
    u, damping = [sin(phase), cos(phase)], exp(-(p**2 + q**2) * delay / 2)
    f = [source(each, xs, [0, 0], [1, 1]) for each in u]
    f[0] += y[1](t + delay) - damping * cos(phase + delay)
    f[1] += z[0][1](t + delay) - q * damping * cos(phase + delay) + y[0](t) ** 2 + y[1](t) ** 2 - 1
    is_true = rng.random() < 0.5
    if not is_true:
        f[rng.randint(0, 1)] += fault(rng, T, 0).xreplace({x: rng.choice(xs)})
    return claim(is_true, f, T=T, exact=u)


FAMILIES = [
    *(waves, moments, kinks, kinks, instants, options, far_digitals, boundaries, boundaries),
    *(bonds, special_values, degenerate, singularities, floats, systems),
]
"""Seed n draws from family n modulo their number. The two most varied ones come twice."""
