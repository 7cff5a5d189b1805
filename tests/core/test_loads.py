"""Disaggregation, on simulated homes and on measured ones."""

import copy
from pathlib import Path

import numpy as np
import pytest

from benchmarks.loads import best_f1, house, live_parts
from online_bsi import OnlineBlindIdentifier, OnlineDisaggregator, SnapshotError, disaggregate
from online_bsi.loads import catalogue, clustering
from online_bsi.simulation import appliance
from tests.shared_data import shared_file

N = 12_000
INDEX = np.arange(N)
FRIDGE = appliance(N)
KETTLE = (INDEX + 1500) % 1900 < 120
LAMP = (INDEX + 900) % 1330 < 400
HOME = 50 + FRIDGE.y + 2000 * KETTLE + 9 * LAMP
FIXTURES = Path(__file__).parents[1] / "fixtures"


def nearest(loads, size):
    return min(loads, key=lambda name: abs(loads[name].size - size))


def test_loads_are_found_and_the_books_balance():
    result = disaggregate(HOME)
    fridge, kettle = (result.parts[nearest(result.loads, size)] for size in (80, 2000))
    assert np.mean((fridge > 0) == (FRIDGE.u > 0)) > 0.99
    assert np.array_equal(kettle > 0, KETTLE)
    assert kettle.sum() == pytest.approx(2000 * KETTLE.sum(), rel=0.01)
    assert sum(result.parts.values()) == pytest.approx(HOME)
    assert min(part.min() for part in result.parts.values()) >= 0
    for run in result.runs:
        assert result.parts[run.load][run.start : run.end].all()


def test_loads_of_one_size_are_told_apart_by_their_durations():
    brief = (INDEX + 700) % 1103 < 25
    result = disaggregate(50 + FRIDGE.y + 80 * brief)
    assert best_f1(result.parts, FRIDGE.u > 0) > 0.95
    assert best_f1(result.parts, brief) > 0.8


@pytest.mark.parametrize("phase", [0, 7, 20])
def test_a_meter_with_a_row_a_minute_still_shows_its_loads(phase):
    minutes = np.arange(1440)
    fridge, lamp = (minutes + phase) % 45 < 15, minutes % 333 > 250
    watts = 60 + 90 * fridge + 40 * lamp + 2000 * (minutes % 211 > 207)
    watts = watts + np.random.default_rng(phase).normal(0, 2, len(watts))
    result = disaggregate(watts, {"lamp": lamp})
    assert result.loads["lamp"].size == pytest.approx(40, abs=4)
    assert best_f1(result.parts, fridge) > 0.9


def test_another_stream_takes_over_the_loads_and_their_totals():
    old, new = learned(HOME[:8000], {"lamp": LAMP[:8000]}), OnlineDisaggregator()
    old.rename(nearest(old.known_loads, 80), "fridge")
    new.take_over(old)
    assert (new.known_loads, new.totals) == (old.known_loads, old.totals)
    new.learn_many(HOME[8000:], states={"lamp": LAMP[8000:]})
    used = new.totals["fridge"] - old.totals["fridge"]
    assert used == pytest.approx(FRIDGE.u[8000:].sum(), rel=0.1)
    assert sum(new.totals.values()) == pytest.approx(HOME.sum())
    with pytest.raises(ValueError, match="before the first sample"):
        new.take_over(old)


@pytest.mark.parametrize("lag", [-4, 0, 4])
def test_a_small_named_load_is_sized_amid_the_rest(lag):
    states = {"lamp": np.roll(LAMP, lag), "dead": INDEX % 777 < 300}
    for loads in (disaggregate(HOME, states).loads, learned(HOME, states).known_loads):
        lamp, dead = loads["lamp"], loads["dead"]
        assert (lamp.named, lamp.shows) == (True, True)
        assert abs(lamp.size - 9) < 3 * lamp.size_std < 1.5
        assert (dead.shows, dead.size, dead.total) == (False, 0, 0)


def test_a_named_load_is_not_found_again():
    result = disaggregate(HOME, {"kettle": KETTLE})
    assert [name for name, load in result.loads.items() if load.size > 1000] == ["kettle"]
    assert not result.parts["kettle"][~KETTLE].any()


def test_loads_that_often_switch_together_get_their_own_sizes():
    other = LAMP & (INDEX < N // 2) | (INDEX % 1000 < 200) & (INDEX >= N // 2)
    loads = disaggregate(HOME + 30 * other, {"lamp": LAMP, "other lamp": other}).loads
    assert (loads["lamp"].size, loads["other lamp"].size) == pytest.approx((9, 30), abs=1)


def test_a_load_that_never_switches_alone_is_sized_from_its_companion():
    other = LAMP & ((INDEX + 900) % 2660 < 1330)
    loads = disaggregate(HOME + 30 * other, {"lamp": LAMP, "other lamp": other}).loads
    assert (loads["lamp"].size, loads["other lamp"].size) == pytest.approx((9, 30), abs=1)


def test_a_found_load_keeps_an_edge_that_it_shares_with_a_named_one():
    pump, lamp = INDEX % 500 < 200, INDEX % 1500 < 350
    watts = 50 + 100 * pump + 30 * lamp + np.random.default_rng(0).normal(0, 1, N)
    assert best_f1(disaggregate(watts, {"lamp": lamp}).parts, pump) > 0.98


def test_a_lost_stop_does_not_leave_a_load_on():
    on = INDEX % 1000 < 300
    on[7000:] = False
    watts = 50 + 100.0 * (on | (INDEX >= 6300))  # another load takes over, at the very same size
    watts += np.random.default_rng(0).normal(0, 1, N)
    for parts in (disaggregate(watts).parts, live_parts(watts)[0]):
        assert parts["load1"][6100] > 0
        assert not parts["load1"][8500:].any()


def learned(watts, states=None):
    meter = OnlineDisaggregator()
    meter.learn_many(watts, states=states)
    return meter


def test_live_parts_add_up_and_no_total_falls():
    meter, totals, runs = OnlineDisaggregator(), {}, []
    assert meter.parts == {}
    for block in np.split(HOME, 120):
        meter.learn_many(block)
        assert sum(meter.parts.values()) == pytest.approx(meter.level)
        assert all(meter.totals[name] >= total for name, total in totals.items())
        totals, runs = meter.totals, runs + meter.pop_runs()
    assert sum(totals.values()) == pytest.approx(HOME.sum())
    boils = [(run.start, run.end) for run in runs if run.size > 1000]
    assert boils == [(start, start + 120) for start in range(400, 11_000, 1900)]


def test_no_split_or_restore_changes_a_stream():
    watts, lamp = HOME[:6000].copy(), LAMP[:6000]
    watts[[100, 101, *range(3003, 3050)]] = np.nan
    whole, pieces = live_parts(watts, {"lamp": lamp})[1], OnlineDisaggregator()
    for rows in np.array_split(np.arange(6000), 17):
        pieces.learn_many(watts[rows], states={"lamp": lamp[rows]})
        pieces = OnlineDisaggregator.loads(pieces.dumps())
    assert pieces.dumps() == whole.dumps() == copy.deepcopy(whole).dumps()
    assert len(whole.known_loads) == 3


def test_a_renamed_load_keeps_its_total_and_its_id():
    meter = learned(HOME[:8000])
    before = meter.known_loads[name := nearest(meter.known_loads, 80)]
    meter.rename(name, "fridge")
    assert meter.known_loads["fridge"] == before
    meter.pop_runs()
    meter.learn_many(HOME[8000:])
    assert "fridge" in {run.load for run in meter.pop_runs()}
    assert name not in meter.parts


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.learn_one(1.0, {"states": {"a": True, "b": "on"}}), "state of 'b'"),
        (lambda m: m.learn_one("1", {"states": {"a": True}}), "must be a number"),
        (lambda m: m.learn_one(1.0, {"states": {"other": True}}), 'not "other"'),
        (lambda m: m.learn_one(1.0, {"states": {"load1": True}}), "rename it first"),
        (lambda m: m.learn_one(1.0, {"states": [True]}), "must be a dict"),
        (lambda m: m.learn_many([1.0, 2.0], states={"a": [True]}), "1 values, for 2 samples"),
        (lambda m: m.rename("nothing", "fridge"), "no load"),
        (lambda m: m.rename("load1", "other"), 'not "other"'),
        (lambda m: disaggregate([1.0] * 5), "too few samples"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    assert_refused(call, message)


@pytest.mark.parametrize("watts", [np.zeros(300), np.full(300, -40.0), np.r_[np.ones(99), np.nan]])
def test_a_meter_with_no_loads_has_only_the_rest(watts):
    result = disaggregate(watts)
    assert (result.loads, result.runs) == ({}, ())
    assert np.array_equal(result.parts["other"], watts, equal_nan=True)
    assert list(learned(watts).parts) == ["other"]


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(clustering, "MOST_LOADS", 3)
    monkeypatch.setattr(catalogue, "_REMEMBERED_EDGES", 50)
    rng = np.random.default_rng(0)
    pulses = np.repeat(np.c_[np.zeros(200), 200 * 1.6 ** rng.integers(8, size=200)], 30)
    meter = learned(pulses + rng.normal(size=len(pulses)))
    assert sum(not load.retired for load in meter.known_loads.values()) == 3
    assert len(meter._ledger.catalogue.edges) - meter._ledger.catalogue.unlearned == 50


@pytest.mark.parametrize("version", [1, 2])
def test_each_format_still_opens_whole(version):
    """It learned 6,000 samples of HOME with the lamp's states, and its fridge was renamed."""
    meter = OnlineDisaggregator.loads((FIXTURES / f"meter-v{version}.snapshot").read_bytes())
    assert sum(meter.totals.values()) == pytest.approx(HOME[:6000].sum())
    meter.learn_many(HOME[6000:], states={"lamp": LAMP[6000:]})
    sizes = [meter.known_loads[name].size for name in ("fridge", "lamp")]
    assert sizes == pytest.approx([80, 9], rel=0.06)
    with pytest.raises(SnapshotError, match="OnlineDisaggregator"):
        OnlineDisaggregator.loads(OnlineBlindIdentifier().dumps())


def test_the_fridge_in_measured_houses():
    table = [house(shared_file(f"appliances/house{number}.csv")) for number in (1, 2, 5)]
    assert np.median([row["batch F1"] for row in table]) >= 0.90
    assert np.median([row["live F1"] for row in table]) >= 0.82
    assert [table[0]["named kWh"], table[2]["named kWh"]] == pytest.approx([1, 1], abs=0.15)
    assert [row["live books"] for row in table] == pytest.approx([1, 1, 1], abs=0.01)


def assert_refused(call, message):
    """The call must raise, with this message, and leave a meter as it was."""
    meter = learned(FRIDGE.y[:4000])
    before = meter.dumps()
    with pytest.raises((TypeError, ValueError), match=message):
        call(meter)
    assert meter.dumps() == before
