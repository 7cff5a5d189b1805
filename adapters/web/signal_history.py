"""A stream's readings and levels: message by message, and as means over bins.

Both are rows of little-endian floats, which are compact in memory and are stored as they are.
"""

import math
import struct

import msgspec
import numpy as np

from online_bsi.linalg import Floats

from ..streams.bodies import LevelBody
from .bins import LONG_BINS, Place

RECENT = 1200  # messages
_COLUMNS = ("i", "t", "y", "level", "level_std")
_MESSAGE = struct.Struct("<5d")
_BIN = struct.Struct("<7d")  # its start; the readings' count, sum, least, most; levels' count, sum


def _columns_of(rows: bytearray, row: struct.Struct) -> Floats:
    return np.frombuffer(bytes(rows), "<f8").reshape(-1, row.size // 8).T


class RecentHistory(msgspec.Struct):
    rows: bytearray = msgspec.field(default_factory=bytearray)

    @property
    def last_index(self) -> float:
        return _MESSAGE.unpack(self.rows[-_MESSAGE.size :])[0] if self.rows else -math.inf

    def add(self, body: LevelBody, reading: float) -> None:
        row = (body.i, body.t, reading, body.level, body.level_std)
        self.rows += _MESSAGE.pack(*[math.nan if value is None else value for value in row])
        del self.rows[: -RECENT * _MESSAGE.size]

    def readings(self, count: int) -> Floats:
        """Returns those of the last `count` messages."""
        latest = _columns_of(self.rows[-count * _MESSAGE.size :], _MESSAGE)
        return np.asarray(latest[_COLUMNS.index("y")])

    def columns(self) -> dict[str, Floats]:
        indices, *others = _columns_of(self.rows, _MESSAGE)
        return dict(zip(_COLUMNS, [indices.astype(int), *others], strict=True))


class LongHistory(msgspec.Struct):
    bins: bytearray = msgspec.field(default_factory=bytearray)
    width: float = 0.0

    def add(self, place: Place, reading: float, level: float | None) -> None:
        bins, self.width = self.bins, place.width
        if bins and place.at < self._start(-1):  # The producer has gone back.
            while bins and not place.opens_after(self._start(-1)):
                del bins[-_BIN.size :]
        if not bins or place.opens_after(self._start(-1)):
            bins += _BIN.pack(place.at, 0, 0, math.nan, math.nan, 0, 0)
            while place.at - self._start(0) >= LONG_BINS * place.width:
                del bins[: _BIN.size]
        start, count, total, low, high, levels, level_total = _BIN.unpack_from(bins, -_BIN.size)
        if math.isfinite(reading):  # `min` and `max` keep their first argument against NaN.
            count, total = count + 1, total + reading
            low, high = min(reading, low), max(reading, high)
        if level is not None:
            levels, level_total = levels + 1, level_total + level
        _BIN.pack_into(bins, -_BIN.size, start, count, total, low, high, levels, level_total)

    def columns(self) -> dict[str, Floats | float]:
        start, count, total, low, high, levels, level_total = _columns_of(self.bins, _BIN)
        with np.errstate(invalid="ignore"):  # A bin may have had no reading, or no level.
            means = {"y": total / count, "level": level_total / levels}
        return {"width": self.width, "t": start, "low": low, "high": high, **means}

    def _start(self, place: int) -> float:
        return float(_BIN.unpack_from(self.bins, place * _BIN.size)[0])
