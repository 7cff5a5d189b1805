"""Which streams are in memory: their admission, restoration, checkpoints and retirement."""

import logging
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from online_bsi import OnlineDisaggregator

from ..streams.bodies import HealthBody
from ..streams.messages import Refused
from ..streams.stream import Stream
from ..text import ThrottledLog
from .checkpoints import Checkpoints
from .settings import Settings, StreamSettings
from .templates import Templates

_logger = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class Member:
    """A stream, and what the daemon knows of it that no checkpoint keeps."""

    stream: Stream
    settings: StreamSettings
    heard: float
    """When new samples were last noticed."""
    samples_heard: int = 0
    refused: int = 0
    stale: bool = False
    unsaved: bool = False
    waiting: bool = False
    """It has work put off, behind which its messages queue."""
    owes_level: bool = False
    stamped_on_arrival: bool = False
    events: int = 0
    last_step: float | None = None


class Roster:
    def __init__(self, templates: Templates, settings: Settings, now: float) -> None:
        self.members: dict[str, Member] = {}
        self.counts = HealthBody()
        """All that is not counted by a member's own stream."""
        self._templates, self._settings = templates, settings
        self._log = ThrottledLog(_logger)
        self.with_new_totals: dict[Member, None] = {}
        """An ordered set of the meters whose totals are saved, and yet to be published."""
        self._to_save: deque[Member] = deque()
        self._checkpoints = None
        if settings.state is not None:
            self._checkpoints = Checkpoints(Path(settings.state), templates.function_basis)
            for stream in self._checkpoints.restore_all():
                if self._is_unconfigured_meter(stream):
                    self._checkpoints.retire(stream.name)
                else:
                    self._dismiss_if_empty(self._bring_in(stream, now), stream)
            self._revive_listed(now)
            _logger.info("restored %d streams from %s", len(self.members), settings.state)

    def admit(self, name: str, now: float) -> Member:
        """Bring in a stream that is new or was retired. Raises `Refused` if there is no room."""
        if len(self.members) >= self._settings.max_streams:
            raise Refused(f"there are already {self._settings.max_streams} streams (max_streams)")
        stream = self._checkpoints.revive(name) if self._checkpoints else None
        if stream:
            return self._bring_in(stream, now)
        return self._enrol(self._templates.new_stream(name), now)

    def dismiss(self, member: Member) -> None:
        _add_counts(self.counts, member.stream)
        del self.members[member.stream.name]
        member.unsaved = False
        self.with_new_totals.pop(member, None)

    def retire(self, member: Member) -> None:
        """Free an idle stream's memory, unless that would lose what could have been saved."""
        if self._checkpoints:
            if not self.save_now(member):
                return
            self._checkpoints.retire(member.stream.name)
        self.dismiss(member)
        self.counts.retired += 1
        _logger.info("retired the idle stream %r", member.stream.name)

    def knows(self, name: str) -> bool:
        return name in self.members or bool(self._checkpoints and self._checkpoints.has(name))

    def remove(self, member: Member) -> None:
        """Its checkpoint is brought up to date, and set aside."""
        name, kept = member.stream.name, ""
        if self._checkpoints:
            self.save_now(member)
            kept = self._checkpoints.set_aside(name, "removed")
        self.dismiss(member)
        _logger.info("removed the stream %r%s", name, kept)

    def reload(
        self, templates: Templates, settings: Settings, now: float
    ) -> tuple[list[Member], list[Member]]:
        """Returns the members that no longer fit and are gone, and those that are new."""
        self._templates, self._settings, gone = templates, settings, []
        for name, member in list(self.members.items()):
            if not templates.differences(member.stream):
                templates.adjust(member.stream)
                member.settings = settings.for_stream(name)
                continue
            self.save_now(member)
            self.dismiss(member)
            gone.append(member)
            if self._checkpoints and self._is_unconfigured_meter(member.stream):
                self._checkpoints.retire(name)
            else:
                self._dismiss_if_empty(self._bring_in(member.stream, member.heard), member.stream)
        heirs = [self.members[old.stream.name] for old in gone if old.stream.name in self.members]
        return gone, heirs + self._revive_listed(now)

    def _dismiss_if_empty(self, member: Member, restored: Stream) -> None:
        """A stream that starts afresh with nothing to keep waits for its first message."""
        if member.stream is not restored and not member.stream.has_loads:
            self.dismiss(member)

    def schedule_checkpoints(self) -> None:
        if self._checkpoints:
            due = [*self._to_save, *(member for member in self.members.values() if member.unsaved)]
            self._to_save = deque(dict.fromkeys(due))

    def save_next(self) -> bool:
        """Write one scheduled checkpoint, so that samples wait for one at most. True if more."""
        if self._to_save and self._checkpoints:
            self.save_now(self._to_save.popleft())
            if not self._to_save:
                self._checkpoints.sync()
        return bool(self._to_save)

    def close(self) -> None:
        if self._checkpoints:
            for member in self.members.values():
                self.save_now(member)
            self._checkpoints.close()

    def add_counts(self, health: HealthBody) -> None:
        health.streams = len(self.members)
        for member in self.members.values():
            _add_counts(health, member.stream)
            health.stale += member.stale
            health.behind += member.waiting
            health.backlog += len(member.stream.backlog) + bool(member.stream.spans)

    def _enrol(self, stream: Stream, now: float) -> Member:
        self._templates.adjust(stream)
        _add_counts(self.counts, stream, -1)  # health counts from the daemon's start
        member = Member(stream, self._settings.for_stream(stream.name), now)
        self.members[stream.name] = member
        if self._checkpoints and stream.has_loads:
            stream.saved_kwh = stream.kwh()
        return member

    def _bring_in(self, stream: Stream, now: float) -> Member:
        """Enrols a restored stream. If it no longer fits, a new one takes over its loads."""
        if not (differences := self._templates.differences(stream)):
            return self._enrol(stream, now)
        kept = ""
        if files := self._checkpoints:
            put_away = files.copy_aside if stream.has_loads else files.set_aside
            kept = put_away(stream.name, "superseded")
        why = f"stream {stream.name!r} starts afresh, since {' and '.join(differences)}{kept}"
        self._log.warn(why + ". Its loads and their totals go on" * stream.has_loads)
        new = self._templates.new_stream(stream.name)
        self._templates.adjust(new)
        new.inherit_from(stream)
        member = self._enrol(new, now)
        member.unsaved = new.has_loads
        self.save_now(member)
        return member

    def _is_unconfigured_meter(self, stream: Stream) -> bool:
        """True for a meter that has only been left out of the settings. It is kept as it is."""
        name = stream.name
        is_listed = name in self._settings.streams or self._templates.disaggregates(name)
        return isinstance(stream.model, OnlineDisaggregator) and not is_listed

    def _revive_listed(self, now: float) -> list[Member]:
        """Brings back the streams that have a table, so that their sensors are not withdrawn."""
        revived = []
        for name in self._settings.streams.keys() - self.members.keys():
            retires = self._settings.streams[name].retire_after
            if self._checkpoints and not retires and (stream := self._checkpoints.revive(name)):
                revived.append(self._bring_in(stream, now))
        return revived

    def save_now(self, member: Member) -> bool:
        """Returns False if it could not be written. A meter's new totals can then be published."""
        if member.unsaved and self._checkpoints:
            member.unsaved = not self._checkpoints.save(member.stream)
            self.counts.failed_checkpoints += member.unsaved
            if not member.unsaved and (kwh := member.stream.kwh()):
                self._checkpoints.sync()
                member.stream.saved_kwh = kwh
                self.with_new_totals[member] = None
        return not member.unsaved


def _add_counts(total: HealthBody, stream: Stream, sign: int = 1) -> None:
    total.samples += sign * stream.samples
    total.missing += sign * stream.missing
    total.held += sign * stream.held
    total.repeats += sign * stream.timeline.repeats
    total.strays += sign * stream.timeline.strays
