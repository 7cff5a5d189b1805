"""The always-on floor: the power that a home draws when nothing is running.

It is a low quantile of the recent readings, and not their minimum, which one power cut would set.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import maximum_filter1d, rank_filter

from ..linalg import Floats

_BLOCK = 8  # samples, whose median stands for them all
_SPAN = 1024  # blocks: 18 hours at a row every 8 s, so that it holds a night
_QUANTILE = 0.05  # Two or three cold appliances are all off for a little more of the time.


def block_medians(y: Floats) -> Floats:
    """Returns the median of each whole block. `y` has no missing sample."""
    blocks = y[: len(y) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    return np.asarray(np.sort(blocks, axis=1)[:, _BLOCK // 2])


def floor_of_record(y: Floats) -> Floats:
    """Returns the floor at each sample: the highest of those of the spans that hold it."""
    is_present = ~np.isnan(y)
    medians = block_medians(y[is_present])
    span = min(_SPAN, len(medians))
    centred = rank_filter(medians, int(_QUANTILE * span), span)
    whole = centred[span // 2 :][: len(medians) - span + 1]  # of the spans within the record
    padded = np.pad(whole, (span // 2, span - 1 - span // 2), mode="edge")
    blocks = ((is_present.cumsum() - 1) // _BLOCK).clip(0, len(medians) - 1)
    return np.asarray(maximum_filter1d(padded, span, mode="nearest")[blocks])


@dataclass
class Floor:
    """A stream's floor, which is that of its latest span."""

    medians: Floats = field(default_factory=lambda: np.zeros(0))
    unfinished: list[float] = field(default_factory=list)  # the next block's readings
    power: float = 0.0  # It is 0 until a block is complete.

    def add(self, reading: float) -> None:
        self.unfinished.append(reading)
        if len(self.unfinished) == _BLOCK:
            median, self.unfinished = sorted(self.unfinished)[_BLOCK // 2], []
            self.medians = np.append(self.medians[1 - _SPAN :], median)
            rank = int(_QUANTILE * len(self.medians))
            self.power = np.partition(self.medians, rank).item(rank)
