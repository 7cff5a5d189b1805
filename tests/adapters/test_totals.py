"""A simulated meter's totals and names outlast every change, and no published total falls."""

import logging
import shutil
from contextlib import closing, contextmanager

import numpy as np
import pytest

from online_bsi import OnlineBlindIdentifier
from online_bsi.adapters.daemon.settings import parse_settings
from tests.adapters.mosquitto import Client, Mosquitto
from tests.adapters.support import ANY_PORT, daemon_thread, wait_for
from tests.adapters.test_commands import run
from tests.adapters.test_hub import Bench

_T = np.arange(11_000)
WATTS = 50.0 + 80 * (_T % 410 > 250) + 1000 * (_T % 690 > 600)
WATTS += np.random.default_rng(0).normal(0, 0.5, len(_T))
METER = {"disaggregate": True, "period": 10}


@contextmanager
def running(state, table=METER):
    streams = {} if table is None else {"home": table}
    with closing((bench := Bench(OnlineBlindIdentifier(), state=state, streams=streams)).hub):
        yield bench


def feed(bench, start, end, scale=1.0):
    bench.send(
        "home", *({"y": (scale * WATTS[i : i + 100]).tolist()} for i in range(start, end, 100))
    )


def kwh(start, end, period=10):
    return WATTS[start:end].sum() * period / 3.6e6


def last_kwh(bench):
    return bench.parts["home"][-1]["kwh"]


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    with running(folder := tmp_path_factory.mktemp("state")) as bench:
        feed(bench, 0, 5000)
        bench.send("home", {"rename": {"load1": "fridge"}})
    assert last_kwh(bench)["fridge"] > 0
    return folder, last_kwh(bench)


@pytest.fixture
def state(learned, tmp_path):
    return shutil.copytree(learned[0], tmp_path / "state")


@pytest.mark.parametrize(("change", "scale"), [({"period": 20}, 1), ({"unit": "kW"}, 1e-3)])
@pytest.mark.parametrize("by_reload", [False, True])
def test_past_kwh_stay_and_later_ones_follow_the_new_settings(
    learned, state, change, scale, by_reload
):
    with running(state, METER if by_reload else METER | change) as bench:
        bench.hub.reload(parse_settings({"state": state, "streams": {"home": METER | change}}))
        feed(bench, 5000, 5500, scale)
    added = kwh(5000, 5500, change.get("period", 10))
    assert sum(last_kwh(bench).values()) == pytest.approx(kwh(0, 5000) + added)
    for parts in bench.parts["home"]:
        assert all(parts["kwh"][name] >= total for name, total in learned[1].items())


@pytest.mark.parametrize("table", [None, {"period": 10}], ids=["left out", "not disaggregated"])
@pytest.mark.parametrize("is_heard", [False, True])
def test_a_meter_that_was_not_one_for_a_while_has_its_totals_and_names(
    learned, state, table, is_heard
):
    with running(state, table) as bench:
        feed(bench, 0, 200 * is_heard)
    with running(state) as bench:
        assert bench.hub.members["home"].stream.kwh()["other"] == learned[1]["other"]
        feed(bench, 5000, 5100)
    assert sum(last_kwh(bench).values()) == pytest.approx(kwh(0, 5100))
    assert last_kwh(bench)["fridge"] >= learned[1]["fridge"]


def test_a_crash_takes_back_no_published_total_and_no_load(tmp_path):
    with running(tmp_path / "state") as bench:
        for start in range(0, 5000, 500):
            feed(bench, start, start + 500)
            bench.wait(12)
            published = last_kwh(bench)
            with running(shutil.copytree(tmp_path / "state", tmp_path / str(start))) as after:
                feed(after, 0, 100)
            assert all(after.parts["home"][0]["kwh"][name] >= published[name] for name in published)
    assert len(published) == 3


def test_restore_brings_back_a_removed_meter(learned, state):
    with running(state) as bench:
        bench.send("home", {"command": "remove"})
        feed(bench, 0, 100)
        assert "in use by another daemon" in run("restore", state, "home").stderr
    assert "removed1  home" in run("restore", state).stdout
    assert "replaced1" in run("restore", state, "home").stdout
    with running(state) as bench:
        assert bench.hub.members["home"].stream.parts().kwh == learned[1]
    assert run("restore", state, "oven").exit_code == 1


def test_restoring_an_older_checkpoint_keeps_the_later_totals(state):
    with running(state, METER | {"min_step": 3}) as bench:
        feed(bench, 5000, 5500)
    assert run("restore", state, "home").exit_code == 0
    with running(state) as restored:
        assert restored.hub.members["home"].stream.model.n_samples == 5000
        assert restored.hub.members["home"].stream.parts().kwh == pytest.approx(last_kwh(bench))


def test_restore_refuses_a_checkpoint_from_before_a_load_was_found(tmp_path):
    with running(tmp_path) as bench:
        feed(bench, 0, 200)
    with running(tmp_path, METER | {"min_step": 3}) as bench:
        feed(bench, 200, 2500)
    assert "has loads that this one would lose" in run("restore", tmp_path, "home").stderr


def test_a_meter_that_is_left_out_keeps_even_its_only_good_checkpoint(learned, state):
    (current,) = state.glob("*.stream")
    current.replace(current.with_suffix(".previous"))
    with running(state, None):
        pass
    with running(state) as bench:
        assert bench.hub.members["home"].stream.parts().kwh == learned[1]


def test_samples_that_are_resent_after_new_options_do_not_count_twice(state):
    with running(state, METER | {"min_step": 3}) as bench:
        bench.send("home", {"y": WATTS[4500:5500].tolist(), "i": 4500})
    assert sum(last_kwh(bench).values()) == pytest.approx(kwh(0, 5500))


def test_a_meter_with_no_state_gets_a_warning(caplog):
    with caplog.at_level(logging.WARNING):
        Bench(disaggregate=True)
    assert "no `state`" in caplog.text


def test_send_says_whether_a_command_was_taken():
    with daemon_thread(input=ANY_PORT, output=ANY_PORT, bind_input=True) as at:
        flags = ("--connect", "--output", at.inputs[0], "--input", at.output)
        refused = run("send", "reset", "default", *flags)
        assert (refused.exit_code, "there is no such stream" in refused.stderr) == (1, True)


def test_over_mqtt_a_wrong_path_is_told_once_with_the_fields_and_send_is_answered(tmp_path, caplog):
    streams = {"plug": {"topic": "plug", "value": "power"}}
    with (
        Mosquitto(tmp_path) as broker,
        Client(broker) as client,
        daemon_thread(mqtt={"url": broker.url}, streams=streams),
    ):
        client.await_availability(b"online")
        for watts in range(5):
            client.publish("plug", {"ENERGY": {"Power": watts}, "Time": "noon"})
        reason = client.until("online-bsi/reason/plug", lambda body: body["reason"])["reason"]
        assert "no field 'power'; it has 'ENERGY.Power', 'Time'" in reason
        assert caplog.text.count("refused a message") == 1
        client.publish("plug", {"power": 5})
        wait_for(lambda: client.seen["online-bsi/problem/plug"][-2:] == [b"ON", b"OFF"])
        assert "the daemon took it" in run("send", "reset", "plug", "--mqtt", broker.url).stdout
        refused = run("send", "merge", "plug", "a", "b", "--mqtt", broker.url)
        assert (refused.exit_code, "has no loads" in refused.stderr) == (1, True)


def test_a_stream_whose_messages_are_all_refused_is_in_the_overview():
    bench = Bench()
    bench.send("oven", {"why": 1}, {"why": 2})
    (row,) = bench.hub.overview().rows
    assert (row.stream, row.status, row.refused) == ("oven", "refused", 2)
    assert 'expected one of "y"' in row.refusal
    bench.send("oven", {"y": 1})
    assert bench.hub.overview().rows[0].refusal == ""
