"""A small solve limits BLAS to one thread, and puts the user's setting back."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy as sp
from helpers import bundled
from threadpoolctl import threadpool_info, threadpool_limits

from absde_sym import Problem, SolverError, ThetaScheme, Y, solve, sweep, t
from absde_sym.numerics.threads import lapack


def counts():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def own_setting():
    lapack()
    with threadpool_limits(3, "blas"):
        yield


@pytest.mark.parametrize("scheme", [None, ThetaScheme(steps=5)])
def test_a_small_solve_uses_one_thread_and_restores_the_setting(scheme):
    seen = []
    solve(bundled("digital"), scheme, progress=lambda task, fraction: seen.append(counts()))
    assert seen[0] == {1} and counts() == {3}


def test_the_setting_survives_a_failure():
    with pytest.raises(SolverError):
        solve(Problem(Y(t) ** 2, T=1, terminal=sp.S(2)))
    assert counts() == {3}


def test_the_setting_survives_solves_that_overlap():
    with ThreadPoolExecutor(3) as pool:
        assert not sweep(bundled("constant_delay"), {"delta": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]}, pool).failures
    assert counts() == {3}
