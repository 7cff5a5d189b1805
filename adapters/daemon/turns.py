"""Whose messages are learned when.

A sample costs microseconds and a refit milliseconds. So a stream that is due a refit waits its
turn, with its later messages behind it, while the other streams' samples go straight through.
So does one whose samples have used up its slice of the processor. Each stream still learns its
own messages in order, so no result depends on the waiting.
"""

import logging
import time
from collections import deque
from collections.abc import Callable

from online_bsi import OnlineBlindIdentifier

from ..streams.bodies import EventBody, HealthBody
from ..streams.messages import Message, Refused
from ..streams.stream import STRIDE
from ..text import ThrottledLog
from .reports import Outlet
from .roster import Member

_logger = logging.getLogger(__name__)

_BACKLOG_LIMIT = 1_000_000  # in numbers, of about 32 bytes each
_MESSAGE_WEIGHT = 16  # what a message costs beside its numbers
_ROW_WEIGHT = 16  # A row of known values holds about as much memory as this many samples.
_SLICE_SECONDS = 0.02  # of processor time, for one stream between two turns of the loop


class Turns:
    def __init__(
        self,
        outlets: list[Outlet],
        counts: HealthBody,
        conclude: Callable[[str, Message, object | None], None],
        new_model: Callable[[str], OnlineBlindIdentifier],
        save: Callable[[Member], object],
    ) -> None:
        """`conclude` is told of each message, with why it was refused or else None."""
        self.outlets, self.counts = outlets, counts
        self._conclude, self._new_model, self._save = conclude, new_model, save
        self._log = ThrottledLog(_logger)
        self._turns: deque[Member] = deque()
        self._backlog = 0
        self._spent: dict[Member, float] = {}  # seconds, in this turn of the loop

    @property
    def is_full(self) -> bool:
        return self._backlog >= _BACKLOG_LIMIT

    def enqueue(self, member: Member, message: Message) -> None:
        member.unsaved = True
        if member.waiting:
            member.stream.backlog.append(message)
            self._backlog += _weight(message)
        else:
            self.learn(member, message)

    def work(self) -> bool:
        """Do one refit, or one slice. True if more is waiting."""
        allowance, until = STRIDE, time.thread_time() + _SLICE_SECONDS
        self._spent.clear()
        while self._turns and allowance > 0:
            member = self._turns.popleft()
            member.waiting, member.unsaved = False, True
            self._backlog -= _unlearned(member)
            allowance = self.learn(member, None, allowance)
            backlog = member.stream.backlog
            while backlog and not member.waiting:
                message = backlog.popleft()
                self._backlog -= _weight(message)
                allowance = self.learn(member, message, allowance)
            if time.thread_time() >= until:
                break
        return bool(self._turns)

    def drop(self, member: Member) -> None:
        if member.waiting:
            self._turns.remove(member)
            self._backlog -= _unlearned(member) + sum(map(_weight, member.stream.backlog))

    def resume(self, member: Member) -> None:
        """Queue the work that was in a restored stream's checkpoint."""
        if member.stream.spans or member.stream.backlog:
            self._backlog += sum(map(_weight, member.stream.backlog))
            self._put_off(member)

    def _put_off(self, member: Member) -> None:
        member.waiting = True
        self._backlog += _unlearned(member)
        self._turns.append(member)

    def learn(self, member: Member, message: Message | None, allowance: int = 0) -> int:
        """Learn a new message, or the rest of the last one, until a refit has to wait.

        `allowance` is how many samples that may bring a refit can be tried. A refit uses it up,
        and what is left is returned.
        """
        stream = member.stream
        model, spent, began = stream.model, self._spent.get(member, 0.0), time.thread_time()
        try:
            if message is not None and message.command:
                self._start_afresh(member)
                _logger.info("reset the stream %r", stream.name)
            elif message is not None:
                stream.accept(message)
                if message.rename or message.merge:
                    self._save(member)
                    self._send_parts(member)
            if message is not None:
                self._conclude(stream.name, message, None)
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
                self._send_news(member)
                spent -= began - (began := time.thread_time())
                self._spent[member] = spent
            if member.owes_level:
                self._send_level(member)
        except Refused as reason:
            self._conclude(stream.name, message or Message(), reason)
        except Exception as error:  # whatever it is, the other streams must go on
            self.counts.failures += 1
            self._log.warn(f"stream {stream.name!r} failed, and starts afresh: {error!r}")
            _logger.debug("the failure", exc_info=True)
            self._start_afresh(member)
        return allowance

    def _send_news(self, member: Member) -> None:
        for news in member.stream.pop_news():
            if isinstance(news, EventBody):
                member.events, member.last_step = member.events + 1, news.step
            for outlet in self.outlets:
                outlet.send_news(news)

    def _send_level(self, member: Member) -> None:
        member.owes_level = member.stale = False
        self._send_parts(member)
        level = member.stream.level()
        for outlet in self.outlets:
            outlet.send_level(level)

    def _send_parts(self, member: Member) -> None:
        stream = member.stream
        if (parts := stream.parts()) is None:
            return
        # `saved_kwh` also holds "other", so equal lengths mean a new load.
        if stream.saved_kwh is not None and len(parts.loads) >= len(stream.saved_kwh):
            # A new load is saved before it is published, so that no crash can free its id.
            # Its total is first published as 0, since Home Assistant counts from the first value.
            published, member.unsaved = dict.fromkeys(stream.kwh(), 0.0) | stream.saved_kwh, True
            self._save(member)
            stream.saved_kwh, member.unsaved = published, True
            parts = stream.parts() or parts
        for outlet in self.outlets:
            outlet.send_parts(parts)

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

    def _start_afresh(self, member: Member) -> None:
        member.stream.start_afresh(self._new_model(member.stream.name))
        member.owes_level = False
        for outlet in self.outlets:
            outlet.forget(member.stream.name, for_good=False)


def _weight(message: Message) -> int:
    return (
        _MESSAGE_WEIGHT
        + len(message.calibrate or message.values)
        + len(message.switches)
        + _ROW_WEIGHT * len(message.known)
    )


def _unlearned(member: Member) -> int:
    return sum(len(span.values) for span in member.stream.spans)
