import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import obstacle_references as oref
import pytest
from helpers import bundled

from absde_sym import AccuracyWarning, ThetaScheme, load_solution, solve, sweep

AMERICAN = oref.American(oref.Put(100, 0.03, 0, 0.15, 1))


@pytest.fixture(scope="module")
def solution():
    return solve(bundled("american_put"), tol=1e-5)


@pytest.mark.parametrize("time", [0, 0.4, 0.9])
def test_contact_ends_at_the_boundary(solution, time):
    assert solution.contact(time, AMERICAN.boundary(time) + np.array([-0.2, 0.2])).tolist() == [-1, 0]


@pytest.mark.parametrize("scheme", [None, ThetaScheme(steps=20)])
def test_dense_output_never_crosses_the_obstacle(scheme):
    found = solve(bundled("american_put"), scheme)
    times, states = np.linspace(0, 1, 77)[:, None], np.linspace(*found.region, 1001)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        assert np.all(found.y(times, states) >= np.maximum(100 - states, 0))


def test_a_value_beside_the_boundary_is_right_or_warns(solution):
    for time in 0, 0.3, 0.95:
        for state in AMERICAN.boundary(time) + np.array([-1, 0.01, 0.3, 5]):
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = solution.z(time, state)
            assert caught or found == pytest.approx(0.15 * AMERICAN(time, state)[1], rel=1e-5, abs=1e-5)


def test_a_bermudan_is_in_contact_only_at_its_dates():
    assert solve(bundled("bermudan_put"), tol=1e-4).contact([0.5, 0.51], 28).tolist() == [-1, 0]


def test_saving_keeps_contact_and_the_boundary(solution, tmp_path):
    solution.save(tmp_path / "u.npz")
    loaded = load_solution(tmp_path / "u.npz")
    assert loaded.to_xarray().contact.equals(solution.to_xarray().contact)
    assert loaded.plot().axes[0].get_legend_handles_labels()[1] == ["lower boundary"]
    plt.close("all")


def test_a_saved_file_with_an_obstacle_opens():
    loaded = load_solution(Path(__file__).parent.parent / "data" / "solution_v3_obstacles.npz")
    assert loaded.contact(0.5, [75, 100]).tolist() == [-1, 0]
    assert (loaded.y(0.5, 75), loaded.y0) == pytest.approx((25, 4.791922), abs=1e-6)


def test_a_sweep_over_an_obstacle():
    points = sweep(bundled("american_put"), {"K": [100, 150]}, tol=1e-4)
    assert [point.y0 for point in points] == pytest.approx([4.820644, 50], rel=1e-4)
