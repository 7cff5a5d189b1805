"""Adds samples and marks to a stream, and runs its components when they are due.

Every component is due at a sample count. So neither the split of the samples into calls, nor a
restore from a snapshot, can change a result.
"""

from collections.abc import Sequence
from typing import ClassVar, Protocol

import numpy as np

from ..linalg import Floats
from .state import StreamState

NEVER = 2**63


class Component(Protocol):
    runs_in_gaps: ClassVar[bool]  # If false, it waits for a sample that is present.

    def next_due(self, state: StreamState) -> int:
        """Returns the sample count at which it must next run. That may have passed."""

    def run(self, state: StreamState) -> None: ...


class Engine:
    def __init__(self, state: StreamState, components: Sequence[Component]) -> None:
        """Components that are due together run in the order given."""
        self._state, self._window, self._components = state, state.window, components
        self._gap_components = [each for each in components if each.runs_in_gaps]
        self.plan()

    def plan(self) -> None:
        """Asks the components again when they are due, after the state has changed."""
        self.next_due = min(each.next_due(self._state) for each in self._components)

    def _run(self, components: Sequence[Component]) -> None:
        for component in components:
            if self._window.end >= component.next_due(self._state):
                with np.errstate(all="ignore"):
                    component.run(self._state)
        self.plan()

    def add_sample(self, y: float) -> None:
        state, window = self._state, self._window
        index = window.last_present = window.first + len(window.values)
        reading = state.readings(np.array([y])).item() if state.hold_period else y
        window.values.append(reading)
        state.last_sample = y
        if tracker := state.tracker:
            tracker.step(
                window.latest_hidden() if window.known else reading, index in window.marked, window
            )
        if index + 1 >= self.next_due:
            self._run(self._components)

    def add_samples(self, values: Floats) -> None:
        """Adds samples of which none is missing. Call `catch_up` on the state afterwards."""
        state, window, done = self._state, self._window, 0
        while done < len(values):
            part = values[done : done + max(self.next_due - window.end, 1)]
            window.values.frombytes((state.readings(part) if state.hold_period else part).tobytes())
            window.last_present, state.last_sample = window.end - 1, float(part[-1])
            done += len(part)
            if window.end >= self.next_due:
                self._run(self._components)

    def add_missing(self, count: int) -> None:
        """Adds missing samples, at a cost that does not grow with their number."""
        window = self._window
        while count:
            due = min((each.next_due(self._state) for each in self._gap_components), default=NEVER)
            part = min(count, max(due - window.end, 1), window.room_for_missing or count)
            if part >= window.room_for_missing:
                self._state.catch_up()  # Its samples are about to leave the window.
            window.add_missing(part)
            count -= part
            self._run(self._gap_components)

    def mark(self, at: int) -> None:
        if self._window.mark(at) and at < self._window.end:
            self._state.revise_from(at)
        self.plan()

    def interrupt(self) -> None:
        self._window.restart()
        if self._state.tracker:
            self._state.tracker.after_break = True
        self.plan()
