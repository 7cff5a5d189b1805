"""A meter's parts over its last day, as means over bins, for the page's chart."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from ..streams.bodies import PartsBody

_BINS = 720
_BIN_SECONDS = 120.0
_UNTIMED_BIN = 10  # samples, for a stream with no period


@dataclass
class _Bin:
    i: int
    t: float | None
    count: int = 0
    always_on: float = 0.0
    sums: dict[str, float] = field(default_factory=dict)  # by id, which outlasts a renaming


class PartsHistory:
    def __init__(self) -> None:
        self._bins: deque[_Bin] = deque(maxlen=_BINS)

    def add(self, body: PartsBody, period: float | None) -> None:
        bins, width = self._bins, _BIN_SECONDS / period if period else _UNTIMED_BIN
        if bins and body.i < bins[-1].i:  # The producer counts afresh.
            bins.clear()
        if not bins or body.i - bins[-1].i >= width:
            bins.append(_Bin(body.i, body.t))
        latest = bins[-1]
        latest.count += 1
        latest.always_on += body.always_on or 0.0
        for name, part in body.parts.items():
            if part:
                key = _id_of(name, body)
                latest.sums[key] = latest.sums.get(key, 0.0) + part

    def columns(self, latest: PartsBody) -> dict[str, Any]:
        """Returns each bin's start and means, for the parts that were ever on in them."""
        bins, parts = self._bins, {}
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


def _id_of(name: str, body: PartsBody) -> str:
    return body.loads[name].id if name in body.loads else name
