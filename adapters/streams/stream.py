"""One stream: a model, its timeline and their snapshot. It knows no transport and no clock."""

import logging
import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Collection, Sequence
from operator import itemgetter
from typing import Any

import msgspec

from online_bsi import Load, OnlineBlindIdentifier, OnlineDisaggregator
from online_bsi.checks import LARGEST_SAMPLE

from ..text import printable
from .bodies import (
    ChangeBody,
    EventBody,
    LevelBody,
    LoadRow,
    News,
    PartsBody,
    RunBody,
    estimate_body,
)
from .energy import kwh_per_sample, watts_in
from .known import Row, Target, merged
from .messages import MAX_INDEX, Message, Refused
from .snapshot import Anchor, Snapshot, pack, unpack
from .timeline import Span, Timeline
from .totals import Totals, ids_of

_logger = logging.getLogger(__name__)
_NO_NEWS: tuple[Row, int] = ({}, MAX_INDEX)

STRIDE = 256
"""How many samples `advance` takes at most, while any one of them may bring a refit."""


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
        self._unit: str | None = None
        self.totals = Totals.new()
        self._has_factor = False  # The first factor that is set also covers the earlier samples.
        self.saved_kwh: dict[str, float] | None = None
        """The kWh by id at the last checkpoint. If set, they are published, not the live ones."""
        self._former_meter: bytes | None = None  # holds the loads while it is not disaggregated
        self.last_value = math.nan
        self._anchors: list[Anchor] = []  # of the previous run and this one
        self._earlier_refits = 0
        self._states: dict[str, bool] = {}  # for the next sample that was sent
        self._meters: dict[str, float] = {}  # likewise, the readings of loads' own meters
        self.since: float | None = None
        """The time of the first sample in a meter's totals, if it had one."""
        self._known: Row = {}  # values that an earlier model had, for this one's first sample
        self.target: Target | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks some attributes."""
        vars(self).update(vars(Stream(state["name"], state["model"])) | state)
        vars(self).pop("unit", None)

    @property
    def unit(self) -> str | None:
        return self._unit

    @unit.setter
    def unit(self, unit: str | None) -> None:
        """It applies to later samples. The kWh so far stay as they are."""
        self._unit, meter = unit, self.model
        self._ensure_factor()
        factor = kwh_per_sample(self.timeline.period, unit)
        if factor != self.totals.kwh_per_sample and isinstance(meter, OnlineDisaggregator):
            self.totals.continue_with(meter, meter, factor)

    def _ensure_factor(self) -> None:
        if not self._has_factor:
            self.totals.kwh_per_sample = kwh_per_sample(self.timeline.period, self._unit)
            self._has_factor = True

    def kwh(self) -> dict[str, float]:
        """Each part's energy by its id, up to the last sample."""
        self._ensure_factor()
        return self.totals.kwh(self.model) if isinstance(self.model, OnlineDisaggregator) else {}

    @property
    def started(self) -> bool:
        return bool(self._anchors)

    @property
    def running(self) -> list[str]:
        """The named loads that are on."""
        given = self.model.states if isinstance(self.model, OnlineDisaggregator) else {}
        return [name for name, on in (given | self._states).items() if on]

    @property
    def seq(self) -> int:
        """The number of the latest estimate."""
        return self._earlier_refits + self.model.refits

    @property
    def extrapolated(self) -> bool:
        """True if the latest estimate is extrapolated, and so the level that follows from it."""
        estimate = self.model.estimate
        return estimate is not None and bool(estimate.extrapolated)

    def feed(self, message: Message) -> bool:
        """Learn from a message, and say whether it brought new samples. May raise `Refused`."""
        self.accept(message)
        learned = False
        while self.spans:
            learned |= self.advance()
        return learned

    def accept(self, message: Message) -> None:
        """Place a message, once the last one's `spans` are done. May raise `Refused`."""
        if message.states or message.meters or message.rename or message.merge:
            self._accept_loads(message)
        elif message.target:
            self._check_known([message.target.known])
            self.target = None if message.target.value is None else message.target
        elif message.calibrate is not None:
            self._calibrate(message.calibrate, message.run)
        elif (message.switch or message.switches) and self.model.basis is not None:
            raise Refused("this stream's input follows a basis, so it takes no switches")
        else:
            if message.known:
                self._check_known(message.known)
            self.spans = self.timeline.place(message)

    def _check_known(self, rows: Sequence[Row]) -> None:
        try:
            self.model.check_known_inputs([self._known, *self.timeline.waiting_known, *rows])
        except (TypeError, ValueError) as error:
            raise Refused(str(error)) from None

    def _take_known(self, span: Span) -> tuple[Row, int]:
        """Returns the values for the span's next sample, and the samples until any other's."""
        position = span.start - span.missing
        due = bisect_right(span.known, position, key=itemgetter(0))
        row = self._known | merged(row for _, row in span.known[:due])
        self._known, span.known = {}, span.known[due:]
        return row, span.known[0][0] - position if span.known else MAX_INDEX

    def advance(self) -> bool:
        """Learn the first span, or as much of it as leads up to a refit. True if it had samples."""
        span, model = self.spans[0], self.model
        if span.restart or not self._anchors:
            self._anchor(span)
        row, unchanged = _NO_NEWS
        if (span.known or self._known) and (span.missing or span.values):
            row, unchanged = self._take_known(span)
        if span.missing:
            count = 1 if row else min(span.missing, unchanged)
            self.missing, span.missing = self.missing + count, span.missing - count
            if row:
                model.learn_one(None, row)
            else:
                model.skip(count)
            return True
        values = span.values
        if (self._states or self._meters) and not span.held:
            self._give_states(with_meters=bool(values))
        if len(values) == 1 and not span.switches:
            del self.spans[0]
            model.learn_one(values[0], row or None)
        else:
            values = self._learn_part(span, row, unchanged)
        if span.held:
            self.held += len(values)
        else:
            self.samples += len(values)
            for value in values:
                if not abs(value) <= LARGEST_SAMPLE:
                    self.missing += 1
        if values:
            self.last_value = values[-1]
        return bool(values)

    def start_afresh(self, model: OnlineBlindIdentifier) -> None:
        """Carry on from the same place on the timeline with another model."""
        self._earlier_refits = self.seq
        old, self.model, self.spans, self._anchors = self.model, model, [], []
        self._take_over(old)

    def inherit_from(self, old: "Stream") -> None:
        """Takes over what must outlast a change of settings. This stream has learned nothing."""
        if not old._has_factor:
            old.unit = self.unit
        self.totals, self.since, self._former_meter = old.totals, old.since, old._former_meter
        self._has_factor, self._known = True, old._known
        if old.target and set(old.target.known) <= set(self.model.known_inputs):
            self.target = old.target
        if old.has_loads and old.timeline.period == self.timeline.period:
            # Without its place, a meter would lose the samples that wait, and count resent ones.
            window, hold = self.timeline.window, self.timeline.hold
            self.timeline = msgspec.structs.replace(old.timeline, window=window, hold=hold)
            self.spans, self.backlog = [*old.spans], old.backlog.copy()
        self._take_over(old.model)

    def _take_over(self, old: OnlineBlindIdentifier) -> None:
        """Copies a meter's states and totals, and its loads unless this model is trained."""
        model, known = self.model, old.known_values | self._known
        self._known = {name: known[name] for name in model.known_inputs if name in known}
        if self._former_meter:
            old, self._former_meter = OnlineDisaggregator.loads(self._former_meter), None
        factor = kwh_per_sample(self.timeline.period, self.unit)
        if not isinstance(old, OnlineDisaggregator):
            self.totals.kwh_per_sample = factor
            return
        meter = model if isinstance(model, OnlineDisaggregator) else OnlineDisaggregator()
        if not meter.n_samples:
            meter.take_over(old)
        else:  # Its loads are its own, so their ids must not pass for the old ones'.
            self.totals.series = Totals.new().series
        self._ensure_factor()
        self.totals.continue_with(old, meter, factor)
        if meter is model:
            self._states = old.states | self._states
        else:
            self._former_meter = meter.dumps()

    @property
    def has_loads(self) -> bool:
        """True if it is a meter, or keeps the loads that it had as one."""
        return isinstance(self.model, OnlineDisaggregator) or self._former_meter is not None

    def keep_totals_of(self, later: "Stream") -> None:
        """Raises the totals to those of a later checkpoint, or `Refused` if it has more loads."""
        if not later.has_loads or self.totals.series != later.totals.series:
            return
        least = later.kwh() or later.totals.earlier_kwh
        if not (isinstance(self.model, OnlineDisaggregator) and least.keys() <= self.kwh().keys()):
            raise Refused("a later checkpoint of this meter has loads that this one would lose")
        self.totals.raise_to(self.model, least)

    def keep_meters(self, names: Collection[str]) -> None:
        """Sets every other metered load to 0, since its last reading would hold for good."""
        if isinstance(self.model, OnlineDisaggregator):
            loads = self.model.known_loads
            departed = {name: 0.0 for name in loads if loads[name].metered and name not in names}
            self._meters = departed | {
                name: self._meters[name] for name in self._meters if name in names
            }

    def level(self) -> LevelBody:
        """The level at the last sample. The stream must have `started`."""
        model, anchor = self.model, self._anchors[-1]
        i = model.n_samples - 1 + anchor.shift
        body = LevelBody(
            self.name,
            i,
            self.timeline.time_at(i),
            model.level,
            model.level_std,
            model.calibrated_level,
            model.status,
            anchor.run,
            self.extrapolated,
        )
        if self.target and self.target.value is not None:
            self._add_time_to(body, self.target.value, self.target.known)
        return body

    def _add_time_to(self, body: LevelBody, target: float, plan: Row) -> None:
        model, period = self.model, self.timeline.period
        try:
            time, body.time_to_std = model.time_to(target, plan), model.time_to_std(target, plan)
        except (TypeError, ValueError) as error:
            # The plan has a number for an input that has since sent words, or the reverse.
            _logger.warning("stream %r drops its target: %s", self.name, printable(str(error)))
            self.target = None
            return
        body.target, body.time_to = target, time
        body.time_to_seconds = None if time is None or period is None else time * period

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

    def pop_news(self) -> list[News]:
        """The events, changes and runs since the last call."""
        model = self.model
        news: list[News] = []
        if not self._anchors:
            return news
        for event in model.pop_events():
            i, t, run = self._where(event.index)
            news.append(EventBody(self.name, i, t, event.step, event.step_std, event.detected, run))
        for change in model.pop_changes():
            i, t, run = self._where(change.index)
            news.append(ChangeBody(self.name, i, t, change.kind, change.reason, run))
        for each in model.pop_runs() if isinstance(model, OnlineDisaggregator) else ():
            (i, t, run), length = self._where(each.start), each.end - each.start
            period, kwh = self.timeline.period, kwh_per_sample(self.timeline.period, self.unit)
            used = (period and period * length, each.size, kwh and kwh * each.size * length)
            news.append(RunBody(self.name, each.load, i, i + length, t, *used, run))
        return news

    def parts(self) -> PartsBody | None:
        """At the last sample, if the stream is disaggregated."""
        model = self.model
        if not (isinstance(model, OnlineDisaggregator) and self._anchors):
            return None
        i, t, run = self._where(model.n_samples - 1)
        kwh, totals = self.kwh() if self.saved_kwh is None else self.saved_kwh, None
        if self.totals.kwh_per_sample:
            totals = {name: kwh.get(key, 0.0) for name, key in ids_of(model).items()}
        loads = {name: self._row(load) for name, load in model.known_loads.items()}
        return PartsBody(
            self.name, i, t, model.parts, totals, loads, run, model.always_on, self.since
        )

    def _row(self, load: Load) -> LoadRow:
        period, idle = self.timeline.period, None
        if period and load.last_ran is not None:
            idle = period * (self.model.n_samples - 1 - load.last_ran)
        kind = load.kind if watts_in(self.unit) == 1 else None  # The guess takes sizes as watts.
        known = load.id, load.size, load.size_std, load.named, load.shows
        return LoadRow(*known, kind, idle, load.metered, load.retired)

    def _where(self, index: int) -> tuple[int, float | None, str | int | None]:
        anchor = self._anchor_at(index)
        return index + anchor.shift, self._time_at(index, anchor), anchor.run

    def dumps(self) -> bytes:
        snapshot = Snapshot(
            self.name,
            self.model.dumps(),
            self.timeline,
            self._anchors,
            self._earlier_refits,
            self.spans,
            list(self.backlog),
            self.relay,
            isinstance(self.model, OnlineDisaggregator),
            self._states,
            self._meters,
            self.since,
            self._known,
            self.target,
            self.totals if self._has_factor and self.has_loads else None,
            self._former_meter,
        )
        return pack(snapshot)

    @classmethod
    def loads(cls, data: bytes, basis: Any = None) -> "Stream":
        """The stream that `dumps` saved. Raises `SnapshotError`."""
        snapshot = unpack(bytes(data))
        kind = OnlineDisaggregator if snapshot.disaggregates else OnlineBlindIdentifier
        model = kind.loads(snapshot.model, basis=basis)
        stream = cls(snapshot.name, model, snapshot.timeline)
        stream._anchors, stream._earlier_refits = snapshot.anchors, snapshot.earlier_refits
        stream.spans, stream.backlog = snapshot.spans, deque(snapshot.backlog)
        stream.relay, stream._states = snapshot.relay, snapshot.states
        stream._meters, stream.since = snapshot.meters, snapshot.since
        stream._known, stream.target = snapshot.known, snapshot.target
        stream._former_meter, stream._has_factor = snapshot.former_meter, bool(snapshot.totals)
        if stream.has_loads:  # Loads from before there were series keep their ids.
            stream.totals = snapshot.totals or Totals()
        return stream

    def _accept_loads(self, message: Message) -> None:
        model = self.model
        if not isinstance(model, OnlineDisaggregator):
            raise Refused("this stream has no loads: set `disaggregate`")
        try:
            model.check_states(message.states, message.meters)
            if len(message.rename or message.merge or ()) > 1:
                raise ValueError(f"{'rename' if message.rename else 'merge'} one load at a time")
            for name, into in (message.merge or {}).items():
                model.merge(name, into)
            for name, new in (message.rename or {}).items():
                model.rename(name, new)
        except ValueError as error:
            raise Refused(str(error)) from None
        self.spans = self.timeline.place(message)
        if self.spans or message.i is None or not message.values:  # or else it is a resend
            self._states |= message.states or {}
            self._meters |= message.meters or {}
        if not self.spans:
            self._give_states(with_meters=False)

    def _give_states(self, with_meters: bool) -> None:
        """A load's own reading waits for a sample, which is the first that can include it."""
        assert isinstance(self.model, OnlineDisaggregator)
        if with_meters:
            meters, self._meters = self._meters, {}
            self.model.set_states(None, meters)
        self.model.set_states(self._states)
        self._states = {}

    def _anchor(self, span: Span) -> None:
        model = self.model
        if isinstance(model, OnlineDisaggregator) and not any(model.totals.values()):
            self.since = self.timeline.time_at(span.start)
        if span.restart and self._anchors:
            model.interrupt()
        elif model.basis is not None and span.start > model.n_samples:
            model.skip(span.start - model.n_samples)  # a basis is a function of the true index
        anchor = Anchor(model.n_samples, span.start - model.n_samples, self.timeline.run)
        self._anchors = [*self._anchors[-1:], anchor]
        span.restart, span.missing = False, 0

    def _learn_part(self, span: Span, row: Row, unchanged: int) -> Sequence[float]:
        """Stop at the next switch, known value or refit, so that every estimate can be seen."""
        model, anchor, switches = self.model, self._anchors[-1], span.switches
        late, due = bisect_left(switches, span.start), bisect_right(switches, span.start)
        for at in switches[:late]:
            if at - anchor.shift > anchor.first:
                model.mark_switch(at - anchor.shift)
        values = span.values
        if (due > late or row) and values:
            model.learn_one(values[0], {**row, "switch": due > late})
            count = 1
        else:
            end = switches[due] - span.start if due < len(switches) else len(values)
            count = self._learn_until_refit(values, min(end, len(values), unchanged))
        if count < len(values):
            span.start += count
            span.values, span.switches = values[count:], switches[due:]
        else:
            del self.spans[0]
        return values[:count]

    def _learn_until_refit(self, values: Sequence[float], end: int) -> int:
        """Returns how many were learned. With detection, a refit may be due at any sample."""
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

    def _anchor_at(self, index: int) -> Anchor:
        return self._anchors[-1 if index >= self._anchors[-1].first else 0]

    def _time_at(self, index: int, anchor: Anchor) -> float | None:
        return self.timeline.time_at(index + anchor.shift, anchor is not self._anchors[-1])
