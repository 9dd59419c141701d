"""Reading, drawing and saving a solution with jumps and regimes."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm
from sympy.stats import Normal

from absde_sym import Jump, Problem, ProblemError, by_regime, load_solution, solve, x
from absde_sym.results.plots import sample_states

Q = np.array([[-1.0, 1], [2, -2]])
CHANGES = np.exp([0.5j, -0.2j - 0.045]) - 1
NOISES = np.array([1, 0.5])


def problem():
    jumps = [Jump(1, 0.5), Jump(2, Normal("J", -0.2, 0.3))]
    return Problem(
        0, T=1, terminal=sp.sin(x), diffusion=by_regime(*NOISES), jumps=jumps, regimes=Q, regime0=1
    )


@pytest.fixture(scope="module")
def solution():
    return solve(problem(), tol=1e-5)


def check(solution):
    waves = expm(0.6 * (Q + np.diag(CHANGES @ [1, 2] - NOISES**2 / 2))).sum(axis=1) * np.exp(0.7j)
    close = {"abs": 2e-5}
    assert [solution.y(0.4, 0.7, regime=0), solution.y(0.4, 0.7)] == pytest.approx(waves.imag, **close)
    assert [solution.z(0.4, 0.7, k) for k in (0, 1)] == pytest.approx(NOISES * waves.real, **close)
    assert [solution.u(0.4, 0.7, source=k) for k in (0, 1)] == pytest.approx(
        (waves[1] * CHANGES).imag, **close
    )
    assert solution.u(0.4, 0.7, source=1, regime=0) == pytest.approx((waves[0] * CHANGES[1]).imag, **close)
    assert solution.u(0.4, 0.7, size=0.5) == pytest.approx((waves[1] * CHANGES[0]).imag, **close)
    assert solution.u(0.4, 0.7, regime=0) == pytest.approx((waves[0] - waves[1]).imag, **close)
    assert solution.y0 == solution.y(0, 0) and solution.to_dict()["regime0"] == 1


def test_queries(solution):
    check(solution)


def test_a_saved_solution_keeps_regimes_and_u(solution, tmp_path):
    solution.save(tmp_path / "u.npz")
    check(load_solution(tmp_path / "u.npz"))


def test_a_file_of_version_3_opens_whole():
    saved = load_solution(Path(__file__).parents[1] / "data" / "solution_v3.npz")
    check(saved)
    assert len(saved.plot_paths(count=2).axes) == 4
    plt.close("all")


def test_a_file_with_an_unknown_feature_asks_for_an_upgrade(solution, tmp_path):
    solution.save(path := tmp_path / "u.npz")
    arrays = dict(np.load(path))
    header = json.loads(bytes(arrays["header"]))
    header["features"].append("holography")
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(ProblemError, match="holography, which this release lacks"):
        load_solution(path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "which change"),
        ({"source": 2}, "no source 2"),
        ({"regime": 2}, "no regime 2"),
        ({"source": 0, "size": 1}, "not both"),
    ],
)
def test_a_change_that_does_not_exist(solution, options, words):
    with pytest.raises(ProblemError, match=words):
        solution.u(0, 0, **options)


def test_figures_and_datasets_have_every_regime(solution):
    titles = [axes.get_title() for axes in solution.plot().axes if axes.get_title()]
    assert titles[:2] == ["Y, regime 0", "Y, regime 1"] and titles[-1] == "mean U, source 1, regime 1"
    plt.close("all")
    data = solution.to_xarray(3, 5)
    assert data.U.dims == ("regime", "t", "x", "source")
    assert data.Y.sel(regime=0, t=0.5).values == pytest.approx(solution.y(0.5, data.x.values, regime=0))


def test_sample_paths_jump_and_switch(solution):
    _, states, regimes = sample_states(solution, 4000, seed=1)
    assert regimes[-1].mean() == pytest.approx(expm(Q)[1, 1], abs=0.03)
    calm = 1 / 3 + 2 * (1 - np.exp(-3)) / 9
    assert states[-1].mean() == pytest.approx(0.1, abs=0.05)
    assert states[-1].var() == pytest.approx(1 - 0.75 * calm + 0.25 + 0.26, abs=0.1)
