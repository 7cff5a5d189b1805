"""Simulated signals that strain the model's assumptions: the answer is right, or says it is not."""

import numpy as np
import pytest
from scipy import signal

from online_bsi import OnlineBlindIdentifier, Sinusoids, identify
from online_bsi.scores import fit_score
from online_bsi.simulation import reference_feed, response, stepped_feed

from .support import follow, learned


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.parametrize("detect", [False, True])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_unmarked_change_in_a_clean_signal_does_not_make_the_level_run_away(noise, detect):
    feed = stepped_feed(response([0.9, 0.8], 2), 1800, 1, noise, (120, 300))
    given = [] if detect else feed.switches[:4] + feed.switches[5:]
    levels = follow(feed.y, given, detect=detect)[1]
    assert np.abs(levels - feed.u).max() < 2 * np.ptp(feed.u)


@pytest.mark.parametrize("age", range(2, 8))
def test_a_spike_within_an_unmarked_change_is_still_a_spike(age):
    feed = stepped_feed(response([0.99], length=2000), 1500, noise=1e-4, dwell=(150, 200))
    y = np.where(np.arange(1500) == feed.switches[6] + age, 99.0, feed.y)
    levels = follow(y, feed.switches[:6])[1][: feed.switches[7]]
    assert np.abs(levels - 20).max() < 20


@pytest.mark.parametrize("seed", range(3))
def test_the_first_transient_of_a_rounded_signal_does_not_change_the_normalization(seed):
    feed = stepped_feed(response([0.9, 0.8], 2), 700, seed, 0, (120, 300))
    model = OnlineBlindIdentifier()
    for i, y in enumerate(feed.y.round(1)):
        model.learn_one(y)
        if i - 10 in feed.switches:
            model.mark_switch(i - 10)
        assert model.estimate is None or model.estimate.normalization == "gain"


def test_rounding_counts_as_noise():
    feed = stepped_feed(response([0.9]), 1500, noise=0, dwell=(200, 300))
    assert identify(feed.y.round(1), feed.switches).theta.sigma2 >= 0.99 * 0.1**2 / 12


def test_a_noiseless_stream_stays_ok_and_right():
    feed = stepped_feed(response([0.9], 2), 3000, noise=0)
    for length in (1500, 2000, 2500, 3000):
        estimate = learned(feed.y[:length], feed.switches).estimate
        assert estimate.status == "ok"
        assert fit_score(estimate.u, feed.u[estimate.start : length]) > 0.98


@pytest.mark.parametrize("every", [2, 10])
def test_regular_holes_neither_hide_a_system_nor_invent_one(every):
    feed, kept = reference_feed(3000), np.arange(3000) % every == 0
    walk = np.random.default_rng(every).normal(size=3000).cumsum()
    assert identify(np.where(kept, feed.y, np.nan), feed.switches).status == "ok"
    assert identify(np.where(kept, walk, np.nan), feed.switches).status != "ok"


def test_white_noise_does_not_shrink_a_slow_systems_steps():
    feeds = [stepped_feed(response([0.995], length=4000), 1500, seed, 0.1) for seed in range(8)]
    fits = [(feed.u, identify(feed.y, feed.switches)) for feed in feeds]
    assert np.median([np.polyfit(u, e.u, 1)[0] for u, e in fits]) == pytest.approx(1, abs=0.2)
    assert np.mean([np.abs(e.u - u) < 1.96 * e.u_std for u, e in fits]) > 0.88


@pytest.mark.parametrize(("count", "at_rest"), [(5, True), (30, False)])
def test_sinusoids_are_uncertain_from_rest_too_and_however_many(count, at_rest):
    basis, rng = Sinusoids(np.linspace(0.05, 1.5, count)), np.random.default_rng(1)
    u = basis(np.arange(0 if at_rest else -200, 600)) @ rng.normal(size=2 * count)
    y = signal.lfilter(reference_feed(1).g, 1, u)[-600:] + rng.normal(0, 0.02, 600)
    assert identify(y, basis=basis, at_rest=at_rest).status == "uncertain"


def test_one_known_shape_from_rest_determines_the_response():
    g, noise = response([0.8], length=50), np.random.default_rng(0).normal(0, 0.002, 300)
    estimate = identify(
        signal.lfilter(g, 1, np.ones(300)) + noise, basis=np.ones(300), at_rest=True
    )
    assert fit_score(estimate.g, g) > 0.9
    assert "steady input" not in estimate.reason


@pytest.mark.parametrize(("pole", "delay"), [(0.1, 33), (0.3, 17), (0.85, 30), (0.89, 23)])
@pytest.mark.parametrize("seed", range(2))
def test_a_quick_system_may_have_a_long_dead_time(pole, delay, seed):
    feed = stepped_feed(response([pole], delay), 2000, seed=seed, dwell=(100, 300))
    y = feed.y + signal.lfilter(
        [0.015 * seed], [1, -0.9], np.random.default_rng(0).normal(size=2000)
    )
    for estimate in (identify(y, feed.switches), learned(y, feed.switches).estimate):
        assert (estimate.status, estimate.truncated) == ("ok", False)
        assert estimate.dynamics.dead_time == pytest.approx(delay, abs=1)


@pytest.mark.parametrize("seed", range(6))
def test_a_stream_with_holes_does_not_hide_its_delay_in_rare_moves(seed):
    feed = stepped_feed(response([0.01], 2), 1200, seed=seed, noise=0.02, dwell=(20, 60))
    y = np.where(np.random.default_rng(seed).random(1200) < 0.2, np.nan, feed.y)
    assert learned(y, feed.switches).estimate.delay == 2


@pytest.mark.parametrize(("pole", "turn"), [(0.95, 0.45), (0.97, 1.3), (0.99, 1.9)])
def test_a_hum_does_not_take_the_place_of_the_response(pole, turn):
    feed = stepped_feed(response([pole]), 2500, noise=0.01, dwell=(100, 300))
    y = feed.y + 0.25 * np.sin(turn * np.arange(2500))
    for estimate in (identify(y, feed.switches), learned(y, feed.switches).estimate):
        assert fit_score(estimate.u, feed.u[estimate.start :][: len(estimate.u)]) > 0.8
