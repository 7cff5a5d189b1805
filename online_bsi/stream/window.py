"""A stream's recent samples and switches, and the record that a refit makes of them."""

import math
from array import array
from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass, field

import numpy as np

from ..basis import BasisFunction, Sinusoids, basis_rows, rows_before
from ..known.part import KnownPart
from ..learning.autoregression import ORDER
from ..linalg import Bools, Floats, Ints
from ..paper.record import Record
from ..paper.subspaces import Columns, Steps
from ..signals import count_present, near, within
from .memory import BREAK, Memory

SAME_SWITCH = 4  # samples; two instants this close are one switch


@dataclass
class Window:
    """All indices are the stream's, and all lists are sorted."""

    size: int
    n: int
    first: int = 0  # the index of values[0]
    origin: int = 0  # where the stream began, or began again after a break or a change
    values: array = field(default_factory=lambda: array("d"))  # type: ignore[type-arg]
    last_present: int = -1  # the index of the latest sample that was not missing
    switches: list[int] = field(default_factory=list)  # after `first`, future ones included
    detected: list[int] = field(default_factory=list)  # those of them that nobody marked
    pending: list[int] = field(default_factory=list)  # those whose event is not yet final
    departed_switch: int | None = None  # the latest that is not after `first`
    earliest_departed: int | None = None  # the first such since `origin`
    settling_time: int = 0  # the last fit's, which is how long a switch's samples are informative
    memory: Memory = field(default_factory=Memory)
    known: KnownPart | None = None  # A stream with known inputs keeps no memory of samples.

    def __post_init__(self) -> None:
        self.marked = set(self.switches)
        self.lead = max(self.n, ORDER)  # rows before the window, which only its first rows see
        self.basis: BasisFunction | None = None
        self.width = 0  # of the basis

    @property
    def end(self) -> int:
        return self.first + len(self.values)

    @property
    def start(self) -> int:
        """The first index that is published."""
        return max(self.first, self.end - self.size)

    @property
    def event_delay(self) -> int:
        """The most samples from a switch until its event is final."""
        return min(2 * self.n, self.size // 2)

    @property
    def first_switch(self) -> int | None:
        """The first switch since `origin`, which may still be to come."""
        if self.earliest_departed is None and self.switches:
            return self.switches[0]
        return self.earliest_departed

    def rows(self, start: int, end: int) -> Floats:
        """Returns the basis's rows."""
        assert self.basis is not None
        return basis_rows(self.basis, start, end, self.width)

    def between(self, start: int, end: int) -> Floats:
        return np.frombuffer(self.values[start - self.first : end - self.first])

    def hidden(self, start: int, end: int) -> Floats:
        """Returns the samples, less what the known inputs explain."""
        y = self.between(start, end)
        return (
            y - self.known.between(start, end) if self.known and start <= self.last_present else y
        )

    def latest_hidden(self) -> float:
        y: float = self.values[-1]
        if self.known and y == y:
            self.known.extend_to(self.end)
            y -= self.known.explained[-1]
        return y

    def samples(self) -> Floats:
        return self.between(self.first, self.end)

    def switches_between(self, start: int, end: int) -> list[int]:
        """Returns those after `start` and before `end`."""
        return within(self.switches, start, end)

    def given_switches(self) -> list[int]:
        """Returns the past switches that were marked, and not detected."""
        detected = set(self.detected)
        return [at for at in self.switches_between(self.first, self.end) if at not in detected]

    def mark(self, at: int) -> bool:
        """Adds a given switch, in place of any that was detected there. False if it is no news."""
        if at <= (self.start if at < self.end else self.origin):
            return False
        same = within(self.detected, at - SAME_SWITCH - 1, at + SAME_SWITCH + 1)
        if any(other not in self.pending for other in same):  # Its event is already published.
            return False
        self.replace_detected(same, [])
        if at in self.marked:
            return False
        self._add(at)
        return True

    def replace_detected(self, old: list[int], new: list[int]) -> None:
        """Revises detected switches, whose events must still be pending."""
        for at in {*old} - {*new}:
            self.marked.discard(at)
            for instants in (self.switches, self.detected, self.pending):
                del instants[bisect_left(instants, at)]
        for at in {*new} - self.marked:
            self._add(at)
            insort(self.detected, at)

    def _add(self, at: int) -> None:
        self.marked.add(at)
        insort(self.switches, at)
        insort(self.pending, at)

    @property
    def room_for_missing(self) -> int:
        """How many more missing samples it takes to push the last present one out."""
        return max(self.last_present + 1 + self.size + self.lead - self.end, 0)

    def add_missing(self, count: int) -> None:
        """Adds at most `room_for_missing`. If that is 0, it adds any number at no cost."""
        if self.known:
            self.known.inputs.hold_until(
                self.end + count, len(self.values) + self.size + 2 * self.lead
            )
        if self.room_for_missing:
            self.values.extend(array("d", [math.nan]) * count)
            if not self.room_for_missing:
                self.slide()
        else:
            self.first += count
            self.memory.adjoins = False
            if self.known:
                self.known.restart_at(self.first, self.n)
            self._drop_switches()

    def slide(self) -> None:
        """Lets go of the samples that a refit no longer covers."""
        self._release(len(self.values) - self.size - self.lead)

    def restart(self) -> None:
        """Empties the window at a break. The memory is kept."""
        self._release(len(self.values))
        self.origin, self.last_present = self.first, self.first - 1
        if self.known:
            self.known.restart_at(self.first, self.n)
        self.departed_switch, self.earliest_departed, self.memory.adjoins = None, None, False

    def forget_before(self, start: int) -> None:
        """Drops the earlier samples and the memory, which were of another system."""
        self._release(start - self.first)
        self.origin, self.earliest_departed, self.memory = self.first, None, Memory()

    def forget_detected(self) -> None:
        """Drops the detected switches, and the samples that only they could explain."""
        self.replace_detected([at for at in self.pending if at in self.detected], [])
        if self.detected:
            self.forget_before(self.detected[-1])

    def blank(self, indices: Ints) -> None:
        """Makes these samples missing."""
        np.frombuffer(self.values)[indices - self.first] = np.nan

    def _release(self, count: int) -> None:
        """Drops the oldest samples. The memory keeps those near switches, as far as it has room."""
        if count <= 0:
            return
        y, reach = self.samples(), max(self.settling_time, 4 * self.n)
        switches = np.array(self._held_switches(), dtype=np.int64) - self.first
        informative = near(switches, len(y), 2 * self.lead, reach)
        if self.departed_switch is not None:
            informative[: max(self.departed_switch + reach - self.first, 0)] = True
        room = self.size - count_present(y[count:][informative[count:]])
        if room > self.size // 8 and self.basis is None and not self.known:
            self.memory.keep(y[:count], switches[switches < count], informative[:count])
            self.memory.trim(room, self.lead)
        else:
            self.memory = Memory()
        del self.values[:count]
        self.first += count
        self._drop_switches()
        if self.known:
            self.known.drop_before(self.first, self.n)

    def _drop_switches(self) -> None:
        if gone := bisect_right(self.switches, self.first):
            self.earliest_departed, self.departed_switch = (
                self.first_switch,
                self.switches[gone - 1],
            )
            for instants in (self.switches, self.detected, self.pending):
                del instants[: bisect_right(instants, self.first)]
            self.marked = set(self.switches)

    def _held_switches(self) -> list[int]:
        """Returns the switches whose sample is in the window."""
        at_edge = [self.first] if self.departed_switch == self.first < self.end else []
        return at_edge + self.switches_between(self.first, self.end)

    def record(self, at_rest: bool) -> Record:
        """Returns the memory followed by the window."""
        memory = self.memory
        y = np.concatenate((memory.y, self.samples()))
        breaks = np.flatnonzero(memory.marks == BREAK).tolist()
        if self.first and not memory.adjoins:
            breaks.append(len(memory.y))
        subspace: Steps | Columns
        if self.basis is None:
            own = [at - self.first + len(memory.y) for at in self._held_switches()]
            edges = sorted({*np.flatnonzero(memory.marks).tolist(), *breaks, *own} - {0})
            subspace = Steps.at(edges, len(y), self.n, at_rest, breaks)
        else:
            subspace = self._columns(at_rest)
        lead_in = near(np.array(breaks, dtype=np.int64), len(y), 0, self.lead)
        return Record(y, subspace, at_rest, lead_in, tuple(breaks))

    def _columns(self, at_rest: bool) -> Columns:
        rows, before = self.rows(self.first, self.end), rows_before(self.basis, self.first, self.n)
        if before is None and self.first:
            before = np.zeros((self.n - 1, self.width))  # They reach only the lead-in rows.
        active = _active(rows)
        before = None if before is None else before[:, active]
        return Columns.of(
            rows[:, active], self.n, at_rest, before, isinstance(self.basis, Sinusoids)
        )

    def active_columns(self) -> Bools:
        """Flags the basis's columns that a record has: those that are not zero throughout."""
        return _active(self.rows(self.first, self.end))


def _active(rows: Floats) -> Bools:
    active = np.abs(rows).max(axis=0) > 0
    active[0] |= not active.any()
    return np.asarray(active)
