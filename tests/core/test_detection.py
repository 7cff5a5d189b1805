"""Finding the switches, in records and live."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.detection import crossings, meter
from online_bsi import OnlineBlindIdentifier, identify
from online_bsi.scores import event_score, fit_score
from online_bsi.simulation import appliance, reference_feed, response, stepped_feed
from tests.shared_data import shared_file

from .support import follow, learned, recording

FEED = reference_feed(3000, seed=1)
PLAIN = [at for at in FEED.switches if abs(FEED.u[at] - FEED.u[at - 1]) > 0.3 and at < 2900]


@pytest.fixture(params=["batch", "live"])
def events_of(request):
    def events(y, **options):
        if request.param == "batch":
            return identify(y, **options).events
        return learned(y, detect=True, **options).pop_events()

    return events


def indices(events):
    return [event.index for event in events]


def test_a_transient_is_not_taken_for_a_switch(events_of):
    events = events_of(FEED.y)
    assert event_score(indices(events), PLAIN).recall >= 0.95
    assert event_score(indices(events), FEED.switches, within=10).precision >= 0.95
    assert all(event.detected for event in events)


def test_a_slow_system(events_of):
    feed = stepped_feed(response([0.985, 0.7], length=900), 2500, noise=0.02, dwell=(150, 400))
    assert event_score(indices(events_of(feed.y)), feed.switches, within=8).f1 >= 0.85


def test_a_single_lag_is_not_found_early():
    feed = stepped_feed(response([0.98], length=1000), 3000, 1, 0.02, (200, 400))
    assert event_score(identify(feed.y).switches, feed.switches, within=2).f1 >= 0.9


def test_the_decay_of_an_overshoot_makes_no_event(events_of):
    g = signal.lfilter([5, -4.9], [1, -0.9], np.eye(1, 300)[0])
    feed = stepped_feed(g, 4000, 0, 0.05, (120, 300))
    assert event_score(indices(events_of(feed.y)), feed.switches).f1 >= 0.9


def test_an_inrush_is_one_event_of_the_settled_size(events_of):
    fridge = appliance(9000)
    events = events_of(fridge.y)
    assert indices(events) == [at for at in fridge.switches if at <= events[-1].index]
    assert len(events) >= len(fridge.switches) - 1
    truth = np.diff(fridge.u)[np.array(indices(events)) - 1]
    assert np.median(np.abs([e.step for e in events] / truth - 1)) < 0.03


def test_falls_get_a_response_of_their_own():
    estimate = identify(appliance(9000).y)
    assert estimate.g_rise.cumsum().max() > 4
    assert estimate.g_fall.cumsum().max() < 1.2
    assert estimate.g_fall.sum() == pytest.approx(1)


def test_a_minimum_step(events_of):
    y = np.repeat([0, 100, 0, 5, 0, 100], 300) + np.random.default_rng(0).normal(0, 0.1, 1800)
    assert indices(events_of(y)) == [300, 600, 900, 1200, 1500]
    assert indices(events_of(y, min_step=20)) == [300, 600, 1500]


@pytest.mark.parametrize("a", [1e-9, 1e9])
def test_no_threshold_depends_on_the_units(events_of, a):
    y = appliance(2500).y
    assert indices(events_of(a * (y + 40))) == indices(events_of(y))


def test_missed_switches_are_found_beside_given_ones():
    given = FEED.switches[::2]
    events = learned(FEED.y, given, detect=True).pop_events()
    assert indices(e for e in events if not e.detected) == [at for at in given if at < 2904]
    assert event_score(indices(events), PLAIN).recall >= 0.95
    assert event_score(indices(events), FEED.switches, within=10).precision >= 0.95


def test_a_late_mark_takes_over_from_what_was_detected():
    fridge = appliance(2500)
    at = fridge.switches[1]
    model = learned(fridge.y[: at + 30], detect=True)
    model.mark_switch(at + 1)
    model.learn_many(fridge.y[at + 30 : at + 200])
    assert [(e.index, e.detected) for e in model.pop_events()][1:] == [(at + 1, False)]


def test_an_event_is_final_within_the_delay_and_never_moves():
    model, published = OnlineBlindIdentifier(detect=True, window=4000), []
    for i, y in enumerate(FEED.y):
        model.learn_one(y)
        new = indices(model.pop_events())
        assert all(i - at < model.event_delay for at in new)
        published += new
    covered = len(model.estimate.u) - model.event_delay
    assert covered > len(FEED.y) // 2
    fitted = [at for at in model.estimate.switches if at < covered]
    assert [at for at in published if at < covered] == fitted


def test_the_live_level_follows_with_no_switch_given():
    levels = follow(FEED.y, detect=True)[1]
    assert fit_score(levels[1000:], FEED.u[1000:]) > fit_score(FEED.y[1000:], FEED.u[1000:]) + 0.03


@pytest.mark.parametrize("kind", ["white", "quantised", "spiky", "coloured", "wandering"])
def test_steady_noise_has_no_events(events_of, kind):
    rng = np.random.default_rng(3)
    white = rng.normal(size=10_000)
    y = {
        "white": white,
        "quantised": np.round(0.4 * white),
        "spiky": white + 50 * (rng.random(10_000) < 0.005),
        "coloured": signal.lfilter([1], [1, -0.7], white),
        "wandering": signal.lfilter([1], [1, -0.95], white),
    }[kind]
    assert not events_of(230 + y)


def test_a_measured_fridge(events_of):
    y = np.loadtxt(shared_file("appliances/fridge.csv"), delimiter=";", usecols=1)
    truth, events = crossings(y, 40), events_of(y)
    assert event_score(indices(events), truth).f1 >= 0.97
    errors = [
        abs(event.step / np.median(y[on:off]) - 1)
        for on, off in truth.reshape(-1, 2)
        for event in events
        if abs(event.index - on) <= 4
    ]
    assert np.median(errors) <= 0.05


@pytest.mark.parametrize(("name", "baseline_events"), [("house1", 195), ("house2", 446)])
def test_a_measured_house(events_of, name, baseline_events):
    house = np.genfromtxt(shared_file(f"appliances/{name}.csv"), delimiter=",", names=True)
    truth = crossings(house["fridge"], 50)
    clear = np.diff(truth) >= 20
    found = indices(events_of(house["main"]))
    assert event_score(found, truth[np.r_[True, clear] & np.r_[clear, True]]).recall >= 0.97
    assert len(found) <= baseline_events


def test_measured_slow_systems():
    records = map(recording, ["heater_steps", "lamp_plate", "buck_converter", "room_co2"])
    assert np.median([fit_score(identify(y).u, u, "affine") for y, u, _ in records]) >= 0.54


def test_early_mistakes_do_not_hold_a_stream_to_a_wrong_response():
    y, _, switches = recording("heater_pulses")
    live, informed = learned(y, detect=True).estimate, identify(y, switches)
    assert live.settling_time > informed.settling_time / 3
    assert np.ptp(live.u) > np.ptp(informed.u) / 3


@pytest.mark.parametrize(
    "name", ["plugs/freezer", "plugs/microwave", "plugs/coffee_maker", "plugs/iron", "house1"]
)
def test_a_measured_meter_keeps_its_range_and_its_energy(name):
    scores = meter(shared_file(f"appliances/{name}.csv"))[0]
    for mode in ("batch", "live"):
        assert scores[f"{mode} out"] == 0
        assert scores[f"{mode} kWh"] == pytest.approx(1, abs=0.1)
        assert scores[f"{mode} hit"] == "" or scores[f"{mode} hit"] >= 0.9


@pytest.mark.parametrize("pole", [0.75, 0.9])
def test_a_quick_sensors_band_is_narrow_and_still_holds_the_truth(pole):
    feed = stepped_feed(response([pole]), 2500, noise=0.02, dwell=(100, 200))
    _, levels, stds = follow(feed.y, [], OnlineBlindIdentifier(detect=True))
    assert np.median(stds[1500:]) < 0.03
    assert np.mean(np.abs(levels - feed.u)[1500:] < 1.96 * stds[1500:]) > 0.9
