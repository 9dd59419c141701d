"""What users type. The traps of proofs are in test_proofs.py, and those of files in test_loading.py."""

import pickle
import re

import numpy as np
import pytest
import sympy as sp
from helpers import bundled, normal_mean, slope
from scipy.special import ndtr
from sympy import stats

from absde_sym import (
    AccuracyWarning,
    CVaR,
    Jump,
    Problem,
    ProblemError,
    SolverError,
    ThetaScheme,
    VaR,
    X,
    Y,
    Z,
    solve,
    t,
    variables,
    x,
)

r, k = sp.symbols("r k")
both_solvers = pytest.mark.parametrize("scheme", [None, ThetaScheme(steps=100)], ids=["tol", "theta"])


def close_to(value, scheme):
    return pytest.approx(value, rel=3e-4, abs=3e-4) if scheme else pytest.approx(value, rel=1e-6, abs=1e-6)


@both_solvers
def test_constants_broadcast(scheme):
    values = solve(Problem(0, T=1, terminal=1), scheme).y([[0], [0.5]], [-1, 0, 1])
    assert values.shape == (2, 3) and values.dtype == np.float64 and np.allclose(values, 1)
    _, y, _ = variables(2, 1)
    assert solve(Problem([1, y[0](t)], T=1, terminal=[0, x]), scheme).y0 == close_to([1, 0.5], scheme)


def test_own_symbols_are_adopted_by_name():
    own_t, own_x = sp.symbols("t x")
    assert Problem(own_x * sp.Function("Y")(own_t + 1), T=1, terminal=own_x) == Problem(
        x * Y(t + 1), T=1, terminal=x
    )


def test_false_assumptions_on_an_own_symbol_are_refused():
    positive = sp.Symbol("x", positive=True)
    with pytest.raises(ProblemError, match="assumptions that are false"):
        Problem(0, T=1, terminal=positive)
    assert Problem(0, T=1, terminal=positive, x0=1, diffusion=positive).terminal == x


def test_an_own_symbol_is_not_positive_if_the_drift_can_cross_zero():
    positive, c = sp.Symbol("x", positive=True), sp.Symbol("c")
    fund = {"T": 1, "terminal": abs(positive), "x0": 1, "diffusion": positive}
    saving = Problem(0, drift=c, parameters={c: 1}, **fund)
    with pytest.raises(ProblemError, match="below zero"):
        saving.with_parameters(c=-1)
    with pytest.raises(ProblemError, match="below zero"):
        Problem(0, drift=sp.cos(4 * t), **fund)


def test_an_own_symbol_is_positive_only_if_every_jump_keeps_it_so():
    s = sp.Symbol("x", positive=True)

    def stock(size):
        return Problem(0, T=1, terminal=abs(s), x0=1, diffusion=s, jumps=[Jump(1, size)])

    normal, coin = stats.Normal("J", 0, 1), stats.Bernoulli("J", 0.5)
    for size in (
        s * (sp.exp(normal) - 1),
        stats.Gamma("J", 2, 1),
        s * stats.Uniform("J", -1, 1),
        -s * coin / 2,
    ):
        assert stock(size).terminal == x
    for size in -2 * s, s * normal, -stats.Gamma("J", 2, 1), s * stats.Uniform("J", -1.1, 1), -s * coin:
        with pytest.raises(ProblemError, match="jump is not shown"):
            stock(size)


def test_an_own_symbol_is_not_positive_if_a_parameter_starts_it_below_zero():
    positive = sp.Symbol("x", positive=True)
    problem = Problem(0, T=1, terminal=abs(positive), x0=k, diffusion=positive, parameters={k: 1})
    with pytest.raises(ProblemError, match="starts below zero"):
        problem.with_parameters(k=-1)


@pytest.mark.parametrize("name", ["e", "pi", "lambda", "gamma", "S", "sin", "a0", "x0", "δ", "a b"])
def test_parameter_names_shadow_nothing(name):
    p = sp.Symbol(name)
    problem = Problem(p * sp.pi + sp.gamma(p) + sp.sin(p) * sp.E, T=1, terminal=0, parameters={p: 1})
    assert solve(problem.with_parameters(**{name: 3})).y0 == pytest.approx(3 * np.pi + 2 + np.sin(3) * np.e)


@both_solvers
@pytest.mark.parametrize("T", [1 / 3, sp.Rational(1, 3), 0.1 + 0.2])
def test_a_root_that_vanishes_at_the_final_time(scheme, T):
    assert solve(Problem(sp.sqrt(T - t), T=T, terminal=0), scheme).y0 == close_to(
        float(T) ** 1.5 / 1.5, scheme
    )


@both_solvers
@pytest.mark.parametrize(
    ("terminal", "cuts"),
    [
        (sp.Piecewise((sp.sqrt(x), x > 1), (1, True)), (1,)),
        (sp.Piecewise((1 / x, x > 1), (1, True)), (1,)),
        *((each, (0,)) for each in (sp.Abs(x), sp.Max(x, 0), sp.Heaviside(x), sp.sign(x))),
        (sp.erf(x) + sp.gamma(2 + sp.cos(x)) + sp.besselj(1, x) + sp.LambertW(1 + x**2), ()),
        (sp.log(10**21) * x + sp.log(10**400), ()),
    ],
    ids=str,
)
def test_terminal_data(scheme, terminal, cuts):
    solution = solve(Problem(0, T=1, terminal=terminal, x0=0.3), scheme)
    assert solution.y0 == close_to(normal_mean(terminal, 0.3, cuts), scheme)


@both_solvers
def test_kinked_terminal_data_read_through_z(scheme):
    solution = solve(Problem(Z(t + 2), T=1, terminal=sp.Max(x, 0)), scheme)
    assert solution.y0 == close_to(1 / np.sqrt(2 * np.pi) + 0.5, scheme)


def test_the_gradient_of_a_jump_needs_terminal_z():
    with pytest.raises(ProblemError, match="terminal_z"):
        solve(Problem(Z(t + 1), T=1, terminal=sp.Heaviside(x)))


def test_conditions_on_both_time_and_state():
    generator = sp.Piecewise((1, (t < 0.5) & (x > 0)), (2, t >= 0.5), (0, True))
    assert solve(Problem(generator, T=1, terminal=0)).y0 == pytest.approx(1.25, abs=1e-6)


@both_solvers
def test_piecewise_without_a_default_names_the_point(scheme):
    with pytest.raises((ProblemError, SolverError), match=r"x = -?\d.*no condition of a Piecewise"):
        solve(Problem(0, T=1, terminal=sp.Piecewise((x, x > 0))), scheme)


@pytest.mark.parametrize(
    "function", [sp.polylog(2, sp.sin(x) / 2), sp.zeta(x), sp.Ei(x), sp.Function("g")(x)]
)
def test_an_unsupported_function_is_named(function):
    with pytest.raises(ProblemError, match=type(function).__name__):
        Problem(0, T=1, terminal=function)


@both_solvers
def test_a_cube_root_suggests_real_root(scheme):
    with pytest.raises((ProblemError, SolverError), match="real_root"):
        solve(Problem(0, T=1, terminal=x ** sp.Rational(1, 3)), scheme)
    assert solve(Problem(0, T=1, terminal=sp.real_root(x, 3)), scheme).y0 == pytest.approx(0, abs=1e-6)


def test_an_integer_start_with_a_high_power():
    wanted = sum(sp.binomial(20, 2 * j) * 10 ** (20 - 2 * j) * sp.factorial2(2 * j - 1) for j in range(11))
    assert solve(Problem(0, T=1, terminal=x**20, x0=10)).y0 == pytest.approx(float(wanted), rel=1e-6)


@pytest.mark.parametrize(
    ("terminal", "wanted"),
    [
        (sp.Sum(x**k * sp.cos(k), (k, 0, 2)), 1 + np.cos(2)),
        (sp.Derivative(x**3, x), 3),
        (sp.Integral(r * sp.cos(r) ** 2 + r * sp.sin(r) ** 2, (r, 0, x)), 0.5),
    ],
    ids=str,
)
def test_unevaluated_operators(terminal, wanted):
    assert solve(Problem(0, T=1, terminal=terminal)).y0 == pytest.approx(wanted, abs=1e-6)


@both_solvers
@pytest.mark.parametrize(("x0", "wanted"), [(800, 1), (-800, 0)])
def test_a_logistic_far_out(scheme, x0, wanted):
    solution = solve(Problem(0, T=1, terminal=sp.exp(x) / (1 + sp.exp(x)), x0=x0), scheme)
    assert solution.y0 == pytest.approx(wanted, abs=1e-9)


@both_solvers
@pytest.mark.parametrize("delay", [t**2, k])
def test_zero_over_zero_takes_its_limit(scheme, delay):
    problem = Problem((1 - sp.exp(-delay)) / delay, T=1, terminal=0, parameters={k: 0})
    wanted = 1 if delay == k else np.sqrt(np.pi) * (2 * ndtr(np.sqrt(2)) - 1) + np.exp(-1) - 1
    assert solve(problem, scheme).y0 == close_to(wanted, scheme)


def test_a_quotient_keeps_its_digits_or_is_refused():
    problem = Problem(Y(t) * (1 - sp.exp(-k)) / k, T=1, terminal=1, parameters={k: 1e-13})
    assert solve(problem, tol=1e-10).y0 == pytest.approx(np.e, rel=1e-10)
    with pytest.raises(SolverError, match="1/k"):
        solve(Problem((Y(t + k) - Y(t)) / k, T=1, terminal=x**2, parameters={k: 0}))


@both_solvers
def test_a_zero_delay_is_no_delay(scheme):
    delayed = Problem(sp.sin(Y(t + k)) + Z(t + k), T=1, terminal=sp.cos(x), parameters={k: 0})
    plain = Problem(sp.sin(Y(t)) + Z(t), T=1, terminal=sp.cos(x))
    assert solve(delayed, scheme).y0 == pytest.approx(solve(plain, scheme).y0, abs=1e-9)


def test_a_delay_below_one_step_keeps_the_order():
    problem = Problem(Y(t + 0.002) * sp.exp(0.001) / 2, T=1, exact=sp.sin(x), x0=1)
    errors = [abs(solve(problem, ThetaScheme(steps=n)).z0 - np.cos(1)) for n in (10, 20, 40)]
    assert slope([10, 20, 40], errors) > 1.9


@pytest.mark.parametrize(("delay", "time"), [(0.5 - t, 1), ((t - 0.37) ** 2 - 1e-9, 0.37), (-0.1, 0)])
def test_a_negative_delay_is_refused_with_its_time(delay, time):
    with pytest.raises(ProblemError, match="reads the past") as caught:
        Problem(Y(t + delay), T=1, terminal=x)
    assert float(re.search(r"at t = ([\d.]+\d|\d)", str(caught.value))[1]) == pytest.approx(time, abs=1e-4)


@both_solvers
def test_a_query_outside_says_how_to_widen(scheme):
    solution = solve(bundled("hu_jiang_2"), scheme)
    for time, place, advice in (
        (0, 3.5, "region="),
        (1.1, 0, "raise T"),
        (-0.1, 0, "time span"),
        (0, np.nan, "region="),
    ):
        with pytest.raises(ProblemError, match=advice):
            solution.z(time, [0, place])


@both_solvers
def test_blow_up_is_reported_with_its_time(scheme):
    with pytest.raises(SolverError) as caught:
        solve(Problem(Y(t) ** 2, T=1, terminal=2), scheme)
    assert float(re.search(r"t = ([\d.]+\d)", str(caught.value))[1]) == pytest.approx(
        0.5, abs=0.06 if scheme else 1e-5
    )


def test_too_few_steps_names_the_count_needed():
    problem = Problem(-100 * Y(t), T=1, terminal=1)
    with pytest.warns(AccuracyWarning, match=r"steps=\d+") as caught:
        solve(problem, ThetaScheme(steps=10))
    needed = int(re.search(r"steps=(\d+)", str(caught[0].message))[1])
    assert abs(solve(problem, ThetaScheme(steps=needed)).y0) < 1e-12


def nested(depth):
    expr = x
    for _ in range(depth):
        expr = sp.sin(expr, evaluate=False)
    return expr


(x_0, _), (Y_2D,), _ = variables(1, 2)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"T": 0}, "T must be positive"),
        ({"T": -1}, "T must be positive"),
        ({"T": float("nan")}, "T .*nan"),
        ({"T": float("inf")}, "T .*oo"),
        ({"x0": float("nan")}, "x0"),
        ({"terminal": None}, "no terminal data"),
        ({"terminal": [x, x]}, "terminal has shape"),
        ({"generator": Y_2D(t), "x0": [0, 0, 0]}, "shapes disagree"),
        ({"generator": k * Y(t)}, "undeclared symbol k"),
        ({"generator": Y}, r"write Y\(t\)"),
        ({"generator": "Y(t)"}, "without quotes"),
        ({"terminal": lambda v: v}, "lambda"),
        ({"terminal": sp.I * x}, "real"),
        ({"terminal": Y(t)}, "Only the generator"),
        ({"terminal": sp.Sum(x / k**2, (k, 1, sp.oo))}, "Sum"),
        ({"terminal": sp.Integral(x, x)}, "lacks limits"),
        ({"terminal": nested(100)}, "limit is 60 levels"),
        (
            {"terminal": sp.Add(*(sp.Symbol(f"s{i}") * x for i in range(20000)), evaluate=False)},
            "limit is 50000",
        ),
        ({"generator": sp.Derivative(Y(t), t)}, "Derivative"),
        ({"generator": Y(t + x**2)}, "depends on the state"),
        ({"generator": CVaR(Y(t + 1), 99)}, "level"),
        ({"generator": VaR(Y(t + 1), 0)}, "level.*above 0"),
        ({"generator": VaR(Y(t + 1), t)}, "level"),
        ({"terminal": VaR(x, 0.9)}, "Only the generator"),
        ({"terminal": X(t + 1)}, "Only the generator"),
        ({"generator": X}, r"write X\(t\)"),
        ({"generator": X(t - 1)}, "reads the past"),
        ({"generator": X(t + x)}, "depends on the state"),
        ({"generator": Y(t + X(t + 1))}, "depends on the state"),
        ({"generator": X[1](t + 1)}, "names no coordinate"),
        ({"generator": X(t + 1), "terminal": x_0}, r"X\[0\]\(...\) to X\[1\]"),
        ({"parameters": {k: "1"}}, "parameter k"),
        ({"parameters": {sp.Symbol("k", positive=True): -1}}, "contradicts"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_ill_stated_problem_is_refused(given, words):
    with pytest.raises(ProblemError, match=words):
        Problem(**{"generator": 0, "T": 1, "terminal": x, **given})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: ThetaScheme(steps=0), "steps"),
        (lambda p: ThetaScheme(steps=10**9), "steps.*limit"),
        (lambda p: ThetaScheme(steps=2.5), "steps"),
        (lambda p: ThetaScheme((0.5, 0.5, 0)), "θ3"),
        (lambda p: ThetaScheme((np.nan, 0.5, 0.5)), "θ1"),
        (lambda p: variables(1, 201), "limit is d = 200"),
        (lambda p: solve(p, tol=0), "tol"),
        (lambda p: solve(p, tol=np.nan), "tol"),
        (lambda p: solve(p, 1e-6), "tol="),
        (lambda p: solve(p, ThetaScheme(), tol=1e-6), "only one"),
        (lambda p: solve(p, region=(1, -1)), "region"),
        (lambda p: solve({"problem": p}), "Expected a Problem"),
        (lambda p: p.with_parameters(nothing=1), "no parameter nothing"),
        (lambda p: solve(Problem(0, T=1, terminal=x, diffusion=0)), "diffusion is zero"),
        (lambda p: solve(Problem(0, T=1, terminal=sp.exp(x**2))), "grows so fast"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused(call, words):
    with pytest.raises(ProblemError, match=words):
        call(bundled("hu_jiang_2"))


@both_solvers
def test_the_first_non_finite_value_names_its_term_and_time(scheme):
    with pytest.raises(SolverError, match=r"generator is not finite at t = 1.*log\(Y\(t\)\)"):
        solve(Problem(sp.log(Y(t)), T=1, terminal=sp.sin(x)), scheme)


@pytest.mark.parametrize("name", ["hu_jiang_2", "system_2d", "distributed_delay", "initial_margin_call"])
def test_a_problem_is_immutable_and_picklable(name):
    problem = bundled(name)
    assert pickle.loads(pickle.dumps(problem)) == problem
    with pytest.raises(AttributeError, match="immutable"):
        problem.T = 2


def test_floats_are_their_shortest_decimals():
    assert Problem(0.1 * Y(t + 0.25), T=1, terminal=x).generator == Y(t + sp.Rational(1, 4)) / 10


def test_a_float_with_millions_of_digits_is_refused_at_once():
    with pytest.raises(ProblemError, match="exponent is too large"):
        Problem(0, T=1, terminal=sp.exp(1e7 * (t - 1)))
