"""One seed gives one result, whoever does the work."""

from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from distributed import Client

from absde_sym import MonteCarlo, Problem, solve, t, variables

XS, (Y,), (Z,) = variables(1, 4)
PROBLEM = Problem(sp.sin(Y(t + 0.25)) + abs(Z[0](t)), T=0.5, terminal=sp.cos(sum(XS) / 2), x0=[0] * 4)
SCHEME = MonteCarlo(paths=30_000, steps=4, seed=7)


@pytest.fixture(scope="module")
def alone():
    return solve(PROBLEM, SCHEME)


def assert_same(a, b):
    assert np.array_equal(a.at_start, b.at_start) and a.error_estimate == b.error_estimate


def test_threads_change_nothing_and_a_seed_does(alone):
    with ThreadPoolExecutor(3) as pool:
        assert_same(solve(PROBLEM, SCHEME, executor=pool), alone)
    assert solve(PROBLEM, MonteCarlo(paths=30_000, steps=4, seed=8)).y0 != alone.y0


def test_what_a_broken_pool_leaves_is_done_here(alone):
    class Breaking(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *args):
            self.tasks += 1
            if self.tasks > 10:
                raise BrokenExecutor
            return super().submit(*args)

    with Breaking(2) as pool:
        assert_same(solve(PROBLEM, SCHEME, executor=pool), alone)
    assert pool.tasks > 10


def test_a_cluster_that_loses_a_worker_changes_nothing(alone, cluster):
    with Client(cluster, set_as_default=False) as client:
        doomed = [cluster.workers[0].process.process]

        def lose_one(task, fraction):
            if task.startswith("sampling") and doomed:
                doomed.pop().kill()

        assert_same(solve(PROBLEM, SCHEME, executor=client, progress=lose_one), alone)
    assert not doomed
