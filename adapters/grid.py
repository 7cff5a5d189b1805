"""Time stamps and sample indices: the regular grid, and a record of recent stamps."""

import math
import struct
from bisect import bisect_right
from typing import NamedTuple

import msgspec

_PHASE_MEMORY = 32  # samples over which jitter is averaged
_FARTHEST = 2.0**52  # slots; keeps an absurd stamp a finite integer


class Grid(msgspec.Struct):
    """Slots `period` seconds apart, with slot 0 at `origin`.

    The origin comes from one stamp, which is as jittered as the rest, so the grid centres itself
    on the stamps that follow. It never moves by more than half a slot, so that an index always
    measures elapsed time.
    """

    period: float
    origin: float
    phase: float = 0.0
    n_centred: int = 1

    def slot(self, t: float, expected: int | None = None) -> int:
        """The slot nearest to `t`. A close call goes to `expected`, lest jitter make gaps."""
        position = min(max((t - self.origin) / self.period - self.phase, -_FARTHEST), _FARTHEST)
        if expected is not None and abs(position - expected) < 0.55 + 0.25 / self.n_centred:
            return expected
        return round(position)

    def centre(self, t: float, slot: int) -> None:
        """Learn from a stamp that was given `slot`."""
        self.n_centred = min(self.n_centred + 1, _PHASE_MEMORY)
        error = (t - self.origin) / self.period - self.phase - slot
        self.phase = min(max(self.phase + error / self.n_centred, -0.5), 0.5)


class Stamp(NamedTuple):
    i: int
    t: float
    value: float


_STAMP = struct.Struct("<qdd")


class Stamps(msgspec.Struct):
    """The stamps of recent samples, in order of index. Packed, since every stream has them."""

    packed: bytearray = msgspec.field(default_factory=bytearray)

    def add(self, i: int, t: float, value: float, keep: int) -> None:
        self.packed += _STAMP.pack(i, t, value)
        if len(self.packed) > keep * _STAMP.size:
            del self.packed[: _STAMP.size]

    def at_or_before(self, i: int) -> Stamp | None:
        count = len(self.packed) // _STAMP.size
        if count and (last := self._stamp(count - 1)).i <= i:
            return last
        position = bisect_right(range(count), i, key=lambda k: self._stamp(k).i)
        return self._stamp(position - 1) if position else None

    def holds(self, t: float, value: float) -> bool:
        """Whether this very sample was seen, which tells a resend from a clock set back."""
        return _STAMP.pack(0, t, math.nan if math.isnan(value) else value)[8:] in self.packed

    def _stamp(self, position: int) -> Stamp:
        return Stamp(*_STAMP.unpack_from(self.packed, position * _STAMP.size))
