"""A simulation prints, plots, sweeps and saves like any other solution."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from matplotlib import pyplot

import absde_sym as ab
from absde_sym import MonteCarlo, Problem, Y, by_regime, solve, t, x

QUICK = MonteCarlo(paths=4000, steps=8)
K = sp.Symbol("k")
XS, (WIDE_Y,), _ = ab.variables(1, 20)
WIDE = Problem(-K * WIDE_Y(t), T=1, terminal=sp.sin(sum(XS) / 5), x0=[0.2] * 20, parameters={K: 0.5})
PUT = Problem(
    -0.1 * Y(t),
    T=1,
    terminal=sp.Max(1 - x, 0),
    lower=sp.Max(1 - x, 0),
    exercise=[0.5, 1],
    x0=1,
    drift=0.1 * x,
    diffusion=by_regime(0.2, 0.4) * x,
    regimes=[[-1, 1], [1, -1]],
)
uncovered = pytest.mark.filterwarnings("ignore:Away from")


@pytest.fixture(scope="module")
def wide():
    return solve(WIDE, QUICK)


@pytest.fixture(scope="module")
def put():
    return solve(PUT, QUICK)


def test_only_the_start_is_read_without_a_warning(wide):
    assert wide.y(0, wide.x0) == wide.y0 and np.array_equal(wide.z(0, wide.x0), wide.z0)
    times, at = np.array([0.3, 0.5, 1]), np.full(20, 0.1)
    with pytest.warns(ab.AccuracyWarning, match="do not cover"):
        y, z = wide.y(times, at), wide.z(times, at)
    size = np.exp(-0.9 * (1 - times))
    assert y[:, 0] == pytest.approx(size * np.sin(0.4), abs=0.03)
    assert z.shape == (3, 1, 20) and z[:, 0, 7] == pytest.approx(size * np.cos(0.4) / 5, abs=0.03)
    with pytest.raises(ab.ProblemError, match=r"of x\[0\]. Widen"):
        wide.y(0, np.full(20, 9))


@uncovered
def test_regimes_and_contact(put):
    assert put.contact([0.5, 0.5, 0.6], [0.6, 1.2, 0.6]).tolist() == [-1, 0, 0]
    assert put.y(0.5, 0.6) == pytest.approx(0.4)
    assert put.u(0.25, 1, regime=1) > 0.01
    assert put.to_xarray(3, 5)["contact"].shape == (2, 3, 5)


def test_it_prints_its_estimate_and_not_a_hundred_numbers(wide, put):
    text = str(wide.table())
    assert "99% confidence" in text and "4000 paths, seed 0" in text and "Z0[0]" not in text
    assert "Z0=" in repr(put)
    stats = json.loads(json.dumps(wide.to_dict()))["stats"]
    assert stats["errors"].keys() == {"sampling", "steps", "regression"}


def test_it_plots(wide, put):
    for figure, panels in (wide.plot(), 2), (wide.plot_paths(), 2), (put.plot(), 4), (put.plot_paths(), 2):
        assert sum(bool(axes.get_title()) for axes in figure.axes) == panels
        assert "does not cover" in figure.get_suptitle()
        pyplot.close(figure)


@uncovered
def test_it_saves(wide, put, tmp_path):
    for solution in wide, put:
        solution.save(tmp_path / "a.npz")
        loaded = ab.load_solution(tmp_path / "a.npz")
        assert loaded.to_dict() == solution.to_dict()
        assert loaded.z(0.3, solution.x0) == pytest.approx(solution.z(0.3, solution.x0), rel=1e-9)
    with np.load(tmp_path / "a.npz") as archive:
        np.savez(tmp_path / "b.npz", **{**archive, "fit": archive["fit"][:-9]})
    with pytest.raises(ab.ProblemError, match="damaged"):
        ab.load_solution(tmp_path / "b.npz")


@uncovered
def test_a_saved_simulation_still_loads():
    loaded = ab.load_solution(Path(__file__).parents[1] / "data/simulation_v3.npz")
    assert loaded.y(0.3, [0.9, 1.1], regime=1) == pytest.approx([0.133628347, 0.056500231], rel=1e-6)


def test_it_sweeps(wide, tmp_path):
    study = ab.sweep(WIDE, {K: [0.5, 1]}, scheme=QUICK)
    assert study[0].y0 == wide.y0 and study.table().header == ["k", "Y0[0]", "status"]
    assert study.to_xarray()["z0"].shape == (2, 1, 20)
    pyplot.close(study.plot())
    study[0].solution.save(tmp_path / "a.npz")
    with pytest.raises(ab.ProblemError, match="keep_dense"):
        ab.load_solution(tmp_path / "a.npz").y(0.5, wide.x0)
