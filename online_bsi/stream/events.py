"""The component that sizes each switch's step, and publishes it as a final event."""

import math
import struct
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..estimate import Event
from ..filtering.system import System
from ..segments import Edge
from .engine import NEVER
from .smoothing import SmoothedSpan
from .state import StreamState
from .window import Window

MOST_EVENTS = 4096  # that wait to be collected
_PACKED = struct.Struct("<qdd?")
_ENOUGH_LEVELS = 6  # before a switch, to show the filter the state and the classes
_GRID = 8  # samples; switches that fall due together share one run of the smoother


@dataclass
class Events:
    runs_in_gaps: ClassVar[bool] = True

    final: bytearray = field(default_factory=bytearray)  # packed, for callers who never collect
    dropped: int = 0

    def next_due(self, state: StreamState) -> int:
        window = state.window
        if not window.pending:
            return NEVER
        oldest = window.pending[0]
        return max((oldest + window.event_delay) // _GRID * _GRID, oldest + 1)

    def run(self, state: StreamState) -> None:
        """Publishes the switches that are due, and with them any whose response has settled."""
        delay = state.window.event_delay
        age = delay - _GRID + 1
        if state.estimate and not state.options.detect:  # A detected instant may yet be revised.
            age = min(age, max(2 * state.estimate.settling_time, delay // 3), 2 * delay // 3)
        self.publish_until(state.window.end - max(age, 1), state)

    def publish_until(self, latest: int, state: StreamState) -> None:
        window = state.window
        switches = window.pending[: bisect_right(window.pending, latest)]
        del window.pending[: len(switches)]
        if not (switches and state.tracker):
            return
        end = min(switches[-1] + window.event_delay, window.end)
        if state.prompt_step is None:
            steps = _smoothed_steps(state.tracker.system, window, switches, end)
        else:
            steps = [_prompt_step(window, at, end, state.prompt_step) for at in switches]
        for at, (step, std) in zip(switches, steps, strict=True):
            self.final += _PACKED.pack(at, step, std, at in window.detected)
        if (excess := len(self.final) // _PACKED.size - MOST_EVENTS) > 0:
            del self.final[: excess * _PACKED.size]
            self.dropped += excess

    def pop(self) -> list[Event]:
        if not self.final:
            return []
        packed, self.final = self.final, bytearray()
        return [Event(*fields) for fields in _PACKED.iter_unpack(packed)]


def _smoothed_steps(
    system: System, window: Window, switches: list[int], end: int
) -> list[tuple[float, float]]:
    first = switches[0]
    start = first - window.lead - max(2 * window.n, window.settling_time // 2)
    if len(earlier := window.switches_between(start, first)) > _ENOUGH_LEVELS:
        start = min(earlier[-_ENOUGH_LEVELS], first - window.lead)
    span = SmoothedSpan(system, window, max(start, window.first), end, first)
    return [span.step(at) for at in switches]


def _prompt_step(window: Window, at: int, end: int, min_step: float) -> tuple[float, float]:
    before = max(window.switches_between(window.first, at), default=window.first)
    y = window.hidden(before, min(window.switches_between(at, end), default=end))
    edge = Edge.of(y, 0, at - before, len(y), 2 * window.n, min_step)
    if math.isfinite(edge.step + edge.std):
        return edge.step, edge.std
    # One side has no sample, so the step could be anything in the signal's range.
    y = window.hidden(window.first, window.end)
    return 0.0, float(np.nanmax(y, initial=0.0) - np.nanmin(y, initial=0.0))
