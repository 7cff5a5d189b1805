"""Time stamps and sample indices: the regular grid, and a record of recent stamps."""

import math
import struct
from bisect import bisect_right

import msgspec

_PHASE_MEMORY = 32  # samples over which jitter is averaged
_FARTHEST = 2.0**52  # slots; keeps an absurd stamp a finite integer
_STAMP = struct.Struct("<qdd")  # index, time, value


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


class Stamps(msgspec.Struct):
    """The stamps of recent samples, in order of index. Packed, since every stream has them."""

    packed: bytearray = msgspec.field(default_factory=bytearray)

    def add(self, i: int, t: float, value: float, keep: int) -> None:
        self.packed += _STAMP.pack(i, t, value)
        if len(self.packed) > keep * _STAMP.size:
            del self.packed[: _STAMP.size]

    def time_at(self, i: int, period: float | None) -> float | None:
        """Sample `i`'s own stamp, or else a time counted from the stamp before it."""
        last = len(self.packed) // _STAMP.size - 1
        stamped, t, _ = self._stamp(last)
        if stamped > i:
            after = bisect_right(range(last), i, key=lambda position: self._stamp(position)[0])
            stamped, t, _ = self._stamp(max(after - 1, 0))
        if stamped == i:
            return t
        return None if period is None else t + (i - stamped) * period

    def holds(self, t: float, value: float) -> bool:
        """Whether this very sample was seen, which tells a resend from a clock set back."""
        return _STAMP.pack(0, t, math.nan if math.isnan(value) else value)[8:] in self.packed

    def _stamp(self, position: int) -> tuple[int, float, float]:
        return _STAMP.unpack_from(self.packed, position * _STAMP.size)
