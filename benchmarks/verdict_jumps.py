"""Random claims with jumps and regimes, whose truth is known without the library.

The sources are written from the textbook's moment generating functions, and from the closed forms of chains
with two regimes.
"""

from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy import I, Max, Min, Piecewise, Rational, cos, exp, log, pi, sin, sqrt, stats
from verdict_families import claim, fault, normal, perhaps_spoiled, source, tenths

from absde_sym import Jump, U, Y, Z, by_regime, t, variables, x

s = sp.Symbol("s")


@dataclass
class Mark:
    """A variable of `sympy.stats`, with E[exp(s·variable)], which is finite for -3 < Re s < 3."""

    variable: Any
    transform: Any

    def moment(self, n):
        return sp.series(self.transform, s, 0, n + 1).removeO().coeff(s, n) * sp.factorial(n)

    def wave(self, k):
        """E[cos(k·variable)] and E[sin(k·variable)]."""
        return sp.expand_complex(self.transform.subs(s, I * k)).as_real_imag()


def mark(rng, name="J"):
    a, b, rate, shape = tenths(rng, -9, 9), tenths(rng, 1, 9), tenths(rng, 31, 60), rng.randint(2, 3)
    return rng.choice(
        [
            lambda: Mark(stats.Normal(name, a, b), exp(a * s + b**2 * s**2 / 2)),
            lambda: Mark(stats.Exponential(name, rate), rate / (rate - s)),
            lambda: Mark(-stats.Exponential(name, rate), rate / (rate + s)),
            lambda: Mark(stats.Gamma(name, shape, 1 / rate), (rate / (rate - s)) ** shape),
            lambda: Mark(stats.Uniform(name, a, a + b), (exp((a + b) * s) - exp(a * s)) / (b * s)),
            lambda: Mark(stats.FiniteRV(name, {a: b, 1: 1 - b}), b * exp(a * s) + (1 - b) * exp(s)),
        ]
    )()


def two_regimes(rng):
    """The rates, and the chance of being in the other regime after a delay, from each."""
    p, q = tenths(rng, 1, 30), tenths(rng, 1, 30) * rng.choice([0, 1, 1])
    return [[-p, p], [q, -q]], lambda delay: [r * (1 - exp(-(p + q) * delay)) / (p + q) for r in (p, q)]


def levy_waves(rng):
    """E[exp(ik·X(δ))] = exp(ikx + δψ), with ψ = ikb - k²σ²/2 + rate·(E[exp(ikJ)] - 1)."""
    T, k, rate, b, sigma = (tenths(rng, 2, 20) for _ in range(5))
    J, delay = mark(rng), tenths(rng, 1, 9) * rng.choice([1, t, T - t])
    c, d = J.wave(k)
    decay, turn = rate * (c - 1) - (k * sigma) ** 2 / 2, k * b + rate * d

    def change(phase):
        return (c - 1) * sin(phase) + d * cos(phase)

    phase = k * x + t + delay * (1 + turn)
    later = rng.choice([(Y, sin(phase)), (Z, k * sigma * cos(phase)), (U, change(phase))])
    f = source(sin(k * x + t), drift=[b], noise=[sigma]) - rate * change(k * x + t)
    f += later[0](t + delay) - exp(decay * delay) * later[1]
    state = {"drift": b, "diffusion": sigma, "jumps": [Jump(rate, J.variable)]}
    return perhaps_spoiled(rng, f, T=T, exact=sin(k * x + t), **state)


def levy_powers(rng):
    """E[X(δ)**n] = x**n·exp(δψ) for proportional jumps of two kinds. A false claim loses a compensator."""
    T, mu, sigma, delay, r = (tenths(rng, 1, 9) for _ in range(5))
    n, rates = rng.choice([-2, -1, Rational(1, 2), 1, 2]), [tenths(rng, 1, 20) for _ in "JK"]
    marks = [mark(rng, name) for name in "JK"]
    gains = [rate * (J.transform.subs(s, n) - 1) for rate, J in zip(rates, marks)]
    psi = n * mu + n * (n - 1) * sigma**2 / 2 + sum(gains)
    u, lost = exp(r * t) * x**n, rng.choice([0, 0, gains[0], gains[1]])
    f = -(r + psi - lost) * Y(t)
    if rng.random() < 0.5:
        f += Y(t + delay) - u * exp((r + psi) * delay)
    else:
        f += sp.Integral(Y(t + s), (s, 0, delay)) - u * (exp((r + psi) * delay) - 1) / (r + psi)
    jumps = [Jump(rate, x * (exp(J.variable) - 1)) for rate, J in zip(rates, marks)]
    return claim(lost == 0, f, T=T, exact=u, x0=2, drift=mu * x, diffusion=sigma * x, jumps=jumps)


def jump_moments(rng):
    """The mean of a reverting state with jumps, whose rate may be affine, and the second moment of U."""
    T, level, sigma, delay, rate = (tenths(rng, 1, 15) for _ in range(5))
    if rng.random() < 0.5:
        J, noise, slope = mark(rng), sigma, 0
    else:
        J, noise, slope = Mark(stats.Exponential("J", 4), 4 / (4 - s)), sigma * sqrt(x), tenths(rng, 1, 9)
    first, second = J.moment(1), J.moment(2)
    k, drift = 1 - slope * first, level - x
    centre = (level + rate * first) / k
    f = -x - t * (drift + (rate + slope * x) * first) + U(t) ** 2 - t**2 * second
    f += Y(t + delay) - (t + delay) * (centre + (x - centre) * exp(-k * delay))
    state = {"x0": 1, "drift": drift, "diffusion": noise, "jumps": [Jump(rate + slope * x, J.variable)]}
    return perhaps_spoiled(rng, f, T=T, exact=t * x, **state)


def mark_kinks(rng):
    """E[max(J - c, 0)] for each family, with a rate and a size that vary."""
    a, b, c = tenths(rng, -9, 9), tenths(rng, 1, 9), tenths(rng, 1, 9)
    z = (a - c) / b
    J, mean, call = rng.choice(
        [
            (stats.Normal("J", a, b), a, b * (z * normal(z) + exp(-(z**2) / 2) / sqrt(2 * pi))),
            (stats.Exponential("J", b), 1 / b, exp(-b * c) / b),
            (stats.Gamma("J", 2, b), 2 * b, (2 * b + c) * exp(-c / b)),
            (stats.Uniform("J", -b, 1), (1 - b) / 2, (1 - c) ** 2 / (2 + 2 * b)),
            (
                stats.LogNormal("J", 0, b),
                exp(b**2 / 2),
                exp(b**2 / 2) * normal(b - log(c) / b) - c * normal(-log(c) / b),
            ),
        ]
    )
    rate, scale = rng.choice([1, 1 + t, 2 + sin(x)]), rng.choice([1, 2 + cos(x), exp(t)])
    f = -rate * scale * mean + Max(U(t) / scale - c, 0) - call
    return perhaps_spoiled(rng, f, T=1, exact=x, jumps=[Jump(rate, scale * J)])


def heavy_tails(rng):
    """Each formula holds formally, but is true only if the mark has the moment."""
    eta, n = tenths(rng, 5, 30), tenths(rng, 1, 30) + Rational(1, 20)
    J, kind = stats.Exponential("J", eta), rng.choice(["sum", "power", "cancelled", "hidden", "lognormal"])
    gain = eta / (eta - n) - 1
    if kind == "sum":
        return claim(n < eta, -(n**2 / 2 + gain) * Y(t), T=1, exact=exp(n * x), jumps=[Jump(1, J)])
    if kind == "power":
        side = rng.choice([1, -1])
        state = {"x0": 1, "diffusion": x, "jumps": [Jump(1, x * (exp(side * J) - 1))]}
        return claim(n < eta, -(n * (n - side) / 2 + gain) * Y(t), T=1, exact=x ** (side * n), **state)
    if kind == "cancelled":
        n = rng.choice([n, eta])
        return claim(n < eta, -(n**2) / 2 * Y(t) - U(t), T=1, exact=exp(n * x), jumps=[Jump(1, J)])
    if kind == "hidden":  # The mean over the other mark is zero.
        other = rng.choice([stats.Normal("A", 0, 1), stats.Uniform("Z1", -1, 1), stats.Rademacher("R")])
        return claim(n < eta, exp(n * J) * other, T=1, exact=1, jumps=[Jump(1, J), Jump(1, other)])
    n *= rng.choice([1, -1])
    jumps = [Jump(1, stats.LogNormal("J", 0, eta / 4))]
    return claim(n < 0, -(n**2) / 2 * Y(t) - U(t), T=1, exact=exp(n * x), jumps=jumps)


def landings(rng):
    """A fault on a set that the state reaches only by a jump, or never."""
    c, rate = tenths(rng, 1, 9), rng.choice([0, 1, 1, 1, 2])
    kind = rng.choice(["across", "lattice", "one way", "ruin"])
    if kind == "across":  # A geometric state becomes negative only if the jump takes it there.
        low = rng.choice([-c, -1 - c])
        state = {"x0": 1, "diffusion": c * x, "jumps": [Jump(rate, x * stats.Uniform("J", low, -low))]}
        return claim(not rate or low > -1, rng.choice([Min(x, 0), abs(Y(t)) - x]), T=1, exact=x, **state)
    if kind == "lattice":
        size = rng.choice([1, 2, c])
        state = {"diffusion": 0, "jumps": [Jump(rate, size)]}
        return claim(not rate or size != c, sin(pi * x) - rate * size, T=1, exact=x, **state)
    if kind == "one way":
        side = rng.choice([1, -1])
        state = {"x0": 1, "diffusion": 0, "jumps": [Jump(rate, side * stats.Exponential("J", c))]}
        return claim(not rate or side > 0, Min(x, 0) - side * rate / c, T=1, exact=x, **state)
    state = {"x0": 1, "diffusion": c * x, "jumps": [Jump(rate, -x)]}
    return claim(not rate, rate * x + Piecewise((0, x > 0), (1, True)), T=1, exact=x, **state)


def chains(rng):
    """Regimes that share a Brownian state, so that the chain is independent of it."""
    T, k, a, b = (tenths(rng, 2, 15) for _ in range(4))
    (rates, away), delay = two_regimes(rng), tenths(rng, 1, 9) * rng.choice([1, t])
    u = [exp(a * t) * sin(k * x), b * x**2 + t]
    ahead = [exp(a * (t + delay) - k**2 * delay / 2) * sin(k * x), b * (x**2 + delay) + t + delay]
    target, f = rng.choice([None, 0, 1]), []
    for i, chance in enumerate(away(delay)):
        mean = ahead[i] + chance * (ahead[1 - i] - ahead[i])
        f.append(source(u[i]) - rates[i][1 - i] * (u[1 - i] - u[i]))
        f[i] -= (i + 2) * (mean if target is None else ahead[target] - mean)
    later = Y(t + delay) if target is None else U(t + delay, regime=target)
    state = {"regimes": rates, "regime0": rng.randint(0, 1)}
    return perhaps_spoiled(rng, by_regime(*f) + by_regime(2, 3) * later, T=T, exact=by_regime(*u), **state)


def switching_states(rng):
    """The mean of a state whose drift switches, and of a geometric one that changes at a default."""
    T, delay, a, b = (tenths(rng, 1, 15) for _ in range(4))
    if rng.random() < 0.5:
        (rates, _), drifts = two_regimes(rng), [a, -b]
        total = rates[0][1] + rates[1][0]
        elsewhere = [rates[i][1 - i] * (delay - (1 - exp(-total * delay)) / total) / total for i in (0, 1)]
        means = [x + drifts[i] * delay + (drifts[1 - i] - drifts[i]) * elsewhere[i] for i in (0, 1)]
        f = Y(t + delay) - by_regime(*means) - by_regime(*drifts)
        state = {"drift": by_regime(*drifts), "diffusion": by_regime(1, b), "regimes": rates}
        return perhaps_spoiled(rng, f, T=T, exact=x, **state)
    p, J = tenths(rng, 1, 20), mark(rng)
    before, after = a + J.transform.subs(s, 1) - 1, -b
    if before - p == after:
        p += 1
    alive = exp((before - p) * delay)
    means = [alive + p * (alive - exp(after * delay)) / (before - p - after), exp(after * delay)]
    f = Y(t + delay) - x * by_regime(*means) - by_regime(before, after) * Y(t)
    state = {"x0": 1, "drift": by_regime(a, -b) * x, "diffusion": by_regime(b, a) * x}
    jumps = [Jump(by_regime(1, 0), x * (exp(J.variable) - 1))]
    return perhaps_spoiled(rng, f, T=T, exact=x, regimes=[[-p, p], [0, 0]], jumps=jumps, **state)


def unreachable_regimes(rng):
    """A fault in one of four regimes, which matters exactly if a path of positive rates leads there."""
    rates = [[rng.choice([0, 0, 0, 1, t, 1 + x**2]) * int(i != j) for j in range(4)] for i in range(4)]
    start, spoiled = rng.randrange(4), rng.randrange(4)
    seen = [start]
    for i in seen:
        seen += [j for j in range(4) if rates[i][j] != 0 and j not in seen]
    for i in range(4):
        rates[i][i] = -sum(rates[i])
    u = [sin(x + i * t) for i in range(4)]
    f = [source(u[i]) - sum(rate * each for rate, each in zip(rates[i], u)) for i in range(4)]
    data = list(u)
    if rng.random() < 0.5:
        f[spoiled] += fault(rng, 1, 0)
    else:
        data[spoiled] += exp(-(x**2))
    state = {"regimes": rates, "regime0": start, "terminal": by_regime(*data)}
    return claim(spoiled not in seen, by_regime(*f), T=1, exact=by_regime(*u), **state)


def jump_systems(rng):
    """Two equations in two or three dimensions, with one mark that moves two coordinates."""
    d, (p, q, rate, delay) = rng.randint(2, 3), (tenths(rng, 1, 9) for _ in range(4))
    (xs, y, _), J = variables(2, d), mark(rng)
    u, gain = exp(p * xs[0] + q * xs[-1]), J.transform.subs(s, p + q / 2) - 1
    psi = (p**2 + q**2) / 2 + rate * gain
    f = [-psi * y[0](t) + y[1](t + delay) - xs[0] - rate * J.moment(1) * delay]
    f.append(-rate * U[1](t) + U[0](t + delay) - gain * exp(psi * delay) * u)
    is_true = rng.random() < 0.5
    if not is_true:
        f[rng.randint(0, 1)] += fault(rng, 1, 0).xreplace({x: rng.choice(xs)})
    size = [J.variable, *[0] * (d - 2), J.variable / 2]
    return claim(is_true, f, T=1, exact=[u, xs[0]], jumps=[Jump(rate, size)])


def jump_floats(rng):
    """Rates and marks typed as floats. A claim counts as true if it is so for the numbers that were meant."""
    meant, wrong = Rational(1, rng.choice([3, 7, 11])), rng.choice([0, 0, 1e-4, 1e-11])
    typed, kind = float(meant) * (1 + wrong), rng.choice(["rate", "mark", "switch"])
    if kind == "rate":
        return claim(not wrong, -2 * meant, T=1, exact=x, jumps=[Jump(typed, 2)])
    if kind == "mark":
        f = Y(t + 1) - x - meant - meant
        return claim(not wrong, f, T=1, exact=x, jumps=[Jump(1, stats.Normal("J", typed, 1))])
    exact = by_regime(exp(meant * t), 0)
    return claim(not wrong, 0, T=1, exact=exact, regimes=[[-typed, typed], [0, 0]])


FAMILIES = [
    *(levy_waves, levy_powers, jump_moments, mark_kinks, heavy_tails, landings),
    *(chains, switching_states, unreachable_regimes, jump_systems, jump_floats),
]
