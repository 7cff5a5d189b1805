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
        self._to_save: deque[Member] = deque()
        self._checkpoints = None
        if settings.state is not None:
            self._checkpoints = Checkpoints(Path(settings.state), templates.function_basis)
            for stream in self._checkpoints.restore_all():
                if self._still_fits(stream):
                    self._enrol(stream, now)
                else:
                    self._keep_books(stream, now)
            _logger.info("restored %d streams from %s", len(self.members), settings.state)

    def admit(self, name: str, now: float) -> Member:
        """Bring in a stream that is new or was retired. Raises `Refused` if there is no room."""
        if len(self.members) >= self._settings.max_streams:
            raise Refused(f"there are already {self._settings.max_streams} streams (max_streams)")
        stream = self._checkpoints.revive(name) if self._checkpoints else None
        if stream and self._still_fits(stream):
            return self._enrol(stream, now)
        heir = stream and self._keep_books(stream, now)
        return heir or self._enrol(self._templates.new_stream(name), now)

    def dismiss(self, member: Member) -> None:
        _add_counts(self.counts, member.stream)
        del self.members[member.stream.name]
        member.unsaved = False

    def retire(self, member: Member) -> None:
        """Free an idle stream's memory, unless that would lose what could have been saved."""
        if self._checkpoints:
            if not self._save(member):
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
            self._save(member)
            kept = self._checkpoints.set_aside(name, "removed")
        self.dismiss(member)
        _logger.info("removed the stream %r%s", name, kept)

    def reload(self, templates: Templates, settings: Settings) -> list[Member]:
        """Returns those that no longer fit, and are gone."""
        self._templates, self._settings, gone = templates, settings, []
        for name, member in list(self.members.items()):
            if templates.differences(member.stream):
                self._save(member)
            if self._still_fits(member.stream):
                templates.adjust(member.stream)
                member.settings = settings.for_stream(name)
            else:
                self.dismiss(member)
                gone.append(member)
                self._keep_books(member.stream, member.heard)
        return gone

    def schedule_checkpoints(self) -> None:
        if self._checkpoints:
            due = [*self._to_save, *(member for member in self.members.values() if member.unsaved)]
            self._to_save = deque(dict.fromkeys(due))

    def save_next(self) -> bool:
        """Write one scheduled checkpoint, so that samples wait for one at most. True if more."""
        if self._to_save and self._checkpoints:
            self._save(self._to_save.popleft())
            if not self._to_save:
                self._checkpoints.sync()
        return bool(self._to_save)

    def close(self) -> None:
        if self._checkpoints:
            for member in self.members.values():
                self._save(member)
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
        return member

    def _keep_books(self, old: Stream, now: float) -> Member | None:
        """A meter that starts afresh keeps its loads, unless another period would alter its kWh."""
        if not isinstance(old.model, OnlineDisaggregator):
            return None
        new = self._templates.new_stream(old.name)
        if type(new.model) is not type(old.model) or new.timeline.period != old.timeline.period:
            return None
        new.take_over(old.model)
        new.since = old.since
        member = self._enrol(new, now)
        member.unsaved = True
        return member

    def _still_fits(self, stream: Stream) -> bool:
        differences = self._templates.differences(stream)
        if differences:
            kept = (
                self._checkpoints.set_aside(stream.name, "superseded") if self._checkpoints else ""
            )
            self._log.warn(
                f"stream {stream.name!r} starts afresh, since {' and '.join(differences)}{kept}"
            )
        return not differences

    def _save(self, member: Member) -> bool:
        if member.unsaved and self._checkpoints:
            member.unsaved = not self._checkpoints.save(member.stream)
            self.counts.failed_checkpoints += member.unsaved
        return not member.unsaved


def _add_counts(total: HealthBody, stream: Stream, sign: int = 1) -> None:
    total.samples += sign * stream.samples
    total.missing += sign * stream.missing
    total.held += sign * stream.held
    total.repeats += sign * stream.timeline.repeats
    total.strays += sign * stream.timeline.strays
