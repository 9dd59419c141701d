"""Jumps with several marks that take finitely many values."""

import pytest
from sympy import cos, sin, stats

from absde_sym import Jump, Problem, solve, x


def test_two_coins_need_memory_for_four_values_only():
    first, second = (stats.FiniteRV(name, {1: 0.5, -1: 0.5}) for name in "FG")
    total = stats.FiniteRV("H", {2: 0.25, 0: 0.5, -2: 0.25})
    apart, together = (
        solve(Problem(0, T=1, terminal=cos(x), jumps=[Jump(1, mark * (1 + sin(x) / 4))]), max_memory=0.5)
        for mark in (first + second, total)
    )
    assert not apart.warnings
    assert apart.y0 == pytest.approx(together.y0, abs=1e-6)
