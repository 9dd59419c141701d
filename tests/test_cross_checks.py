"""A quick sample of the laws and the comparisons in `benchmarks/cross_checks.py`."""

import cross_checks
import pytest
import sympy as sp
from families import Dice
from hypothesis import Phase, given, reject, settings
from hypothesis import strategies as st

from absde_sym import AccuracyWarning, CVaR, SolverError, VaR, t


def is_quick(seed):
    """One factor and no integral, with at most one of jumps, regimes and obstacles."""
    features, model = cross_checks.mixed(Dice(seed))
    is_plain = not model.generator.has(CVaR, VaR, cross_checks.SPAN) and not model.generator.has(sp.Abs)
    is_plain &= not sp.Matrix(model.diffusion).has(t)
    return len(model.x) == 1 and is_plain and features.count(",") <= 1


SEEDS = st.integers(0, 10**6).filter(is_quick)
FEW = settings(max_examples=settings.default.max_examples // 8, phases=[Phase.generate])


def share(check, seed):
    model = cross_checks.mixed(dice := Dice(seed))[1]
    return check(dice, model, cross_checks.start(model))


def assert_agrees(check, seed):
    try:
        found = share(check, seed)
    except (AccuracyWarning, SolverError):
        reject()
    if found is None:
        reject()
    assert found <= 1


@pytest.mark.parametrize(
    "law",
    [law for law in cross_checks.LAWS if law is not cross_checks.permuted],
    ids=lambda law: law.__name__,
)
@FEW
@given(SEEDS)
def test_a_law_holds(law, seed):
    assert_agrees(cross_checks.by_law(law), seed)


@FEW
@given(SEEDS)
def test_the_theta_scheme_agrees(seed):
    assert_agrees(cross_checks.by_steps, seed)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_simulation_agrees(seed):
    assert share(cross_checks.by_simulation, seed) <= 1


@pytest.mark.parametrize("seed", [8, 16])
def test_the_order_of_the_axes_does_not_matter(seed):
    assert share(cross_checks.by_law(cross_checks.permuted), seed) <= 1
