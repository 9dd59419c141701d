"""A family of states, defined here and nowhere in the package, that both solvers then use."""

import numpy as np
import pytest
import references
import sympy as sp

from absde_sym import Problem, ThetaScheme, Y, solve, t, x
from absde_sym.engine.grids.chart import Chart
from absde_sym.engine.states import families
from absde_sym.engine.states.gaussian_transition import GaussianTransition
from absde_sym.engine.states.operator import Coefficients
from absde_sym.engine.states.state import State


class Hyperbolic(State):
    """X = sinh(W), which solves dX = X/2 dt + √(1 + X²) dW."""

    constant_drift = np.zeros(1)
    convolves = True

    @classmethod
    def accepts(cls, dynamics):
        at = np.linspace(-9, 9, 20)
        line = dynamics.d == 1 and dynamics.homogeneous
        return line and np.allclose(dynamics.coefficients.at(0, at), [at / 2, np.hypot(1, at)])

    def __init__(self, dynamics):
        super().__init__(dynamics)
        self.chart = Chart(("sinh",), np.zeros(1), np.ones(1), np.arcsinh(dynamics.x0), np.eye(1))

    def coefficients(self, time, xi):
        return Coefficients([0.0], 1.0)

    def region(self, deviations):
        ends = deviations * np.sqrt(self.dynamics.T) * np.array([-1, 1])
        return self.chart.to_x([ends])[0][:, None]

    def reach(self, box, deviations):
        return box + np.sqrt(self.dynamics.horizon) * deviations[:, None, None] * np.array([[-1], [1]])

    def transition(self, grid, precision):
        if grid.warp:
            return super().transition(grid, precision)

        def moments(start, end):
            return np.eye(1), np.zeros(1), (end - start) * np.eye(1)

        return GaussianTransition(self.dynamics, grid, precision, moments, self.constant_drift)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(families, "FAMILIES", [Hyperbolic, *families.FAMILIES])


def hyperbolic(generator, terminal):
    return Problem(generator, T=1, terminal=terminal, x0=0.7, drift=x / 2, diffusion=sp.sqrt(1 + x**2))


@pytest.mark.parametrize(("scheme", "error"), [(None, 1e-6), (ThetaScheme(steps=100), 1e-4)])
def test_both_solvers_use_it(scheme, error):
    solution = solve(hyperbolic(Y(t + 0.3), sp.sin(sp.asinh(x))), scheme)
    amplitude = references.linear_delay_ode(-0.5, [np.exp(-0.15)], [0.3], 1)(0)
    assert solution.y0 == pytest.approx(amplitude * np.sin(np.arcsinh(0.7)), abs=error)
    assert solution.region == pytest.approx(np.sinh(np.arcsinh(0.7) + np.array([-3, 3])))


def test_it_does_what_the_general_family_refuses():
    """A term that joins the present and two later times needs an exact transition."""
    noise = sp.cos(Y(t + 1) * Y(t + 1.5) * Y(t) / 8)
    brownian = solve(Problem(noise, T=1, terminal=sp.tanh(x), x0=np.arcsinh(0.7)), tol=1e-4)
    solution = solve(hyperbolic(noise, x / sp.sqrt(1 + x**2)), tol=1e-4)
    assert solution.y0 == pytest.approx(brownian.y0, abs=2e-4)
