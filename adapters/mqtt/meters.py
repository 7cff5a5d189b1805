"""A device's own payloads as messages. It knows no broker and no clock."""

import math
import statistics
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import msgspec

from ..daemon.settings import FieldPath, NamedStreamSettings
from ..streams.messages import Message, Refused, check_size_and_nesting, parse_time
from ..text import OFF_WORDS

_ABSENT = object()
_NO_READING = {"none", "null", "nan", "unknown", "unavailable", ""}
_RELAY_WORDS = {"true": "on", "1": "on", "false": "off", "0": "off", "overpower": "off"}
_FLICKER_SECONDS = 1.0
_ARRIVALS_JUDGED = 8


class Meter:
    """One `[streams.NAME]` table that has a `topic`, `states` or `meters`."""

    def __init__(self, name: str, settings: NamedStreamSettings) -> None:
        self.name, self.settings = name, settings
        self.relay: str | None = None
        """The relay's last state."""
        self._relay_topic = settings.relay_topic or (settings.topic if settings.relay else None)
        self._flicker = min(_FLICKER_SECONDS, (settings.period or 0.0) / 2)
        self._switched = -math.inf
        self._samples = 0
        self._reading = math.nan
        self._owes_switch = False
        self._known_states: dict[str, bool] = {}
        self._known_meters: dict[str, float] = {}
        self._departed: dict[str, bool] = {}
        self._arrivals: list[float] = []
        self.warning: str | None = None
        """Set once, if the readings do not come as `period` says."""

    def follow_on(self, old: "Meter | None", running: Iterable[str]) -> None:
        """States whose source is the same still hold. A `running` load that has none goes off."""
        before, now = old.settings.states if old else {}, self.settings.states
        known = old._known_states if old else {}
        self._known_states = {
            name: on for name, on in known.items() if before[name] == now.get(name)
        }
        meters = self.settings.meters
        self._departed = {
            name: False for name in running if name not in now | meters and (before or now)
        }

    @property
    def topics(self) -> set[str]:
        own = (self.settings.topic, self._relay_topic)
        states = [source.topic for source in self.settings.states.values()]
        meters = [source.topic for source in self.settings.meters.values()]
        return {*filter(None, (*own, *states, *meters))}

    def read(self, topic: str, payload: bytes, retained: bool, arrived: float) -> Message | None:
        """The sample, switch or states in a payload. Raises `Refused`, with nothing changed."""
        if not payload:  # how a retained message is cleared
            return None
        check_size_and_nesting(payload)
        settings, states = self.settings, self._states(topic, payload)
        meters = self._meters(topic, payload)
        if topic not in (settings.topic, self._relay_topic):
            self._known_states |= states
            self._known_meters |= meters
            if not (states or meters):
                return None
            return Message(states=states or None, meters=meters or None)
        value = _field(payload, settings.value) if topic == settings.topic else _ABSENT
        relay = _field(payload, settings.relay) if topic == self._relay_topic else _ABSENT
        if value is _ABSENT and relay is _ABSENT:
            path = settings.value if topic == settings.topic else settings.relay
            raise Refused(f"the payload on {topic!r} has no field {path!r}")
        # A retained reading is of unknown age, but a retained state still says where the relay is.
        values = () if value is _ABSENT or retained else (_number(value),)
        t = _time(payload, settings.time) if settings.time and not retained else None
        moment = arrived if t is None else t
        switch = relay is not _ABSENT and self._is_switch(_state(relay), retained, moment)
        if settings.relay_leads:
            switch = self._aligned(switch, values)
        if values:
            self._samples, self._reading = self._samples + 1, values[0]
            self._check_period(moment)
        # With every reading, since a model that starts afresh would not hear of them again.
        self._known_states = known = self._known_states | states
        self._known_meters = readings = self._known_meters | meters
        if not (values or switch or states or meters):
            return None
        known, self._departed = self._departed | known, {}
        return Message(
            values, t=t, switch=switch, states=known or None, meters={**readings} or None
        )

    def _states(self, topic: str, payload: bytes) -> dict[str, bool]:
        states = {}
        for name, source in self.settings.states.items():
            found = _field(payload, source.value) if source.topic == topic else _ABSENT
            if found is _ABSENT:
                continue
            if source.above is None:
                if (state := _state(found)) is not None:
                    states[name] = state not in OFF_WORDS
            elif not math.isnan(power := _number(found)):
                states[name] = power > source.above
        return states

    def _meters(self, topic: str, payload: bytes) -> dict[str, float]:
        """A meter that says it has no reading counts as 0, so that its last one does not hold."""
        readings = {}
        for name, source in self.settings.meters.items():
            found = _field(payload, source.value) if source.topic == topic else _ABSENT
            if found is not _ABSENT:
                reading = source.scale * _number(found)
                readings[name] = reading if math.isfinite(reading) else 0.0
        return readings

    def _aligned(self, switch: bool, values: tuple[float, ...]) -> bool:
        """The switch goes to the first reading that is not the old one again."""
        self._owes_switch |= switch
        if due := self._owes_switch and bool(values) and abs(values[0] - self._reading) > 0:
            self._owes_switch = False
        return due

    def _check_period(self, moment: float) -> None:
        settings = self.settings
        if settings.period is None or len(self._arrivals) >= _ARRIVALS_JUDGED:
            return
        self._arrivals.append(moment)
        if len(self._arrivals) == _ARRIVALS_JUDGED:
            usual = statistics.median(b - a for a, b in pairwise(self._arrivals))
            if settings.silence == "hold":
                if usual > settings.seconds_until_stale:
                    self.warning = f"readings come about every {usual:.3g} s: raise `stale_after`"
            elif not 2 / 3 < usual / settings.period < 1.5:
                self.warning = (
                    f"readings come about every {usual:.3g} s, but `period` is {settings.period:g}."
                    ' Set it so, or set silence = "hold" if the meter reports on change'
                )

    def _is_switch(self, state: str | None, retained: bool, moment: float) -> bool:
        if state is None or state == self.relay:
            return False
        known, self.relay = self.relay is not None, state
        # A relay topic that was silent through several samples speaks only when it changes.
        speaks_on_change = self._relay_topic != self.settings.topic and self._samples > 1
        if not known and (retained or not speaks_on_change):
            return False
        if 0 <= moment - self._switched < self._flicker:  # a stale state, and the true one again
            return False
        self._switched = moment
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
