"""A slow sensor whose readings are held onto a finer grid of samples."""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pytest

from benchmarks.textbook import lag
from online_bsi import OnlineBlindIdentifier, identify
from online_bsi.detection.held import hold_period
from tests.shared_data import shared_file

from .support import follow, learned

LOW, HIGH = 40.0, 46.0


class HeldFeed(NamedTuple):
    y: np.ndarray
    u: np.ndarray
    switches: list[int]
    time_constant: float


def held_feed(period, jitter=0, seed=0):
    """Returns seven levels of about 28 readings each, through a lag of five readings.

    Each reading is taken up to `jitter` samples late.
    """
    rng = np.random.default_rng(seed)
    lengths = np.round(period * rng.uniform(24, 32, 7)).astype(int)
    u = np.repeat(np.resize([LOW, HIGH], 7), lengths)
    measured = lag(u, 5 * period) + rng.normal(0, 0.03, len(u))
    due = np.arange(period, len(u), period).astype(int)
    taken = np.append(0, due + rng.integers(0, jitter + 1, len(due)))
    latest = taken[np.searchsorted(taken, np.arange(len(u)), side="right") - 1]
    return HeldFeed(measured[latest].round(2), u, lengths.cumsum()[:-1].tolist(), 5 * period)


@pytest.mark.parametrize(
    ("period", "jitter", "marked"),
    [
        *product([3, 4.5, 5, 7.3, 20], [0], [False, True]),
        *product([10, 20], [1], [False, True]),
        *product([20], [3], [False, True]),
        (5, 1, True),
        (10, 0, True),
    ],
)
def test_a_held_record_gives_its_switches_lag_and_levels(period, jitter, marked):
    feed = held_feed(period, jitter)
    estimate = identify(feed.y, feed.switches if marked else None)
    assert list(estimate.switches) == pytest.approx(feed.switches, abs=period + jitter)
    assert estimate.dynamics.time_constant == pytest.approx(feed.time_constant, rel=0.1)
    assert estimate.theta.x == pytest.approx(np.resize([LOW, HIGH], 7), abs=0.03 * (HIGH - LOW))
    np.testing.assert_array_equal(estimate.y, feed.y)


def test_a_room_that_is_read_every_ten_minutes():
    path = shared_file("faults/sensor_every_10min.csv")
    each_minute = np.repeat(np.loadtxt(path, delimiter=",", skiprows=1, usecols=1), 10)
    estimate = identify(each_minute)
    assert estimate.theta.x == pytest.approx([18, 22] * 4, abs=0.1)
    assert estimate.dynamics.time_constant == pytest.approx(60, rel=0.1)


@pytest.mark.parametrize(("period", "marked"), [*product([3, 10], [False, True]), (20, True)])
def test_a_held_stream_ends_with_its_lag_and_level(period, marked):
    feed = held_feed(period)
    model = learned(feed.y, feed.switches if marked else (), detect=not marked)
    assert model.estimate.dynamics.time_constant == pytest.approx(feed.time_constant, rel=0.1)
    assert model.level == pytest.approx(feed.u[-1], abs=0.03 * (HIGH - LOW))


@pytest.mark.parametrize("reloaded", [False, True])
@pytest.mark.parametrize("marked", [False, True])
def test_any_split_of_a_held_stream_equals_one_sample_at_a_time(marked, reloaded):
    feed = held_feed(5)
    y, switches = feed.y.copy(), feed.switches if marked else []
    y[402:414] = np.nan
    assert hold_period(y, switches) == 5
    single, levels, stds = follow(y, switches, detect=not marked)

    model = OnlineBlindIdentifier(detect=not marked)
    # The stream first tests for holding at sample 128, so some cuts fall around that.
    cuts = {0, 127, 128, 129, 408, len(y), *np.random.default_rng(1).integers(50, len(y), 25)}
    for start, end in pairwise(sorted(cuts)):
        model.learn_many(y[start:end], [at - start for at in switches if start <= at < end])
        if reloaded:
            model = OnlineBlindIdentifier.loads(model.dumps())
        found = np.array([model.level, model.level_std], dtype=float)
        np.testing.assert_array_equal(found, [levels[end - 1], stds[end - 1]])
    assert model.estimate == single.estimate
    assert model.pop_events() == single.pop_events()
    assert learned(y, switches, detect=not marked).estimate == single.estimate


def test_a_clean_square_wave_is_not_held():
    y = np.repeat(np.resize([1.0, 5.0], 30), 20)
    assert hold_period(y, []) == 0
    assert identify(y).switches == tuple(range(20, 600, 20))


def test_a_coarse_sensor_on_a_ramp_is_not_held():
    y = 0.5 * np.floor(np.arange(600) / 12)
    assert hold_period(y, []) == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_prompt_meter_on_a_timer_is_not_held(seed):
    """Its changes are as regular as a held sensor's, and of many sizes."""
    rng = np.random.default_rng(seed)
    watts = np.array([60.0, 180.0, 900.0, 2100.0])[rng.integers(1, 4, 30).cumsum() % 4]
    lengths = 15 * rng.integers(1, 4, 30)
    y, switches = np.repeat(watts, lengths), lengths.cumsum()[:-1].tolist()
    assert hold_period(y, []) == 0
    estimate = identify(y)
    assert list(estimate.switches) == switches
    assert estimate.u == pytest.approx(y, abs=1)
