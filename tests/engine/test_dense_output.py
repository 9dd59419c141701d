"""Dense output near expiry, which is refined only when it is read."""

import pickle

import numpy as np
import pytest
from helpers import bundled
from scipy.special import ndtr

from absde_sym import AccuracyWarning, load_solution, solve, sweep
from absde_sym.engine.error_control.passes import Passes


@pytest.fixture
def passes(monkeypatch):
    made, advance = [], Passes.advance
    monkeypatch.setattr(Passes, "advance", lambda *arguments: made.append(1) or advance(*arguments))
    return made


def test_only_a_reader_pays_for_it_and_only_once(passes):
    solution = solve(bundled("digital"))
    start, text, count = (solution.y0, solution.z0), repr(solution), solution.stats["passes"]
    assert solution.to_dict() and solution.table() and len(passes) == count
    assert (solution.y(0, 100), solution.z(0, 100)) == start
    refined = len(passes)
    assert refined > count and solution.trusted_until >= 0.99
    assert len(passes) == refined and repr(solution) == text


def test_a_sweep_does_not_pay_for_it(passes):
    (point,) = sweep(bundled("digital"), {"K": [105]})
    assert len(passes) == point.solution.stats["passes"]


def test_a_saved_or_pickled_solution_has_it(tmp_path):
    solution, at = solve(bundled("digital")), np.linspace(95, 115, 41)
    solution.save(tmp_path / "digital.npz")
    wanted = np.exp(-0.03 * 0.03) * ndtr((np.log(at / 105) + 0.01 * 0.03) / (0.2 * np.sqrt(0.03)))
    for copy in (
        load_solution(tmp_path / "digital.npz"),
        pickle.loads(pickle.dumps(solve(bundled("digital")))),
    ):
        assert (copy.y0, copy.z0) == (solution.y0, solution.z0)
        assert np.array_equal(copy.y(0.97, at), solution.y(0.97, at))
        assert copy.y(0.97, at) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("name", ["bergman_spread", "initial_margin_call"])
def test_y_meets_the_tolerance_for_most_of_the_trade(name):
    solution, finer = (solve(bundled(name), tol=tol) for tol in (1e-6, 1e-7))
    times, at = np.linspace(0, 0.95 * solution.T, 20)[:, None], np.linspace(*solution.region, 101)
    assert solution.y(times, at) == pytest.approx(finer.y(times, at), rel=1e-6, abs=1e-6)


def test_z_says_on_its_own_where_it_does_not():
    solution = solve(bundled("bergman_spread"))
    assert solution.y_trusted_until >= 0.95 * solution.T > (solution.trusted_until or 0)
    with pytest.warns(AccuracyWarning, match="^Z at t = 0.2 may be off"):
        solution.z(0.2, 100)


def test_two_dimensions():
    solution, prices = solve(bundled("margrabe_exchange"), tol=1e-4), np.linspace(80, 125, 46)
    deviation = np.sqrt(0.07 * 0.1)
    d = np.log(prices / 100) / deviation + deviation / 2
    got = solution.y(0.9, np.column_stack([prices, 100 + 0 * prices]))[:, 0]
    assert got == pytest.approx(prices * ndtr(d) - 100 * ndtr(d - deviation), rel=1e-4, abs=1e-4)
