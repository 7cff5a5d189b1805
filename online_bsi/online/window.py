"""A stream's recent samples and switches, and the record that a refit makes of them."""

import math
from array import array
from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass, field

import numpy as np

from ..basis import BasisFunction, basis_rows, rows_before
from ..inference.autoregression import ORDER
from ..inference.record import Record, matrix_subspace, near, step_subspace, within
from ..linalg import Bools, Floats
from .memory import JOINT, Memory


@dataclass
class Window:
    size: int
    n: int
    first: int = 0  # the stream index of values[0]
    origin: int = 0  # where the stream began, or began again after a break
    values: array = field(default_factory=lambda: array("d"))  # type: ignore[type-arg]
    switches: list[int] = field(default_factory=list)  # after `first`, future ones too; sorted
    departed_switch: int | None = None  # the latest that is not after `first`
    last_present: int = -1  # the index of the latest sample that was not missing
    reach: int = 0  # for how long after a switch the samples tell of the system
    memory: Memory = field(default_factory=Memory)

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
        """Of the part that is published."""
        return max(self.first, self.end - self.size)

    def rows(self, start: int, end: int) -> Floats:
        assert self.basis is not None
        return basis_rows(self.basis, start, end, self.width)

    def between(self, start: int, end: int) -> Floats:
        return np.frombuffer(self.values[start - self.first : end - self.first])

    def switches_between(self, start: int, end: int) -> list[int]:
        """After `start` and before `end`."""
        return within(self.switches, start, end)

    def mark(self, at: int) -> None:
        self.marked.add(at)
        insort(self.switches, at)

    def unmark(self, at: int) -> None:
        self.marked.discard(at)
        del self.switches[bisect_left(self.switches, at)]

    @property
    def room_for_missing(self) -> int:
        """How many more missing samples it takes to push the last present one out."""
        return max(self.last_present + 1 + self.size + self.lead - self.end, 0)

    def add_missing(self, count: int) -> None:
        """At most `room_for_missing`, unless that is zero: then any number, at no cost."""
        if self.room_for_missing:
            self.values.extend(array("d", [math.nan]) * count)
            if not self.room_for_missing:
                self.slide()
        else:
            self.first += count
            self.memory.adjoins = False
            self._drop_switches()

    def slide(self) -> None:
        self._release(len(self.values) - self.size - self.lead)

    def restart(self) -> None:
        """What comes next does not follow on from what is here."""
        self._release(len(self.values))
        self.origin, self.last_present, self.departed_switch = self.first, self.first - 1, None
        self.memory.adjoins = False

    def begin_at(self, start: int) -> None:
        """Drop all that came before, and the memory."""
        self._release(start - self.first)
        self.origin, self.memory = self.first, Memory()

    def blank(self, start: int, end: int) -> None:
        """Make these samples missing."""
        start = max(start, self.first)
        self.values[start - self.first : end - self.first] = array("d", [math.nan]) * (end - start)

    def forget(self) -> None:
        """Drop the older half of the memory."""
        self.memory.trim(len(self.memory.y) // 2, self.lead)

    def _release(self, count: int) -> None:
        if count <= 0:
            return
        y = self.between(self.first, self.end)
        switches = np.array(self._held_switches(), dtype=np.int64) - self.first
        reach = max(self.reach, 4 * self.n)
        telling = near(switches, len(y), 2 * self.lead, reach)
        if self.departed_switch is not None:
            telling[: max(self.departed_switch + reach - self.first, 0)] = True
        spare = self.size - int(np.count_nonzero(telling[count:] & ~np.isnan(y[count:])))
        if spare > self.size // 8 and self.basis is None:
            self.memory.keep(y[:count], switches[switches < count], telling[:count])
            self.memory.trim(spare, self.lead)
        else:
            self.memory = Memory()
        del self.values[:count]
        self.first += count
        self._drop_switches()

    def _drop_switches(self) -> None:
        if gone := bisect_right(self.switches, self.first):
            self.departed_switch = self.switches[gone - 1]
            del self.switches[:gone]
            self.marked = set(self.switches)

    def _held_switches(self) -> list[int]:
        """Those whose sample is here."""
        at_edge = [self.first] if self.departed_switch == self.first < self.end else []
        return at_edge + self.switches_between(self.first, self.end)

    def record(self, at_rest: bool) -> tuple[Record, Bools]:
        """The memory and then the window, and which of a basis's columns are active in it."""
        memory, from_start = self.memory, self.first == 0
        y = np.concatenate((memory.y, self.between(self.first, self.end)))
        joints = np.flatnonzero(memory.marks == JOINT).tolist()
        if not (from_start or memory.adjoins):
            joints.append(len(memory.y))
        context = near(np.array(joints, dtype=np.int64), len(y), 0, self.lead)
        if self.basis is not None:
            rows = self.rows(self.first, self.end)
            active = np.abs(rows).max(axis=0) > 0
            active[0] |= not active.any()
            before = rows_before(self.basis, self.first, self.n)
            if before is None and not from_start:
                before = np.zeros((self.n - 1, self.width))  # they reach the context rows alone
            columns = matrix_subspace(
                rows[:, active], self.n, at_rest, None if before is None else before[:, active]
            )
            return Record(y, columns, context, at_rest, tuple(joints)), active

        own = [at - self.first + len(memory.y) for at in self._held_switches()]
        edges = sorted({*np.flatnonzero(memory.marks).tolist(), *joints, *own} - {0})
        steps = step_subspace(edges, len(y), self.n, at_rest, from_start, joints)
        return Record(y, steps, context, at_rest, tuple(joints)), np.zeros(0, bool)
