"""Known inputs reach every adapter, and each gives the model's own results. All are simulated."""

import csv
import json
import pickle

import numpy as np
import pytest

from online_bsi import OnlineBlindIdentifier
from online_bsi.adapters.daemon.settings import SettingsError
from online_bsi.adapters.river import BlindForecaster, InputLevel, Surprise, SystemDrift
from online_bsi.adapters.streams.messages import Message, Refused, decode
from online_bsi.adapters.streams.stream import Stream
from online_bsi.adapters.streams.timeline import Timeline
from online_bsi.simulation import heated_room, oven
from tests.adapters.mosquitto import Client, Mosquitto
from tests.adapters.support import ANY_PORT, Consumer, chain, daemon_thread, wait_for
from tests.adapters.test_commands import run
from tests.adapters.test_fit import fit

ROOM = heated_room(12 * (24 * 2 + 5))  # It ends at five in the morning.
NAMES, LAST = ["heater", "outdoor"], len(ROOM.y) - 1
ROWS = [
    dict(zip(NAMES, row, strict=True)) for row in np.array([*ROOM.known_inputs.values()]).T.tolist()
]
BODIES = [{"y": y, "i": i, "known": ROWS[i]} for i, y in enumerate(ROOM.y.tolist())]


def new_model():
    return OnlineBlindIdentifier(known_inputs=NAMES)


@pytest.fixture(scope="module")
def alone():
    model = new_model()
    model.learn_many(ROOM.y, known_inputs=ROOM.known_inputs)
    return model


def fed(*bodies, stream=None):
    stream = stream or Stream("room", new_model())
    for body in bodies:
        stream.feed(decode(json.dumps(body).encode(), known_inputs=NAMES))
    return stream


def test_blocks_resends_and_values_sent_apart_give_the_same_model(alone):
    def block(start, end):
        known = {name: values[start:end].tolist() for name, values in ROOM.known_inputs.items()}
        return {"y": ROOM.y[start:end].tolist(), "i": start, "known": known}

    apart = [body for i in range(400, 500) for body in ({"known": ROWS[i]}, {"y": ROOM.y[i]})]
    early = [{"known": ROWS[i], "i": i} for i in reversed(range(500, LAST + 1))]
    stream = fed(block(0, 250), block(100, 400), BODIES[17], *apart, *early)
    stream = fed({"y": ROOM.y[500:].tolist()}, stream=Stream.loads(stream.dumps()))
    assert stream.model.estimate == alone.estimate
    assert stream.model.level == alone.level


def test_a_value_that_changes_while_the_sensor_is_silent_counts_from_its_own_time():
    stream, model = Stream("room", new_model(), Timeline(period=300.0)), new_model()
    for i, y in enumerate(ROOM.y.tolist()):
        is_read = i % 20 < 15
        fed({"t": 300.0 * i, "known": ROWS[i]} | ({"y": y} if is_read else {}), stream=stream)
        model.learn_one(y if is_read else None, ROWS[i])
        if is_read:
            assert stream.model.level == model.level


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"y": 1, "known": {"heat": 1}}, "'heat' is not among"),
        ({"y": 1, "known": {"heater": "on"}}, "mixes numbers and words"),
        ({"y": [1, 2], "known": {"heater": [1]}}, "of the same length"),
        ({"y": 1, "known": {"heater": {}}}, '"known"'),
        ({"y": 1, "target": 21}, "a message of its own"),
        ({"target": "warm"}, '"target"'),
        ({"target": 21, "known": {"heater": "on"}}, "mixes numbers and words"),
    ],
)
def test_a_bad_message_is_refused_and_changes_nothing(body, message):
    stream = fed(*BODIES[:3])
    before = stream.dumps()
    with pytest.raises(Refused, match=message):
        fed(body, stream=stream)
    assert stream.dumps() == before


def test_a_stream_with_no_known_inputs_ignores_the_keys_as_before():
    assert decode(b'{"y": 1, "known": 5, "target": "x"}') == Message((1.0,))


def test_values_and_the_target_outlast_a_reset():
    stream = fed({"target": 21}, *BODIES[:3])
    stream.start_afresh(new_model())
    fed({"y": 20}, stream=stream)
    assert (stream.model.known_values, stream.level().target) == (ROWS[2], 21)


def test_the_daemon_publishes_effects_and_the_time_to_a_target(alone):
    with chain(OnlineBlindIdentifier(), known_inputs=NAMES, period=300) as (producer, consumer):
        producer.send(*BODIES[:-2], {"target": 21.0, "known": {"heater": True}}, *BODIES[-2:])
        assert "time_to" not in consumer.level(LAST - 2)
        level = consumer.level(LAST)
        producer.send({"target": None}, {"y": 17.0})
        assert "time_to" not in consumer.level(LAST + 1)
    time = alone.time_to(21.0, {"heater": True})
    assert (level["level"], level["time_to"], level["time_to_seconds"]) == (
        alone.level,
        time,
        300 * time,
    )
    heater = consumer.seen["estimate/default/"][-1]["effects"]["heater"]
    assert heater["gain"] == alone.estimate.effects["heater"].gain
    assert heater["dynamics"]["time_constant"] == pytest.approx(48, rel=0.25)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"known_inputs": ["a"], "disaggregate": True}, "and not `known_inputs`"),
        ({"known_inputs": ["a", "a"]}, "named twice"),
        ({"streams": {"s": {"known_inputs": {"a": {"topic": "t"}}}}}, "need a broker"),
    ],
)
def test_bad_settings_stop_the_daemon_at_its_start(settings, message):
    with (
        pytest.raises(SettingsError, match=message),
        daemon_thread(input=ANY_PORT, output=ANY_PORT, **settings),
    ):
        pass


@pytest.mark.parametrize("block", [1, 100])
def test_replay_sends_the_columns(alone, block, tmp_path):
    file, input = tmp_path / "room.csv", f"ipc://{tmp_path}/in"
    table = np.column_stack((ROOM.y, *ROOM.known_inputs.values()))
    np.savetxt(file, table, delimiter=",", header="y,heater,outdoor", comments="")
    with (
        daemon_thread(new_model(), input=input, output=ANY_PORT) as at,
        Consumer(at.output) as consumer,
    ):
        consumer.health()
        flags = ("--known-input=heater", "--known-input=outdoor", "--block", block)
        assert run("replay", file, "--y=y", "--output", input, *flags).exit_code == 0
        assert consumer.level(LAST)["level"] == pytest.approx(alone.level)


def test_home_assistant_gets_the_gain_the_rate_and_the_time_to_a_target(tmp_path):
    table = {
        "topic": "room",
        "value": "temperature",
        "time": "t",
        "period": 300,
        "unit": "°C",
        "known_inputs": {
            "heater": {"topic": "relay"},
            "outdoor": {"topic": "weather", "value": "now.temp", "unit": "°C"},
        },
        "target": {"topic": "setpoint", "known": {"heater": True}},
    }
    with (
        Mosquitto(tmp_path) as broker,
        Client(broker) as client,
        daemon_thread(OnlineBlindIdentifier(), mqtt={"url": broker.url}, streams={"room": table}),
    ):
        client.await_availability(b"online")
        for i, y in enumerate(ROOM.y.tolist()):
            if not i or ROWS[i]["heater"] != ROWS[i - 1]["heater"]:
                client.publish("relay", "ON" if ROWS[i]["heater"] else "OFF")
            client.publish("weather", {"now": {"temp": ROWS[i]["outdoor"] if i % 9 else "unknown"}})
            if i == LAST:
                client.publish("setpoint", "21")
            client.publish("room", {"temperature": y, "t": 1.7e9 + 300 * i})
        level = client.until("online-bsi/level/room", lambda body: body["i"] == LAST)
        effects = wait_for(lambda: client.bodies("online-bsi/effects/room"))[-1]["effects"]
        topics = [topic for topic in list(client.seen) if topic.startswith("homeassistant/sensor/")]
        sensors = {client.bodies(topic)[-1]["name"]: client.bodies(topic)[-1] for topic in topics}
    assert 3600 < level["time_to_seconds"] < 3 * 3600
    assert effects["heater=on"]["gain"] == pytest.approx(22, rel=0.2)
    steepest = 22 * 12 * ROOM.responses["heater"].max()
    assert effects["heater=on"]["rate_per_hour"] == pytest.approx(steepest, rel=0.1)
    units = {name: sensor.get("unit_of_measurement") for name, sensor in sensors.items()}
    assert (units["heater=on gain"], units["heater=on rate"]) == ("°C", "°C/h")
    assert (units["outdoor gain"], units["Time to target"]) == ("°C per °C", "s")
    assert sensors["heater=on rate"]["state_topic"] == "online-bsi/effects/room"


def test_river_reads_the_features_of_those_names(alone):
    forecaster = BlindForecaster(known_inputs=NAMES).clone()
    level, surprise = InputLevel(known_inputs=NAMES), Surprise(known_inputs=NAMES)
    drift = SystemDrift(known_inputs=NAMES)
    for y, row in zip(ROOM.y.tolist(), ROWS, strict=True):
        forecaster.learn_one(y, row | {"other": "ignored"})
        drift.update(y, known=row)
        for step in (level, surprise):
            step.learn_one(row | {"y": y})
    forecaster, on = pickle.loads(pickle.dumps(forecaster)), {"heater": True}
    assert forecaster.forecast(5, [on] * 5) == alone.forecast(5, [on] * 5)
    assert forecaster.time_to(21.0, on) == alone.time_to(21.0, on)
    assert drift.identifier.estimate == alone.estimate
    y = ROOM.y[-1] + 0.01
    with_heater, without = (level.transform_one({"y": y, "heater": v})["level"] for v in (1, 0))
    assert with_heater - without == pytest.approx(alone.estimate.effects["heater"].gain, rel=0.02)
    assert surprise.score_one({"y": y}) < 4 < surprise.score_one({"y": y + 1})


@pytest.fixture
def oven_file(tmp_path):
    plant, file = oven(), tmp_path / "oven.csv"
    table = np.column_stack((np.arange(1500), plant.y, plant.known_inputs["power"], np.ones(1500)))
    header = "time (s),temp (°C),power (%),$_door"
    np.savetxt(file, table, delimiter=",", header=header, comments="", encoding="utf-8")
    return file


def test_fit_gives_the_gain_with_units_the_times_and_a_pi_rule(oven_file, tmp_path):
    pytest.importorskip("matplotlib")
    flags = ("--y=2", "--known-input=3", "--known-input=4")
    saved = ("--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.png")
    summary = " ".join(fit(oven_file, *flags, *saved).stdout.split())
    assert "Gain 1.80" in summary
    assert "°C per %" in summary
    assert "Time constant 9" in summary
    assert "Dead time 1" in summary
    assert "PI (SIMC rule) Kp = 1." in summary
    assert "$_door Not identified it has not changed" in summary
    with (tmp_path / "out.csv").open(encoding="utf-8") as file:
        last = [*csv.DictReader(file)][-1]
    assert float(last["part of power (%)"]) == pytest.approx(1.8 * 40, rel=0.05)
    effects = json.loads(fit(oven_file, *flags, "--json").stdout)["effects"]
    assert effects["power (%)"]["gain"] == pytest.approx(1.8, rel=0.01)
    assert effects["$_door"]["gain_std"] is None


def test_switch_on_stays_blind_and_says_that_the_values_could_be_used(oven_file):
    result = fit(oven_file, "--y=2", "--switch-on=3")
    assert "Gain" not in result.stdout
    assert "--known-input" in result.stderr
