"""Simulated rigs that the method was not shaped on, and levels that recur."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.recordings import figures
from online_bsi import identify

from .rigs import draw_rig
from .support import follow, learned


@pytest.mark.parametrize("seed", range(35))
def test_on_a_random_rig_nothing_wild_or_far_under_the_baseline_is_ok(seed):
    rig = draw_rig(seed)
    found = figures(rig.y, rig.u, rig.switches)
    assert found["wild"] == 0, rig.name
    if found["batch"] < found["one lag"] - 0.15:
        assert identify(rig.y, rig.switches).status != "ok", rig.name


def relay(seed, length=1950, dwell=100):
    """y, the input and its switches."""
    u = 20 + 5.0 * (np.arange(length) // dwell % 2)
    noise = np.random.default_rng(seed).normal(0, 0.05, length)
    return 20 + lfilter([0.2], [1, -0.8], u - 20) + noise, u, list(range(dwell, length, dwell))


def test_a_level_that_recurs_is_right_at_its_switch():
    y, u, switches = relay(0)
    _, levels, stds = follow(y, switches)
    assert np.abs(levels - u)[switches[8:]].max() < 0.1
    assert stds[switches[8:]].max() < 0.5


def test_recurrence_is_not_assumed_of_levels_that_do_not_recur():
    rng = np.random.default_rng(0)
    u = rng.normal(size=30).repeat(60)
    y = lfilter([0, 0, 0.2], [1, -0.8], u) + rng.normal(0, 0.05, 1800)
    assert follow(y, range(60, 1800, 60))[2][900::60].min() > 0.5


def test_recurrence_outlasts_a_lost_mark():
    y, u, switches = relay(1)
    levels = follow(y, switches[:11] + switches[12:])[1]
    assert np.abs(levels - u)[switches[11] + 10 :].max() < 1.0


def test_a_level_never_seen_is_followed_and_the_old_ones_are_kept():
    y, u, switches = relay(2)
    extra = 7.0 * (np.arange(len(u)) // 100 == 13)
    _, levels, stds = follow(y + lfilter([0.2], [1, -0.8], extra), switches)
    errors = np.abs(levels - u - extra)
    assert errors[1305:1500].max() < 0.5
    assert np.mean(errors[1200:] < 3 * stds[1200:]) > 0.97


@pytest.mark.parametrize(("seed", "jump", "at"), [(0, 20, 1550), (1, -8, 1230), (2, 300, 1480)])
def test_after_an_unmarked_jump_the_level_is_right_at_later_switches(seed, jump, at):
    y, u, switches = relay(seed)
    y[at:] += jump
    assert np.abs(follow(y, switches)[1] - u - jump)[at + 5 :].max() < 1.0


@pytest.mark.parametrize("seed", range(4))
def test_a_square_wave_gives_the_same_response_live_as_in_batch(seed):
    y, _, switches = relay(seed, 1000, 40)
    model = learned(y.round(2), switches)
    assert 16 <= model.estimate.settling_time <= 19
    assert model.level == pytest.approx(20, abs=0.03)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_few_equal_bad_samples_do_not_move_the_level(count):
    y, u, switches = relay(3)
    y[1550 : 1550 + count] = -127
    assert np.abs(follow(y, switches)[1] - u)[1500:].max() < 0.2
