"""Switches on their way to becoming final events, and the events not yet collected."""

import struct
from bisect import bisect_right
from dataclasses import dataclass, field

from ..detection.lookout import is_prompt
from ..estimate import Event
from ..reporting.system import System
from ..statespace.precedent import Precedent
from .stretch import Runs, Stretch
from .window import Window

MOST_EVENTS = 4096
_PACKED = struct.Struct("<qdd?")
_ENOUGH_LEVELS = 6  # before a switch, to show the state and the classes
_GRID = 8  # samples; switches that fall due together are sized together


def event_delay(window: Window) -> int:
    return min(2 * window.n, window.size // 2)


@dataclass
class Events:
    pending: list[int] = field(default_factory=list)  # sorted
    final: bytearray = field(default_factory=bytearray)  # packed, for callers who never collect
    dropped: int = 0
    precedent: Precedent = field(default_factory=Precedent)  # of the last stretch that was sized
    sized_until: int = 0

    def next_due(self, window: Window) -> int | None:
        """The sample count at which the oldest pending switch becomes final."""
        if not self.pending:
            return None
        return max((self.pending[0] + event_delay(window)) // _GRID * _GRID, self.pending[0] + 1)

    def ripe(self, window: Window, settling: int) -> list[int]:
        """Those that are due, and with them any whose response has settled."""
        age = event_delay(window) - _GRID + 1
        latest = window.end - max(min(age, settling), 1)
        return self.pending[: bisect_right(self.pending, latest)]

    def finalise(
        self, ripe: list[int], window: Window, system: System, detected: list[int], least: float
    ) -> bool:
        """Size these switches. Does the system still fit the samples around them?"""
        ripe = [at for at in ripe if at > window.first]
        if not ripe:
            return True
        before = window.lead + max(2 * window.n, window.reach // 2)
        if len(earlier := window.switches_between(ripe[0] - before, ripe[0])) > _ENOUGH_LEVELS:
            before = min(before, max(ripe[0] - earlier[-_ENOUGH_LEVELS], window.lead))
        start, end = (
            max(ripe[0] - before, window.first),
            min(ripe[-1] + event_delay(window), window.end),
        )
        stretch: Runs | Stretch
        if is_prompt(system):
            stretch = Runs(window, end, least)
        else:
            stretch = Stretch(
                system, window, start, end, ripe[0], (self.precedent, self.sized_until)
            )
            self.precedent, self.sized_until = stretch.precedent, end
        for at in ripe:
            self.final += _PACKED.pack(at, *stretch.step(at), at in detected)
        if (excess := len(self.final) // _PACKED.size - MOST_EVENTS) > 0:
            del self.final[: excess * _PACKED.size]
            self.dropped += excess
        return stretch.misfit < 2

    def pop(self) -> list[Event]:
        if not self.final:
            return []
        packed, self.final = self.final, bytearray()
        return [Event(*fields) for fields in _PACKED.iter_unpack(packed)]
