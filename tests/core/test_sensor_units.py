"""Levels, times and bands as published, in the sensor's own units, with nothing aligned."""

import numpy as np
import pytest

from benchmarks.textbook import FLAWS, draw_rig, lag, live_levels, oracle_levels, unequal_lag
from online_bsi import OnlineBlindIdentifier, identify
from tests.shared_data import shared_file

from .support import learned, recording

SEEDS = range(3)
RIGS = [(flaw, seed) for flaw in FLAWS for seed in SEEDS]
BATCH_MARGIN = 0.05  # of a step, by which a level may be further off than the oracle's
LIVE_MARGIN = 0.1  # is wider, because the oracle also sees the samples after each level


def noisy(y, std, seed=0):
    return y + np.random.default_rng(seed).normal(0, std, len(y))


def stepped(levels, lengths):
    """Returns the input and its switches."""
    return np.repeat(np.array(levels, float), lengths), np.cumsum(lengths)[:-1].tolist()


def fault_file(name):
    """Returns the temperature, and the heater's switches."""
    rows = np.genfromtxt(shared_file(f"faults/{name}.csv"), delimiter=",", names=True)
    return rows["temp"], (np.flatnonzero(np.diff(rows["heater"])) + 1).tolist()


def test_the_oracle_is_exact_on_a_clean_lag_from_either_start():
    u, switches = stepped([3, 11, 6, 9], [40, 50, 30, 60])
    delayed = np.append([3.0] * 4, u[:-4])
    for start in (3.0, 8.0):
        assert oracle_levels(lag(delayed, 17, start), switches) == pytest.approx([3, 11, 6, 9])


def assert_near_the_oracle(rig, levels, margin):
    truth = rig.u[rig.ends]
    oracle_error = np.abs(oracle_levels(rig.y, rig.switches) - truth).max()
    assert oracle_error < 0.1 * rig.step
    assert levels == pytest.approx(truth, abs=oracle_error + margin * rig.step)


@pytest.mark.parametrize(("flaw", "seed"), RIGS)
def test_a_records_levels_are_about_as_near_as_least_squares(flaw, seed):
    rig = draw_rig(flaw, seed)
    assert_near_the_oracle(rig, identify(rig.y, rig.switches).u[rig.ends], BATCH_MARGIN)


@pytest.mark.parametrize(("flaw", "seed"), RIGS)
def test_live_levels_are_about_as_near_as_least_squares(flaw, seed):
    rig = draw_rig(flaw, seed)
    assert_near_the_oracle(rig, live_levels(rig.y, rig.switches), LIVE_MARGIN)


@pytest.mark.parametrize("marked", [True, False])
def test_a_heater_that_cools_more_slowly_has_its_levels(marked):
    y, switches = fault_file("heats_faster_than_cools")
    estimate = identify(y, switches if marked else None)
    assert estimate.theta.x == pytest.approx([20, 200, 20, 200, 20], abs=0.07 * 180)
    assert 25 <= estimate.dynamics.time_constant <= 30


def test_a_heater_that_cools_more_slowly_has_its_levels_live():
    levels = [22, 300, 22, 300, 22]
    u, switches = stepped(levels, [30, 300, 500, 300, 400])
    model = learned(noisy(unequal_lag(u, 125, 150), 0.2), switches)
    assert model.estimate.theta.x == pytest.approx(levels, abs=0.05 * 278)
    assert model.level == pytest.approx(22, abs=0.05 * 278)


def test_a_slow_drift_is_not_taken_for_a_slow_lag():
    estimate = identify(*fault_file("slow_drift"))
    assert estimate.dynamics.time_constant == pytest.approx(6, rel=0.1)
    assert [abs(event.step) for event in estimate.events] == pytest.approx([2] * 7, rel=0.05)


def test_a_step_at_the_second_row_keeps_its_size():
    estimate = identify(*fault_file("step_at_second_row"))
    assert estimate.u[0] == pytest.approx(21, abs=0.5)
    assert estimate.events[0].step == pytest.approx(20, abs=0.5)


def test_a_step_test_with_a_short_baseline_keeps_its_step():
    estimate = identify(*fault_file("step_test_short_baseline"))
    assert [event.step for event in estimate.events] == pytest.approx([34], abs=1)
    assert estimate.dynamics.dead_time == pytest.approx(5.5, abs=1.5)


def test_an_unmarked_inverse_response_has_its_switches_or_is_not_ok():
    u, _ = stepped([0, 1] * 4, [150] * 8)
    # In partial fractions, this is (1 − 10 s) / ((1 + 20 s) (1 + 10 s)).
    estimate = identify(noisy(3 * lag(u, 20) - 2 * lag(u, 10), 0.01))
    if estimate.status == "ok":
        assert estimate.theta.x == pytest.approx([0, 1] * 4, abs=0.05)
    else:
        assert estimate.reason


@pytest.mark.parametrize("seed", SEEDS)
def test_a_loose_contact_does_not_hide_a_large_step(seed):
    rng = np.random.default_rng(seed)
    u, switches = stepped([25, 200, 25], [50, 300, 300])
    is_loose = rng.random(len(u)) < 0.08
    y = lag(np.append([25.0] * 3, u[:-3]), 80) + rng.normal(0, np.where(is_loose, 30, 0.3))
    estimate = identify(y, switches)
    assert estimate.theta.x == pytest.approx([25, 200, 25], abs=3)
    assert estimate.status == "ok", estimate.reason


def test_learning_a_measured_house_better_is_not_a_change():
    y, _, switches = recording("flexhouse_prbs")
    assert learned(y, switches).pop_changes() == []


def test_from_its_first_day_a_measured_house_is_never_sure_of_a_wrong_time_constant():
    """Its time constant is about 18 hours, and short levels show only a mode of 1.5."""
    y, _, switches = recording("flexhouse_prbs")
    model, hour = learned(y[:280], switches), 12
    for start in range(280, len(y), 40):
        if model.status == "ok":
            dynamics = model.estimate.dynamics
            assert abs(dynamics.time_constant - 18 * hour) < 1.96 * dynamics.time_constant_std
        block = y[start : start + 40]
        model.learn_many(block, [at - start for at in switches if 0 <= at - start < len(block)])
    assert model.status == "ok"


@pytest.mark.parametrize("seed", SEEDS)
def test_short_levels_are_extrapolated_and_have_wider_bands(seed):
    def fitted(length):
        count = 1200 // length
        u, switches = stepped(np.resize([10, 30], count), [length] * count)
        return identify(noisy(lag(u, 40), 0.1, seed), switches)

    short, long = fitted(30), fitted(300)
    assert short.extrapolated
    assert not long.extrapolated
    assert np.median(short.u_std) > 2 * np.median(long.u_std)
    assert short.dynamics.response_time_std > 2 * long.dynamics.response_time_std
    steps, stds = np.transpose([(abs(event.step), event.step_std) for event in short.events])
    assert np.mean(np.abs(steps - 20) <= 1.96 * stds) >= 0.9


def wandering_feed(seed):
    """Returns the output of a lag whose input also takes a random walk, and the switches."""
    u, switches = stepped([0, 10] * 15, [100] * 30)
    walk = np.random.default_rng([1, seed]).normal(0, 0.1, len(u)).cumsum()
    return noisy(lag(u + walk, 12), 0.05, seed), switches


def test_the_forecast_band_holds_under_noise_that_the_model_lacks():
    horizon, is_within = 40, []
    for seed in SEEDS:
        y, switches = wandering_feed(seed)
        model = learned(y[:1000], switches)
        for at in switches:
            model.mark_switch(at)
        for start in range(1000, len(y) - horizon, 30):
            errors = np.abs(y[start : start + horizon] - model.forecast(horizon))
            is_within.append(errors <= 1.96 * np.array(model.forecast_std(horizon)))
            model.learn_many(y[start : start + 30])
    coverage = np.mean(is_within, axis=0)
    assert coverage[[0, 9, 39]].min() >= 0.9
    assert coverage.mean() <= 0.99


def test_the_forecast_band_survives_a_snapshot():
    y, switches = wandering_feed(0)
    model = learned(y[:1230], switches)
    model.forecast_std(5)
    model.learn_many(y[1230:1250])
    restored = OnlineBlindIdentifier.loads(model.dumps())
    assert restored.forecast_std(40) == model.forecast_std(40)


def test_a_short_forecast_band_is_the_start_of_a_long_one():
    y, switches = wandering_feed(0)
    short_first, long_first = learned(y[:1250], switches), learned(y[:1250], switches)
    short, long = short_first.forecast_std(10), long_first.forecast_std(40)
    assert short == long[:10]
    assert short_first.forecast_std(40) == long
    assert long_first.forecast_std(10) == short
