"""Where a message's samples belong in their stream: gaps, repeats, restarts and the time grid.

The timeline knows no transport, clock or model, and all its indices are the producer's.

>>> timeline = Timeline(period=10.0)
>>> for t in (0.0, 10.4, 10.4, 39.0):
...     print([(span.start, span.missing) for span in timeline.place(Message([1.0], t=t))])
[(0, 0)]
[(1, 0)]
[]
[(4, 2)]
>>> timeline.repeats
1
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from operator import itemgetter

import msgspec

from .grid import Grid, Stamps
from .known import Changes, Row, merged
from .messages import MAX_SWITCHES, Message, Refused

_LATE_SLOTS = 16  # a stamp further back than this may mean that the clock was set back
_STAMPS_TO_LEAP = 2  # stamps that must agree before a leap forward is believed
_STAMPS_TO_REWIND = 3  # and a step back, which late samples can mimic


class Span(msgspec.Struct, gc=False):
    """What to feed a model, in this order: a restart, `missing` samples, `switches`, `values`."""

    start: int
    """The index of `values[0]`."""
    values: Sequence[float] = ()
    switches: Sequence[int] = ()
    """In order, and none beyond the last of `values`: an early one waits in the timeline."""
    missing: int = 0
    restart: bool = False
    """The producer counts afresh, after a break of unknown length."""
    held: bool = False
    """The values fill a silence; nobody sent them."""
    known: Sequence[tuple[int, Row]] = ()
    """As `Changes`, and none beyond the last of `values`. A late one holds from the next sample."""


class _EndedRun(msgspec.Struct):
    run: str | int | None
    end: int
    stamps: Stamps


class Timeline(msgspec.Struct, kw_only=True):
    """One stream's position. A msgspec Struct, so that it is its own snapshot.

    A message is placed by `i` if it has one, else by `t` if there is a `period`, else next.
    """

    window: int = 2000
    """An index further back than this starts a new run, and a leap past it needs a second stamp."""
    period: float | None = None
    hold: int = 0
    """For how many silent slots of the grid the last value holds. The rest are missing."""

    next: int = 0
    """The index of the next sample."""
    run: str | int | None = None
    repeats: int = 0
    """Samples dropped since their index or slot had passed."""
    strays: int = 0
    """Samples dropped for a stamp far from the others, which no later stamp bore out."""

    _begun: bool = False  # the run has had a sample
    _restarting: bool = False
    _ended: _EndedRun | None = None
    _waiting: list[int] = []  # switches that no sample has reached yet, sorted
    _waiting_known: Changes = []  # likewise
    _leapt_from: int | None = None
    _grid: Grid | None = None
    _stamps: Stamps = msgspec.field(default_factory=Stamps)
    _doubted: list[Message] = []
    _latest_t: float = -math.inf
    _held_value: float = math.nan
    _held_until: int = 0

    def place(self, message: Message) -> list[Span]:
        """The spans that a message adds: none for a repeat, several if it ends a silence.

        Raises `Refused`, with nothing changed, if too many switches would be waiting.
        """
        if message.run is not None and message.run != self.run:
            if self._is_resent_from_ended_run(message):
                self.repeats += len(message.values)
                return []
            self._start_run(message.run)
        elif self._waiting and (message.switches or not message.values):
            self._check_room(message)
        if not message.values:
            return self._place_instants(message)
        if message.i is not None:
            return self._place_by_index(message, message.i)
        if message.t is not None and self.period is not None:
            return self._place_by_time(message, message.t, self.period)
        return [self._append(message, self.next)]

    def hold_until(self, t: float) -> list[Span]:
        """The held samples that any message stamped `t` or later would fill in first."""
        if self._grid is None or self._doubted:
            return []
        return self._hold(self._grid.slot(t) - 2)  # so far back that no close call can change

    def time_at(self, i: int, previous_run: bool = False) -> float | None:
        """The time of a recent sample: its own stamp, or else one worked out from the period."""
        stamps = self._ended.stamps if previous_run and self._ended else self._stamps
        return stamps.time_at(i, self.period) if stamps.packed else None

    def _check_room(self, message: Message) -> None:
        ahead = {at for at in message.switches if at >= self.next}.union(self._waiting)
        if len(ahead) + (message.switch and not message.values) > MAX_SWITCHES:
            raise Refused(f"at most {MAX_SWITCHES} future switches may be waiting")

    def _is_resent_from_ended_run(self, message: Message) -> bool:
        ended, i = self._ended, message.i
        return ended is not None and ended.run == message.run and i is not None and i < ended.end

    def _start_run(self, run: str | int | None) -> None:
        if self._begun:
            self._ended = _EndedRun(self.run, self.next, self._stamps)
            present = merged(row for at, row in self._waiting_known if at <= self.next)
            self._waiting_known = [(0, present)] if present else []
            self._begun, self._restarting, self.next = False, True, 0
            self._grid, self._leapt_from, self._stamps = None, None, Stamps()
            self._waiting = []
            self._drop_doubted()
        self.run = run

    def _place_instants(self, message: Message) -> list[Span]:
        at = self.next if message.i is None else message.i
        if message.i is None and message.t is not None and self._grid is not None:
            at = self._switch_slot(message.t, self._grid)
        if message.known:
            if len(self._waiting_known) >= MAX_SWITCHES:
                raise Refused(
                    f"at most {MAX_SWITCHES} future values of known inputs may be waiting"
                )
            self._await_known(at, merged(message.known))
        return self._mark([*message.switches, *[at] * message.switch])

    @property
    def waiting_known(self) -> list[Row]:
        return [row for _, row in self._waiting_known]

    def _await_known(self, at: int, row: Row) -> None:
        at, waiting = max(at, self.next), self._waiting_known
        place = bisect_left(waiting, at, key=itemgetter(0))
        if place < len(waiting) and waiting[place][0] == at:
            waiting[place] = (at, waiting[place][1] | row)
        else:
            waiting.insert(place, (at, row))

    def _due_known(self, start: int = 0, rows: Sequence[Row] = ()) -> Changes:
        """Takes out the values that the samples have reached, along with a message's own."""
        count = bisect_left(self._waiting_known, self.next, key=itemgetter(0))
        due = [
            *self._waiting_known[:count],
            *((at, row) for at, row in enumerate(rows, start) if row),
        ]
        del self._waiting_known[:count]
        return sorted(due, key=itemgetter(0))

    def _mark(self, switches: Sequence[int]) -> list[Span]:
        late = self._due(switches)
        return [Span(self.next, (), late)] if late else []

    def _due(self, switches: Sequence[int]) -> list[int]:
        """Add to the waiting switches, and take out those that the samples have reached."""
        if switches:
            self._waiting = sorted({*self._waiting, *switches})
        # Before the first sample, nothing says where the producer's count starts.
        count = bisect_left(self._waiting, self.next) if self._begun else 0
        due = self._waiting[:count]
        del self._waiting[:count]
        return due

    def _switch_slot(self, t: float, grid: Grid) -> int:
        slot = grid.slot(t)
        # A switch cannot have affected a sample that was taken before it.
        return max(slot, self.next) if t > self._latest_t else slot

    def _place_by_index(self, message: Message, i: int) -> list[Span]:
        if self._begun and i < self.next:
            leapt_over = self._leapt_from is not None and i >= self._leapt_from
            if self.next - i <= self.window or not (message.run is None or leapt_over):
                return self._place_overlap(message, i)
            self._start_run(message.run)
        elif i - self.next > self.window and self._begun:
            self._leapt_from = self.next  # if `i` is absurd, the true indices must not be repeats
        elif self._leapt_from is not None:
            self._leapt_from = None
        return [self._append(message, i)]

    def _place_overlap(self, message: Message, start: int) -> list[Span]:
        seen = min(self.next - start, len(message.values))
        self.repeats += seen
        if seen < len(message.values):
            t = None if message.t is None or not self.period else message.t + seen * self.period
            rest = Message(message.values[seen:], t=t, switches=message.switches)
            if message.known:
                rest.known = [merged(message.known[: seen + 1]), *message.known[seen + 1 :]]
            return [self._append(rest, self.next)]
        return self._mark([at for at in message.switches if at >= self.next])

    def _place_by_time(self, message: Message, t: float, period: float) -> list[Span]:
        grid = self._grid
        if grid is None:
            self._grid = Grid(period, t - self.next * period)
            return [self._append(message, self.next)]
        slot = grid.slot(t, self.next if t > self._latest_t else None)
        if slot < self.next and self._stamps.holds(t, message.values[0]):
            return self._place_overlap(message, slot)
        if not -_LATE_SLOTS <= slot - self.next <= self.window + self.hold:
            return self._doubt(message, t, grid)
        self._drop_doubted()
        return self._place_on_grid(message, t, grid)

    def _place_on_grid(self, message: Message, t: float, grid: Grid) -> list[Span]:
        slot = grid.slot(t, self.next if t > self._latest_t else None)
        if slot >= self.next:
            if slot == self.next and t - self._latest_t > grid.period / 4:
                grid.centre(t, slot)
            return [*self._hold(slot), self._append(message, slot)]
        # The slot is taken, but the message is news: its switch counts, and its value may hold.
        spans = self._place_overlap(message, slot)
        if message.switch:
            spans += self._mark([self._switch_slot(t, grid)])
        if t >= self._latest_t:
            self._latest_t, self._held_value = t, message.values[-1]
            if message.known and len(message.values) == 1:
                self._await_known(self.next, message.known[0])
        return spans

    def _doubt(self, message: Message, t: float, grid: Grid) -> list[Span]:
        """Keep a message with an unlikely stamp aside, until others agree with it."""
        ahead = grid.slot(t) > self.next
        if self._doubted:
            before = _stamp_of(self._doubted[-1])
            # Two absurd stamps seldom agree: true ones are closer to each other than to the rest.
            if not 0 < t - before < abs(before - self._latest_t):
                self._drop_doubted()
        self._doubted.append(message)
        if len(self._doubted) < (_STAMPS_TO_LEAP if ahead else _STAMPS_TO_REWIND):
            return []
        believed, self._doubted = self._doubted, []
        if not ahead:
            origin = _stamp_of(believed[0]) - self.next * grid.period
            self._grid = grid = Grid(grid.period, origin)
        return [span for m in believed for span in self._place_on_grid(m, _stamp_of(m), grid)]

    def _drop_doubted(self) -> None:
        if self._doubted:
            self.strays += sum(len(message.values) for message in self._doubted)
            self._doubted = []

    def _hold(self, end: int) -> list[Span]:
        count = min(end, self._held_until) - self.next
        if count <= 0 or math.isnan(self._held_value):
            return []
        self.next += count
        values, known = [self._held_value] * count, self._due_known() or ()
        return [Span(self.next - count, values, self._due(()), held=True, known=known)]

    def _append(self, message: Message, start: int) -> Span:
        values = message.values
        if self._begun:
            span = Span(start, values, (), start - self.next)
        else:
            span = Span(start, values, restart=self._restarting)
            self._begun, self._restarting = True, False
        self.next = start + len(values)
        if message.switch:
            span.switches = self._due([*message.switches, start])
        elif message.switches or self._waiting:
            span.switches = self._due(message.switches)
        if message.known or self._waiting_known:
            span.known = self._due_known(start, message.known)
        if message.t is not None:
            # An estimate's window ends at the last refit, so it starts over a window back.
            self._stamps.add(start, message.t, values[0], keep=self.window * 5 // 4)
            self._latest_t = message.t
            self._held_value, self._held_until = values[-1], self.next + self.hold
        return span


def _stamp_of(message: Message) -> float:
    assert message.t is not None  # only stamped messages are doubted
    return message.t
