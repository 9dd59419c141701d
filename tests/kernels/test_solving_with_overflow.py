"""Problems whose data overflows on the way to a moderate value, against quadrature."""

import pytest
import sympy as sp
from helpers import normal_mean
from sympy import cosh, exp, log

from absde_sym import Problem, Y, Z, solve, t, x
from absde_sym.kernels import kernel
from absde_sym.kernels.rewriting import explicit_parts

pytestmark = pytest.mark.usefixtures("no_repair")


@pytest.fixture
def no_repair(monkeypatch):
    """The speed is the same on every platform because no value needs a second evaluation."""
    monkeypatch.setattr(kernel, "mended", lambda *_: pytest.fail("a value needed repair"))


@pytest.mark.parametrize("steepness", [10, 10.0], ids=["whole", "float"])
def test_a_softplus_call(steepness):
    payoff = log(1 + exp(steepness * (x - 100))) / 10
    solution = solve(Problem(0, T=1, terminal=payoff, x0=100, diffusion=x / 5))
    in_logs = (log(1 + exp(10 * (x - 100))) / 10).subs(x, 100 * exp(x))
    assert solution.y0 == pytest.approx(normal_mean(in_logs, -0.02, (-0.03, 0, 0.03), 0.2), rel=1e-6)


@pytest.mark.parametrize("terminal", [log(cosh(100 * x)), log(exp(-90 * x) + exp(120 * x))], ids=str)
def test_y_and_z_of_a_smoothed_kink(terminal):
    solution = solve(Problem(0, T=1, terminal=terminal, x0=0.3))
    wanted = [normal_mean(each, 0.3, (-0.2, 0, 0.2)) for each in (terminal, terminal.diff(x))]
    assert [solution.y0, solution.z0] == pytest.approx(wanted, rel=1e-6)


def test_a_softplus_of_the_solution_ahead():
    """Y stays above 4, where the softplus is Y itself, so the method of steps gives a polynomial."""
    problem = Problem(log(1 + exp(200 * Y(t + 0.2))) / 200, T=1, terminal=4)
    wanted = 4 * sum((1 - (n - 1) / 5) ** n / sp.factorial(n) for n in range(6))
    assert solve(problem).y0 == pytest.approx(float(wanted), rel=1e-6)


def test_a_soft_maximum_of_the_state_and_the_solution():
    generator = log(exp(200 * x) + exp(200 * (x + Z(t)))) / 200
    assert solve(Problem(generator, T=1, terminal=x, x0=4)).y0 == pytest.approx(4 + 4 + 1.5, rel=1e-6)


def test_growth_that_nothing_undoes_is_still_measured():
    assert explicit_parts(exp(3 * x) / (1 + exp(Y(t))), {t, x}) == [exp(3 * x)]
    (part,) = explicit_parts(sp.sqrt(exp(6 * x) + exp(Y(t))), {t, x})
    assert float(log(part.subs(x, 100))) == pytest.approx(300)
