"""The daemon without its transports: messages for named streams in, bodies out."""

import copy
import logging
import time
from collections.abc import Callable, Collection

from online_bsi import OnlineBlindIdentifier

from ..streams.bodies import HealthBody, OverviewBody, ReplyBody, encode
from ..streams.messages import Message, Refused, decode
from ..text import ThrottledLog
from .refusals import Refusals
from .reports import Outlet, refused_row, row_of, unheard_row
from .roster import Member, Roster
from .settings import Settings
from .silences import Silences
from .templates import Templates
from .turns import Turns

_logger = logging.getLogger(__name__)

_SWEEP_SECONDS = 0.2
_HEALTH_SECONDS = 1.0


class Hub:
    """A transport calls `receive`, and the loop calls `work` and `sweep`. All on one thread."""

    def __init__(
        self,
        model: OnlineBlindIdentifier,
        settings: Settings,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.outlets: list[Outlet] = []
        self._model, self._settings, self._clock = copy.deepcopy(model), settings, clock
        self._templates = Templates(model, settings)
        if settings.state is None and any(
            map(self._templates.disaggregates, ["", *settings.streams])
        ):
            _logger.warning("there is no `state`, so a restart will forget the loads and their kWh")
        self._roster = Roster(self._templates, settings, clock())
        self.members = self._roster.members
        self.counts = self._roster.counts
        self._log = ThrottledLog(_logger)
        self.refusals = Refusals()
        self.on_reply: list[Callable[[ReplyBody], None]] = []
        """The transports that carry replies to commands."""
        self._turns = Turns(
            self.outlets,
            self.counts,
            self._conclude,
            lambda name: self._templates.new_model(name),
            self._roster.save_now,
        )
        self._silences = Silences(self.outlets)
        self._began = self._next_sweep = self._next_health = clock()
        self._next_checkpoint = self._began + settings.checkpoint_every
        for member in self.members.values():
            self._turns.resume(member)

    @property
    def unheard(self) -> Collection[str]:
        """The configured meters that have gone stale without a sample."""
        return self._silences.unheard

    @property
    def is_full(self) -> bool:
        """Transports should leave their messages unread until there is room."""
        return self._turns.is_full

    def receive_body(self, name: str, body: bytes, arrived: float | None = None) -> None:
        """Take a message in the wire protocol."""
        member = self.members.get(name)
        settings = member.settings if member else self._settings.for_stream(name)
        try:
            has_loads, metered = self._templates.disaggregates(name), self._templates.metered(name)
            message = decode(
                body, settings.format, has_loads, metered, self._templates.known_inputs(name)
            )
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
        if message.command or message.rename or message.merge:
            self._command(name, message)
        elif member := self.members.get(name):
            self._turns.enqueue(member, message)
        elif member := self._admit(name, message):
            self._turns.enqueue(member, message)
            if member.refused and not (member.stream.started or any(member.stream.kwh().values())):
                self._roster.dismiss(member)  # a refused message changes nothing

    def refuse(self, name: str | None, reason: object) -> None:
        self.counts.refused += 1
        if name in self.members:
            self.members[name].refused += 1
        self.refusals.note(name, str(reason))

    def _conclude(self, name: str, message: Message, refusal: object | None) -> None:
        """Counts a message that was refused, and replies to a command that has an id."""
        is_command = message.command or message.rename or message.merge
        if refusal is not None:
            self.refuse(name, refusal)
        if is_command or (message.values and refusal is None):
            self.refusals.latest.pop(name, None)
        if message.id is not None:
            for send in self.on_reply:
                send(ReplyBody(name, message.id, refusal is None, str(refusal or "")))

    def work(self) -> bool:
        """Do one refit and one checkpoint, if any is due. True if more is waiting."""
        more = self._turns.work() | self._roster.save_next()
        self._send_totals()
        return more

    def _send_totals(self) -> None:
        while self._roster.with_new_totals:
            if parts := self._roster.with_new_totals.popitem()[0].stream.parts():
                for outlet in self.outlets:
                    outlet.send_parts(parts)

    def sweep(self, heard_until: float | None = None) -> None:
        """Attend to what the clock decides: silence, checkpoints and health.

        `heard_until` is a Unix time by which every message that had arrived has been received.
        """
        now = self._clock()
        if now >= self._next_checkpoint:
            self.checkpoint()
        if now >= self._next_sweep:
            self._next_sweep = now + _SWEEP_SECONDS
            for member in list(self.members.values()):
                self._notice_silence(member, now, heard_until)
            self._silences.notice_unheard(self._settings, now)
        if now >= self._next_health:
            self._next_health = max(self._next_health + _HEALTH_SECONDS, now + _SWEEP_SECONDS)
            self._send_health()

    def hasten_health(self) -> None:
        """Report at the next sweep, which tells a newcomer that its subscription has arrived."""
        self._next_health = self._clock()

    def close(self) -> None:
        self._roster.close()
        self._send_totals()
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
        health.stale += len(self._silences.unheard)
        health.uptime = self._clock() - self._began
        return health

    def overview(self) -> OverviewBody:
        now, unheard = self._clock(), self._silences.unheard
        rows = {name: unheard_row(name, round(now - since, 1)) for name, since in unheard.items()}
        for name, member in self.members.items():
            if member.stream.started or member.stream.timeline.next:
                rows[name] = row_of(member, now)
        for name, (cause, count) in self.refusals.latest.items():
            if name not in rows or rows[name].i < 0:
                rows[name] = refused_row(name, cause, count)
            rows[name].refusal = cause
        return OverviewBody(list(rows.values()))

    def reload(self, settings: Settings) -> None:
        """Raises `SettingsError`, with nothing changed."""
        self._templates, self._settings = Templates(self._model, settings), settings
        gone, revived = self._roster.reload(self._templates, settings, self._clock())
        for member in gone:
            self._turns.drop(member)
            self._forget(member.stream.name, for_good=False)
        for member in revived:
            self._turns.resume(member)
        self.refusals.latest.clear()

    def checkpoint(self) -> None:
        self._next_checkpoint = self._clock() + self._settings.checkpoint_every
        self._roster.schedule_checkpoints()

    def _command(self, name: str, message: Message) -> None:
        if not (self._roster.knows(name) or name in self._silences.unheard):
            self._conclude(name, message, "there is no such stream")
        elif (member := self.members.get(name) or self._admit(name, message)) is None:
            return
        elif message.command == "remove":
            self._turns.drop(member)
            self._roster.remove(member)
            self._forget(name, for_good=True)
            self._conclude(name, message, None)
        else:
            self._turns.enqueue(member, message)

    def _forget(self, name: str, for_good: bool) -> None:
        self._silences.dismiss(name)
        for outlet in self.outlets:
            outlet.forget(name, for_good)

    def _admit(self, name: str, message: Message) -> Member | None:
        try:
            member = self._roster.admit(name, self._clock())
        except Refused as reason:
            self._conclude(name, message, reason)
            return None
        self._turns.resume(member)
        return member

    def _notice_silence(self, member: Member, now: float, heard_until: float | None) -> None:
        if self._silences.notice(member, now):
            self._roster.retire(member)
        elif member.stamped_on_arrival and heard_until and not (member.waiting or member.stale):
            # A silence is filled only if we stamp the samples. A producer's may yet arrive.
            member.stream.spans = member.stream.timeline.hold_until(heard_until)
            if member.stream.spans:
                member.unsaved = True
                self._turns.learn(member, None)

    def _send_health(self) -> HealthBody:
        health = self.health()
        for outlet in self.outlets:
            outlet.send_health(health)
        return health
