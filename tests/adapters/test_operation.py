"""Running the daemon: commands, reloads, fairness, changes and loads."""

import json
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from online_bsi.adapters.daemon import turns
from online_bsi.adapters.daemon.settings import SettingsError, parse_settings
from online_bsi.simulation import appliance, reference_feed
from tests.adapters.support import (
    ANY_PORT,
    COMMAND,
    Consumer,
    daemon_thread,
    levels_alone,
    levels_of,
    process_chain,
    sample_bodies,
    small_model,
    wait_for,
)
from tests.adapters.test_hub import Bench

FEED = reference_feed(900)
LAMP = np.arange(4000) % 500 > 350
HOME = 40 + appliance(4000).y + 20 * LAMP
HOME_BODIES = [
    {"y": y, "states": {"lamp": on}} for y, on in zip(HOME.tolist(), LAMP.tolist(), strict=True)
]


def test_a_reset_comes_in_its_turn_and_the_timeline_goes_on():
    bench, bodies = Bench(), sample_bodies(FEED)
    bench.send("s", *bodies[:400], {"command": "reset"}, *bodies[390:])
    before, after = bench.levels["s"][399:401]
    assert (before["status"], after["status"], after["i"]) == ("ok", "warming_up", 400)
    assert (bench.levels["s"][-1]["status"], bench.hub.health().repeats) == ("ok", 10)
    assert [body["seq"] for body in bench.estimates["s"]] == [
        *range(1, len(bench.estimates["s"]) + 1)
    ]


def test_a_removed_streams_checkpoint_is_set_aside(tmp_path):
    bench = Bench(state=tmp_path)
    with closing(bench.hub):
        bench.receive("s", *sample_bodies(FEED), {"command": "remove"})
        bench.send("nobody", {"command": "remove"}, {"command": "explode"})
        health = bench.hub.health()
        assert (health.streams, health.backlog, health.refused, bench.hub.work()) == (
            0,
            0,
            2,
            False,
        )
    assert [path.suffix for path in tmp_path.iterdir()] == [".removed1"]


def test_new_keys_mean_nothing_beside_a_sample_of_a_plain_stream():
    bench = Bench(streams={"raw": {"format": "float32"}})
    bench.send("s", {"y": 1, "command": "remove"}, {"y": 2, "states": "many", "rename": 5})
    assert ([body["level"] for body in bench.levels["s"]], bench.hub.health().refused) == (
        [1, 2],
        0,
    )
    bench.hub.receive_body("raw", bytes(4))
    bench.send("raw", {"command": "remove"})
    assert list(bench.hub.members) == ["s"]


@pytest.mark.parametrize("window", [150, 600])
def test_a_changed_window_keeps_what_was_learned(tmp_path, window):
    bodies = sample_bodies(FEED)
    with closing((bench := Bench(state=tmp_path)).hub):
        bench.send("s", *bodies[:400])
    with closing((bench := Bench(state=tmp_path, window=window)).hub):
        bench.send("s", *bodies[400:])
    assert bench.levels["s"][0]["status"] == "ok"
    assert len(bench.estimates["s"][-1]["u"]) == window


def test_sighup_checkpoints_and_reloads_and_a_bad_file_changes_nothing(tmp_path):
    config, state, bodies = tmp_path / "daemon.toml", tmp_path / "state", sample_bodies(FEED)
    config.write_text("n = 12\nwindow = 200\ncheckpoint_every = 9999")

    def reload(text, until):
        config.write_text(text)
        daemon.send_signal(signal.SIGHUP)
        return next(line for line in daemon.stderr if until in line)

    with process_chain("--config", config, "--state", state) as (producer, daemon, consumer):
        producer.send(*bodies[:300])
        consumer.level(299)
        assert "window" in reload("window = 1", "kept the old settings")
        wait_for(lambda: list(state.glob("*.stream")))
        assert "queue" in reload("n = 12\nwindow = 500\nqueue = 99", "after a restart")
        producer.send(*bodies[300:])
        assert consumer.level(300)["status"] == "ok"
        consumer.level(899)
        assert len(consumer.seen["estimate/default/"][-1]["u"]) == 500


def test_a_stream_that_uses_up_its_slice_falls_behind_alone(monkeypatch):
    monkeypatch.setattr(turns, "_SLICE_SECONDS", 1e-9)
    bench = Bench()
    bench.receive("greedy", *sample_bodies(FEED, stop=10))
    bench.receive("modest", 1.0)
    assert (len(bench.levels["greedy"]), len(bench.levels["modest"])) == (1, 1)
    rows = {row.stream: row.backlog for row in bench.hub.overview().rows}
    assert (bench.hub.health().behind, rows) == (1, {"greedy": 9, "modest": 0})
    bench.send("greedy", *sample_bodies(FEED, 10, 200))
    assert levels_of(bench.levels["greedy"]) == levels_alone(FEED, small_model())[:200]


def test_a_change_is_published_with_the_producers_index():
    bench, bodies = Bench(), sample_bodies(FEED)
    frozen = [body | {"i": 5000 + body["i"], "y": FEED.y[min(body["i"], 450)]} for body in bodies]
    bench.send("s", *frozen)
    (change,) = bench.news["s"]
    assert (change["kind"], 5450 < change["i"] < 5900) == ("stuck", True)
    assert bench.hub.overview().rows[0].reason == "the sensor is stuck"
    assert bench.estimates["s"][-1]["dynamics"]["response_time"] > 0


def test_parts_and_runs_are_published_and_totals_survive_a_restart(tmp_path):
    options, parts, runs = {"state": tmp_path, "disaggregate": True, "period": 9, "n": 50}, [], []
    for bodies in (HOME_BODIES[:3000], [{"rename": {"load1": "fridge"}}, *HOME_BODIES[3000:]]):
        with closing((bench := Bench(**options)).hub):
            bench.send("home", *bodies)
        parts += bench.parts["home"]
        runs += [body for body in bench.news["home"] if "load" in body]
    assert np.diff([body["kwh"]["lamp"] for body in parts]).min() >= 0
    assert sum(parts[-1]["kwh"].values()) == pytest.approx(HOME.sum() * 9 / 3.6e6)
    assert (list(parts[-1]["parts"]), parts[-1]["loads"]["fridge"]["id"]) == (
        ["lamp", "fridge", "other"],
        "load1",
    )
    lamp = [run for run in runs if run["load"] == "lamp"][-1]
    assert (lamp["start"], lamp["seconds"]) == (3351, 149 * 9)
    assert lamp["kwh"] == pytest.approx(20 * 149 * 9 / 3.6e6, rel=0.05)


@pytest.mark.parametrize("states", [{"other": True}, {"lamp": "on"}, [True], {"": True}])
def test_a_bad_state_refuses_its_message_whole(states):
    bench = Bench(disaggregate=True)
    bench.send("home", 1.0, {"y": 2.0, "states": states}, {"states": {"lamp": 1}}, 3.0)
    assert [(body["i"], body["level"]) for body in bench.levels["home"]] == [(0, 1), (1, 3)]
    assert (bench.hub.health().refused, list(bench.parts["home"][-1]["loads"])) == (1, ["lamp"])


def test_states_and_totals_outlast_a_reset():
    bench = Bench(disaggregate=True)
    bench.send("home", {"y": 1, "states": {"lamp": True}}, {"command": "reset"}, 1.0)
    meter = bench.hub.members["home"].stream.model
    assert (meter.states, meter.totals) == ({"lamp": True}, {"lamp": 0, "other": 2})


def test_a_meter_that_is_never_heard_goes_stale_once():
    bench = Bench(
        mqtt={}, streams={"mute": {"topic": "a"}, "heard": {"topic": "b", "stale_after": 200}}
    )
    bench.send("heard", 1.0)
    for _ in range(3):
        bench.wait(40)
    assert [(body["level"], body["status"]) for body in bench.levels["mute"]] == [(None, "stale")]
    assert (len(bench.levels["heard"]), bench.health.stale) == (1, 1)


def test_state_without_fcntl_is_a_clear_error(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    with pytest.raises(SettingsError, match="POSIX"):
        Bench(state=tmp_path)


def test_systemds_credentials_can_be_named(monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", "/run/credentials/unit")
    mqtt = {"username": "a", "password_file": "$CREDENTIALS_DIRECTORY/secrets_mqtt"}
    assert parse_settings({"mqtt": mqtt}).mqtt.password_file == "/run/credentials/unit/secrets_mqtt"


def test_replay_sends_columns_as_streams_that_watch_lists_and_send_removes(tmp_path):
    def run(*words):
        return subprocess.run([*COMMAND, *map(str, words)], capture_output=True, check=True).stdout

    path = tmp_path / "log.csv"
    path.write_text("s10,s2\n" + "1,2\n" * 9)
    with (
        daemon_thread(input=ANY_PORT, bind_input=True, output=ANY_PORT) as at,
        Consumer(at.output) as consumer,
    ):
        to_daemon = ("--connect", "--output", at.inputs[0])
        run("replay", path, "--column", "s10", "--column", "s2", *to_daemon)
        view = json.loads(run("watch", "--once", "--json", "--input", at.output))
        assert [(row["stream"], row["level"], row["i"]) for row in view["rows"]] == [
            ("s2", 2, 8),
            ("s10", 1, 8),
        ]
        run("send", "remove", "s2", *to_daemon)
        consumer.until("health/", lambda body: body["samples"] == 18 and body["streams"] == 1)


@pytest.mark.parametrize("change", [{"min_step": 3}, {"period": 5}])
def test_totals_outlast_new_options(tmp_path, change):
    options = {"state": tmp_path, "disaggregate": True, "period": 9}
    with closing((first := Bench(**options)).hub):
        first.send("home", *HOME_BODIES[:1000])
    with closing((second := Bench(**options | change)).hub):
        second.send("home", *HOME_BODIES[1000:1010])
    before, after = (sum(each.parts["home"][-1]["kwh"].values()) for each in (first, second))
    assert after > before


def test_a_new_name_is_published_at_once():
    bench = Bench(disaggregate=True, n=50)
    bench.send("home", *HOME_BODIES[:3000], {"rename": {"load1": "fridge"}})
    assert "fridge" in bench.parts["home"][-1]["parts"]
