"""One stream: a model, its timeline and their snapshot. It knows no transport and no clock."""

import zlib
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Sequence
from typing import Any

import msgspec

from online_bsi import OnlineBlindIdentifier, SnapshotError
from online_bsi.checks import LARGEST_SAMPLE

from .bodies import EventBody, LevelBody, estimate_body
from .messages import Message, Refused
from .timeline import Span, Timeline

_MAGIC = b"online-bsi stream\n"
_FORMAT_VERSION = 1
_SWITCH = {"switch": True}

STRIDE = 256
"""How many samples `advance` takes at most, while any one of them may bring a refit."""


class _Anchor(msgspec.Struct):
    """From the model's index `first` on, the producer's index is the model's plus `shift`."""

    first: int
    shift: int
    run: str | int | None


class _Snapshot(msgspec.Struct):
    name: str
    model: bytes
    timeline: Timeline
    anchors: list[_Anchor]
    earlier_refits: int
    spans: list[Span]
    backlog: list[Message]
    relay: str | None


class Stream:
    """Feeds a model from messages, and reads its results in the producer's indices.

    `feed` does a message's work at once. A caller with other streams to serve may instead
    `accept` it and `advance` until no `spans` are left; the results are the same.
    """

    def __init__(
        self, name: str, model: OnlineBlindIdentifier, timeline: Timeline | None = None
    ) -> None:
        self.name = name
        self.model = model
        self.timeline = timeline or Timeline(window=model.window, next=model.n_samples)
        self.spans: list[Span] = []
        """What is placed on the timeline and not yet learned."""
        self.backlog: deque[Message] = deque()
        """Messages that the caller has put off. They are only kept here, to be in the snapshot."""
        self.relay: str | None = None
        """The last state of a relay whose changes are the switches; also only kept here."""
        self.samples = self.missing = self.held = 0
        """Counts since this object was made; not in the snapshot."""
        self._anchors: list[_Anchor] = []  # of the previous run and this one
        self._earlier_refits = 0

    @property
    def started(self) -> bool:
        return bool(self._anchors)

    @property
    def seq(self) -> int:
        """The number of the latest estimate."""
        return self._earlier_refits + self.model.refits

    def feed(self, message: Message) -> bool:
        """Learn from a message, and say whether it brought new samples. May raise `Refused`."""
        self.accept(message)
        learned = False
        while self.spans:
            learned |= self.advance()
        return learned

    def accept(self, message: Message) -> None:
        """Place a message, once the last one's `spans` are done. May raise `Refused`."""
        if message.calibrate is not None:
            self._calibrate(message.calibrate, message.run)
        elif (message.switch or message.switches) and self.model.basis is not None:
            raise Refused("this stream's input follows a basis, so it takes no switches")
        else:
            self.spans = self.timeline.place(message)

    def advance(self) -> bool:
        """Learn the first span, or as much of it as leads up to a refit. True if it had samples."""
        span, model = self.spans[0], self.model
        if span.restart or not self._anchors:
            self._anchor(span)
        if span.missing:
            self.missing += span.missing
            model.skip(span.missing)
            span.missing = 0
            return True
        values = span.values
        if len(values) == 1 and not span.switches:
            del self.spans[0]
            model.learn_one(values[0])
        else:
            values = self._learn_part(span)
        if span.held:
            self.held += len(values)
        else:
            self.samples += len(values)
            for value in values:
                if not abs(value) <= LARGEST_SAMPLE:
                    self.missing += 1
        return bool(values)

    def start_afresh(self, model: OnlineBlindIdentifier) -> None:
        """Carry on from the same place on the timeline with another model."""
        self._earlier_refits = self.seq
        self.model, self.spans, self._anchors = model, [], []

    def level(self) -> LevelBody:
        """The level at the last sample. The stream must have `started`."""
        model, anchor = self.model, self._anchors[-1]
        i = model.n_samples - 1 + anchor.shift
        return LevelBody(
            self.name,
            i,
            self.timeline.time_at(i),
            model.level,
            model.level_std,
            model.calibrated_level,
            model.status,
            anchor.run,
        )

    def estimate(self) -> dict[str, Any] | None:
        estimate = self.model.estimate
        if estimate is None or not self._anchors:
            return None
        anchor = self._anchor_at(estimate.start + len(estimate.u) - 1)
        return estimate_body(
            estimate,
            stream=self.name,
            seq=self.seq,
            t=self._time_at(estimate.start, anchor),
            period=self.timeline.period,
            run=anchor.run,
            shift=anchor.shift,
        )

    def pop_events(self) -> list[EventBody]:
        bodies = []
        for event in self.model.pop_events() if self._anchors else ():
            anchor = self._anchor_at(event.index)
            i, t = event.index + anchor.shift, self._time_at(event.index, anchor)
            bodies.append(
                EventBody(self.name, i, t, event.step, event.step_std, event.detected, anchor.run)
            )
        return bodies

    def dumps(self) -> bytes:
        """A magic line, a version byte, a CRC-32 and then MessagePack."""
        snapshot = _Snapshot(
            self.name,
            self.model.dumps(),
            self.timeline,
            self._anchors,
            self._earlier_refits,
            self.spans,
            list(self.backlog),
            self.relay,
        )
        payload = msgspec.msgpack.encode(snapshot)
        return _MAGIC + bytes([_FORMAT_VERSION]) + zlib.crc32(payload).to_bytes(4) + payload

    @classmethod
    def loads(cls, data: bytes, basis: Any = None) -> "Stream":
        """The stream that `dumps` saved. Raises `SnapshotError`."""
        snapshot = _unpack(bytes(data))
        model = OnlineBlindIdentifier.loads(snapshot.model, basis=basis)
        stream = cls(snapshot.name, model, snapshot.timeline)
        stream._anchors, stream._earlier_refits = snapshot.anchors, snapshot.earlier_refits
        stream.spans, stream.backlog = snapshot.spans, deque(snapshot.backlog)
        stream.relay = snapshot.relay
        return stream

    def _anchor(self, span: Span) -> None:
        model = self.model
        if span.restart and self._anchors:
            model.interrupt()
        elif model.basis is not None and span.start > model.n_samples:
            model.skip(span.start - model.n_samples)  # a basis is a function of the true index
        anchor = _Anchor(model.n_samples, span.start - model.n_samples, self.timeline.run)
        self._anchors = [*self._anchors[-1:], anchor]
        span.restart, span.missing = False, 0

    def _learn_part(self, span: Span) -> Sequence[float]:
        """Stop at the next switch or refit, so that every estimate can be seen."""
        model, anchor, switches = self.model, self._anchors[-1], span.switches
        late, due = bisect_left(switches, span.start), bisect_right(switches, span.start)
        for at in switches[:late]:
            if at - anchor.shift > anchor.first:
                model.mark_switch(at - anchor.shift)
        values = span.values
        if due > late and values:
            model.learn_one(values[0], _SWITCH)
            count = 1
        else:
            end = switches[due] - span.start if due < len(switches) else len(values)
            count = self._learn_until_refit(values, min(end, len(values)))
        if count < len(values):
            span.start += count
            span.values, span.switches = values[count:], switches[due:]
        else:
            del self.spans[0]
        return values[:count]

    def _learn_until_refit(self, values: Sequence[float], end: int) -> int:
        """Returns how many were learned. A model that detects may promise one at a time."""
        model, count = self.model, 0
        attempts = model.refits + model.failed_refits
        while count < min(end, STRIDE) and model.refits + model.failed_refits == attempts:
            part = values[count : min(count + model.samples_until_refit, end)]
            if len(part) == 1:
                model.learn_one(part[0])
            else:
                model.learn_many(part)
            count += len(part)
        return count

    def _calibrate(self, known: dict[int, float], run: str | int | None) -> None:
        if not self._anchors or run not in (None, self._anchors[-1].run):
            raise Refused("cannot calibrate: this run has had no samples")
        shift = self._anchors[-1].shift
        try:
            self.model.calibrate({i - shift: value for i, value in known.items()})
        except ValueError as error:
            counting = f" (counting from the producer's index {shift})" if shift else ""
            raise Refused(f"cannot calibrate: {error}{counting}") from None

    def _anchor_at(self, index: int) -> _Anchor:
        return self._anchors[-1 if index >= self._anchors[-1].first else 0]

    def _time_at(self, index: int, anchor: _Anchor) -> float | None:
        return self.timeline.time_at(index + anchor.shift, anchor is not self._anchors[-1])


def stream_name(data: bytes) -> str:
    """Whose snapshot this is. Raises `SnapshotError`."""
    return _unpack(data).name


def _unpack(data: bytes) -> _Snapshot:
    header, payload = data[len(_MAGIC) : len(_MAGIC) + 5], data[len(_MAGIC) + 5 :]
    if not data.startswith(_MAGIC) or not payload:
        raise SnapshotError("not a stream's snapshot")
    if header[0] != _FORMAT_VERSION:
        raise SnapshotError(
            f"the snapshot has format {header[0]}, and this release reads {_FORMAT_VERSION}"
        )
    if zlib.crc32(payload).to_bytes(4) != header[1:]:
        raise SnapshotError("the snapshot is damaged: its checksum is wrong")
    try:
        return msgspec.msgpack.decode(payload, type=_Snapshot)
    except msgspec.DecodeError as error:
        raise SnapshotError(f"the snapshot is damaged: {error}") from None
