"""Which streams are in memory: their admission, restoration, checkpoints and retirement."""

import logging
from collections import deque
from dataclasses import dataclass
from pathlib import Path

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
            _logger.info("restored %d streams from %s", len(self.members), settings.state)

    def admit(self, name: str, now: float) -> Member:
        """Bring in a stream that is new or was retired. Raises `Refused` if there is no room."""
        if len(self.members) >= self._settings.max_streams:
            raise Refused(f"there are already {self._settings.max_streams} streams (max_streams)")
        stream = self._checkpoints.revive(name) if self._checkpoints else None
        if stream is None or not self._still_fits(stream):
            stream = self._templates.new_stream(name)
        return self._enrol(stream, now)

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

    def schedule_checkpoints(self) -> None:
        if self._checkpoints and not self._to_save:
            self._to_save.extend(member for member in self.members.values() if member.unsaved)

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
        stream.timeline.hold = self._templates.hold(stream.name)
        _add_counts(self.counts, stream, -1)  # health counts from the daemon's start
        member = Member(stream, self._settings.for_stream(stream.name), now)
        self.members[stream.name] = member
        return member

    def _still_fits(self, stream: Stream) -> bool:
        differences = self._templates.differences(stream)
        if differences and self._checkpoints:
            self._log.warn(
                f"stream {stream.name!r} starts afresh, since in its checkpoint "
                f"{' and '.join(differences)}{self._checkpoints.supersede(stream.name)}"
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
