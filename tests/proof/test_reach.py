"""The state's range and boundaries, against the textbook classification."""

import subprocess
import sys

import pytest
from sympy import Abs, Max, Rational, cos, oo, sqrt

from absde_sym import Problem, t, x
from absde_sym.proof.algebra.conditions import Conditions
from absde_sym.proof.states.reach import state_of
from absde_sym.proof.states.state import Boundary

UNREACHED, REFLECTING, ABSORBING = Boundary.UNREACHED, Boundary.REFLECTING, Boundary.ABSORBING


def state(drift, diffusion):
    return state_of(
        Problem(0, T=1, terminal=0, x0=0.5, drift=drift, diffusion=diffusion)._equation, Conditions()
    )


@pytest.mark.parametrize(
    ("drift", "diffusion", "ends"),
    [
        (0, 2 + cos(x), [(-oo, UNREACHED), (oo, UNREACHED)]),
        (x, (1 + t) * x, [(0, UNREACHED), (oo, UNREACHED)]),
        (0, sqrt(x), [(0, ABSORBING), (oo, UNREACHED)]),
        (0, sqrt(Max(x, 0)), [(0, ABSORBING), (oo, UNREACHED)]),
        (Rational(199, 100), 2 * sqrt(x), [(0, REFLECTING), (oo, UNREACHED)]),
        (2, 2 * sqrt(Abs(x)), [(0, UNREACHED), (oo, UNREACHED)]),
        (1 / x, 1, [(0, UNREACHED), (oo, UNREACHED)]),
        (-1, x, [(-oo, UNREACHED), (oo, UNREACHED)]),
        (0, x - 3, [(-oo, UNREACHED), (3, UNREACHED)]),
        (1 - x, sqrt(x * (1 - x)), [(0, UNREACHED), (1, ABSORBING)]),
        (0, x * (1 - x), [(0, UNREACHED), (1, UNREACHED)]),
    ],
)
def test_fellers_test(drift, diffusion, ends):
    found = state(drift, diffusion)
    assert found.fills and not found.fault
    assert [(end.at, end.boundary) for end in found.ends] == ends


@pytest.mark.parametrize(
    ("drift", "diffusion"), [(x**2, 1), (-1, sqrt(x)), (1 / (4 * x), 1), (0, sqrt(x - 2))]
)
def test_a_state_that_explodes_or_leaves_its_domain_has_a_fault(drift, diffusion):
    assert state(drift, diffusion).fault


@pytest.mark.parametrize("dimension", [3, 5])
def test_the_negative_moments_of_a_bessel_process(dimension):
    zero = state(Rational(dimension - 1, 2) / x, 1).ends[0]
    assert (zero.path_moments, zero.moments) == (dimension - 2, dimension)


def test_the_verifier_loads_no_solver():
    script = "import sys, absde_sym.proof.verifying, absde_sym.proof.manufacturing; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "absde_sym.proof.claims" in loaded
    assert "absde_sym.engine" not in loaded and "absde_sym.compiler.pipeline" not in loaded
