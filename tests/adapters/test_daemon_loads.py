"""A simulated home in the daemon: loads with their own meters, the floor, and merging."""

from contextlib import closing

import pytest

from online_bsi.adapters.daemon.settings import (
    MeterSource,
    SettingsError,
    StateSource,
    parse_settings,
)
from online_bsi.adapters.streams.messages import Refused
from tests.adapters.test_hub import Bench
from tests.adapters.test_meters import meter
from tests.core.test_loads import HOME

START = 1_700_000_000


def home(**options):
    return {"home": {"disaggregate": True, "period": 3600, "n": 50} | options}


def test_a_metered_load_outlasts_a_restart_and_reads_zero_once_its_option_is_gone(tmp_path):
    with closing((first := Bench(state=tmp_path, streams=home(meters={"pv": {}}))).hub):
        first.send("home", {"y": 100, "t": START}, {"meters": {"pv": -300}})
    with closing((second := Bench(state=tmp_path, streams=home(meters={"pv": {}}))).hub):
        second.send("home", *[-200] * 14, {"y": 5, "meters": {"pump": 1}}, {"command": "reset"})
        second.send("home", -200)
    last = second.parts["home"][-1]
    assert last["parts"] == pytest.approx({"pv": -300, "other": 100})
    assert (last["always_on"], last["since"], second.hub.health().refused) == (100, START, 1)
    with closing((third := Bench(state=tmp_path, streams=home())).hub):
        third.send("home", *[{"y": 100, "meters": "ignored without the option"}] * 7)
    last = third.parts["home"][-1]
    assert last["parts"] == pytest.approx({"pv": 0, "other": 100})
    assert last["kwh"] == pytest.approx({"pv": -4.5, "other": 2.3})


def test_a_merge_is_published_at_once_with_each_loads_kind_and_last_run():
    bench = Bench(streams=home(period=8))
    bench.send("home", {"y": HOME.tolist()})
    loads = bench.parts["home"][-1]["loads"]
    fridge, kettle = (
        next(name for name in loads if word in (loads[name]["kind"] or ""))
        for word in ("fridge", "kettle")
    )
    assert loads[kettle]["idle_seconds"] == 8 * 80
    bench.send("home", {"merge": {kettle: "nothing"}}, {"merge": {kettle: fridge}})
    assert bench.parts["home"][-1]["loads"][kettle]["retired"]
    assert bench.hub.health().refused == 1


def test_a_plugs_power_is_a_state_or_a_meter():
    states = {"washer": StateSource(topic="plug", value="w", above=20)}
    device = meter(states=states, meters={"pv": MeterSource(topic="pv", scale=-1000)})
    assert device.topics == {"t", "plug", "pv"}
    said = [device.read("plug", b'{"w": %b}' % w, False, 0) for w in (b"3", b"null", b"21")]
    assert [each and each.states["washer"] for each in said] == [False, None, True]
    assert device.read("pv", b"1.5", False, 0).meters == {"pv": -1500}
    assert device.read("t", b"90", False, 0).meters == {"pv": -1500}
    assert device.read("pv", b"unavailable", False, 0).meters == {"pv": 0}
    with pytest.raises(Refused, match="expected a number"):
        device.read("plug", b'{"w": "ON"}', False, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"meters": {"pv": {}}, "disaggregate": False}, "need `disaggregate"),
        ({"meters": {"other": {}}}, 'cannot be "other"'),
        ({"meters": {"pv": {"scale": -1}}}, "need a `topic`"),
        ({"meters": {"pv": {"topic": "pv", "scale": 0}}}, "not 0"),
        ({"meters": {"pv": {}}, "states": {"pv": {"topic": "pv"}}}, "keep its meter"),
    ],
)
def test_a_bad_meter_stops_the_daemon_at_its_start(options, message):
    with pytest.raises(SettingsError, match=message):
        parse_settings({"mqtt": {}, "streams": home(**options)})
