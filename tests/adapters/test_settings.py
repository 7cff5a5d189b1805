"""The daemon's options."""

from pathlib import Path

import numpy as np
import pytest

from online_bsi import OnlineBlindIdentifier
from online_bsi.adapters.daemon.endpoints import is_local
from online_bsi.adapters.daemon.settings import SettingsError, parse_settings, read_options
from online_bsi.adapters.daemon.templates import Templates

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_a_named_stream_inherits_what_it_does_not_set():
    settings = parse_settings({"period": 2, "detect": True, "streams": {"a": {"period": 5}}})
    assert (settings.for_stream("a").period, settings.for_stream("a").detect) == (5, True)
    assert settings.for_stream("b").period == 2
    assert parse_settings({}).streams == {}


def test_python_values_are_taken_as_they_come():
    settings = parse_settings({"state": Path("s"), "frequencies": np.array([0.5]), "input": ("a",)})
    assert (settings.state, settings.frequencies, settings.inputs) == ("s", [0.5], ["a"])


def test_with_a_broker_zeromq_is_used_only_where_it_is_asked_for():
    settings = parse_settings({"mqtt": {}, "output": "ipc://results"})
    assert (settings.inputs, settings.output) == ([], "ipc://results")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"perod": 1}, "unknown option `perod`"),
        ({"period": 0}, "`period`"),
        ({"period": float("nan")}, "`period`"),
        ({"input": []}, "at least one endpoint"),
        ({"silence": "hold"}, "needs a `period`"),
        ({"curve_key": "k"}, "`allow`"),
        ({"streams": {"a": 1}}, "one table for each stream"),
        ({"streams": {"a": {"window": "long"}}}, "stream 'a'.*`window`"),
        ({"streams": {"a": {"window": 1}}}, "stream 'a'.*window"),
        ({"frequencies": [7.0]}, "between 0 and π"),
        ({"streams": {"a": {"topic": "t"}}}, "needs a broker"),
        ({"mqtt": {}, "streams": {"a": {"topic": "t/#"}}}, "no \\+ or #"),
        ({"mqtt": {"url": "http://localhost"}}, "mqtt://HOST"),
        ({"mqtt": {"ca_file": "ca.pem"}}, "mqtts://"),
        ({"mqtt": {"password": "p"}}, "`username`"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(SettingsError, match=message):
        Templates(OnlineBlindIdentifier(), parse_settings(options))


def test_a_password_is_never_shown():
    assert "sesame" not in repr(parse_settings({"mqtt": {"username": "u", "password": "sesame"}}))
    with pytest.raises(SettingsError, match="no credentials") as error:
        parse_settings({"mqtt": {"url": "mqtt://u:sesame@localhost"}})
    assert "sesame" not in str(error.value)


def test_a_broken_file_is_named(tmp_path):
    (tmp_path / "a.toml").write_text("period = = 1")
    with pytest.raises(SettingsError, match=r"a\.toml is not valid TOML.*line 1"):
        read_options(tmp_path / "a.toml")


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.toml")), ids=lambda path: path.name)
def test_every_example_configures_its_streams(path):
    settings = parse_settings(read_options(path))
    templates = Templates(OnlineBlindIdentifier(), settings)
    assert settings.streams
    for name, stream in settings.streams.items():
        assert templates.new_model(name).detect == bool(stream.detect or stream.disaggregate)


def test_which_endpoints_stay_on_this_machine():
    assert all(
        map(is_local, ["tcp://127.0.0.1:1", "tcp://[::1]:1", "tcp://localhost:*", "ipc://a"])
    )
    assert not any(map(is_local, ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://meter.example:1"]))
