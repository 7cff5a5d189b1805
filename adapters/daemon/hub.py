"""The daemon without its transports: messages for named streams in, bodies out.

A sample costs microseconds and a refit milliseconds. So a stream that is due a refit waits its
turn, with its later messages behind it, while the other streams' samples go straight through.
So does one whose samples have used up its slice of the processor.
Each stream still learns its own messages in order, so no result depends on the waiting.
"""

import copy
import logging
import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

from online_bsi import OnlineBlindIdentifier

from ..streams.bodies import EventBody, HealthBody, LevelBody, OverviewBody, OverviewRow, encode
from ..streams.messages import Message, Refused, decode
from ..streams.stream import STRIDE
from ..text import ThrottledLog
from .roster import Member, Roster
from .settings import Settings
from .templates import Templates

_logger = logging.getLogger(__name__)

_BACKLOG_LIMIT = 1_000_000  # in numbers, of about 32 bytes each
_MESSAGE_WEIGHT = 16  # what a message costs beside its numbers
_SLICE_SECONDS = 0.02  # of processor time, for one stream between two turns of the loop
_SWEEP_SECONDS = 0.2
_HEALTH_SECONDS = 1.0


class Outlet(Protocol):
    def send_level(self, body: LevelBody) -> None: ...

    def send_event(self, body: EventBody) -> None: ...

    def send_health(self, body: HealthBody) -> None: ...

    def offer_estimate(self, name: str) -> None:
        """There is a new one, which `Hub.estimate` builds if anybody listens."""


class Hub:
    """A transport calls `receive`, and the loop calls `work` and `sweep`. All on one thread."""

    def __init__(
        self,
        model: OnlineBlindIdentifier,
        settings: Settings,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.outlets: list[Outlet] = []
        self._settings, self._clock = settings, clock
        self._templates = Templates(model, settings)
        self._roster = Roster(self._templates, settings, clock())
        self.members = self._roster.members
        self.counts = self._roster.counts
        self._log = ThrottledLog(_logger)
        self._turns: deque[Member] = deque()
        self._backlog = 0
        self._spent: dict[Member, float] = {}  # seconds, in this turn of the loop
        self._began = self._next_sweep = self._next_health = clock()
        self._next_checkpoint = self._began + settings.checkpoint_every
        for member in self.members.values():
            self._resume(member)

    @property
    def is_full(self) -> bool:
        """Transports should leave their messages unread until there is room."""
        return self._backlog >= _BACKLOG_LIMIT

    def receive_body(self, name: str, body: bytes, arrived: float | None = None) -> None:
        """Take a message in the wire protocol."""
        member = self.members.get(name)
        settings = member.settings if member else self._settings.for_stream(name)
        try:
            message = decode(body, settings.format)
        except Refused as reason:
            self.refuse(name, reason)
            return
        if message.t is None and message.i is None and (arrived or settings.silence == "hold"):
            self.receive_unstamped(name, message, arrived or time.time())
        else:
            self.receive(name, message)

    def receive_unstamped(self, name: str, message: Message, arrived: float) -> None:
        """Take a message whose only time is that of its arrival."""
        message.t = arrived
        self.receive(name, message)
        if member := self.members.get(name):
            member.stamped_on_arrival = True

    def receive(self, name: str, message: Message) -> None:
        member = self.members.get(name)
        if member is None:
            self._receive_first(name, message)
            return
        member.unsaved = True
        if member.waiting:
            member.stream.backlog.append(message)
            self._backlog += _weight(message)
        else:
            self._learn(member, message)

    def refuse(self, name: str | None, reason: object) -> None:
        self.counts.refused += 1
        if name in self.members:
            self.members[name].refused += 1
        whose = "" if name is None else f" for stream {name!r}"
        self._log.warn(f"refused a message{whose}: {reason}")

    def work(self) -> bool:
        """Do one refit and one checkpoint, if any is due. True if more is waiting."""
        allowance, until = STRIDE, time.thread_time() + _SLICE_SECONDS
        self._spent.clear()
        while self._turns and allowance > 0 and time.thread_time() < until:
            member = self._turns.popleft()
            member.waiting, member.unsaved = False, True
            self._backlog -= _unlearned(member)
            allowance = self._learn(member, None, allowance)
            backlog = member.stream.backlog
            while backlog and not member.waiting:
                message = backlog.popleft()
                self._backlog -= _weight(message)
                allowance = self._learn(member, message, allowance)
        return self._roster.save_next() or bool(self._turns)

    def sweep(self, heard_until: float | None = None) -> None:
        """Attend to what the clock decides: silence, checkpoints and health.

        `heard_until` is a Unix time by which every message that had arrived has been received.
        """
        now = self._clock()
        if now >= self._next_checkpoint:
            self._next_checkpoint = now + self._settings.checkpoint_every
            self._roster.schedule_checkpoints()
        if now >= self._next_sweep:
            self._next_sweep = now + _SWEEP_SECONDS
            for member in list(self.members.values()):
                self._notice_silence(member, now, heard_until)
        if now >= self._next_health:
            self._next_health = max(self._next_health + _HEALTH_SECONDS, now + _SWEEP_SECONDS)
            self._send_health()

    def hasten_health(self) -> None:
        """Report at the next sweep, which tells a newcomer that its subscription has arrived."""
        self._next_health = self._clock()

    def close(self) -> None:
        self._roster.close()
        unlearned = self._send_health().backlog
        if unlearned and self._settings.state is None:
            _logger.warning(
                "stopped with %d messages unlearned; `state` would keep them", unlearned
            )

    def estimate(self, name: str) -> bytes | None:
        """The encoded body of a stream's latest estimate, if it has one."""
        try:
            body = self.members[name].stream.estimate() if name in self.members else None
            return None if body is None else encode(body)
        except Exception as error:  # the model has learned nothing wrong, so it stays
            self.counts.failures += 1
            self._log.warn(f"cannot publish the estimate of stream {name!r}: {error!r}")
            return None

    def health(self) -> HealthBody:
        health = copy.copy(self.counts)
        self._roster.add_counts(health)
        health.uptime = self._clock() - self._began
        return health

    def overview(self) -> OverviewBody:
        rows = []
        for name, member in self.members.items():
            if member.stream.started:
                now, timeline = _level(member), member.stream.timeline
                losses = member.stream.missing, timeline.repeats + timeline.strays, member.refused
                rows.append(OverviewRow(name, now.i, now.level, now.level_std, now.status, *losses))
        return OverviewBody(rows)

    def _receive_first(self, name: str, message: Message) -> None:
        try:
            member = self._roster.admit(name, self._clock())
        except Refused as reason:
            self.refuse(name, reason)
            return
        self._resume(member)
        self.receive(name, message)
        if member.refused and not member.stream.started:
            self._roster.dismiss(member)  # a refused message changes nothing

    def _resume(self, member: Member) -> None:
        """Queue the work that was in a restored stream's checkpoint."""
        if member.stream.spans or member.stream.backlog:
            self._backlog += sum(map(_weight, member.stream.backlog))
            self._put_off(member)

    def _put_off(self, member: Member) -> None:
        member.waiting = True
        self._backlog += _unlearned(member)
        self._turns.append(member)

    def _learn(self, member: Member, message: Message | None, allowance: int = 0) -> int:
        """Learn a new message, or the rest of the last one, until a refit has to wait.

        `allowance` is how many samples that may bring a refit can be tried. A refit uses it up,
        and what is left is returned.
        """
        stream = member.stream
        model, spent, began = stream.model, self._spent.get(member, 0.0), time.thread_time()
        try:
            if message is not None:
                stream.accept(message)
            while stream.spans:
                span = stream.spans[0]
                if spent >= _SLICE_SECONDS:
                    self._put_off(member)
                    return 0
                if span.missing + len(span.values) >= model.samples_until_refit:
                    if allowance <= 0:
                        self._put_off(member)
                        return 0
                    allowance -= len(span.values)
                    if self._advance_to_refit(member):
                        allowance = 0
                elif span.switches or span.restart:  # either can bring a refit nearer
                    self._advance_to_refit(member)
                elif stream.advance():
                    member.owes_level = True
                for event in stream.pop_events():
                    for outlet in self.outlets:
                        outlet.send_event(event)
                spent -= began - (began := time.thread_time())
                self._spent[member] = spent
            if member.owes_level:
                member.owes_level = member.stale = False
                level = stream.level()
                for outlet in self.outlets:
                    outlet.send_level(level)
        except Refused as reason:
            self.refuse(stream.name, reason)
        except Exception as error:  # whatever it is, the other streams must go on
            self.counts.failures += 1
            self._log.warn(f"stream {stream.name!r} failed, and starts afresh: {error!r}")
            _logger.debug("the failure", exc_info=True)
            stream.start_afresh(self._templates.new_model(stream.name))
            member.owes_level = False
        return allowance

    def _advance_to_refit(self, member: Member) -> bool:
        """True if there was one."""
        model, counts = member.stream.model, self.counts
        refits, failed, began = model.refits, model.failed_refits, time.perf_counter()
        member.owes_level |= member.stream.advance()
        if (model.refits, model.failed_refits) == (refits, failed):
            return False
        seconds = time.perf_counter() - began
        counts.refits += model.refits - refits
        counts.failed_refits += model.failed_refits - failed
        counts.refit_seconds += seconds
        counts.slowest_refit_seconds = max(counts.slowest_refit_seconds, seconds)
        if model.refits > refits:
            for outlet in self.outlets:
                outlet.offer_estimate(member.stream.name)
        return True

    def _notice_silence(self, member: Member, now: float, heard_until: float | None) -> None:
        stream, settings = member.stream, member.settings
        if member.waiting or stream.samples != member.samples_heard:
            member.heard, member.samples_heard = now, stream.samples
        silent = now - member.heard
        if settings.retire_after is not None and silent >= settings.retire_after:
            self._report_stale(member)
            self._roster.retire(member)
        elif silent >= settings.seconds_until_stale:
            self._report_stale(member)
        elif member.stamped_on_arrival and heard_until and not member.waiting:
            # A producer's own stamps may yet arrive late, so only ours can close a silence.
            stream.spans = stream.timeline.hold_until(heard_until)
            if stream.spans:
                member.unsaved = True
                self._learn(member, None)

    def _report_stale(self, member: Member) -> None:
        if member.stream.started and not member.stale:
            member.stale = True
            for outlet in self.outlets:
                outlet.send_level(_level(member))

    def _send_health(self) -> HealthBody:
        health = self.health()
        for outlet in self.outlets:
            outlet.send_health(health)
        return health


def _level(member: Member) -> LevelBody:
    level = member.stream.level()
    if member.stale:
        level.status = "stale"
    return level


def _weight(message: Message) -> int:
    return _MESSAGE_WEIGHT + len(message.calibrate or message.values) + len(message.switches)


def _unlearned(member: Member) -> int:
    return sum(len(span.values) for span in member.stream.spans)
