"""Free boundaries with something that happens far more quickly than the usual steps."""

import math

import pytest
import sympy as sp
from sympy import Heaviside, Max, exp, tanh

from absde_sym import Jump, Problem, SolverError, Y, by_regime, solve, t, variables, x

WIDTH, MIDDLE = sp.Rational(1, 10**5), sp.S.Half


def pulse(at):
    """Its area is one, and it vanishes at its centre, which is a breakpoint."""
    s = (t - at) / WIDTH
    return 2 * s**2 * exp(-(s**2)) / WIDTH / sp.sqrt(sp.pi)


@pytest.mark.parametrize(
    ("generator", "arguments", "y0"),
    [
        (10**4 * Max(1 - Y(t), 0), {}, 1),
        (10**10 * Max(1 - Y(t), 0), {}, 1),
        (-(10**7) * Max(Y(t) + 2, 0), {}, -2),
        (10**7 * Max(-x - Y(t), 0), {}, 1 / math.sqrt(2 * math.pi)),
        (10**7 * Max(Heaviside(MIDDLE - t) - Y(t), 0), {}, 1),
        (10**9 * Max(1 - Y(t), 0) ** 2, {"upper": 9}, 1),
        (0, {"lower": (1 + tanh((MIDDLE - t) / WIDTH)) / 2}, 1),
        (0, {"lower": 1 - exp((t - 1) / WIDTH)}, 1),
        (pulse(MIDDLE), {"lower": -5}, 1),
        (Y(t + 1), {"lower": -5, "terminal": pulse(1 + MIDDLE)}, 1),
    ],
)
def test_a_sudden_move_has_its_true_size(generator, arguments, y0):
    solution = solve(Problem(generator, T=1, **{"terminal": 0} | arguments), tol=1e-3)
    assert solution.y0 == pytest.approx(y0, abs=1e-3)


BURST = 1000 * exp(-((1000 * (t - 0.37)) ** 2)) / sp.sqrt(sp.pi)


@pytest.mark.parametrize(
    ("arguments", "y0"),
    [
        ({"terminal": by_regime(0, 1), "regimes": [[-BURST, BURST], [0, 0]]}, 1 - 1 / math.e),
        (
            {"terminal": sp.cos(x), "jumps": Jump(BURST, 1)},
            math.exp(math.cos(1) - 1.5) * math.cos(math.sin(1)),
        ),
        ({"terminal": sp.cos(x), "diffusion": sp.sqrt(1 + BURST)}, math.exp(-1)),
    ],
)
def test_a_burst_of_the_state_has_its_true_size(arguments, y0):
    assert solve(Problem(0, T=1, lower=-2, **arguments), tol=1e-3).y0 == pytest.approx(y0, abs=1e-3)


def test_a_layer_that_rounding_hides_is_refused():
    with pytest.raises(SolverError, match="write a penalty as lower"):
        solve(Problem(10**15 * Max(1 - Y(t), 0), T=1, terminal=0), tol=1e-3)


def test_a_penalty_between_two_equations_that_start_equal():
    _, (first, second), _ = variables(2, 1)
    problem = Problem([10**4 * Max(second(t) - first(t), 0), 1], T=1, terminal=[0, 0])
    assert solve(problem, tol=1e-5).y0 == pytest.approx([1 - 1e-4, 1], abs=1e-5)
