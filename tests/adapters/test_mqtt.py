"""The daemon on a real mosquitto. Devices are simulated by a client that sends their payloads."""

import logging
import signal
import ssl
import subprocess
from pathlib import Path

import pytest

from online_bsi.adapters.daemon.settings import PASSWORD_VARIABLE, read_options
from online_bsi.simulation import reference_feed
from tests.adapters.mosquitto import Client, Mosquitto, tool
from tests.adapters.support import (
    ANY_PORT,
    Consumer,
    daemon_process,
    daemon_thread,
    levels_alone,
    levels_of,
    small_model,
    wait_for,
)

EXAMPLES = Path(__file__).parents[2] / "examples" / "mqtt"
FEED = reference_feed(400)
PLUG = {"plug": {"topic": "plug", "value": "power", "relay": "on", "unit": "W"}}
LEVEL = "online-bsi/level/plug"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def client(broker):
    with Client(broker) as connected:
        yield connected


def plug_payloads():
    for i, y in enumerate(FEED.y.tolist()):
        yield {"power": y, "on": sum(at <= i for at in FEED.switches) % 2 == 1}


def discovered(client):
    topics = [topic for topic in list(client.seen) if topic.startswith("homeassistant/sensor/")]
    return {client.bodies(topic)[-1]["name"]: client.bodies(topic) for topic in topics}


def test_each_example_reads_its_devices_payload(broker, client):
    payloads = {
        "tasmota": '{"Time": "2026-01-05T08:00:00", "ENERGY": {"Total": 3.7, "Power": 11.5}}',
        "shelly_gen1": "11.50",
        "shelly_gen2": '{"id": 0, "output": true, "apower": 11.5}',
        "zigbee2mqtt": '{"linkquality": 60, "power": 11.5, "state": "ON"}',
        "esphome": "11.5",
        "emonpi": "11.5",
    }
    assert set(payloads) == {path.stem for path in EXAMPLES.iterdir()}
    tables = {device: read_options(EXAMPLES / f"{device}.toml")["streams"] for device in payloads}
    streams = {name: table for named in tables.values() for name, table in named.items()}
    with daemon_thread(mqtt={"url": broker.url}, streams=streams):
        client.await_availability(b"online")
        for device, payload in payloads.items():
            ((name, table),) = tables[device].items()
            client.publish(table["topic"], payload)
            level = client.until("online-bsi/level/" + name.replace("/", "%2F"))
            assert (level["stream"], level["level"]) == (name, 11.5)


def test_results_are_the_models_own_across_a_restart_in_which_the_relay_changed(
    broker, client, tmp_path
):
    payloads, cut = list(plug_payloads()), FEED.switches[1]
    for start, stop in ((0, cut), (cut, 400)):
        with daemon_thread(mqtt={"url": broker.url}, streams=PLUG, state=tmp_path / "state"):
            client.await_availability(b"online")
            for payload in payloads[start:stop]:
                client.publish("plug", payload, retain=True)
            client.until(LEVEL, lambda body, last=stop - 1: body["i"] == last)
        client.await_availability(b"offline")
    model = small_model()
    assert levels_of(client.bodies(LEVEL)) == levels_alone(FEED, model)
    assert client.bodies("online-bsi/estimate/plug")[-1]["g"] == model.estimate.g.tolist()
    for topic in (LEVEL, "online-bsi/estimate/plug"):
        assert client.bodies(topic)[-1]["extrapolated"] is model.estimate.extrapolated
    events = [(e["i"], e["step"]) for e in client.bodies("online-bsi/event/plug")]
    assert events == [(event.index, event.step) for event in model.pop_events()]


def test_the_wire_protocol_works_on_the_broker_and_results_can_go_to_zeromq_too(broker, client):
    client.publish("online-bsi/in/a%2Fb", {"y": 666}, retain=True)
    with daemon_thread(mqtt={"url": broker.url}, output=ANY_PORT) as at, Consumer(at.output) as zmq:
        client.await_availability(b"online")
        zmq.health()
        client.publish("online-bsi/in/a%2Fb", "nonsense")
        client.publish("online-bsi/in/a%2Fb", {"y": [1, 2], "i": 7})
        assert client.until("online-bsi/level/a%2Fb") == zmq.level(8, "a%2Fb")
        assert discovered(client)["Level"][0]["device"]["name"] == "a/b"
    health = client.until("online-bsi/health", lambda body: body["samples"])
    assert (health["samples"], health["refused"]) == (2, 1)


def test_home_assistant_finds_the_sensors_and_again_after_its_restart(broker, client):
    with daemon_thread(mqtt={"url": broker.url}, streams=PLUG):
        wait_for(lambda: len(discovered(client)) == 2)
        with Client(broker) as late:
            wait_for(lambda: len(discovered(late)) == 2)
        client.publish("homeassistant/status", "online")
        wait_for(lambda: all(len(configs) == 2 for configs in discovered(client).values()))
    level, status = discovered(late)["Level"][0], discovered(late)["Status"][0]
    assert (level["state_topic"], level["unit_of_measurement"]) == (LEVEL, "W")
    assert level["value_template"] == "{{ value_json.level }}"
    assert [a["topic"] for a in level["availability"]] == ["online-bsi/availability", LEVEL]
    assert level["device"] == status["device"]
    assert level["unique_id"] != status["unique_id"]


def test_a_meter_that_reports_on_change_is_held_and_then_stale(broker, client):
    streams = {"plug": {"topic": "plug", "period": 0.05, "silence": "hold", "stale_after": 1}}
    with daemon_thread(mqtt={"url": broker.url}, streams=streams):
        client.await_availability(b"online")
        client.publish("plug", "40")
        stale = client.until(LEVEL, lambda body: body["status"] == "stale")
    assert stale["level"] == 40
    assert 0 < stale["i"] <= 20


def test_it_waits_for_a_broker_and_reconnects_when_it_restarts(tmp_path, caplog):
    broker = Mosquitto(tmp_path)
    with daemon_thread(mqtt={"url": broker.url}, streams=PLUG):
        wait_for(lambda: "refused" in caplog.text)
        for i in range(2):
            with broker, Client(broker) as client:
                client.await_availability(b"online")
                wait_for(lambda client=client: len(discovered(client)) == 2)
                client.publish("plug", {"power": 5 + i})
                assert client.until(LEVEL, lambda body, i=i: body["i"] == i)["level"] == 5 + i


def test_a_killed_daemon_is_shown_offline(broker, client):
    with daemon_process("--mqtt", broker.url, "--input", "inproc://none"):
        client.await_availability(b"online")
    client.await_availability(b"offline")
    assert client.seen["online-bsi/availability"] == [b"online", b"offline"]


def test_passwords_and_tls_and_no_password_in_the_log(tmp_path, caplog, monkeypatch):
    key, certificate, users = (tmp_path / name for name in ("key.pem", "cert.pem", "users"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1"
    for command in (
        [tool("openssl"), *request.split(), "-keyout", key, "-out", certificate],
        [tool("mosquitto_passwd"), "-b", "-c", users, "meter", "sesame-right"],
    ):
        subprocess.run(command, check=True, capture_output=True)
    (tmp_path / "password").write_text("sesame-right\n")
    monkeypatch.setenv(PASSWORD_VARIABLE, "sesame-wrong")
    caplog.set_level(logging.DEBUG)
    secured = (f"password_file {users}", f"certfile {certificate}", f"keyfile {key}")
    with Mosquitto(tmp_path, *secured) as broker:
        login = {"url": broker.url.replace("mqtt", "mqtts"), "username": "meter"}
        right = {"password_file": tmp_path / "password"}
        for options, outcome in [
            (right, "certificate verify failed"),
            ({"ca_file": certificate}, "Not authorized"),
            ({"ca_file": certificate} | right, "connected to the broker"),
        ]:
            assert "connected to the broker" not in caplog.text
            with daemon_thread(mqtt=login | options):
                wait_for(lambda outcome=outcome: outcome in caplog.text)
    assert "sesame" not in caplog.text


def test_a_restart_takes_over_its_old_session_and_no_other_daemons(broker, client):
    flags = ("--mqtt", broker.url, "--input", ANY_PORT, "--bind-input")
    with (
        daemon_thread(mqtt={"url": broker.url, "prefix": "another"}),
        daemon_process(*flags) as old,
    ):
        client.await_availability(b"online")
        old.send_signal(signal.SIGSTOP)  # as a power cut leaves it: connected, and silent
        with daemon_thread(mqtt={"url": broker.url}):
            wait_for(lambda: client.seen["online-bsi/availability"].count(b"online") == 2)
            old.kill()
            old.wait()
            reports = len(client.seen["online-bsi/health"])
            wait_for(lambda: len(client.seen["online-bsi/health"]) > reports + 1)
            assert client.seen["online-bsi/availability"][-1] == b"online"
            assert client.seen["another/availability"] == [b"online"]


def test_loads_are_announced_for_the_energy_dashboard_and_cleared_on_removal(broker, client):
    states = {"lamp": {"topic": "lamp", "value": "state"}}
    home = {
        "topic": "home",
        "value": "p",
        "time": "t",
        "period": 9,
        "disaggregate": True,
        "states": states,
    }
    with daemon_thread(mqtt={"url": broker.url}, streams={"home": home}):
        client.await_availability(b"online")
        for i in range(200):
            if i % 40 == 0:
                client.publish("lamp", {"state": ("OFF", "ON")[i // 40 % 2]})
            client.publish("home", {"p": 50 + 30 * (i // 40 % 2), "t": 9 * i})
        last = client.until("online-bsi/parts/home", lambda body: body["i"] == 199)
        assert last["loads"]["lamp"]["size"] == pytest.approx(30)
        assert client.until("online-bsi/run/home", lambda run: run["start"] == 120)["end"] == 160
        power, energy = (discovered(client)[f"lamp {kind}"][-1] for kind in ("power", "energy"))
        keys = ("device_class", "state_class", "unit_of_measurement", "state_topic")
        assert [power[key] for key in keys] == [
            "power",
            "measurement",
            "W",
            "online-bsi/parts/home",
        ]
        assert [energy[key] for key in keys[:3]] == ["energy", "total_increasing", "kWh"]
        assert energy["value_template"] == '{{ value_json.kwh["lamp"] }}'

        client.publish("online-bsi/in/home", {"command": "remove"})
        ours = [
            topic
            for topic in list(client.seen)
            if topic.endswith("/config") or topic == "online-bsi/parts/home"
        ]
        wait_for(lambda: not any(client.seen[topic][-1] for topic in ours))


def test_solar_panels_and_the_floor_reach_home_assistant(broker, client):
    meters = {"solar": {"topic": "inverter", "scale": -1}}
    home = {"topic": "home", "value": "p", "time": "t", "period": 9, "disaggregate": True}
    with daemon_thread(mqtt={"url": broker.url}, streams={"home": home | {"meters": meters}}):
        client.await_availability(b"online")
        for i in range(40):
            client.publish("inverter", 10 * i)
            client.publish("home", {"p": 50 - 10 * i, "t": 9 * i})
        last = client.until("online-bsi/parts/home", lambda body: body["i"] == 39)
        assert last["parts"] == pytest.approx({"solar": -390, "other": 50})
        assert last["always_on"] == pytest.approx(50)
        sensors = discovered(client)
        assert sensors["Always on"][-1]["value_template"] == "{{ value_json.always_on }}"
        assert sensors["solar energy"][-1]["state_class"] == "total"


def test_a_stuck_sensor_is_a_problem_in_home_assistant(broker, client):
    feed = reference_feed(900)
    with daemon_thread(mqtt={"url": broker.url}):
        client.await_availability(b"online")
        y = [*feed.y[:450], *[20.0] * 450]
        client.publish("online-bsi/in/s", {"y": y[:400], "switches": feed.switches})
        client.publish("online-bsi/in/s", {"y": y[400:]})
        assert client.until("online-bsi/change/s")["kind"] == "stuck"
        (topic,) = (topic for topic in list(client.seen) if "/binary_sensor/" in topic)
        config = client.bodies(topic)[-1]
        assert config["device_class"] == "problem"
        wait_for(lambda: client.seen[config["state_topic"]] == [b"OFF", b"ON"])


def test_a_reload_subscribes_to_a_new_meter(broker, client, tmp_path):
    (config := tmp_path / "daemon.toml").write_text("")
    with daemon_process(
        "--config", config, "--mqtt", broker.url, "--input", ANY_PORT, "--bind-input"
    ) as daemon:
        client.await_availability(b"online")
        config.write_text('[streams.new]\ntopic = "meter"')
        daemon.send_signal(signal.SIGHUP)
        wait_for(lambda: discovered(client))
        client.publish("meter", "7")
        assert client.until("online-bsi/level/new")["level"] == 7


def test_a_ca_of_ones_own_is_not_held_to_the_strict_rules(tmp_path, monkeypatch):
    from online_bsi.adapters.daemon.settings import MqttSettings
    from online_bsi.adapters.mqtt import link

    def as_python_3_13_makes_it(cafile):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_python_3_13_makes_it)
    own, public = (
        link._tls_context(MqttSettings(url="mqtts://a", ca_file=ca)) for ca in ("ca", None)
    )
    assert [bool(each.verify_flags & ssl.VERIFY_X509_STRICT) for each in (own, public)] == [
        False,
        True,
    ]
    assert (own.verify_mode, own.check_hostname) == (ssl.CERT_REQUIRED, True)
