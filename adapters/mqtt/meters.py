"""A device's own payloads as messages. It knows no broker and no clock."""

import math
from typing import Any

import msgspec

from ..daemon.settings import FieldPath, NamedStreamSettings
from ..streams.messages import Message, Refused, check_size_and_nesting, parse_time

_ABSENT = object()
_NO_READING = {"none", "null", "nan", "unknown", "unavailable", ""}
_RELAY_WORDS = {"true": "on", "1": "on", "false": "off", "0": "off", "overpower": "off"}
_FLICKER_SECONDS = 1.0


class Meter:
    """One `[streams.NAME]` table that has a `topic`."""

    def __init__(self, name: str, settings: NamedStreamSettings) -> None:
        self.name, self.settings = name, settings
        self.relay: str | None = None
        """The relay's last state."""
        self._relay_topic = settings.relay_topic or (settings.topic if settings.relay else None)
        self._flicker = min(_FLICKER_SECONDS, (settings.period or 0.0) / 2)
        self._switched = -math.inf
        self._samples = 0

    @property
    def topics(self) -> set[str]:
        return {topic for topic in (self.settings.topic, self._relay_topic) if topic}

    def read(self, topic: str, payload: bytes, retained: bool, arrived: float) -> Message | None:
        """The sample or switch in a payload, if any. Raises `Refused`, with nothing changed."""
        if not payload:  # how a retained message is cleared
            return None
        check_size_and_nesting(payload)
        settings = self.settings
        value = _field(payload, settings.value) if topic == settings.topic else _ABSENT
        relay = _field(payload, settings.relay) if topic == self._relay_topic else _ABSENT
        if value is _ABSENT and relay is _ABSENT:
            path = settings.value if topic == settings.topic else settings.relay
            raise Refused(f"the payload on {topic!r} has no field {path!r}")
        # A retained reading is of unknown age, but a retained state still says where the relay is.
        values = () if value is _ABSENT or retained else (_number(value),)
        t = _time(payload, settings.time) if settings.time and not retained else None
        switch = relay is not _ABSENT and self._is_switch(_state(relay), retained, arrived)
        self._samples += len(values)
        return Message(values, t=t, switch=switch) if values or switch else None

    def _is_switch(self, state: str | None, retained: bool, arrived: float) -> bool:
        if state is None or state == self.relay:
            return False
        known, self.relay = self.relay is not None, state
        # A relay topic that was silent through several samples speaks only when it changes.
        speaks_on_change = self._relay_topic != self.settings.topic and self._samples > 1
        if not known and (retained or not speaks_on_change):
            return False
        if 0 <= arrived - self._switched < self._flicker:  # a stale state, and the true one again
            return False
        self._switched = arrived
        return True


def _field(payload: bytes, path: FieldPath | None) -> Any:
    if not path:
        return payload.decode(errors="replace")
    try:
        found = msgspec.json.decode(payload)
    except ValueError as error:
        raise Refused(f"expected JSON with the field {path!r}: {error}") from None
    for key in path.split(".") if isinstance(path, str) else path:
        if isinstance(found, dict) and key in found:
            found = found[key]
        elif isinstance(found, list) and key.isdecimal() and int(key) < len(found):
            found = found[int(key)]
        else:
            return _ABSENT
    return found


def _number(value: Any) -> float:
    if value is None or (isinstance(value, str) and value.strip().lower() in _NO_READING):
        return math.nan
    try:
        if not isinstance(value, bool):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    hint = "; `value` must be the path to one" if str(value).lstrip()[:1] in "{[" else ""
    raise Refused(f"expected a number, not {value!r:.60}{hint}")


def _state(value: Any) -> str | None:
    text = str(value).strip().strip('"').lower()
    if text.startswith(("{", "[")):
        raise Refused(f"expected a relay's state, not {value!r:.60}; `relay` must be its path")
    text = text.removesuffix(".0")[:64]
    return None if text in _NO_READING else _RELAY_WORDS.get(text, text)


def _time(payload: bytes, path: FieldPath) -> float:
    stamp = _field(payload, path)
    if stamp is _ABSENT:
        raise Refused(f"the payload has no field {path!r}")
    seconds = parse_time(stamp) if isinstance(stamp, str) else _number(stamp)
    if not math.isfinite(seconds):
        raise Refused(f"the field {path!r} holds no time")
    return seconds
