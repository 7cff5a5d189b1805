"""How a history is divided into bins of time."""

import time
from typing import NamedTuple

from ..streams.bodies import LevelBody, PartsBody

LONG_BINS = 504  # They span a week, at the least width.
_LEAST_SECONDS = 1200.0
_LEAST_SAMPLES = 5  # so that a slow stream's long history reaches further back than its recent one


class Place(NamedTuple):
    """Where a message falls on a history's axis, and how wide a bin is there."""

    at: float
    width: float

    def opens_after(self, start: float) -> bool:
        """True if the message is past the bin that begins at `start`."""
        return self.at - start >= self.width


def long_place(body: LevelBody | PartsBody, period: float | None) -> Place:
    """Returns it in seconds: by the message's stamp, or else its index, or else its arrival."""
    width = max(_LEAST_SECONDS, _LEAST_SAMPLES * (period or 0.0))
    if body.t is not None:
        return Place(body.t, width)
    return Place(body.i * period if period else time.time(), width)
