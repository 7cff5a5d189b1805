"""Devices' payloads, read by the example configurations."""

import json
import math
from pathlib import Path

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from online_bsi import OnlineBlindIdentifier
from online_bsi.adapters.daemon.settings import (
    NamedStreamSettings,
    StateSource,
    parse_settings,
    read_options,
)
from online_bsi.adapters.mqtt.meters import Meter
from online_bsi.adapters.streams.messages import Message, Refused
from tests.adapters.test_hub import Bench

EXAMPLES = Path(__file__).parents[2] / "examples" / "mqtt"


def example(device):
    ((name, stream),) = parse_settings(read_options(EXAMPLES / f"{device}.toml")).streams.items()
    return Meter(name, stream)


def meter(**options):
    return Meter("m", NamedStreamSettings(topic="t", **options))


def switches(meter, topic, payloads, apart=10.0):
    messages = [meter.read(topic, p, False, k * apart) for k, p in enumerate(payloads)]
    return [k for k, message in enumerate(messages) if message and message.switch]


@pytest.mark.parametrize("payload", [b"None", b"nan", b"unavailable", b"null"])
def test_no_reading_is_a_missing_sample(payload):
    assert math.isnan(meter().read("t", payload, False, 0).values[0])


def test_a_path_goes_through_objects_arrays_and_keys_with_dots():
    payload = b'{"a": {"b": [1, "2.5"]}, "PM2.5": 7, "at": "1970-01-01T00:01:00"}'
    assert meter(value="a.b.1").read("t", payload, False, 0) == Message((2.5,))
    assert meter(value=["PM2.5"], time="at").read("t", payload, False, 0) == Message((7.0,), t=60)


def test_only_a_change_of_the_relay_is_a_switch():
    shelly = meter(relay_topic="r", period=2)
    payloads = [b"off", b"off", b"on", b"on", b"overpower", b"off", b"on"]
    assert switches(shelly, shelly.settings.relay_topic, payloads) == [2, 4, 6]


def test_repeats_and_a_stale_state_make_one_switch():
    zigbee = meter(value="power", relay="state", period=5)
    payloads = [b'{"power": 0, "state": "%s"}' % s for s in b"OFF OFF ON OFF ON ON".split()]
    assert switches(zigbee, zigbee.settings.topic, payloads, apart=0.05) == [2]


def test_a_relay_that_speaks_only_on_change_is_believed_the_first_time():
    tasmota = example("tasmota")
    switches(tasmota, tasmota.settings.topic, [b'{"ENERGY": {"Power": 0}}'] * 3)
    assert switches(tasmota, tasmota.settings.relay_topic, [b"ON"]) == [0]


def test_a_retained_message_is_no_sample_but_says_where_the_relay_is():
    plug = meter(value="p", relay="on")
    assert plug.read("t", b'{"p": 5, "on": false}', True, 0) is None
    assert plug.read("t", b'{"p": 9, "on": true}', False, 5) == Message((9.0,), switch=True)
    assert plug.read("t", b"", False, 6) is None


@pytest.mark.parametrize(
    ("options", "payload", "reason"),
    [
        ({}, b'{"p": 1}', "`value` must be the path"),
        ({}, b"5 W", "expected a number"),
        ({"value": "q"}, b'{"p": 1}', "no field 'q'"),
        ({"value": "p"}, b"ON", "expected JSON"),
        ({"value": "p", "relay": "on"}, b'{"p": true, "on": true}', "expected a number"),
        ({"value": "p", "time": "t"}, b'{"p": 1}', "no field 't'"),
    ],
)
def test_a_refusal_says_why_and_changes_nothing(options, payload, reason):
    refusing = meter(**options)
    with pytest.raises(Refused, match=reason):
        refusing.read("t", payload, False, 0)
    assert refusing.relay is None


TOKENS = b'{"p": , "r": "t": } [ ] 1 1e999 null true "on" ' + b"9" * 400


@seed(0)
@settings(max_examples=300, deadline=None, database=None)
@given(st.binary() | st.lists(st.sampled_from(TOKENS.split())).map(b"".join), st.booleans())
def test_any_payload_gives_floats_or_a_refusal(payload, is_json):
    reader = meter(value="p", relay="r", time="t") if is_json else meter()
    try:
        message = reader.read("t", payload, False, 0)
    except Refused:
        return
    assert message is None or all(type(value) is float for value in message.values)


def test_a_stamped_backlog_keeps_its_switches():
    plug = meter(value="p", relay="r", time="t", period=5)
    payloads = [b'{"p": 1, "r": %d, "t": %d}' % (k // 3 % 2, 5 * k) for k in range(12)]
    assert switches(plug, "t", payloads, apart=0.001) == [3, 6, 9]


@pytest.mark.parametrize(("period", "warned"), [(10, True), (300, False), (900, True)])
def test_arrivals_that_do_not_match_the_period_get_a_warning(period, warned):
    plug = meter(period=period)
    switches(plug, "t", [b"5"] * 9, apart=300)
    assert ("about every 300 s" in (plug.warning or "")) == warned


def device_timeline(device):
    """(seconds, topic, payload) as each sends them by default, for a load of 900 W that is on for
    half of every 6 hours. A Shelly's load also stops by itself, for an hour in each run."""
    settings = example(device).settings
    topic, relay = settings.topic, settings.relay_topic
    for t in range(0, 86_400, 6):
        on, toggles = t % 21_600 >= 10_800, t % 10_800 == 0 and t > 0
        pauses = device.startswith("shelly") and 14_400 <= t % 21_600 < 18_000
        watts = 900 * ((t - 6) % 21_600 >= 10_800 and t > 0 and not pauses)  # it lags the relay
        word = "ON" if on else "OFF"
        if device == "tasmota":
            yield from [(t, relay, word)] * toggles
            yield from [(t, topic, json.dumps({"ENERGY": {"Power": watts}}))] * (t % 300 == 150)
        elif device == "shelly_gen1":
            yield from [(t, relay, word.lower())] * (toggles or t % 30 == 0)
            yield from [(t, topic, str(watts))] * (t % 30 in (0, 6))
        elif device == "shelly_gen2":
            yield from [(t, topic, json.dumps({"output": on, "apower": watts}))] * (
                t % 60 in (0, 6)
            )
        elif toggles or t % 60 == 42:  # polled, and a new state comes with the cached power
            yield t, topic, json.dumps({"state": word, "power": watts})


@pytest.mark.parametrize(
    ("device", "steps"),
    [("tasmota", 4), ("zigbee2mqtt", 7), ("shelly_gen1", 15), ("shelly_gen2", 15)],
)
def test_the_examples_follow_their_devices_default_timing(device, steps, tmp_path):
    options = read_options(EXAMPLES / f"{device}.toml") | {"state": tmp_path}
    bench, plug = Bench(OnlineBlindIdentifier(), **options), example(device)
    for t, topic, payload in device_timeline(device):
        if message := plug.read(topic, payload.encode(), False, 1.8e9 + t):
            bench.hub.receive_unstamped(plug.name, message, 1.8e9 + t)
    bench.settle()
    sizes = [abs(event["step"]) for event in bench.events[plug.name]]
    assert len(sizes) >= steps
    assert sizes == pytest.approx([900] * len(sizes), rel=0.02)
    assert (plug.warning, bench.hub.health().missing) == (None, 0)


def test_a_loads_state_goes_with_every_reading():
    plug = meter(value="w", states={"tv": StateSource(topic="t", value="s")})
    payloads = (b'{"w": 5, "s": "standby"}', b'{"w": 90, "s": "playing"}', b'{"w": 91}')
    assert [plug.read("t", each, False, 0).states["tv"] for each in payloads] == [False, True, True]


def test_states_outlast_new_settings_and_a_load_that_left_them_goes_off():
    lamp, pump = StateSource(topic="lamp"), StateSource(topic="pump")
    old, new = (
        meter(states={"lamp": lamp, "pump": pump}),
        meter(states={"light": lamp, "pump": pump}),
    )
    for topic in ("lamp", "pump"):
        old.read(topic, b"ON", True, 0)
    new.follow_on(old, ["lamp", "pump"])
    sent = [new.read("t", b"90", False, at).states for at in (1, 2)]
    assert sent == [{"lamp": False, "pump": True}, {"pump": True}]
