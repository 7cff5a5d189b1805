"""A device's own payloads as messages. It knows no broker and no clock."""

import math
import statistics
from collections.abc import Iterable
from itertools import pairwise

from online_bsi.off_words import OFF_WORDS

from ..daemon.settings import NamedStreamSettings
from ..streams.known import Row, Target
from ..streams.messages import Message, Refused, check_size_and_nesting
from .payloads import ABSENT, fields_of, read_field, read_known, read_number, read_state, read_time

_FLICKER_SECONDS = 1.0
_ARRIVALS_JUDGED = 8


class Meter:
    """One `[streams.NAME]` table that names any topic."""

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
        self._input_values: Row = {}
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
        inputs = [source.topic for source in self.settings.input_sources.values()]
        target = self.settings.target.topic if self.settings.target else None
        return {*filter(None, (*own, *states, *meters, *inputs, target))}

    def read_target(self, topic: str, payload: bytes) -> Message | None:
        """The target in a payload. One that has no reading clears it."""
        source = self.settings.target
        if not (source and source.topic == topic and payload):
            return None
        check_size_and_nesting(payload)
        if (found := read_field(payload, source.value)) is ABSENT:
            return None
        plan = {
            name: value
            for name, given in source.known.items()
            if (value := read_known(given)) is not None
        }
        target = read_number(found)
        return Message(target=Target(target if math.isfinite(target) else None, plan))

    def read(self, topic: str, payload: bytes, retained: bool, arrived: float) -> Message | None:
        """The sample, switch or states in a payload. Raises `Refused`, with nothing changed."""
        if not payload:  # how a retained message is cleared
            return None
        check_size_and_nesting(payload)
        settings, states = self.settings, self._states(topic, payload)
        meters, inputs = self._meters(topic, payload), self._inputs(topic, payload)
        if topic not in (settings.topic, self._relay_topic):
            self._known_states |= states
            self._known_meters |= meters
            self._input_values |= inputs
            if not (states or meters or inputs):
                return None
            return Message(
                states=states or None, meters=meters or None, known=[inputs] if inputs else ()
            )
        value = read_field(payload, settings.value) if topic == settings.topic else ABSENT
        relay = read_field(payload, settings.relay) if topic == self._relay_topic else ABSENT
        if value is ABSENT and relay is ABSENT:
            path = settings.value if topic == settings.topic else settings.relay
            raise Refused(
                f"the payload on {topic!r} has no field {path!r}; it has {fields_of(payload)}"
            )
        # A retained reading is of unknown age, but a retained state still says where the relay is.
        values = () if value is ABSENT or retained else (read_number(value),)
        t = read_time(payload, settings.time) if settings.time and not retained else None
        moment = arrived if t is None else t
        switch = relay is not ABSENT and self._is_switch(read_state(relay), retained, moment)
        if settings.relay_leads:
            switch = self._aligned(switch, values)
        if values:
            self._samples, self._reading = self._samples + 1, values[0]
            self._check_period(moment)
        # With every reading, since a model that starts afresh would not hear of them again.
        self._known_states = known = self._known_states | states
        self._known_meters = readings = self._known_meters | meters
        self._input_values = held = self._input_values | inputs
        if not (values or switch or states or meters or inputs):
            return None
        known, self._departed = self._departed | known, {}
        return Message(
            values,
            t=t,
            switch=switch,
            states=known or None,
            meters={**readings} or None,
            known=[{**held}] if held else (),
        )

    def _inputs(self, topic: str, payload: bytes) -> Row:
        values: Row = {}
        for name, source in self.settings.input_sources.items():
            found = read_field(payload, source.value) if source.topic == topic else ABSENT
            if found is not ABSENT and (value := read_known(found)) is not None:
                values[name] = value
        return values

    def _states(self, topic: str, payload: bytes) -> dict[str, bool]:
        states = {}
        for name, source in self.settings.states.items():
            found = read_field(payload, source.value) if source.topic == topic else ABSENT
            if found is ABSENT:
                continue
            if source.above is None:
                if (state := read_state(found)) is not None:
                    states[name] = state not in OFF_WORDS
            elif not math.isnan(power := read_number(found)):
                states[name] = power > source.above
        return states

    def _meters(self, topic: str, payload: bytes) -> dict[str, float]:
        """A meter that says it has no reading counts as 0, so that its last one does not hold."""
        readings = {}
        for name, source in self.settings.meters.items():
            found = read_field(payload, source.value) if source.topic == topic else ABSENT
            if found is not ABSENT:
                reading = source.scale * read_number(found)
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
