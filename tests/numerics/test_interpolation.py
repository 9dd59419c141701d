"""Interpolation, quadrature and convolution weights: what each reproduces exactly, and its order."""

from math import prod

import numpy as np
import pytest
from helpers import slope
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import norm

from absde_sym.engine.grids.warp import Warp
from absde_sym.numerics.gaussian_weights import gaussian_weights, spline_weights
from absde_sym.numerics.heaviside import corrected_weights
from absde_sym.numerics.interpolation import Resampler, interpolate
from absde_sym.numerics.oversampling import Oversampler
from absde_sym.numerics.polynomials import gauss_hermite
from absde_sym.numerics.stencil import Stencil

numbers = st.floats(-2, 2)
cubics = st.tuples(numbers, numbers, numbers, numbers).map(np.polynomial.Polynomial)
seeds = st.integers(0, 2**31).map(np.random.default_rng)


def spline_at(values, shift, axis=0):
    """The θ-scheme's spline, read `shift` cells to the right of every point."""
    weights, _, first = spline_weights(shift, 0.0, 2)
    return Stencil(weights, first, values.shape, axis)(values)


@given(st.lists(st.tuples(cubics, numbers), min_size=1, max_size=3))
def test_the_spline_reproduces_cubics_on_every_axis(axes):
    cells = np.meshgrid(*[np.arange(-35.0, 36)] * len(axes), indexing="ij", sparse=True)
    values = prod(cubic(cell / 20) for (cubic, _), cell in zip(axes, cells))
    for axis, (_, shift) in enumerate(axes):
        values = spline_at(values, shift, axis)
    assert values[(35,) * len(axes)] == pytest.approx(prod(cubic(s / 20) for cubic, s in axes), abs=1e-11)


@given(seeds, numbers, numbers, st.sampled_from([(50,), (700,), (20, 30), (400, 5), (9, 8, 7)]))
def test_the_spline_is_linear(random, factor, shift, shape):
    a, b = random.normal(size=(2, *shape))
    for axis in range(len(shape)):
        combined = factor * spline_at(a, shift, axis) + spline_at(b, shift, axis)
        assert np.allclose(spline_at(factor * a + b, shift, axis), combined, atol=1e-12)


@given(st.floats(0.1, 0.9), st.floats(0.5, 2), st.integers(1, 2))
def test_the_spline_has_fourth_order(shift, frequency, d):
    errors = []
    for count in 10, 20, 40:
        cells = sum(np.meshgrid(*[np.arange(-30.0, 31)] * d, indexing="ij"))
        values = np.cos(frequency * cells / count)
        for axis in range(d):
            values = spline_at(values, shift, axis)
        errors.append(abs(values[(30,) * d] - np.cos(frequency * d * shift / count)))
    assert slope([10, 20, 40], errors) == pytest.approx(4, abs=0.1)


@given(st.lists(st.tuples(cubics, st.floats(0, 11)), min_size=1, max_size=3), st.sampled_from([4, 8, 12]))
def test_dense_output_reproduces_cubics_up_to_the_ends(axes, order):
    cells = np.meshgrid(*[np.arange(12.0)] * len(axes), indexing="ij", sparse=True)
    values = prod(cubic(cell / 11) for (cubic, _), cell in zip(axes, cells))
    wanted = pytest.approx(prod(cubic(at / 11) for cubic, at in axes), abs=1e-8)
    assert interpolate(values, [np.array(at) for _, at in axes], order) == wanted
    for axis, (_, at) in enumerate(axes):
        values = Resampler(np.array([at]), 12, order, mirror=False)(values, axis)
    assert values.item() == wanted


@given(st.integers(2, 12), st.data())
def test_gauss_hermite_matches_gaussian_moments(count, data):
    power, (nodes, weights) = data.draw(st.integers(0, 2 * count - 1)), gauss_hermite(count)
    moment = 0 if power % 2 else prod(range(1, power, 2))
    assert weights @ nodes**power == pytest.approx(moment, abs=1e-12 * (weights @ np.abs(nodes) ** power))


@given(st.floats(-5, 5), st.floats(0.01, 30), st.integers(0, 6))
def test_convolution_weights_match_gaussian_moments(shift, deviation, power):
    weights, first = gaussian_weights(shift, deviation, 8, 10)
    found = weights @ (first + np.arange(len(weights)) - shift) ** float(power)
    moment = 0 if power % 2 else prod(range(1, power, 2)) * deviation**power
    assert found == pytest.approx(moment, abs=1e-8 * (1 + deviation) ** power)


@given(numbers, st.floats(0.1, 4))
def test_the_papers_rule_gives_the_mean_and_the_slope_of_a_cubic(shift, deviation):
    mean, moment, first = spline_weights(shift, deviation, 8)
    cubes = (first + np.arange(len(mean))) ** 3.0
    assert mean @ cubes == pytest.approx(shift**3 + 3 * shift * deviation**2, abs=1e-8)
    assert moment @ cubes == pytest.approx(3 * deviation * (shift**2 + deviation**2), abs=1e-8)


@given(numbers)
def test_a_weighed_step_integrates_wherever_its_root_falls(root):
    nodes = np.arange(-60, 61) * 0.15
    step = (nodes > root) + corrected_weights(nodes - root, 1, 12)
    assert 0.15 * norm.pdf(nodes) @ step == pytest.approx(ndtr(-root), abs=1e-9)


@given(st.lists(st.tuples(numbers, st.floats(1e-6, 1), st.floats(0.1, 2)), min_size=1, max_size=4))
def test_a_warp_inverts(knots):
    warp, eta = Warp(tuple(knots)), np.linspace(-80, 80, 501)
    assert warp(warp.inverse(eta)) == pytest.approx(eta, abs=1e-8)


@pytest.mark.parametrize(("shape", "error"), [((30, 24), 1e-6), ((30, 26, 24), 1e-5)])
def test_oversampling_agrees_with_the_stencil(shape, error):
    values = np.sin(sum(np.ix_(*(k * np.arange(n) for k, n in zip((0.5, 0.3, 0.4), shape)))))
    positions = [np.random.default_rng(n).uniform(-n, 2 * n, 500) for n in shape]
    oversampler, wanted = Oversampler(shape, 12), interpolate(values, positions, 12, mirror=True)
    inside = np.all([np.abs((p + 0.5) % n - n / 2) < n / 2 - 6 for p, n in zip(positions, shape)], axis=0)
    assert oversampler(values, positions)[inside] == pytest.approx(wanted[inside], abs=error)
    assert oversampler(2 * values, positions) == pytest.approx(2 * wanted, abs=2e-3)
