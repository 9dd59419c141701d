"""Tables 1 and 2 of Hu and Jiang, "Explicit θ-Schemes for Solving Anticipated Backward Stochastic
Differential Equations". The file in data/ holds their errors."""

import csv
from itertools import groupby
from pathlib import Path

import pytest
from baseline import solve_directly
from helpers import bundled, slope

from absde_sym import ThetaScheme, convergence, solve

ROWS = list(csv.DictReader((Path(__file__).parents[1] / "data/hu_jiang_tables.csv").read_text().splitlines()))
COLUMNS = {
    key: list(rows)
    for key, rows in groupby(ROWS, lambda row: (row["example"], *(float(row[f"theta{i}"]) for i in "123")))
}


def test_the_tables_are_complete():
    assert 2 * sum(map(len, COLUMNS.values())) == 120


@pytest.mark.parametrize("key", COLUMNS, ids=str)
def test_errors_and_rates_match_the_paper(key):
    rows, (example, *theta) = COLUMNS[key], key
    steps = [int(row["steps"]) for row in rows]
    study = convergence(bundled(f"hu_jiang_{example}"), steps, theta)
    for errors, rate, column in (study.y_errors, study.y_rate, "y"), (study.z_errors, study.z_rate, "z"):
        printed = [float(row[f"{column}_error"]) for row in rows]
        assert errors == pytest.approx(printed, rel=2e-3)
        assert rate == pytest.approx(slope(steps, printed), abs=0.01)
    assert min(study.y_rate, study.z_rate) == pytest.approx(study.series[0].order, abs=0.1)


def test_the_tuned_engine_is_the_direct_scheme():
    solution = solve(bundled("hu_jiang_2"), ThetaScheme(steps=28))
    assert (solution.y0, solution.z0) == pytest.approx(solve_directly(28), abs=5e-7)
