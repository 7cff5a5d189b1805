"""A meter's parts, as means over bins, for the page's chart."""

from typing import Any

import msgspec

from ..streams.bodies import PartsBody
from .bins import Place

DAY_BINS = 720
_BIN_SECONDS = 120.0
_UNTIMED_BIN = 10  # samples, for a stream with no period


class _Bin(msgspec.Struct, array_like=True):
    at: float
    i: int
    t: float | None
    count: int = 0
    always_on: float = 0.0
    sums: dict[str, float] = {}  # by id, which outlasts a renaming


def day_place(body: PartsBody, period: float | None) -> Place:
    """Returns it in samples."""
    return Place(body.i, _BIN_SECONDS / period if period else _UNTIMED_BIN)


class PartsHistory(msgspec.Struct):
    most: int
    bins: list[_Bin] = []

    def add(self, body: PartsBody, place: Place) -> None:
        bins = self.bins
        if bins and place.at < bins[-1].at:  # The producer has gone back.
            bins[:] = [each for each in bins if place.opens_after(each.at)]
        if not bins or place.opens_after(bins[-1].at):
            bins.append(_Bin(place.at, body.i, body.t))
            while place.at - bins[0].at >= self.most * max(place.width, 1):
                del bins[0]
        latest = bins[-1]
        latest.count += 1
        latest.always_on += body.always_on or 0.0
        for name, part in body.parts.items():
            if part:
                key = _id_of(name, body)
                latest.sums[key] = latest.sums.get(key, 0.0) + part

    def columns(self, latest: PartsBody) -> dict[str, Any]:
        """Returns each bin's start and means, for the parts that were ever on in them."""
        bins, parts = self.bins, {}
        for name in latest.parts:
            key = _id_of(name, latest)
            if any(means := [each.sums.get(key, 0.0) / each.count for each in bins]):
                parts[name] = means
        return {
            "i": [each.i for each in bins],
            "t": [each.t for each in bins],
            "always_on": [each.always_on / each.count for each in bins],
            "parts": parts,
        }

    def long_columns(self, latest: PartsBody) -> dict[str, Any]:
        """Returns `columns`, whose every bin has the time that `long_place` gave it."""
        return self.columns(latest) | {"t": [each.at for each in self.bins]}


def _id_of(name: str, body: PartsBody) -> str:
    return body.loads[name].id if name in body.loads else name
