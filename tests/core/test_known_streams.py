"""Known inputs in a stream, on simulated plants and on measured ones."""

import copy

import numpy as np
import pytest

from online_bsi import OnlineBlindIdentifier
from online_bsi.simulation import heated_room, random_plant, reference_feed

from .test_known_inputs import lag, relay, room_with_a_window


def learned(y, inputs, **options):
    model = OnlineBlindIdentifier(known_inputs=list(inputs), **options)
    model.learn_many(y, known_inputs=inputs)
    return model


def heater(length=1500, seed=0):
    """A lag of 50 samples from 15 to 25, which ends settled with the heater off."""
    rng = np.random.default_rng(seed)
    on = np.append(relay(rng, length - 400), np.zeros(400))
    return 15 + 10 * lag(on, 50) + rng.normal(0, 0.05, length), on


def readings(model):
    plan = [{"heater": 1.0}] + [{}] * 19
    forecasts = model.forecast(20, plan), model.forecast_std(20, plan)
    return model.level, model.level_std, model.refits, model.estimate, forecasts


@pytest.mark.parametrize("detect", [False, True])
def test_neither_splits_nor_snapshots_nor_readings_change_a_result(detect):
    plant, rng = random_plant(1, 1700), np.random.default_rng(0)
    y, inputs = plant.y.copy(), dict(plant.known_inputs)
    y[rng.random(len(y)) < 0.03], y[600:1100] = np.nan, np.nan  # The gap empties the window.
    inputs["fan"] = [
        ("off", "low" if t < 1300 else "high")[int(v)] for t, v in enumerate(inputs["fan"])
    ]
    inputs["outdoor"] = np.where(np.arange(len(y)) % 7 == 3, inputs["outdoor"], np.nan)
    whole = learned(y, inputs, window=300, detect=detect)

    single = OnlineBlindIdentifier(known_inputs=list(inputs), window=300, detect=detect)
    for t, sample in enumerate(y):
        single.learn_one(sample, {name: values[t] for name, values in inputs.items()})
        if t % 37 == 0:
            readings(single)
        if t % 211 == 0:
            single = OnlineBlindIdentifier.loads(single.dumps())
    assert readings(single) == readings(whole)
    assert single.pop_events() == whole.pop_events()
    assert list(whole.estimate.effects) == ["heater", "fan=low", "fan=high", "outdoor"]


def test_the_level_is_where_the_output_would_settle_as_soon_as_an_input_moves():
    y, on = heater()
    model = learned(y, {"heater": on})
    assert model.level == pytest.approx(15, abs=0.1)
    promised = model.peek(15.2, {"heater": True})
    model.learn_one(15.2, {"heater": True})
    assert model.level == pytest.approx(25, abs=0.3)
    assert abs(model.level - 25) < 3 * model.level_std < 1.5
    assert promised.level == pytest.approx(model.level)
    assert promised.surprise < 3


def test_a_forecast_follows_a_planned_schedule():
    y, on = heater()
    model, plan = learned(y, {"heater": on}), np.repeat([0.0, 1.0, 0.0], [10, 60, 50])
    before = model.dumps()
    xs = [{"heater": v} if k in (10, 70) else {} for k, v in enumerate(plan)]
    errors = np.abs(np.array(model.forecast(120, xs)) - (15 + 10 * lag(plan, 50)))
    assert errors.max() < 0.2
    assert (errors < 3 * np.array(model.forecast_std(120, xs))).all()
    assert OnlineBlindIdentifier.loads(before).estimate == model.estimate


@pytest.mark.parametrize("target", [17.0, 21.0, 24.0])
def test_the_time_to_a_target_is_that_of_the_lag(target):
    y, on = heater()
    model, expected = learned(y, {"heater": on}), -50 * np.log(1 - (target - 15) / 10)
    time = model.time_to(target, {"heater": True})
    assert time == pytest.approx(expected, rel=0.1)
    assert abs(time - expected) < 1 + 3 * model.time_to_std(target, {"heater": True}) < expected


def test_a_target_out_of_reach_has_no_time():
    y, on = heater()
    model = learned(y, {"heater": on})
    assert model.time_to(27.0, {"heater": True}) is None
    assert model.time_to(21.0) is None
    assert model.time_to_std(21.0) is None
    assert OnlineBlindIdentifier().time_to(1.0) is None
    with pytest.raises(ValueError, match="finite number"):
        model.time_to(float("nan"))


def test_a_slow_ramp_reaches_a_distant_target():
    rng = np.random.default_rng(0)
    pump = relay(rng, 1500)
    model = learned(np.cumsum(0.01 * pump) + rng.normal(0, 0.01, 1500), {"pump": pump})
    now = 0.01 * pump.sum()
    assert model.time_to(now + 5, {"pump": 1}) == pytest.approx(500, rel=0.1)


@pytest.mark.parametrize("plan", [{"mode": "boost"}, {"door": 1}])
def test_planning_what_was_never_tried_widens_the_band(plan):
    y, on = heater()
    model = learned(y, {"mode": [("off", "heat")[int(v)] for v in on], "door": np.zeros(len(y))})
    tried, untried = model.forecast_std(2, [{}, plan])
    assert tried < 0.2 < 1 < untried


def test_a_blind_stream_has_a_time_to_a_target_too():
    feed = reference_feed(1200)
    steps = np.abs(np.diff(feed.u))
    at = 600 + int(steps[600:1100].argmax()) + 1
    model = OnlineBlindIdentifier()
    model.learn_many(feed.y[: at + 8], [each for each in feed.switches if each < at + 8])
    target = feed.y_clean[at + 16]
    assert model.time_to(target) == pytest.approx(9, abs=3)


def test_a_room_under_a_thermostat_gives_its_preheat_time():
    room = heated_room(12 * (24 * 6 + 5))  # It ends at five in the morning.
    model, g = learned(room.y, room.known_inputs), room.responses["heater"]
    steps = np.append(room.known_inputs["heater"], np.ones(200))
    outdoor = np.append(room.known_inputs["outdoor"], [room.known_inputs["outdoor"][-1]] * 200)
    truth = 22 * np.convolve(steps, g)[len(room.y) - 1 :][:200]
    truth += 0.9 * np.convolve(outdoor, room.responses["outdoor"])[len(room.y) - 1 :][:200]
    expected = np.argmax(truth - truth[0] + room.y[-1] >= 21)
    assert model.time_to(21.0, {"heater": True}) == pytest.approx(expected, rel=0.15)


def test_an_effect_is_remembered_while_its_input_rests():
    y, on = heater(900)
    model, rng = learned(y, {"heater": on}, window=600), np.random.default_rng(1)
    model.learn_many(15 + rng.normal(0, 0.05, 6000))
    model.interrupt()
    model.learn_many(15 + rng.normal(0, 0.05, 300))
    model.skip(10**12)
    model.learn_many(15 + rng.normal(0, 0.05, 300))
    effect = model.estimate.effects["heater"]
    assert effect.shows
    assert effect.gain == pytest.approx(10, rel=0.05)
    assert model.failed_refits == 0


@pytest.mark.parametrize("ratio", [0.5, 0.0, 1.6])
def test_a_failing_element_is_told_once_as_a_change_of_gain(ratio):
    rng = np.random.default_rng(3)
    on = relay(rng, 6000)
    y = (
        15
        + 10 * lag(on * np.where(np.arange(6000) < 3000, 1, ratio), 30)
        + rng.normal(0, 0.05, 6000)
    )
    model = learned(y, {"heater": on})
    told = [change for change in model.pop_changes() if change.kind != "recovered"]
    assert [change.kind for change in told] == ["gain"]
    assert 3000 < told[0].index < 4000
    assert float(told[0].reason.split()[6]) == pytest.approx(ratio, abs=0.15)
    assert model.estimate.effects["heater"].gain == pytest.approx(10 * ratio, abs=0.3)
    assert model.problem == ""


def test_a_steady_plant_raises_no_alarm():
    for plant in (random_plant(7, 8000), heated_room(8000, 7)):
        assert learned(plant.y, plant.known_inputs).pop_changes() == []


def test_an_opened_window_is_a_detected_event():
    y, on, instants = room_with_a_window()
    model = learned(y, {"heater": on}, detect=True)
    events = [event for event in model.pop_events() if event.index > 500]
    assert all(min(abs(event.index - at) for event in events) <= 4 for at in instants)
    # Until the hidden response is learned, from the first opening, a step may come in two parts.
    later = [event for event in events if event.index > 1200]
    assert [event.step for event in later] == pytest.approx([-3, 3], abs=0.2)
    assert model.estimate.effects["heater"].gain == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: m.learn_one(1.0, {"mode": "cool", "heater": "on"}), TypeError, "mixes numbers"),
        (lambda m: m.learn_one(1.0, {"heater": 0, "mode": 3}), TypeError, "has been words"),
        (lambda m: m.learn_one(1.0, {"heater": [1]}), TypeError, "'heater' must be a number"),
        (lambda m: m.learn_one("1", {"heater": 0}), TypeError, "y must be a number"),
        (lambda m: m.learn_many([1.0], known_inputs={"heat": [1]}), ValueError, "is not among"),
        (lambda m: m.learn_many([1.0], [], {"mode": ["a"], "heater": []}), ValueError, "0 values"),
        (lambda m: m.calibrate({1: 0, 2: 1}), ValueError, "in place of a calibration"),
    ],
)
def test_bad_input_changes_nothing(call, error, message):
    model = OnlineBlindIdentifier(known_inputs=["mode", "heater"])
    model.learn_one(1.0, {"mode": "heat", "heater": 1, "other": object()})
    before = copy.deepcopy(model).dumps()
    with pytest.raises(error, match=message):
        call(model)
    assert model.dumps() == before


def test_a_blind_model_ignores_other_features_and_refuses_a_block_of_them():
    model = OnlineBlindIdentifier()
    model.learn_one(1.0, {"heater": object()})
    assert model.known_inputs == ()
    with pytest.raises(ValueError, match="no known inputs"):
        model.learn_many([1.0], known_inputs={"heater": [1]})
