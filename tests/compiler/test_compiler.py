import inspect
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from helpers import bundled
from hypothesis import given
from hypothesis import strategies as st

from absde_sym import E, Problem, ThetaScheme, Y, Z, solve, t, x
from absde_sym.compiler import pipeline, plan
from absde_sym.compiler.split import Product
from absde_sym.kernels.kernel import Kernel, Signature
from absde_sym.language.branches import branched
from absde_sym.testing import delays

y = sp.Symbol("y", real=True)
UNARY = [sp.sin, sp.cos, sp.tanh, sp.atan, sp.erf, sp.Abs, lambda a: sp.exp(-(a**2)), lambda a: a**3]
UNARY += [lambda a: sp.sqrt(1 + a**2), lambda a: sp.log(2 + sp.cos(a))]
BINARY = [sp.Add, sp.Mul, sp.Max, sp.Min, lambda a, b: a / (1 + b**2)]
BINARY += [lambda a, b: sp.Piecewise((a, x > t), (b, True))]
expressions = st.recursive(
    st.sampled_from([t, x, y, sp.pi]) | st.fractions(-3, 3, max_denominator=7).map(sp.Rational),
    lambda inner: (
        st.builds(lambda f, a: f(a), st.sampled_from(UNARY), inner)
        | st.builds(lambda f, a, b: f(a, b), st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=10,
)


@given(st.lists(expressions, min_size=1, max_size=3), st.integers(0, 999))
def test_kernels_agree_with_mpmath(exprs, seed):
    time, xs, ys = 0.37, *np.random.default_rng(seed).uniform(-2, 2, (2, 6))
    kernel = Kernel([branched(expr) for expr in exprs], Signature(space=(x,), fields=(y,)), "test")
    with np.errstate(all="ignore"), mpmath.workdps(40):
        values = kernel.at(time, xs, ys)
        wanted = [
            sp.lambdify((t, x, y), exprs, "mpmath")(*map(mpmath.mpf, (time, *at))) for at in zip(xs, ys)
        ]
    assert values.dtype == np.float64
    assert pytest.approx(np.array(wanted, dtype=float), rel=1e-9, abs=1e-11) == values.T


@given(delays(), st.integers(0, 4), st.booleans())
def test_split_and_unsplit_expectations_agree(delay, choice, second):
    a, b = Y(t + delay), Z(t + (sp.Rational(1, 4) if second else delay))
    generator = [a * b, sp.sin(Y(t) - b), (a - Z(t)) ** 2, sp.cos(x) * a + b / (2 + Y(t) ** 2), sp.cos(a + b)]
    problem, scheme = Problem(generator[choice] / 3, T=0.5, terminal=sp.sin(x)), ThetaScheme(steps=8, dx=0.15)
    assert all(term.splits for term in pipeline.compile_problem(problem).plan.terms)
    split = solve(problem, scheme)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "split", lambda expr, steady: [Product(sp.S.One, expr, False)])
        patch.setattr(pipeline, "compile_equation", pipeline.compile_equation.__wrapped__)
        assert not any(term.splits for term in pipeline.compile_problem(problem).plan.terms)
        whole = solve(problem, scheme)
    assert (whole.y0, whole.z0) == pytest.approx((split.y0, split.z0), abs=2e-6)


def test_the_stages_can_be_inspected():
    compiled = pipeline.compile_problem(bundled("hu_jiang_2"))
    (term,), kernel = compiled.plan.terms, compiled.program.kernel
    assert term.splits and not term.integrand.has(Y(t), Z(t))
    assert any(expr.has(sp.exp) for expr in kernel.time_terms.values())
    assert not any(expr.has(t) for expr in kernel.body)
    assert inspect.getsource(kernel._body).count("square") == 2


def test_a_problem_is_compiled_once_whatever_its_parameters():
    problem = bundled("constant_delay")
    others = problem.with_parameters(delta=0.5), pickle.loads(pickle.dumps(problem))
    assert all(pipeline.compile_problem(other) is pipeline.compile_problem(problem) for other in others)


def test_a_kernel_broadcasts_constants_and_sparse_axes():
    xs, ys = np.linspace(-1, 1, 50)[:, None], np.linspace(0, 2, 40)
    kernel = Kernel([sp.sin(x * y) + t, sp.S.One], Signature(space=(x,), fields=(y,)), "test")
    assert np.array_equal(kernel.at(0.5, xs, ys), [np.sin(xs * ys) + 0.5, np.ones((50, 40))])


def test_the_engine_imports_no_sympy(pytester):
    schemes = "absde_sym.engine.error_control.scheme, absde_sym.engine.theta.scheme"
    code = f"import sys, {schemes}; sys.exit('sympy' in sys.modules)"
    assert pytester.runpython_c(code).ret == 0


def test_pulses_are_sought_at_the_true_time_of_a_kinked_delay():
    problem = Problem(sp.tanh(E(Y(sp.Min(t + 0.15, 1)))), T=1, terminal=sp.sin(x))
    arrivals = next(iter(pipeline.models(problem, 1e-4))).pulses.path.arrivals.at(np.array([0.2, 0.9]))
    assert arrivals.ravel() == pytest.approx([0.35, 1])
