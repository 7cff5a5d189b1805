"""From the level to the user's own units."""

import numpy as np
import pytest
from scipy.signal import lfilter

from online_bsi import OnlineBlindIdentifier
from online_bsi.simulation import reference_feed

from .support import follow, learned

FEED = reference_feed(8000)


def test_calibration_gives_the_users_units_and_outlasts_the_window():
    watts, s = 30 * (FEED.u - 20), FEED.switches
    model = learned(FEED.y[:3200], s)
    assert model.calibrated_level is None
    low, high = int(watts[:1000].argmin()), int(watts[:3100].argmax())
    model.calibrate({low + 20: watts[low], high + 20: watts[high]})
    assert model.calibrated_level == pytest.approx(30 * (model.level - 20), abs=1)
    follow(FEED.y[3200 : s[-1]], [at - 3200 for at in s], model)
    assert model.calibrated_level == pytest.approx(watts[s[-2]], abs=1.5)
    model.calibrate({})
    assert model.calibrated_level is None


def test_calibration_may_name_the_present_level_or_a_coming_one():
    s = FEED.switches
    model = learned(FEED.y[: s[22] - 1], s)
    model.calibrate({s[13]: FEED.u[s[13]], s[22] - 2: FEED.u[s[21]]})
    assert model.calibrated_level == pytest.approx(FEED.u[s[21]], abs=0.02)
    model = OnlineBlindIdentifier()
    model.calibrate({s[2]: FEED.u[s[2]], s[12]: FEED.u[s[12]]})
    follow(FEED.y[:2000], s, model)
    assert model.calibrated_level == pytest.approx(model.level, abs=0.1)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({150: 0.0}, "two indices"),
        ({150: 1.0, 400: 1.0}, "different true inputs"),
        ({150: 0.0, 160: 60.0}, "share one level"),
        ({150: 0.0, 400: np.nan}, "finite"),
    ],
)
def test_an_impossible_calibration_is_named_and_changes_nothing(known, message):
    model = learned(FEED.y[:700], FEED.switches)
    before = model.dumps()
    with pytest.raises(ValueError, match=message):
        model.calibrate(known)
    assert model.dumps() == before


def test_levels_that_differ_by_noise_alone_calibrate_nothing():
    u = np.repeat([20.0, 22.0] * 4, 150)
    y = np.convolve(np.r_[np.full(199, 20.0), u], FEED.g, "valid")
    model = learned(y + np.random.default_rng(0).normal(0, 0.05, 1200), range(150, 1200, 150))
    model.calibrate({100: 0, 400: 60})
    assert model.calibrated_level is None
    model.calibrate({100: 0, 250: 60})
    assert model.calibrated_level == pytest.approx(60, abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_relay_calibrates_however_doubtful_the_gain(seed):
    rng, u = np.random.default_rng(seed), np.repeat([20.0, 22.0] * 8, 40)
    y = 20 + lfilter([0, 0.002], [1, -0.998], u - 21) + rng.normal(0, 0.01, len(u))
    model = learned(y, range(40, len(u), 40))
    assert all(event.step_std > abs(event.step) / 4 for event in model.estimate.events)
    model.calibrate({420: 0, 460: 60})
    assert model.calibrated_level == pytest.approx(60, abs=12)


@pytest.mark.parametrize("seed", range(3))
def test_a_detecting_stream_calibrates_the_level_that_it_publishes(seed):
    rng = np.random.default_rng(seed)
    u = np.repeat(np.arange(40) % 2, lengths := rng.integers(40, 120, 40))[:2500]
    y = 20 + lfilter([0.001], [1, -0.999], u) + rng.normal(0, 0.001, len(u))
    model, edges = learned(y[:1500], [], detect=True), lengths.cumsum()
    model.calibrate({int(at) - 10: u[at - 10] for at in edges[edges < 1400][-2:]})
    errors = []
    for value, truth in zip(y[1500:], u[1500:], strict=True):
        model.learn_one(value)
        errors.append(abs(model.calibrated_level - truth))
    assert np.median(errors) < 0.1
