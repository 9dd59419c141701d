import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from absde_sym.engine.theta.levels import Levels, bracket


def reads_of(levels, time, arrival):
    (weights,), (laters,) = levels.reads(np.array([time]), np.array([arrival]))
    return [(weight, later) for weight, later in zip(weights, laters) if weight]


@given(st.floats(0, 1e4))
def test_the_weights_average_to_the_delay(ratio):
    below, k = bracket(np.array(ratio))
    assert 0 <= k <= 1
    assert k * below + (1 - k) * (below + 1) == pytest.approx(ratio, abs=2e-9)


@given(st.integers(0, 5000), st.floats(1e-4, 1), st.integers(-8, 8))
def test_a_rounding_error_from_a_grid_point_is_that_point(lag, dt, ulps):
    delay = lag * dt + ulps * np.spacing(max(lag * dt, 1))
    assert bracket(np.array(delay / dt)) == (lag, 1.0)


def test_three_tenths_is_three_steps_of_a_tenth():
    assert bracket(np.array(0.3 / 0.1)) == (3, 1.0)


shapes = st.sampled_from(
    [np.ones_like, np.zeros_like, np.square, lambda s: 1 - s, lambda s: np.sin(7 * s) ** 2]
)
sizes = st.floats(0, 2.5) | st.sampled_from([0.1, 0.25, 0.3, 1.0, 1e-5])


@given(
    st.integers(1, 60),
    st.sampled_from([1.0, 1 / 3, 2.5]),
    st.lists(st.tuples(shapes, sizes), min_size=1, max_size=4),
)
def test_every_read_finds_its_own_level(steps, T, delays):
    """Each field is its own time, so a level that was dropped, not computed or mixed up shows."""
    times = np.linspace(0, T, steps + 1)
    arrivals = np.array([times + size * shape(times / T) for shape, size in delays])
    horizon = max(T, arrivals.max())

    def terminal(time):
        assert T <= time <= horizon
        return time

    levels = Levels(times, horizon, arrivals, terminal)
    for n in range(steps, -1, -1):
        for arrival in arrivals[:, n]:
            reads = reads_of(levels, times[n], arrival)
            assert all(0 <= weight <= 1 for weight, _ in reads)
            assert sum(weight for weight, _ in reads) == pytest.approx(1)
            assert sum(weight * time for weight, time in reads) == pytest.approx(arrival, abs=1e-8)
            for _, time in reads:
                assert time == times[n] or levels.value(time) == pytest.approx(time, abs=1e-8)
        levels.store(n, times[n])
        assert len(levels.fields) <= levels.most_held(distributed=False) + 2 * len(delays)


@pytest.mark.parametrize(("delay", "most"), [(0.0, 3), (0.1, 13), (5.0, 4)])
def test_only_reachable_levels_are_held(delay, most):
    times = np.linspace(0, 1, 101)
    levels = Levels(times, 1 + delay, times[None] + delay, lambda time: time)
    for n in range(100, -1, -1):
        for _, time in reads_of(levels, times[n], times[n] + delay):
            if time > times[n]:
                levels.value(time)
        levels.store(n, times[n])
        assert len(levels.fields) <= most
