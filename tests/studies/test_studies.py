import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from helpers import bundled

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
