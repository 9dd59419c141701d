"""No result may depend on what a new array happens to hold."""

import numpy as np
import pytest
from sympy import Max, Piecewise, S

from absde_sym import Problem, Y, solve, t


def test_a_delay_that_ends_on_the_start_of_a_reflected_step(monkeypatch):
    problem = Problem(Y(Max(t, S.Half)), T=1, terminal=0, lower=Piecewise((1, t < S.Half), (0, True)))
    empty = np.empty

    def spoiled(*arguments, **options):
        array = empty(*arguments, **options)
        if array.dtype == float:
            array.fill(np.nan)
        return array

    monkeypatch.setattr(np, "empty", spoiled)
    assert solve(problem).y0 == pytest.approx(1, abs=1e-6)
