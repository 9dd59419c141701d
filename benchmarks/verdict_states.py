"""Random claims under states of several factors, with later states and risk measures.

Their truth is known without the library: each mean is a textbook formula, and each source term is written
with SymPy's `diff`. The axes come in a random order.
"""

import math

import sympy as sp
from sympy import Max, Piecewise, Rational, cos, erfinv, exp, log, pi, sin, sqrt
from verdict_families import claim, tenths

from absde_sym import CVaR, Jump, VaR, X, Y, t, variables, x

CORRELATIONS = [Rational(n, 100) for n in (-95, -60, -50, 0, 28, 80)]


class Model:
    """Coordinates `xs` in the order in which a family writes them, and shuffled for the problem."""

    def __init__(self, rng, d):
        self.rng, self.order = rng, rng.sample(range(d), d)
        own, (self.y,), _ = variables(1, d)
        self.xs = [own[j] for j in self.order]
        self.later = [X[j] for j in self.order]

    def moves(self, x0, drift, noise):
        self.x0, self.drift, self.noise = x0, drift, sp.Matrix(noise)

    def source(self, u):
        """-(∂u/∂t + Lu)."""
        spread = self.noise * self.noise.T * sp.hessian(u, self.xs)
        return -u.diff(t) - sum(b * u.diff(v) for b, v in zip(self.drift, self.xs)) - spread.trace() / 2

    def claim(self, is_true, generator, **arguments):
        back = [self.order.index(j) for j in range(len(self.xs))]
        x0, drift = ([each[j] for j in back] for each in (self.x0, self.drift))
        return claim(is_true, generator, x0=x0, drift=drift, diffusion=self.noise[back, :], **arguments)

    def perhaps_spoiled(self, generator, axes, hidden=(0,), **arguments):
        """A fault is on `axes` that reach all values above x0. The `hidden` terms vanish along the state."""
        rng, generator = self.rng, generator + self.rng.choice([0, *hidden])
        if rng.random() < 0.55:
            return self.claim(True, generator, **arguments)
        j, moment = rng.choice(axes), arguments["T"] * tenths(rng, 1, 9)
        rise = self.xs[j] - self.x0[j]
        faults = [
            Rational(1, 10 ** rng.choice([1, 8, 40])),
            Max(rise - 10 ** rng.randint(0, 5), 0),
            Max(0, Rational(1, 10**10) - (t - moment) ** 2),
            (t - moment) * rise / 10**12,
            t * exp(-(10**3) * (rise - 5) ** 2),
        ]
        return self.claim(False, generator + rng.choice(faults), **arguments)


def heston(rng, growth, k, level, xi, rho):
    model = Model(rng, 2)
    s, v = model.xs
    noise = [[s * sqrt(v), 0], [rho * xi * sqrt(v), sqrt(1 - rho**2) * xi * sqrt(v)]]
    x0 = [rng.choice([1, 100, 10**6]), rng.choice([0, 1, 4, 40]) * Rational(1, 100)]
    model.moves(x0, [growth * s, k * (level - v)], noise)
    return model


def reverted(v, pull, k, delay):
    """The mean of v after the delay, if its drift is pull - k·v."""
    return v * exp(-k * delay) + (pull * (1 - exp(-k * delay)) / k if k else pull * delay)


def stochastic_volatility(rng):
    """With the stock as numeraire, the variance reverts at the rate k - ρξ. Feller's condition may fail."""
    T, growth, k, xi, delay = (tenths(rng, *ends) for ends in [(5, 50), (-3, 3), (1, 30), (1, 15), (1, 30)])
    level, rho = tenths(rng, 1, 9) / 5, rng.choice(CORRELATIONS)
    model = heston(rng, growth, k, level, xi, rho)
    (s, v), a, b = model.xs, tenths(rng, -9, 9), rng.choice([0, 1])
    total = level * delay + (v - level) * (1 - exp(-k * delay)) / k
    u = s * v + a * t * s + b * log(s)
    is_lost = rho != 0 and rng.random() < 0.15
    mean = (
        s
        * exp(growth * delay)
        * (reverted(v, k * level, k - rho * xi * int(not is_lost), delay) + a * (t + delay))
    )
    f = model.source(u) + model.y(t + delay) - mean - b * (log(s) + growth * delay - total / 2)
    if is_lost:
        return model.claim(False, f, T=T, exact=u)
    return model.perhaps_spoiled(f, [0, 1], [Max(-v, 0), Max(-s, 0)], T=T, exact=u)


def explosion_time(p, k, xi, rho):
    """That of E[S**p] under Heston's model, by the formula of Andersen and Piterbarg."""
    b = float(rho * xi * p - k)
    gap = b**2 - float(xi**2 * p * (p - 1))
    root = math.sqrt(abs(gap))
    if gap < 0:
        return 2 * math.atan2(root, b) / root
    return math.inf if b < 0 else math.log((b + root) / (b - root)) / root if root else 2 / b


def explosions(rng):
    """Each solves the PDE. Y is not integrable once its moment explodes. And with a geometric volatility, the
    stock is a martingale only if the correlation is not positive.
    """
    rho, xi, k = rng.choice(CORRELATIONS), tenths(rng, 3, 15), tenths(rng, 1, 20)
    if rng.random() < 0.25:
        model = Model(rng, 2)
        s, a = model.xs
        model.moves([1, 1], [0, 0], [[s * a, 0], [rho * xi * a, sqrt(1 - rho**2) * xi * a]])
        return model.claim(rho <= 0, 0, T=1, exact=s)
    p, model = rng.choice([Rational(3, 2), 2, 3, 5, -1, -2]), heston(rng, 0, k, Rational(1, 10), xi, rho)
    end = explosion_time(p, k, xi, rho)
    T = 10 if end == math.inf else Rational(round(1000 * end * rng.choice([0.3, 0.9, 1.02, 3])), 1000)
    u = model.xs[0] ** p
    return model.claim(end > T, model.source(u), T=T, exact=u)


def square_roots(rng):
    """The second factor is the level of the first, and a third is independent of both."""
    model = Model(rng, rng.choice([2, 3]))
    (v, w, *others), d = model.xs, len(model.xs)
    T, k, level, delay = (tenths(rng, 1, 15) for _ in range(4))
    slow = k * rng.choice([1, Rational(1, 3)])
    drift = [k * (w - v), slow * (level - w), *(1 - z for z in others)]
    noise = sp.diag(*(tenths(rng, 1, 20) * sqrt(each) for each in model.xs))
    model.moves([tenths(rng, 1, 30) for _ in range(d)], drift, noise)
    lag = delay * exp(-k * delay) if slow == k else (exp(-slow * delay) - exp(-k * delay)) / (k - slow)
    mean = reverted(v, k * level, k, delay) + k * (w - level) * lag
    mean *= sp.Mul(*(reverted(z, 1, 1, delay) for z in others))
    u = exp(t) * v * sp.Mul(*others)
    f = model.source(u) + model.y(t + delay) - exp(t + delay) * mean + sin(model.y(t)) - sin(u)
    return model.perhaps_spoiled(f, range(d), [Max(-v - w, 0)], T=T, exact=u)


def faces(rng):
    """Square-root factors with no drift are absorbed. With the drift ξ²/4 they are squares of Brownian
    motions, so the root of one has a local time. With a drift above ξ²/2 they never reach zero.
    """
    model, xi = Model(rng, 2), tenths(rng, 3, 15)
    (v, w), kind = model.xs, rng.choice(["absorbed", "reflected", "free"])
    pull = xi**2 * {"absorbed": 0, "reflected": Rational(1, 4), "free": rng.choice([1, 3])}[kind]
    model.moves([tenths(rng, 1, 9), 1], [pull, pull], sp.diag(xi * sqrt(v), xi * sqrt(w)))
    if rng.random() < 0.4:
        u = sqrt(v) + w
        return model.claim(kind == "free", model.source(u), T=1, exact=u)
    rests = rng.choice([Piecewise((0, v > 0), (1, True)), Piecewise((0, v + w > 0), (1, True)), 0])
    return model.claim(kind != "absorbed" or rests == 0, model.source(v * w) + rests, T=1, exact=v * w)


def averages(rng):
    """The integral of a positive factor, perhaps with fading weights, only rises above what it keeps."""
    model, fade = Model(rng, 2), rng.choice([0, 0, Rational(1, 2)])
    (s, a), (T, rate, sigma, delay) = model.xs, (tenths(rng, 1, 15) for _ in range(4))
    start = rng.choice([0, 2, 1000])
    noise = sigma * rng.choice([s, sqrt(s)])
    pull = rng.choice([0, tenths(rng, 1, 9)])
    model.moves([tenths(rng, 1, 30), start], [pull + rate * s, s - fade * a], [[noise, 0], [0, 0]])
    growing = (s + pull / rate) * (exp(rate * delay) - exp(-fade * delay)) / (rate + fade)
    mean = a * exp(-fade * delay) + growing - reverted(0, pull / rate, fade, delay)
    u = a * (1 + t) + s**2
    f = model.source(u) + model.later[1](t + delay) - mean
    hidden = [Max(-1 - a, 0), Max(start * exp(-fade * t) - a, 0)]
    return model.perhaps_spoiled(f, [0, 1], hidden, T=T, exact=u)


def kinetics(rng):
    """A position with its velocity, and perhaps its integral too. The noise may change with time."""
    model = Model(rng, rng.choice([2, 3]))
    (v, p, *others), d = model.xs, len(model.xs)
    T, delay, sigma, r = tenths(rng, 5, 20), tenths(rng, 1, 9), tenths(rng, 1, 9), sp.Dummy()
    noise = sigma * rng.choice([1, 1 + t, t, exp(-t)])
    model.moves([0, rng.choice([0, -300]), 0][:d], [0, v, p][:d], sp.diag(noise, *[0] * (d - 1)))
    variance = sp.integrate(sp.expand(noise.subs(t, t + delay - r) ** 2 * r**2), (r, 0, delay))
    mean = p + v * delay
    u, later = rng.choice([(p**2, mean**2 + variance), (sin(p), sin(mean) * exp(-variance / 2))])
    f = model.source(u + sum(others)) + model.y(t + delay) - later
    f -= sum(z + p * delay + v * delay**2 / 2 for z in others)
    return model.perhaps_spoiled(f, range(d), T=T, exact=u + sum(others))


def changing(rng):
    """Correlated Gaussian factors, or square-root ones, whose coefficients change with time."""
    model, r = Model(rng, 2), sp.Dummy()
    (a, b), (T, delay, c) = model.xs, (tenths(rng, 1, 15) for _ in range(3))
    shape = rng.choice([1 + t, exp(-t), 2 + sin(t), t**2])

    def total(rate):
        return sp.integrate(sp.expand(rate.subs(t, r)), (r, t, t + delay))

    if rng.random() < 0.5:
        model.moves([0, 1], [shape, 0], [[shape, 0], [c, 1]])
        u, mean = cos(a - b), cos(a - b + total(shape)) * exp(-total((shape - c) ** 2 + 1) / 2)
    else:
        model.moves([1, c], [shape, -t * b], sp.diag(sqrt(a) * (1 + t), c * sqrt(b)))
        u, mean = a * b, (a + total(shape)) * b * exp(-total(t))
    return model.perhaps_spoiled(model.source(u) + model.y(t + delay) - mean, [0, 1], T=T, exact=u)


def surfaces(rng):
    """One noise drives two factors, so that `gap` stays zero: for ever, or until a second noise starts."""
    model, kind = Model(rng, 2), rng.choice(["line", "turning", "late", "stocks", "variances"])
    (a, b), T, c = model.xs, tenths(rng, 5, 20), tenths(rng, 1, 9)
    if kind == "line":
        model.moves([0, 5], [0, cos(t)], [[1 + t, 0], [c * (1 + t), 0]])
        gap = b - 5 - sin(t) - c * a
    elif kind == "turning":
        model.moves([1, 0], [0, a], [[1, 0], [t, 0]])
        gap = b - t * a
    elif kind == "late":
        model.moves([0, 0], [0, 0], [[1, 0], [1, Max(t - T / 2, 0)]])
        gap = (b - a) * Max(T / 2 - t, 0)
    elif kind == "stocks":
        model.moves([1, 1], [0, t**2 * b], [[t * a, 0], [2 * t * b, 0]])
        gap = b - a**2
    else:
        model.moves([c, c], [1 - a, 1 - b], [[sqrt(a), 0], [sqrt(b), 0]])
        gap = b - a
    u = a * b + t
    if kind == "late" and rng.random() < 0.3:
        return model.claim(False, model.source(u) + b - a, T=T, exact=u)
    return model.perhaps_spoiled(model.source(u), [0], [gap, gap**2], T=T, exact=u)


def later_states(rng):
    """E[X(s)·X(u)] for s < u, if the drift is linear: the later one is a line in the earlier."""
    T, k, sigma, first, second = (tenths(rng, 1, 15) for _ in range(5))
    kind, decay = rng.choice(["reverting", "square root", "geometric", "jumping"]), exp(-k * first)
    spread = sigma**2 * (1 - decay**2) / (2 * k)
    state, variance = {
        "reverting": ({"diffusion": sigma}, spread),
        "square root": ({"diffusion": sigma * sqrt(x)}, sigma**2 * x * (decay - decay**2) / k),
        "geometric": ({"diffusion": sigma * x}, x**2 * decay**2 * (exp(sigma**2 * first) - 1)),
        "jumping": ({"diffusion": sigma, "jumps": [Jump(1, sigma), Jump(1, -sigma)]}, 3 * spread),
    }[kind]
    is_true = rng.random() < 0.55
    # The mistake is to read the two on different paths.
    product = (x**2 * decay**2 + variance * int(is_true)) * exp(-k * second)
    f = k * x + X(t + first) * Y(t + first + second) - product
    return claim(is_true, f, T=T, exact=x, x0=tenths(rng, 1, 30), drift=-k * x, **state)


def quantiles(rng):
    """A monotone function of a normal variable takes its quantile to a quantile."""
    model, level = Model(rng, 2), Rational(rng.choice([5, 50, 90, 99]), 100)
    (a, b), (T, delay, c, sigma) = model.xs, (tenths(rng, 1, 15) for _ in range(4))
    q, side = sqrt(2) * erfinv(2 * level - 1), rng.choice([1, -1])
    kind, is_true = rng.choice(["linear", "shortfall", "cubic", "call", "basket"]), rng.random() < 0.55
    own = [a, b] if kind == "basket" else [1, 1]
    model.moves([1, 2], [0, 0], [[sigma * own[0], 0], [c * own[1], own[1]]])
    # The mistake is to lose the correlation, or at the median to add a little.
    spread = sqrt(delay * (sigma**2 + c**2 + 1 + 2 * sigma * c * int(is_true)))
    move = side * q * spread + Rational(int(q == 0 and not is_true), 10**9)
    u, later = a + b, model.y(t + delay)
    if kind == "shortfall":
        f = CVaR(side * later, level) - side * u - spread * exp(-(q**2) / 2) / (sqrt(2 * pi) * (1 - level))
    elif kind == "basket":
        u = a * b
        f = VaR(side * later, level) - side * u * exp(move - delay * (sigma**2 + c**2 + 1) / 2)
    else:
        g = {"linear": lambda y: y, "cubic": lambda y: y**3 + y, "call": lambda y: Max(y - 1, 0)}[kind]
        f = VaR(side * g(later), level) - side * g(u + move)
    return model.claim(is_true, f + model.source(u), T=T, exact=u)


FAMILIES = [
    stochastic_volatility,
    explosions,
    square_roots,
    faces,
    averages,
    kinetics,
    changing,
    surfaces,
    later_states,
    quantiles,
]
