"""What the system is, and when it changes. All is simulated."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.changes import CHANGE_AT, changed_feed, dynamics, lag, measured
from online_bsi import OnlineBlindIdentifier, Sinusoids, identify
from online_bsi.changes.stretching import GRID, stretched_fits
from online_bsi.changes.stuck import stuck_spans
from online_bsi.dynamics import nearest_lag
from online_bsi.reduction import reduced
from online_bsi.simulation import reference_feed, response
from tests.shared_data import shared_file

from .support import learned

RELAY = np.arange(4000) // 100 % 2
TOGGLES = list(range(100, 4000, 100))


def heater(noise=0.05, size=5.0):
    y = 20 + signal.lfilter([0.2], [1, -0.8], size * RELAY)
    return y + np.random.default_rng(1).normal(0, noise, len(y))


def kinds(model):
    return [change.kind for change in model.pop_changes()]


@pytest.mark.parametrize(("time", "delay"), [(0.7, 0), (3, 15), (40, 2), (300, 0)])
def test_an_exact_lag_is_its_own_nearest(time, delay):
    steps = lag(time, delay).cumsum()
    found = nearest_lag(steps, np.zeros(len(steps)))
    assert (found.time_constant, found.dead_time) == pytest.approx((time, delay), abs=0.05)
    assert found.response_time == pytest.approx(time + delay, abs=0.2)


def test_a_response_within_one_sample_has_bands_that_hold_any_such_lag():
    found = identify(5.0 * RELAY[:600] + np.random.default_rng(0).normal(0, 0.01, 600)).dynamics
    for time in (0.1, 0.25):
        assert abs(found.time_constant - time) < 2 * found.time_constant_std < 1
        assert abs(found.response_time - time) < 2 * found.response_time_std < 1


def test_the_dynamics_of_random_lags():
    assert np.mean([dynamics(seed) for seed in range(100, 110)], axis=0).min() >= 0.9


@pytest.mark.parametrize(
    ("g", "order"),
    [
        (lag(20, 7), 1),
        (signal.lfilter([0, 0, 0.05], [1, -1.85, 0.9], np.eye(1, 400)[0]), 2),
        (signal.lfilter([5, -4.9], [1, -0.9], np.eye(1, 300)[0]), 1),
        (np.tile([0.25, 0, 0, 0, 0, 0, 0, 0, 0], 4), 0),
    ],
)
def test_the_transfer_function_has_a_low_order_and_the_same_steps(g, order):
    model = reduced(g, nearest_lag(g.cumsum(), np.zeros(len(g))), period=0.5)
    assert (model.dt, np.count_nonzero(model.den) - 1) == (0.5, order)
    assert model.num.sum() / model.den.sum() == pytest.approx(1)
    assert signal.dstep(model, n=len(g))[1][0][:, 0] == pytest.approx(g.cumsum(), abs=0.02)


def test_a_response_with_no_gain_has_no_dynamics():
    estimate = identify(np.sin(0.1 * np.arange(300)), basis=Sinusoids([0.1]), n=10)
    assert estimate.dynamics is None
    with pytest.raises(ValueError, match="no gain"):
        estimate.transfer_function()


@pytest.mark.parametrize(("seed", "factor"), [(40, 1.5), (41, 0.5), (42, 2.0), (43, 1 / 1.5)])
def test_a_new_time_constant_is_told_once_and_learned(seed, factor):
    y, switches, _ = changed_feed(seed, factor)
    model, changes, statuses = OnlineBlindIdentifier(), [], []
    for i, value in enumerate(y):
        model.learn_one(value, {"switch": i in switches})
        changes += model.pop_changes()
        statuses.append(model.status)
    change, recovery = changes
    assert (change.kind, recovery.kind) == ("dynamics", "recovered")
    assert ("slow" if factor > 1 else "fast") in change.reason
    assert 0 < sum(CHANGE_AT <= at <= change.index for at in switches) <= 6
    assert "ok" not in statuses[change.index : recovery.index]
    assert model.status == "ok"
    found = model.estimate.dynamics
    # The samples from before the change have left no trace: a fit without them agrees.
    start = max(model.estimate.start, CHANGE_AT)
    end = model.estimate.start + len(model.estimate.y)
    alone = identify(y[start:end], [at - start for at in switches if start < at < end]).dynamics
    assert found.time_constant == pytest.approx(alone.time_constant, rel=0.05)
    early = learned(y[: recovery.index + 1], switches)
    assert early.estimate.start > CHANGE_AT - 400
    assert early.pop_changes() == changes


@pytest.mark.parametrize(
    ("seed", "factor"),
    [(40, 1.5), (41, 0.5), (42, 2.0), (43, 1 / 1.5)],
)
def test_a_new_time_constant_is_right_within_a_window(seed, factor):
    y, switches, time = changed_feed(seed, factor)
    model = OnlineBlindIdentifier()
    model.learn_many(y, switches)
    found = model.estimate.dynamics
    assert found.time_constant == pytest.approx(time, rel=0.15, abs=found.time_constant_std)


@pytest.mark.parametrize("noisier", [3, 0.3])
def test_new_noise_is_told_once(noisier):
    y, switches, _ = changed_feed(44, noisier=noisier)
    assert kinds(learned(y, switches)) == ["noise", "recovered"]


@pytest.mark.parametrize("value", [None, 0.0])
def test_a_frozen_sensor_is_stuck_within_three_switches_and_then_recovers(value):
    y = heater().round(2)
    y[1550:2930] = y[1549] if value is None else value
    model = learned(y[:1801], TOGGLES)
    assert (kinds(model), model.status) == (["stuck"], "uncertain")
    assert model.level_std > 1
    model = OnlineBlindIdentifier.loads(model.dumps())
    model.learn_many(y[1801:], [at - 1801 for at in TOGGLES if at > 1800])
    assert (kinds(model), model.status) == (["recovered"], "ok")
    assert model.estimate.dynamics.time_constant == pytest.approx(4.48, rel=0.1)


@pytest.mark.parametrize("end", [2930, 4000])
def test_a_record_sets_a_frozen_stretch_aside_and_says_so(end):
    y = heater().round(2)
    y[1550:end] = y[1549]
    estimate = identify(y, TOGGLES)
    assert (estimate.status, "stuck" in estimate.reason) == ("uncertain", True)
    assert np.array_equal(estimate.y, y)
    assert set(range(1550, end)) <= set(estimate.outliers)
    assert np.all(np.abs(estimate.u - 20 - 5 * RELAY) < 3 * estimate.u_std)


@pytest.mark.parametrize(
    ("y", "switches", "options"),
    [
        (heater(noise=0.02, size=0.4).round(), TOGGLES, {}),
        (heater(noise=0), TOGGLES, {}),
        (np.where(np.arange(4000) < 1500, heater() * RELAY, 0), TOGGLES, {}),
        (np.where(np.arange(4000) < 1500, heater() * RELAY, 0), [], {"detect": True}),
        (reference_feed(20_000, 9).y, reference_feed(20_000, 9).switches, {}),
    ],
    ids=["coarse", "noiseless", "an appliance that is off", "the same, unmarked", "steady"],
)
def test_these_are_no_change(y, switches, options):
    assert not learned(y, switches, **options).pop_changes()
    assert not stuck_spans(y, list(switches))


def test_two_measured_recordings_joined_are_a_change():
    paths = [shared_file(f"recordings/{name}.csv") for name in ("hair_dryer", "heater_pulses")]
    assert not measured(paths[:1])[0]
    assert measured(paths, standardised=True)[0]


def test_stretched_fits_agree_with_a_dense_ridge_regression():
    rng, steps, dead = np.random.default_rng(0), response([0.8], delay=2).cumsum(), 2.0
    ages, y = np.arange(1.0, 41) - np.array([[-30], [0], [15]]), rng.normal(size=40)
    fits = stretched_fits(steps, dead, ages, y)
    for place, log in enumerate(GRID):
        stretched = np.where(ages > dead, dead + (ages - dead) * np.exp(-log), ages)
        curves = np.interp(stretched, np.arange(len(steps) + 1), np.append(0.0, steps))
        curves -= curves.mean(axis=1, keepdims=True)
        sizes = np.linalg.solve(curves @ curves.T + 2e-3 * np.eye(3), curves @ y)
        np.testing.assert_allclose(fits.sizes[place], sizes, atol=1e-9)
        np.testing.assert_allclose(fits.errors[place], y - y.mean() - sizes @ curves, atol=1e-9)
