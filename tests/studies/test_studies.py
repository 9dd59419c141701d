import multiprocessing
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from helpers import LOCAL_CLUSTER, bundled

from absde_sym import (
    AccuracyWarning,
    Problem,
    ProblemError,
    SolverError,
    ThetaScheme,
    Y,
    convergence,
    sweep,
    t,
    variables,
    x,
)

a, b = sp.symbols("a b")
RICCATI = Problem(a * Y(t) ** 2, T=1, terminal=b, parameters={a: 0, b: 1})


def compilations():
    from absde_sym.compiler.pipeline import compile_equation

    return compile_equation.cache_info().misses


def check_sweep(executor):
    with pytest.warns(AccuracyWarning, match="1 of 6 points failed"):
        study = sweep(RICCATI, {a: [-1, 0.25, 0.8], "b": np.array([1, 2])}, executor, tol=1e-8)
    assert [point.y0 for point in study[:5]] == pytest.approx([1 / 2, 2 / 3, 4 / 3, 4, 5], rel=1e-8)
    assert [point.parameters for point in study.failures] == [{"a": 0.8, "b": 2}]
    with pytest.raises(SolverError, match="blows up at t = 0.375"):
        _ = study[5].y0
    return study


def test_a_sweep_keeps_the_points_that_solve():
    study = check_sweep(None)
    data = study.to_xarray()
    assert data.y0.sel(a=0.25, b=2) == pytest.approx(4) and np.isnan(data.y0.sel(a=0.8, b=2))
    assert "blows up" in data.error.sel(a=0.8, b=2).item()
    assert study.to_csv().splitlines()[1].startswith("-1,1,0.50000000,")


def test_threads():
    with ThreadPoolExecutor(2) as pool:
        check_sweep(pool)


def test_a_worker_process_compiles_once():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        check_sweep(pool)
        assert pool.submit(compilations).result() == 1


def test_a_dask_cluster(cluster):
    from distributed import Client

    problem = bundled("hu_jiang_2")
    with Client(cluster, set_as_default=False) as client:
        check_sweep(client.get_executor())
        check_sweep(client)
        assert max(client.run(compilations).values()) == 1
        remote = convergence(problem, [10, 20], executor=client.get_executor())
    assert remote.y_errors == pytest.approx(convergence(problem, [10, 20]).y_errors)


def test_sweep_options():
    calls = []
    options = {"scheme": ThetaScheme(steps=50), "progress": lambda _, done: calls.append(done)}
    kept, dropped = (sweep(RICCATI, {a: [-1, 0]}, keep_dense=keep, **options) for keep in (True, False))
    assert kept[0].solution.y(0.5, 0) == pytest.approx(2 / 3, abs=1e-4) and calls == [0.5, 1] * 2
    with pytest.raises(ProblemError, match="keep_dense"):
        dropped[0].solution.y(0.5, 0)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ({"c": [1]}, {}, "no parameter c"),
        ({a: [1], "a": [2]}, {}, "twice"),
        ({a: 1}, {}, "list of numbers"),
        ({a: range(10**9)}, {}, "limit"),
        ({a: [1]}, {"tol": -1}, "tol"),
        ({a: [1]}, {"executor": 2}, "executor"),
    ],
)
def test_a_bad_sweep_is_refused(values, options, words):
    with pytest.raises(ProblemError, match=words):
        sweep(RICCATI, values, **options)


def test_convergence_verifies_first():
    wrong = Problem(Y(t), T=1, exact=sp.sin(x), x0=1)
    with pytest.raises(ProblemError, match="refuted.*force"):
        convergence(wrong, [10, 20])
    assert abs(convergence(wrong, [10, 20], force=True).y_rate) < 0.1


def test_convergence_without_exact_says_so():
    study = convergence(bundled("constant_delay"), steps=[20, 40, 80])
    assert study.reference == "finer solution" and "finer solution" in str(study)
    assert study.y_rate == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("name", ["y0", "z0", "error", "error_estimate"])
def test_a_parameter_may_have_the_name_of_a_result(name):
    own, other = sp.Symbol(name), sp.Symbol(f"{name}_parameter")
    problem = Problem(other, T=1, terminal=own, parameters={own: 0, other: 0})
    data = sweep(problem, {own: [1, 2]}).to_xarray()
    assert data.y0.sel({f"{name}_parameter": 2}) == pytest.approx(2)
    both = sweep(problem, {own: [1], other: [3]}).to_xarray()
    assert both.y0.dims == (f"{name}_parameter_parameter", f"{name}_parameter")


def test_a_parameter_is_renamed_only_if_it_clashes():
    noise, (_, ys, _) = sp.Symbol("noise"), variables(2, 1)
    single = Problem(0, T=1, terminal=noise, parameters={noise: 0})
    system = Problem([ys[1](t), 0], T=1, terminal=[0, noise], parameters={noise: 0})
    assert sweep(single, {noise: [1]}).to_xarray().z0.dims == ("noise",)
    assert sweep(system, {noise: [1]}).to_xarray().z0.dims == ("noise_parameter", "equation", "noise")


def test_a_cluster_with_no_workers_is_not_awaited_for_ever(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr("absde_sym.running.WORKER_WAIT_SECONDS", 0)
    with LocalCluster(n_workers=0, **LOCAL_CLUSTER) as empty, Client(empty, set_as_default=False) as client:
        for executor in client, client.get_executor():
            with pytest.raises(SolverError, match="no workers"):
                sweep(RICCATI, {a: [0]}, executor)


def test_points_that_finished_before_the_workers_left_are_kept(monkeypatch):
    class Deserted(Executor):
        """Like Dask's executor for a cluster whose last worker leaves after one task."""

        _client = SimpleNamespace(nthreads=dict, cluster=None)

        def submit(self, task, values):
            future = Future()
            if values == {"b": 3}:
                future.set_result(task(values))
            return future

    monkeypatch.setattr("absde_sym.running.WORKER_WAIT_SECONDS", 0)
    with pytest.warns(AccuracyWarning, match="1 of 2 points.*no workers"):
        assert sweep(RICCATI, {b: [3, 4]}, Deserted())[0].y0 == pytest.approx(3)
