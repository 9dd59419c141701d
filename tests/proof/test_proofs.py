import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy as sp
from helpers import bundled
from hypothesis import given, settings
from hypothesis import strategies as st

from absde_sym import CVaR, E, Problem, ProblemError, Y, Z, manufacture, solve, t, variables, verify, x
from absde_sym.proof.deadline import finishes_within
from absde_sym.testing import assert_converges, manufactured_problems

r, k = sp.symbols("r k", real=True)
half = sp.Rational(1, 2)
(a, b), (U, V), (_, W) = variables(2, 2)


def example_2(extra):
    problem = bundled("hu_jiang_2")
    return Problem(problem.generator + extra, T=1, exact=problem.exact)


def bachelier():
    d = x / sp.sqrt(1 - t)
    return x * (1 + sp.erf(d / sp.sqrt(2))) / 2 + sp.sqrt((1 - t) / (2 * sp.pi)) * sp.exp(-(d**2) / 2)


RIGHT = {
    "decimals": lambda: Problem(0.1 * x + 0.2 * x - 0.3 * x, T=1, exact=x),
    "decimal rates": lambda: Problem(-0.3 * Y(t), T=1, exact=sp.exp(0.1 * t) * sp.exp(0.2 * t) * x),
    "simultaneous shift": lambda: Problem(-x + Y(2 * t + 1) - x * (2 * t + 1), T=1, exact=t * x),
    "joint law": lambda: Problem(Y(t + 1) * Y(t + 2) - x**2 - 1, T=1, exact=x),
    "distributed": lambda: Problem(sp.Integral(Y(t + r), (r, 0, 1)) - x**2 - 3 * half, T=1, exact=x**2),
    "own terminal z": lambda: Problem(Z(t + 2) - 3, T=1, exact=x, terminal_z=3),
    "another terminal": lambda: Problem(Y(t + 1) - x - t, T=1, exact=x, terminal=x + t - 1),
    "bachelier": lambda: Problem(0, T=1, exact=bachelier(), terminal=sp.Max(x, 0)),
    "digital": lambda: Problem(0, T=1, exact=sp.erf(x / sp.sqrt(2 - 2 * t)), terminal=sp.sign(x)),
    "smooth join": lambda: Problem(-sp.sign(x), T=1, exact=x * abs(x)),
    "reversion": lambda: Problem(Y(t + 1) - Y(t), T=1, exact=x * sp.exp(t), drift=-x),
    "square root": lambda: manufacture(Y(t + half), exact=x**2, T=1, x0=1, drift=1 - x, diffusion=sp.sqrt(x)),
    "local volatility": lambda: manufacture(Z(t) ** 2, exact=sp.sin(x), T=1, diffusion=2 + sp.cos(x)),
    "shortfall": lambda: manufacture(CVaR(Y(t) - Y(t + half), 0.9), exact=x + t, T=1),
    "variance": lambda: manufacture(E(Y(t + 1) ** 2) - E(Y(t + 1)) ** 2, exact=sp.exp(t - x**2), T=1),
    "system": lambda: manufacture([V(t + t**2) * U(t), W[0](t + 1)], exact=[sp.sin(a + b), a * b * t], T=1),
    "slow to simplify": lambda: manufacture(Y(t), exact=sp.sin(10 * (x + 5) ** 4), T=1),
}


@pytest.mark.parametrize("name", RIGHT)
def test_right_solutions_are_proved(name):
    verdict = verify(RIGHT[name]())
    assert verdict.status == "proved" and verdict and verdict.witness is None, verdict


@pytest.mark.parametrize("name", ["hu_jiang_1", "hu_jiang_2", "black_scholes", "peng_yang_abs"])
def test_published_solutions_are_proved(name):
    verdict = verify(bundled(name))
    assert (verdict.status, verdict.residual, verdict.scope) == ("proved", 0, "general")


WRONG = {
    "tiny": (lambda: example_2(sp.Rational(1, 10**200)), "pde"),
    "far away": (lambda: example_2(sp.Max(x - 100, 0)), "pde"),
    "narrow window": (lambda: example_2(sp.Piecewise((1, abs(x - 0.7) < 1e-9), (0, True))), "pde"),
    "brief": (lambda: example_2(sp.Max(0, 1e-12 - (t - 0.3) ** 2)), "pde"),
    "faint bump": (lambda: example_2(sp.exp(-(10**6) * (x - 50) ** 2)), "pde"),
    "own symbol": (lambda: Problem(0, T=1, exact=sp.Symbol("x") ** 2), "pde"),
    "after T": (lambda: Problem(Y(t + 0.001) - x, T=1, exact=x, terminal=x + t - 1), "pde"),
    "captured variable": (lambda: Problem(Y(t + 1) * Y(t + 2) - x**2, T=1, exact=x), "pde"),
    "square outside": (lambda: Problem(Y(t + 1) ** 2 - E(Y(t + 1)) ** 2, T=1, exact=x), "pde"),
    "root of a square": (lambda: Problem(sp.sqrt(Y(t) ** 2) - Y(t), T=1, exact=x), "pde"),
    "branch of atan": (lambda: Problem(sp.atan(sp.tan(x)) - x, T=1, exact=x), "pde"),
    "second equation": (lambda: Problem([0, U(t + 1)], T=1, exact=[a, b]), "pde"),
    "terminal": (lambda: Problem(0, T=1, exact=x, terminal=x + 1), "terminal"),
    "strike": (lambda: Problem(0, T=1, exact=bachelier(), terminal=sp.Max(x, 1e-9)), "terminal"),
    "piecewise kink": (lambda: Problem(0, T=1, exact=sp.Piecewise((x, x > 0), (0, True))), "smoothness"),
    "abs kink": (lambda: Problem(0, T=1, exact=abs(x - 1000)), "smoothness"),
    "jump in x": (lambda: Problem(0, T=1, exact=sp.Heaviside(x)), "smoothness"),
    "jump in t": (lambda: Problem(0, T=1, exact=sp.Heaviside(t - half)), "smoothness"),
}


@pytest.mark.parametrize("name", WRONG)
def test_wrong_solutions_are_refuted(name):
    build, condition = WRONG[name]
    verdict = verify(build())
    assert verdict.status == "refuted" and not verdict, verdict
    assert verdict.witness.condition == condition and verdict.witness.value != 0


def test_a_flipped_sign_is_refuted_at_a_point_where_it_fails():
    right = bundled("hu_jiang_1")
    flipped = right.generator.subs(sp.exp(-(t**2) / 8), sp.exp(t**2 / 8))
    verdict = verify(Problem(flipped, T=1, exact=right.exact))
    assert verdict.status == "refuted"
    residual = float(verdict.residual.subs(verdict.witness))
    assert residual == pytest.approx(float(verdict.witness.value), rel=1e-5)


@pytest.mark.parametrize(
    ("build", "why"),
    [
        (lambda: Problem(Y(t + 1) - 1 - 2 * x**2, T=1, exact=sp.exp(x**2)), "integrable"),
        (
            lambda: Problem(-2 / (a**2 + b**2) ** 2, T=1, exact=1 / (a**2 + b**2), x0=[1, 1]),
            "smooth only where",
        ),
        (lambda: Problem(0, T=1, exact=sp.exp(-(x**2) / (2 - 2 * t)) / sp.sqrt(1 - t), terminal=0), "limit"),
        (lambda: Problem(sp.log(Y(t)) - sp.log(x), T=1, exact=x), "not real"),
        (lambda: Problem(0, T=1, exact=sp.Piecewise((x, x > 0))), "Piecewise"),
    ],
    ids=["divergent", "pole", "heat kernel", "complex", "uncovered"],
)
def test_a_formula_that_only_looks_right_is_not_proved(build, why):
    verdict = verify(build())
    assert verdict.status == "undecided" and why in verdict.reason


def test_sampling_never_proves():
    zero = sp.Integral(sp.sin(sp.sin(x + r)), (r, 0, 2 * sp.pi))
    assert verify(Problem(zero, T=1, exact=x)).status == "numerical"


def test_a_proof_says_whether_it_is_general():
    general = verify(Problem(-k * Y(t), T=1, exact=sp.exp(k * t) * x, parameters={k: 2}))
    special = Problem(-2 * Y(t), T=1, exact=sp.exp(k * t) * x, parameters={k: 2})
    assert (general.scope, verify(special).scope) == ("general", "given values")
    assert verify(special.with_parameters(k=3)).status == "refuted"


def test_a_residual_that_simplify_cannot_finish_gets_a_verdict():
    assert verify(example_2(40 * (x + 5) ** 3 * sp.cos(10 * (x + 5) ** 4))).status == "refuted"


def test_the_time_limit_works_off_the_main_thread():
    def endless(*_):
        while True:
            sp.expand((x + t) ** 3)

    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr("absde_sym.proof.verifying.is_zero", endless)
        verdict = pool.submit(verify, RIGHT["system"](), timeout=0.2).result()
    assert verdict.status == "undecided" and "time limit" in verdict.reason
    assert verify(RIGHT["system"]())


def test_endless_work_is_stopped():
    stopped = threading.Event()

    def endless():
        try:
            while True:
                sp.expand((x + t) ** 3)
        finally:
            stopped.set()

    assert not finishes_within(0.05, endless)
    assert stopped.wait(30)


def test_the_report_has_the_pde_the_residual_and_the_verdict():
    verdict = verify(Problem(Y(t + 1), T=1, exact=x))
    assert [line.split()[0] for line in str(verdict).splitlines()] == ["PDE", "residual", "verdict"]
    assert all(part in verdict._repr_latex_() for part in (r"\partial", r"\mathbb{E}", r"\textbf{refuted}"))


def test_a_source_without_closed_form_is_an_accurate_integral():
    problem = manufacture(sp.sin(Y(t + half)), exact=sp.tanh(x + t), T=1)
    assert problem.generator.has(sp.Integral)
    assert verify(problem).status in ("proved", "numerical")
    solution = solve(problem, tol=1e-10)
    assert (solution.y0, solution.z0) == pytest.approx((0, 1), abs=1e-10)
    assert verify(Problem(problem.generator + 1e-9, T=1, exact=problem.exact)).status == "refuted"


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"exact": abs(x)}, "kink"),
        ({"exact": sp.exp(x**2)}, "integrable"),
        ({"exact": x, "terminal": 0}, "terminal"),
    ],
)
def test_manufacture_refuses_what_no_source_can_produce(given, words):
    with pytest.raises(ProblemError, match=words):
        manufacture(Y(t + 1), T=1, **given)


@given(manufactured_problems())
def test_manufactured_problems_verify_and_converge(problem):
    assert assert_converges(problem, 2, steps=[20, 40, 80, 160]).verdict.status in ("proved", "numerical")


@settings(max_examples=2 * settings().max_examples)
@given(manufactured_problems(), st.data(), st.sampled_from([-1, 0, 2, 1 + sp.Rational(1, 10**30)]))
def test_a_mutated_term_is_never_proved(problem, data, factor):
    term = data.draw(st.sampled_from(sorted(sp.Add.make_args(problem.generator), key=str)))
    mutant = Problem(problem.generator + (factor - 1) * term, T=problem.T, exact=problem.exact)
    assert verify(mutant).status != "proved"


def test_a_huge_power_is_left_as_written_during_a_proof():
    exponent, found = sp.Rational(10**11 + 7, 4 * 10**11), []
    assert finishes_within(5, lambda: found.append(sp.exp(exponent * sp.log(90))))
    assert found[0].args == (90, exponent)
    assert finishes_within(5, lambda: found.append(sp.Integer(90) ** sp.Rational(3, 2)))
    assert found[1] == 270 * sp.sqrt(10)
