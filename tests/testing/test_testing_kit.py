import runpy
import sys
from types import ModuleType

import pytest
import sympy as sp
from helpers import bundled
from hypothesis import given, settings

import absde_sym
from absde_sym import Problem, Y, Z, t, x
from absde_sym.testing import (
    assert_converges,
    assert_solves,
    assert_verifies,
    delays,
    lipschitz_generators,
    manufactured_jump_problems,
    smooth_solutions,
)


def test_assertions_fail_when_they_should():
    with pytest.raises(AssertionError, match="refuted"):
        assert_verifies(Problem(1, T=1, exact=x))
    with pytest.raises(AssertionError, match="rate is 0.9"):
        assert_converges(bundled("hu_jiang_2"), 2, theta=(1, 1, 1))
    assert assert_converges(bundled("hu_jiang_2"), 1, theta=(1, 1, 1)).verdict


@given(delays(T=2), lipschitz_generators(), smooth_solutions())
def test_strategies_give_valid_parts(delay, generator, exact):
    assert Problem(Y(t + delay), T=2, terminal=exact).S >= 0
    assert Problem(generator, T=1, exact=exact).generator.has(sp.Function)
    assert exact.free_symbols == {t, x} and not exact.has(Y(t), Z(t))


def test_every_problem_in_a_folder_is_its_own_test(pytester, module, tmp_path):
    module("right = Problem(0, T=1, exact=x)\nwrong = Problem(1, T=1, exact=x)", "pair.py")
    module("problem = Problem(Y(t + 1), T=1, terminal=x)", "unknown.py")
    module("problem = Problem(x^2, T=1, terminal=x)", "broken.py")
    result = pytester.runpytest_subprocess("--absde-problems", tmp_path)
    result.assert_outcomes(passed=2, failed=2)
    result.stdout.fnmatch_lines_random(["*pair.py:wrong*", "*broken.py, line 3*", "*refuted*"])


def test_tests_name_the_folder_and_a_tilde_is_the_home_folder(pytester, module, home):
    for folder, end in ("a", "x"), ("b", "x**2"):
        module("from _end import end\np = Problem(0, T=1, terminal=end, exact=x)", f"home/{folder}/m.py")
        module(f"end = {end}", f"home/{folder}/_end.py")
    result = pytester.runpytest_subprocess("--absde-problems=~")
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(["*_ b/m.py:p _*"])


def test_the_plugin_needs_nothing_that_an_old_pytest_lacks(monkeypatch):
    monkeypatch.setitem(sys.modules, "pytest", ModuleType("pytest"))
    plugin = runpy.run_path(absde_sym.__path__[0] + "/pytest_plugin.py")
    # These two hooks have had the same arguments in every version.
    assert {name for name in plugin if name.startswith("pytest_")} == {"pytest_addoption", "pytest_configure"}


@settings(max_examples=6)
@given(manufactured_jump_problems())
def test_manufactured_jump_problems_are_proved_and_solved(problem):
    assert_verifies(problem, allow_numerical=False)
    exact = problem._equation.regimes[problem.regime0].exact[0].subs({t: 0, x: problem.x0})
    assert assert_solves(problem, 1e-6).y0 == pytest.approx(float(exact), abs=1e-6)
