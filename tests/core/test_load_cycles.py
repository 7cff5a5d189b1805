"""Machines with many states, a row a minute, and months of learning."""

import numpy as np
import pytest

from benchmarks.loads import best_f1, live_parts
from online_bsi import OnlineDisaggregator, disaggregate
from online_bsi.loads import catalogue, clustering
from tests.core.test_loads import FRIDGE, INDEX, N, learned
from tests.shared_data import shared_file

AGE = (INDEX + 1800) % 2900
RUNNING = AGE < 600
WASHER = RUNNING * (40 + 2000 * ((AGE >= 60) & (AGE < 200)) + 150 * ((AGE > 300) & (AGE % 8 < 4)))
HOUSE = 50 + FRIDGE.y + WASHER  # simulated


def test_a_named_washer_gets_its_whole_cycle_and_each_run_its_energy():
    result, meter = disaggregate(HOUSE, {"washer": RUNNING}), learned(HOUSE, {"washer": RUNNING})
    for loads, runs in ((result.loads, result.runs), (meter.known_loads, meter.pop_runs())):
        washer = loads["washer"]
        assert washer.total == pytest.approx(WASHER.sum(), rel=0.1)
        assert abs(washer.size - WASHER[RUNNING].mean()) < 2 * washer.size_std < washer.size / 2
        energies = [run.size * (run.end - run.start) for run in runs if run.load == "washer"]
        assert (len(energies), sum(energies)) == (4, pytest.approx(washer.total))
    assert not result.parts["washer"][~RUNNING].any()
    assert all(load.named or load.size < 1000 for load in result.loads.values())


def test_a_lamp_does_not_get_the_oven_that_ran_during_one_of_its_runs():
    lamp, oven = INDEX % 2000 > 1200, (INDEX > 5400) & (INDEX < 5800)
    watts = 50 + FRIDGE.y + 30 * lamp + 2000 * oven
    for loads in (disaggregate(watts, {"l": lamp}).loads, learned(watts, {"l": lamp}).known_loads):
        assert loads["l"].total == pytest.approx(30 * lamp.sum(), rel=0.15)


def test_no_split_or_restore_changes_a_machines_cycle():
    watts, running = HOUSE[:5000].copy(), RUNNING[:5000]
    watts[1190:1300] = np.nan
    whole, pieces = live_parts(watts, {"washer": running})[1], OnlineDisaggregator()
    for rows in np.array_split(np.arange(5000), 23):
        pieces.learn_many(watts[rows], states={"washer": running[rows]})
        pieces = OnlineDisaggregator.loads(pieces.dumps())
    assert pieces.dumps() == whole.dumps()


def minute_means(watts):
    return watts.reshape(-1, 6).mean(axis=1)


def test_a_row_a_minute_shows_a_kettle_and_a_fridge_in_a_record_and_live():
    ticks = np.arange(6 * 4000)
    fridge, kettle = ticks % 263 < 95, ticks % 1531 > 1510
    watts = minute_means(60 + 90 * fridge + 2500 * kettle)
    watts += np.random.default_rng(0).normal(0, 2, len(watts))
    for parts in (disaggregate(watts).parts, live_parts(watts)[0]):
        assert best_f1(parts, minute_means(fridge) > 0.5, 2000) > 0.9
        assert best_f1(parts, minute_means(kettle) > 0.5, 2000) > 0.75


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_meters_unit_changes_no_part(unit):
    plain, scaled = (disaggregate(HOUSE * k, {"washer": RUNNING}).parts for k in (1, unit))
    for name, part in plain.items():
        assert scaled[name].sum() == pytest.approx(unit * part.sum(), rel=1e-3)


def pulses(sizes, count):
    """Each size in turn, on for 30 samples and then off for 30, `count` times over."""
    levels = np.repeat(np.c_[np.zeros(len(sizes)), sizes], 30)
    return np.tile(levels, count) + np.random.default_rng(0).normal(50, 1, count * len(levels))


def test_loads_that_stopped_make_room_and_keep_their_names_and_totals(monkeypatch):
    monkeypatch.setattr(clustering, "MOST_LOADS", 2)
    monkeypatch.setattr(catalogue, "_REMEMBERED_EDGES", 40)
    meter = learned(pulses([100, 300], 10))
    meter.rename(min(meter.known_loads, key=lambda name: meter.known_loads[name].size), "pump")
    before = meter.totals
    meter.learn_many(pulses([2000], 30))
    loads = meter.known_loads
    assert [round(load.size, -2) for load in loads.values() if load.retired] == [300]
    assert (round(loads["load3"].size, -2), loads["pump"].retired) == (2000, False)
    assert all(meter.totals[name] >= total for name, total in before.items())
    assert sum(meter.parts.values()) == pytest.approx(meter.level)


def test_after_a_measured_month_there_are_no_twins_and_a_charger_is_found_within_a_week():
    month = np.genfromtxt(shared_file("homes/refit2_month.csv"), delimiter=",", names=True)["main"]
    meter, minutes = learned(month), np.arange(7 * 1440)
    active = [load.size for load in meter.known_loads.values() if not load.retired]
    assert max(sum(abs(other / size - 1) < 0.05 for other in active) for size in active) <= 2
    charging = minutes % 2500 < 170  # simulated
    meter.learn_many(month[: len(minutes)] + 7000 * charging)
    (charger,) = (load for load in meter.known_loads.values() if abs(load.size - 7000) < 300)
    assert charger.total > 0.35 * 7000 * charging.sum()
    assert charger.kind == "car charger or electric shower"


def test_a_state_that_flickers_with_a_plugs_power_still_gets_the_whole_cycle():
    on = RUNNING & ~((AGE > 300) & (AGE % 8 >= 4))
    for loads in (disaggregate(HOUSE, {"w": on}).loads, learned(HOUSE, {"w": on}).known_loads):
        assert loads["w"].total == pytest.approx(WASHER[on].sum(), rel=0.1)


@pytest.mark.parametrize("off", [slice(0, 300), slice(N - 300, N), slice(200, 400)])
def test_a_load_that_is_nearly_always_on_keeps_its_size(off):
    on = np.ones(N, bool)
    on[off] = False
    watts = 50 + FRIDGE.y + 400 * on
    for loads in (disaggregate(watts, {"a": on}).loads, learned(watts, {"a": on}).known_loads):
        assert loads["a"].size == pytest.approx(400, rel=0.03)
