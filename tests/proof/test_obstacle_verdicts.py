"""Verdicts and manufactured solutions with obstacles and dates of exercise."""

import pytest
import verdict_obstacles
import verdicts
from sympy import (
    Abs,
    Dummy,
    Eq,
    Heaviside,
    Max,
    Min,
    Piecewise,
    Rational,
    S,
    cos,
    cosh,
    exp,
    log,
    oo,
    pi,
    sign,
    sin,
    sqrt,
    symbols,
)

from absde_sym import Jump, Problem, ProblemError, Y, Z, by_regime, manufacture, t, variables, verify, x
from absde_sym.proof.algebra.inequalities import is_empty, is_nonnegative
from absde_sym.proof.algebra.region import Region

half, tiny = Rational(1, 2), Rational(1, 10**30)
a, b = symbols("a b", real=True)
(x1, x2), _, _ = variables(m=1, d=2)
_, ys, _ = variables(m=2, d=1)
BOWL, PUSHED = Max(x, 0) ** 2, Piecewise((-1, x > 0), (-2, True))
EARLY, UNTIL = Piecewise((1, t < half), (0, True)), Piecewise((1, t <= half), (0, True))
CALL = verdict_obstacles.bachelier(x, sqrt(half - t))[0]
BERMUDAN = Piecewise((CALL, t < half), (Max(x, 0), t <= half), (x, True))
ALIVE = Piecewise((1, x > 0), (0, True))
WOBBLE = (1 - t) * sin(1 / (1 - t))


def reflected(generator, exact, **rest):
    return Problem(generator, T=1, exact=exact, **rest)


def perpetual(edge, **rest):
    u = Piecewise((3 - x, x <= edge), ((3 - edge) * edge**2 / x**2, True))
    return reflected(-0.04 * Y(t), u, lower=Max(3 - x, 0), x0=2.5, drift=0.04 * x, diffusion=0.2 * x, **rest)


PROVED = {
    "free boundary": lambda: reflected(PUSHED, BOWL, lower=0),
    "upper": lambda: reflected(-PUSHED, -BOWL, upper=0),
    "perpetual put": lambda: perpetual(2),
    "two obstacles": lambda: reflected(
        Y(t) / 2 + Z(t) / 2, sin(Max(-pi / 2, Min(pi / 2, x - t / 2))), lower=-1, upper=1
    ),
    "either sign where they meet": lambda: reflected(x, sin(x), lower=sin(x), upper=sin(x)),
    "local time": lambda: reflected(0, -Abs(x), lower=-Abs(x) - x**2),
    "local time both ways": lambda: reflected(0, Max(-1, Min(1, x)), lower=Min(x, 1), upper=Max(x, -1)),
    "local time with jumps": lambda: reflected(0, -Abs(x), lower=-Abs(x), jumps=[Jump(1, 1), Jump(1, -1)]),
    "digital": lambda: reflected(
        -Piecewise((Y(t) / 2, x < 0), (1, True)), Min(exp(x), 1), lower=Heaviside(x)
    ),
    "drop in time": lambda: reflected(0, EARLY, lower=EARLY),
    "terminal outside": lambda: reflected(0, 1, terminal=Min(x, 0), lower=1),
    "terminal written into exact": lambda: reflected(0, Piecewise((1, t < 1), (0, True)), lower=1),
    "reflected at T, read earlier": lambda: reflected(
        Y(1) - 1, 1, terminal=0, lower=Piecewise((1, t >= 1), (0, True))
    ),
    "not reflected after T": lambda: reflected(Y(t + 2) + 3, 1, terminal=-3, lower=1),
    "plane": lambda: reflected(-2, Max(x1 - x2, 0) ** 2, lower=0, x0=[0, 0]),
    "free component": lambda: reflected([PUSHED, ys[0](t) - BOWL], [BOWL, x], lower=[0, None]),
    "regimes": lambda: reflected(by_regime(-3, 1), by_regime(0, 1), lower=0, regimes=[[-1, 1], [1, -1]]),
    "only where the state goes": lambda: reflected(0, x, lower=0, x0=1, diffusion=x),
    "bermudan": lambda: reflected(0, BERMUDAN, terminal=x, lower=0, exercise=[0, 0.25, 0.5]),
    "between the dates": lambda: reflected(-1, t, lower=half, exercise=[half, 1]),
    "date at 0": lambda: reflected(0, Piecewise((0, t > 0), (1, True)), lower=1, exercise=[0]),
    "date at T": lambda: reflected(0, 1, terminal=0, lower=1, exercise=[1]),
    "one float for date and join": lambda: reflected(
        0, Piecewise((1, t <= 1 / 3), (0, True)), lower=1, exercise=[1 / 3]
    ),
}
REFUTED = {
    "below": ("obstacle", lambda: reflected(0, x, lower=-(10**6))),
    "barely above": ("obstacle", lambda: reflected(-PUSHED, -BOWL, upper=-tiny)),
    "pushed off the obstacle": ("pde", lambda: reflected(PUSHED, BOWL, lower=-tiny)),
    "pulled": ("pde", lambda: reflected(-sign(x), BOWL, lower=0)),
    "pulled far away": ("pde", lambda: reflected(Max(-x - 10**5, 0) - 1, BOWL, lower=0)),
    "no smooth fit": ("smoothness", lambda: perpetual(Rational(5, 2))),
    "convex kink": ("smoothness", lambda: reflected(0, Abs(x), lower=Abs(x))),
    "kink above the obstacle": ("smoothness", lambda: reflected(0, -Abs(x), lower=-Abs(x) - tiny)),
    "convex kink with no closed form": (
        "smoothness",
        lambda: reflected(-9, Max(x, cos(x)), lower=Max(x, cos(x))),
    ),
    "jump in space": ("smoothness", lambda: reflected(0, ALIVE, lower=ALIVE)),
    "rise in time": ("smoothness", lambda: reflected(0, 1 - EARLY, lower=1 - EARLY)),
    "drop above the obstacle": ("smoothness", lambda: reflected(0, EARLY, lower=EARLY - 1)),
    "lifted too far at T": ("terminal", lambda: reflected(0, 2, terminal=0, lower=1)),
    "T is no date": ("terminal", lambda: reflected(0, 1, terminal=0, lower=1, exercise=[half])),
    "push on a free component": ("pde", lambda: reflected([0, PUSHED], [0, BOWL], lower=[0, None])),
    "push between dates": ("pde", lambda: reflected(PUSHED, BOWL, lower=0, exercise=[half])),
    "date ignored": ("exercise", lambda: reflected(0, x, lower=0, exercise=[half])),
    "date at 0 ignored": ("exercise", lambda: reflected(0, 0, lower=1, exercise=[0])),
    "value after the choice": ("exercise", lambda: reflected(0, EARLY, lower=1, exercise=[half])),
    "choice on no date": ("smoothness", lambda: reflected(0, UNTIL, lower=1, exercise=[0.25])),
}
UNDECIDED = {
    "sampled only": ("No rule proves", lambda: reflected(-1, x**2, lower=x * sin(x) * cos(exp(x)))),
    "strict local martingale": ("martingale", lambda: reflected(0, x, lower=0, x0=1, diffusion=x**2)),
    "endless variation": (
        "integrable",
        lambda: reflected(
            0,
            WOBBLE,
            terminal=0,
            lower=Piecewise((WOBBLE, t < 1), (0, True)),
            upper=Piecewise((WOBBLE, t < 1), (0, True)),
        ),
    ),
    "wild reflection": ("reflection K", lambda: reflected(-exp(x**4), 0, lower=0)),
    "spike in time": (
        "jump of an obstacle",
        lambda: reflected(0, 0, lower=Piecewise((1, Eq(t, half)), (0, True))),
    ),
    "spike in space": (
        "jump of an obstacle",
        lambda: reflected(0, 0, lower=Piecewise((1, Eq(x, 1)), (0, True))),
    ),
    "spike at the start": (
        "jump of an obstacle",
        lambda: reflected(0, 0, lower=Piecewise((0, t > 0), (1, True))),
    ),
    "spike on a boundary": (
        "jump of an obstacle",
        lambda: reflected(0, 0, lower=1 - ALIVE, x0=1, drift=0.1, diffusion=sqrt(x)),
    ),
    "other side of a drop": ("jump of an obstacle", lambda: reflected(0, UNTIL, lower=EARLY)),
    "drop at absorption": (
        "end of the state",
        lambda: reflected(0, ALIVE, lower=ALIVE, x0=1, diffusion=sqrt(x)),
    ),
    "complex obstacle": ("real", lambda: reflected(0, 0, lower=-sqrt(x + 1))),
    "concave kink with no closed form": ("join", lambda: reflected(-9, Min(x, cos(x)), lower=Min(x, cos(x)))),
    "date as a float": (
        "exercise",
        lambda: reflected(0, Piecewise((1, 3 * t <= 1), (0, True)), lower=1, exercise=[1 / 3]),
    ),
}


@pytest.mark.parametrize("name", PROVED)
def test_proved(name):
    verdict = verify(PROVED[name]())
    assert verdict.status == "proved", verdict


@pytest.mark.parametrize("name", REFUTED)
def test_refuted(name):
    condition, build = REFUTED[name]
    verdict = verify(build())
    assert verdict.status == "refuted" and verdict.witness.condition == condition, verdict
    assert verdict.witness.value != 0 and str(verdict) and verdict._repr_latex_()


@pytest.mark.parametrize("name", UNDECIDED)
def test_undecided(name):
    words, build = UNDECIDED[name]
    verdict = verify(build())
    assert verdict.status == "undecided" and words in verdict.reason, verdict


def test_a_general_proof_names_the_sign_that_the_push_needs():
    f = Piecewise((-1, x > b), (-a, True))
    verdict = verify(reflected(f, Max(x - b, 0) ** 2, lower=0, parameters={a: 2, b: 1}))
    assert verdict.scope == "general" and "a > 0" in verdict.reason


def test_a_date_may_be_a_parameter():
    u = Piecewise((1, t <= a), (0, True))
    assert verify(reflected(0, u, terminal=0, lower=1, exercise=[a], parameters={a: half}))
    assert verify(reflected(0, UNTIL, lower=1, exercise=[a], parameters={a: half})).scope == "given values"


def test_the_rounding_of_an_obstacle_refutes_nothing():
    assert verify(reflected(PUSHED, BOWL + Rational(1, 3), lower=1 / 3)).status == "numerical"
    assert verify(reflected(PUSHED, BOWL + Rational(1, 3), lower=1 / 3 - 1e-11)).status == "refuted"


def test_a_long_negative_power_at_a_join_takes_no_time():
    edge, power = 20 / 19, Rational(10**15 + 1, 10**15)
    u = Piecewise((0, x <= edge), (x**-power, True))
    f = Piecewise((0, x <= edge), (-9 * Y(t), True))
    assert verify(reflected(f, u, lower=u, x0=1, diffusion=x), timeout=5).witness.condition == "smoothness"


def test_the_variational_inequality_is_shown():
    verdict = verify(reflected(0, 0, lower=-1, upper=2))
    assert "max(min(-u_t - u_xx/2, u(t, x) + 1), u(t, x) - 2) = 0" in str(verdict)
    assert "{max}" in verdict._repr_latex_() and "{min}" in verdict._repr_latex_()
    dated = str(verify(reflected(0, 0, lower=-t, exercise=[half])))
    assert "u_t + u_xx/2 = 0" in dated and "max(u(t_k^+, x), -t_k)" in dated


def test_manufacture_accepts_an_exact_between_the_obstacles():
    assert verify(manufacture(Y(t + half), exact=sin(t + x), T=1, lower=-1, upper=2))
    assert verify(manufacture(-Y(t), exact=t + x**2, T=1, lower=half, exercise=[half, 1]))


@pytest.mark.parametrize(
    ("exact", "rest", "words"),
    [
        (sin(x), {"lower": 0}, "does not fit lower"),
        (sin(x), {"upper": 0, "exercise": [half]}, "upper and exercise"),
        (Abs(x), {"lower": 0}, "does not fit lower"),
        (sin(x), {"lower": -1 - sqrt(x + 1)}, "in lower"),
    ],
)
def test_manufacture_refuses_an_obstacle_by_name(exact, rest, words):
    with pytest.raises(ProblemError, match=words):
        manufacture(Y(t), exact=exact, T=1, **rest)


s, v = Dummy("s", positive=True), Dummy("v", real=True)
PLANE = Region({s: (S.Zero, oo), v: (-oo, oo)})


@pytest.mark.parametrize(
    "touching",
    [exp(v) - 1 - v, cosh(v - s) - 1, s - 1 - log(s), s - sin(s), s ** (3 * half) - 1 - 3 * half * (s - 1)],
)
def test_an_inequality_is_proved_where_it_is_tight_and_no_further(touching):
    assert is_nonnegative(touching, PLANE)
    assert not is_nonnegative(touching - tiny, PLANE)


def test_a_monotone_function_is_not_followed_across_a_pole():
    assert not is_nonnegative(1 + tiny / (1 - s), PLANE)


def test_only_a_contradiction_empties_a_region():
    assert is_empty(PLANE.where(v - s).where(-v - 2 * s))
    assert not is_empty(PLANE.where(v - s).where(1 - v - 2 * s))


@pytest.mark.parametrize("seed", range(len(verdict_obstacles.FAMILIES)))
def test_the_campaign_has_no_wrong_verdict(seed):
    trial = verdicts.trial(seed, "obstacles")
    assert not trial.is_wrong, trial
