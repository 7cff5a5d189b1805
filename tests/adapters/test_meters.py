"""Devices' payloads, read by the example configurations."""

import math
from pathlib import Path

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from online_bsi.adapters.daemon.settings import NamedStreamSettings, parse_settings, read_options
from online_bsi.adapters.mqtt.meters import Meter
from online_bsi.adapters.streams.messages import Message, Refused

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
    shelly = example("shelly_gen1")
    payloads = [b"off", b"off", b"on", b"on", b"overpower", b"off", b"on"]
    assert switches(shelly, shelly.settings.relay_topic, payloads) == [2, 4, 6]


def test_repeats_and_a_stale_state_make_one_switch():
    zigbee = example("zigbee2mqtt")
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
