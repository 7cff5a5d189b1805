"""Loads with their own meters, the always-on floor, merging and kinds, on simulated homes."""

import numpy as np
import pytest

from online_bsi import OnlineDisaggregator, disaggregate
from tests.core.test_loads import FRIDGE, HOME, INDEX, KETTLE, N, assert_refused, learned, nearest

SOLAR = -np.round(900 * np.sin(np.pi * INDEX / N) ** 2 * (1 + 0.3 * np.sin(INDEX / 37)))


def test_solar_panels_do_not_shrink_an_exporting_homes_parts():
    plain, result = disaggregate(HOME), disaggregate(HOME + SOLAR, meters={"solar": SOLAR})
    assert np.array_equal(result.parts["solar"], SOLAR)
    for name, part in plain.parts.items():
        assert result.parts[name] == pytest.approx(part, abs=1e-6)
    solar = result.loads["solar"]
    assert (solar.metered, solar.total) == (True, SOLAR.sum())
    assert -1170 < solar.size < -600


def test_a_stream_takes_out_its_metered_loads_however_it_is_split():
    watts, solar = (HOME + SOLAR)[:4000], SOLAR[:4000]
    meter, blocks = OnlineDisaggregator(), OnlineDisaggregator()
    for reading, own in zip(watts, solar, strict=True):
        meter.learn_one(reading, {"meters": {"solar": own}})
    for rows in np.array_split(np.arange(4000), 7):
        blocks.learn_many(watts[rows], meters={"solar": solar[rows]})
        blocks = OnlineDisaggregator.loads(blocks.dumps())
    assert meter.dumps() == blocks.dumps()
    assert meter.parts["solar"] == solar[-1]
    assert sum(meter.parts.values()) == pytest.approx(meter.level)
    alike = meter.level, meter.peek(watts[-1]).level, *meter.forecast(1)
    assert alike == pytest.approx([watts[-1]] * 3, abs=15)
    assert meter.totals == pytest.approx(learned(HOME[:4000]).totals | {"solar": solar.sum()})


def test_a_meters_reading_holds_until_the_next():
    plug = np.full(100, np.nan)
    plug[[20, 60]] = 30, 0
    on = (np.arange(100) >= 20) & (np.arange(100) < 60)
    parts = disaggregate(50 + 30.0 * on, meters={"plug": plug}).parts
    assert (parts["plug"].tolist(), set(parts["other"])) == ((30 * on).tolist(), {50})


def test_the_floor_follows_a_lasting_change_but_not_a_power_cut():
    watts = np.tile(HOME, 2) + 40 * (np.arange(2 * N) >= N)
    watts[5000:5100] = 0
    result = disaggregate(watts)
    assert result.always_on[[100, 6000, 13_000, 23_000]] == pytest.approx([50, 50, 90, 90], abs=4)
    assert np.all(result.always_on <= result.parts["other"])
    meter = OnlineDisaggregator()
    assert meter.always_on is None
    for half, floor in zip(np.split(watts, 2), (50, 90), strict=True):
        meter.learn_many(half)
        assert meter.always_on == pytest.approx(floor, abs=4)


def test_a_merged_load_keeps_its_total_and_its_later_runs_go_to_the_other():
    meter = learned(HOME[:7200])
    fridge, kettle = (nearest(meter.known_loads, size) for size in (80, 2000))
    meter.merge(kettle, fridge)
    before, meter = meter.totals, OnlineDisaggregator.loads(meter.dumps())
    meter.pop_runs()
    meter.learn_many(HOME[7200:])
    assert (meter.totals[kettle], meter.known_loads[kettle].retired) == (before[kettle], True)
    used = (FRIDGE.u + 2000 * KETTLE)[7200:].sum()
    assert meter.totals[fridge] - before[fridge] == pytest.approx(used, rel=0.1)
    assert {run.load for run in meter.pop_runs() if run.size > 1000} == {fridge}
    with pytest.raises(ValueError, match="already a load"):
        meter.rename(fridge, kettle)
    with pytest.raises(ValueError, match="is retired"):
        meter.merge(fridge, kettle)


def test_only_the_fridge_is_guessed_to_be_one_and_each_load_says_when_it_last_ran():
    for loads in (disaggregate(HOME).loads, learned(HOME).known_loads):
        guessed = [name for name, load in loads.items() if load.kind == "fridge or freezer"]
        assert guessed == [nearest(loads, 80)]
        assert loads[nearest(loads, 2000)].last_ran == np.flatnonzero(KETTLE)[-1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.learn_one(1.0, {"meters": {"a": 1, "b": "2"}}), "meter of 'b'"),
        (lambda m: m.learn_one(1.0, {"meters": {"a": 1}, "states": {"a": 1}}), "both a state"),
        (lambda m: m.learn_one(1.0, {"meters": {"load1": 1}}), "rename it first"),
        (lambda m: m.learn_many([1.0, 2.0], meters={"a": [1]}), "1 values, for 2 samples"),
        (lambda m: OnlineDisaggregator(known_inputs=["a"]), "not known_inputs"),
        (lambda m: m.merge("load1", "load1"), "into itself"),
        (lambda m: m.merge("load1", "nothing"), "no load"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    assert_refused(call, message)
