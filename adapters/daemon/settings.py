"""The daemon's options, checked once, whether they come from Python, flags or a TOML file."""

import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta

from ..streams.known import Row
from ..streams.messages import Format, Refused, decode_name
from .endpoints import DEFAULT_INPUT, DEFAULT_OUTPUT

PASSWORD_VARIABLE = "ONLINE_BSI_MQTT_PASSWORD"
_CREDENTIALS = "$CREDENTIALS_DIRECTORY"  # where systemd puts a unit's secrets
_FIXED_AT_START = (
    *("input", "output", "bind_input", "connect_output", "queue", "curve_key", "allow", "state"),
    *("http", "http_token_file", "http_hosts", "mqtt"),
)

_Seconds = Annotated[float, Meta(ge=1e-9, le=1e9)]
_Topic = Annotated[str, Meta(pattern=r"^[^+#\x00]+$", max_length=1024)]
FieldPath = str | list[str]
_R = TypeVar("_R")


class SettingsError(ValueError):
    """The daemon cannot start as it was told to. The text names the option."""


class _Record(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class InputSource(_Record, frozen=True, kw_only=True):
    """Where on the broker a known input's values are. With no topic, they come in messages."""

    topic: _Topic | None = None
    value: FieldPath | None = None
    unit: str | None = None


class TargetSource(_Record, frozen=True, kw_only=True):
    """Where on the broker a target is, and the known inputs' values on the way to it."""

    topic: _Topic
    value: FieldPath | None = None
    known: Row = {}


class StreamSettings(_Record, frozen=True, kw_only=True):
    """What may differ between streams. A model option left at None is the template model's."""

    n: int | None = None
    window: int | None = None
    method: str | None = None
    at_rest: bool | None = None
    detect: bool | None = None
    min_step: float | None = None
    frequencies: list[float] | None = None
    sines_only: bool = False
    disaggregate: bool = False
    known_inputs: list[str] | dict[str, InputSource] | None = None

    format: Format = "json"
    period: _Seconds | None = None
    silence: Literal["missing", "hold"] = "missing"
    stale_after: _Seconds | None = None
    retire_after: _Seconds | None = None

    @property
    def input_sources(self) -> dict[str, InputSource]:
        return self.known_inputs if isinstance(self.known_inputs, dict) else {}

    @property
    def seconds_until_stale(self) -> float:
        if self.stale_after is not None:
            return self.stale_after
        if self.period is None:
            return 60.0
        return max(5 * self.period, 3600.0 if self.silence == "hold" else 2.0)


class StateSource(_Record, frozen=True, kw_only=True):
    """Where on the broker a named load says whether it is on."""

    topic: _Topic
    value: FieldPath | None = None
    above: float | None = None  # The payload is a power, and the load is on while it is higher.


class MeterSource(_Record, frozen=True, kw_only=True):
    """Where on the broker a load's own meter is. With no topic, its readings come in messages."""

    topic: _Topic | None = None
    value: FieldPath | None = None
    scale: float = 1.0  # to the stream's unit; negative for a generator that reports its output


class NamedStreamSettings(StreamSettings, frozen=True, kw_only=True):
    """A `[streams.NAME]` table, which may also say where on an MQTT broker the samples are."""

    topic: _Topic | None = None
    value: FieldPath | None = None
    time: FieldPath | None = None
    relay_topic: _Topic | None = None
    relay: FieldPath | None = None
    relay_leads: bool = False
    unit: str | None = None
    states: dict[str, StateSource] = {}
    meters: dict[str, MeterSource] = {}
    target: TargetSource | None = None


class MqttSettings(_Record, frozen=True, kw_only=True):
    url: str = "mqtt://127.0.0.1"
    username: str | None = None
    password: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    prefix: _Topic = "online-bsi"
    estimates: bool = True
    discovery: bool = True
    discovery_prefix: _Topic = "homeassistant"

    def __post_init__(self) -> None:
        # No message may quote the URL: somebody will put a password in it.
        if "@" in self.url:
            raise ValueError(
                "the broker's URL takes no credentials: use `username`, and `password_file` "
                f"or ${PASSWORD_VARIABLE}"
            )
        try:
            url = urlsplit(self.url)
            well_formed = url.scheme in ("mqtt", "mqtts") and url.hostname and url.port != 0
        except ValueError:
            well_formed = False
        if not well_formed:
            raise ValueError("the broker's URL must be mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
        if url.scheme == "mqtt" and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError("certificates need an mqtts:// URL")
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs a `cert_file`")
        if (self.password or self.password_file) and self.username is None:
            raise ValueError("a password needs a `username`")

    def __repr__(self) -> str:
        return f"MqttSettings(url={self.url!r}, ...)"  # without the password


class Settings(StreamSettings, frozen=True, kw_only=True):
    """Everything. The options of `StreamSettings` are here the defaults for every stream."""

    input: str | list[str] | None = None
    output: str | None = None
    bind_input: bool = False
    connect_output: bool = False
    queue: Annotated[int, Meta(ge=10, le=10**8)] = 10_000
    curve_key: str | None = None
    allow: list[str] = []

    state: str | None = None
    checkpoint_every: _Seconds = 30.0
    max_streams: Annotated[int, Meta(ge=1)] = 10_000

    http: str | None = None
    http_token_file: str | None = None
    http_hosts: list[str] = []

    mqtt: MqttSettings | None = None
    streams: dict[str, NamedStreamSettings] = {}

    @property
    def inputs(self) -> list[str]:
        given = self.input or []
        return [given] if isinstance(given, str) else list(dict.fromkeys(given))

    def for_stream(self, name: str) -> StreamSettings:
        return self.streams.get(name, self)


def parse_settings(options: Mapping[str, Any]) -> Settings:
    """Check the options, and let each named stream inherit those that it does not set."""
    plain = {key: _plain(value) for key, value in options.items() if value is not None}
    tables = plain.pop("streams", {})
    if "mqtt" not in plain:  # with a broker, ZeroMQ is used only where an endpoint is given
        plain = {"input": DEFAULT_INPUT, "output": DEFAULT_OUTPUT} | plain
    settings = _convert(plain, Settings, "")
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise SettingsError("`streams` must hold one table for each stream: [streams.NAME]")
    if bool(settings.curve_key) != bool(settings.allow):
        raise SettingsError("CURVE needs both `curve_key` and at least one key in `allow`")
    if not (settings.mqtt or (settings.inputs and settings.output)):
        raise SettingsError("`input` and `output` must each name at least one endpoint")
    _check_stream(settings, "")

    streams = {}
    inherited = {key: plain[key] for key in StreamSettings.__struct_fields__ if key in plain}
    for name, table in tables.items():
        where = f"stream {name!r}: "
        stream = _convert(inherited | table, NamedStreamSettings, where)
        _check_stream(stream, where)
        _check_source(name, stream, settings, where)
        _check_loads(stream, settings, where)
        _check_known_inputs(stream, settings, where)
        streams[name] = stream
    return msgspec.structs.replace(settings, streams=streams)


def reloaded(old: Settings, new: Settings) -> tuple[Settings, list[str]]:
    """As much of `new` as a running daemon can take, and the names of the rest."""
    kept = {key: getattr(old, key) for key in _FIXED_AT_START}
    deferred = [key for key, value in kept.items() if getattr(new, key) != value]
    return msgspec.structs.replace(new, **kept), deferred


def read_secret(path: str, option: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, ValueError) as error:
        # Neither the name nor the content is quoted: either could be the secret.
        reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise SettingsError(f"cannot read `{option}`: {reason}") from None


def read_options(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None


def _plain(value: Any) -> Any:
    """Paths, tuples and numpy values as the strings, lists and numbers that TOML would give."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str) and value.startswith(_CREDENTIALS):
        return os.environ.get(_CREDENTIALS[1:], _CREDENTIALS) + value[len(_CREDENTIALS) :]
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _convert(options: dict[str, Any], record: type[_R], where: str) -> _R:
    try:
        return msgspec.convert(options, record)
    except msgspec.ValidationError as error:
        reason = str(error).replace("Object contains unknown field", "unknown option")
        if "matching regex" in reason:
            reason = "expected one MQTT topic, with no + or #" + reason[reason.rindex(" - at") :]
        raise SettingsError(where + reason.replace("`$.", "`")) from None


def _check_stream(stream: StreamSettings, where: str) -> None:
    if stream.silence == "hold" and stream.period is None:
        raise SettingsError(f'{where}silence = "hold" needs a `period`')
    if stream.sines_only and not stream.frequencies:
        raise SettingsError(f"{where}`sines_only` needs `frequencies`")
    if stream.disaggregate and stream.detect is False:
        raise SettingsError(f"{where}`disaggregate` needs `detect`")


def _check_source(name: str, stream: NamedStreamSettings, settings: Settings, where: str) -> None:
    try:
        decode_name(str(name).encode(errors="surrogatepass"))
    except Refused as error:
        raise SettingsError(f"{where}{error}") from None
    if stream.topic is None and (stream.value or stream.time or stream.relay or stream.relay_topic):
        raise SettingsError(f"{where}`value`, `time` and the relay need a `topic`")
    if stream.topic is not None and settings.mqtt is None:
        raise SettingsError(f"{where}a `topic` needs a broker: give --mqtt or an [mqtt] table")
    if stream.time and stream.relay_topic:
        raise SettingsError(f"{where}a `relay_topic` is stamped on arrival, so `time` must go")


def _check_known_inputs(stream: NamedStreamSettings, settings: Settings, where: str) -> None:
    sources = stream.input_sources
    if settings.mqtt is None and (stream.target or any(each.topic for each in sources.values())):
        raise SettingsError(f"{where}the topics of `known_inputs` and `target` need a broker")
    for name, source in sources.items():
        if source.value and source.topic is None:
            raise SettingsError(f"{where}`value` of {name!r} needs a `topic`")
    for name in stream.target.known if stream.target else ():
        if name not in (stream.known_inputs or ()):
            raise SettingsError(f"{where}{name!r} is in `target.known`, and not in `known_inputs`")


def _check_loads(stream: NamedStreamSettings, settings: Settings, where: str) -> None:
    if stream.states and not (stream.disaggregate and settings.mqtt):
        raise SettingsError(f"{where}`states` need `disaggregate = true`, and a broker")
    if stream.meters and not stream.disaggregate:
        raise SettingsError(f"{where}`meters` need `disaggregate = true`")
    for option, names in (("states", stream.states), ("meters", stream.meters)):
        if {"", "other"} & set(names):
            raise SettingsError(f'{where}a load\'s name in `{option}` cannot be "other", or empty')
    for name, state in stream.states.items():
        if name in stream.meters:
            raise SettingsError(f"{where}{name!r} is in `states` and in `meters`: keep its meter")
        if not math.isfinite(state.above or 0.0):
            raise SettingsError(f"{where}`above` of {name!r} must be a finite number")
    for name, meter in stream.meters.items():
        if meter.topic is None and meter != MeterSource():
            raise SettingsError(f"{where}`value` and `scale` of {name!r} need a `topic`")
        if meter.topic is not None and settings.mqtt is None:
            raise SettingsError(f"{where}the `topic` of {name!r} needs a broker")
        if not (meter.scale and math.isfinite(meter.scale)):
            raise SettingsError(f"{where}`scale` of {name!r} must be a finite number, and not 0")
