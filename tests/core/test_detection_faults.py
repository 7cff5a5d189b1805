"""Simulated loads and faults that detection must get right, at several sizes and lengths."""

import numpy as np
import pytest
from scipy.signal import lfilter

from online_bsi import identify

from .support import follow, learned

cases = pytest.mark.parametrize(("seed", "size", "length"), [(0, 1, 10), (1, 0.3, 6), (2, 4, 25)])


def noisy(u, std, seed):
    return u + np.random.default_rng(seed).normal(0, std, len(u))


def both(y):
    return identify(y).events, learned(y, detect=True).pop_events()


def assert_steps(y, u, tolerance):
    switches = np.flatnonzero(np.diff(u)) + 1
    for events in both(y):
        assert [event.index for event in events] == switches.tolist()
        assert [e.step for e in events] == pytest.approx(np.diff(u)[switches - 1], abs=tolerance)


@cases
def test_a_short_run_has_its_whole_size(seed, size, length):
    u = 100 + size * np.repeat([0, 2000, 0, 2000, 0], [300, length, 300, length, 300])
    y = noisy(u, 2, seed)
    assert_steps(y, u, 5)
    assert learned(y, detect=True).level == pytest.approx(100, abs=1)


@cases
def test_a_heater_that_leaves_a_pump_on_is_no_inrush(seed, size, length):
    u = size * np.repeat([0, 2000, 60, 0, 2000, 0], [300, length, 200, 200, 40, 120])
    assert_steps(noisy(u, 2 * size, seed), u, 5 * size)


@cases
def test_tumbling_is_one_level_at_its_mean(seed, size, length):
    wash = 150 + 5 * length
    u = np.repeat([2, 25, 2000, 25, 2], [1500, wash, 60, wash, 600])
    bursts = (u == 25) & (np.random.default_rng([seed, 1]).random(len(u)) < 0.35)
    y = noisy(u + 100 * size * bursts, 0.5, seed)
    estimate = identify(y)
    assert estimate.switches == pytest.approx(np.flatnonzero(np.diff(u)) + 1, abs=4)
    assert estimate.u[1600] == pytest.approx(y[1500 : 1500 + wash].mean(), rel=0.05)
    levels = follow(y, detect=True)[1]
    assert levels[1500 : 1500 + wash].mean() == pytest.approx(estimate.u[1600], rel=0.15)


@cases
@pytest.mark.parametrize("count", [1, 3])
def test_a_few_bad_samples_do_harm_only_where_they_are(seed, size, length, count):
    u = 20 + 3 * size * (np.arange(1200) // 100 % 2)
    y = noisy(20 + lfilter([0.1], [1, -0.9], u - 20), 0.03 * size, seed)
    y[540 + length : 540 + length + count] = 0
    estimate = identify(y)
    assert 11 <= len(estimate.events) <= 13
    assert np.median(np.abs(estimate.u - u)) < 0.1 * size


@cases
def test_a_pulse_with_a_straight_edge_is_two_switches(seed, size, length):
    u, edge = 178 * size * np.repeat([0, 1, 0], [780, 1270, 950]), 12 + length
    y = 0.9 * lfilter(np.ones(edge) / edge, [1], u) + 0.1 * lfilter([0.01], [1, -0.99], u)
    estimate = identify(2 * np.round(noisy(y, 0.6, seed) / 2))
    assert len(estimate.switches) == 2
    assert [estimate.u.min(), estimate.u.max()] == pytest.approx([0, u.max()], abs=0.05 * u.max())


@cases
def test_a_step_in_a_gap_is_dated_at_its_end_and_the_gap_is_in_doubt(seed, size, length):
    u = 50 + size * np.repeat([0, 950, 0, 950, 0], [300, 100, 300, 100, 300])
    y, gap = noisy(u, 2, seed), slice(700 - 5 * length, 700)
    y[gap] = np.nan
    assert_steps(y, u, 3)
    assert identify(y).u_std[gap].min() > 950 * size / 2
    model = learned(y[:700], detect=True)
    assert (model.level_std > 100 * size, model.status) == (True, "uncertain")


@cases
def test_the_first_step_after_exact_zeros_has_its_size(seed, size, length):
    y = noisy(lfilter([0.2], [1, -0.8], 5 * size * (np.arange(500) // 100 % 2)), 0.05, seed)
    first = learned(np.r_[np.zeros(400 * length), y.round(2)], detect=True).pop_events()[0]
    assert first.index == pytest.approx(400 * length + 100, abs=2)
    assert first.step == pytest.approx(5 * size, rel=0.05)
