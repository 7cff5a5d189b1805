"""The decoder: what it accepts, what it refuses, and that it does nothing else."""

import math

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from online_bsi.adapters.streams.messages import (
    MAX_BLOCK,
    MAX_MESSAGE_BYTES,
    MAX_SWITCHES,
    Message,
    Refused,
    decode,
    decode_name,
)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (b"21.4", Message((21.4,))),
        (b'{"y": 21, "unit": {"any": ["thing"]}}', Message((21.0,))),
        (b'{"y": 21.9, "switch": true, "i": 1234}', Message((21.9,), 1234, switch=True)),
        (b'{"y": [1, 2], "switches": [1235]}', Message([1.0, 2.0], switches=[1235])),
        (b'{"switches": [1180]}', Message(switches=[1180])),
        (b'{"y": 1, "t": "1970-01-01T01:01:00+01:00"}', Message((1.0,), t=60.0)),
        (b'{"y": 1, "t": "1970-01-01 00:01:00"}', Message((1.0,), t=60.0)),
        (b'{"y": 1, "i": 0, "run": "boot-7"}', Message((1.0,), 0, run="boot-7")),
        (b'{"calibrate": {"120": 0, "480": 60}}', Message(calibrate={120: 0.0, 480: 60.0})),
        (b'{"y": 1, "note": "' + b"[" * 100 + b'"}', Message((1.0,))),
    ],
)
def test_the_protocols_bodies(body, expected):
    assert decode(body) == expected


@pytest.mark.parametrize("body", [b"null", b'{"y": null}', b'{"y": [null]}'])
def test_null_is_a_missing_sample(body):
    (value,) = decode(body).values
    assert math.isnan(value)


REFUSALS = {
    "truncated": b"",
    "got `str`": b'{"y": "21.4"}',
    "got `bool`": b'{"y": true}',
    "send null": b'{"y": NaN}',
    "out of range": b"1e999",
    "expected one of": b'{"value": 3}',
    r"\$\.i": b'{"y": 1, "i": -1}',
    "ISO 8601": b'{"y": 1, "t": "yesterday"}',
    "of its own": b'{"y": 1, "calibrate": {"1": 2}}',
    "nested": b'{"y": 1, "x": ' + b"[" * 100_000,
    "over the limit": b" " * MAX_MESSAGE_BYTES + b"1",
    f"length <= {MAX_BLOCK}": b'{"y": [' + b"1," * MAX_BLOCK + b"1]}",
    f"length <= {MAX_SWITCHES} ": b'{"switches": [' + b"1," * MAX_SWITCHES + b"1]}",
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_a_refusal_says_why(reason):
    with pytest.raises(Refused, match=reason):
        decode(REFUSALS[reason])


@pytest.mark.parametrize("format", ["float32", "float64"])
def test_raw_floats(format):
    assert decode(np.array([1.5, -2], format).tobytes(), format).values == [1.5, -2]
    with pytest.raises(Refused, match="whole number"):
        decode(b"12345", format)
    with pytest.raises(Refused, match="at most"):
        decode(np.zeros(MAX_BLOCK + 1, format).tobytes(), format)


@pytest.mark.parametrize("frame", [b"", b"x" * 257, b"\xff"])
def test_a_name_is_short_text(frame):
    with pytest.raises(Refused, match="name"):
        decode_name(frame)


TOKENS = b'{ } [ ] , : " \\ "y" "i" "t" "run" "switch" "switches" "calibrate" 1 -1 1e400 null true'
NEARLY_JSON = st.lists(st.sampled_from(TOKENS.split()) | st.binary(max_size=2)).map(b"".join)


@seed(0)
@settings(max_examples=600, deadline=None, database=None)
@given(st.binary() | NEARLY_JSON, st.sampled_from(["json", "json", "float32", "float64"]))
def test_any_bytes_give_a_message_or_a_refusal(body, format):
    try:
        message = decode(body, format)
    except Refused:
        return
    assert all(type(value) is float for value in message.values)
    assert message.t is None or math.isfinite(message.t)
