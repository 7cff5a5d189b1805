"""A cautious guess at what a found load is, from its size in watts and its rhythm.

The core has no clock, so a rhythm is the share of the time that a load is on, and how regular it
is. Most loads fit no kind, and get no guess.
"""

import math
from typing import NamedTuple

from .signature import Signature


class _Kind(NamedTuple):
    name: str
    watts: tuple[float, float]
    duty: tuple[float, float]  # its usual run, over that run and its usual pause
    irregularity: float  # the most that the logarithms of its runs and pauses may spread
    fewest_runs: int


_KINDS = (
    _Kind("fridge or freezer", (40, 260), (0.15, 0.75), 0.6, 6),
    _Kind("kettle or other heater", (1700, 3300), (0.0, 0.1), math.inf, 4),
    _Kind("car charger or electric shower", (6000, 12_000), (0.0, 0.5), math.inf, 2),
)


def guess_kind(signature: Signature, runs: int) -> str | None:
    duty = 1 / (1 + math.exp(signature.off.centre - signature.on.centre))
    irregularity = (signature.on.scale + signature.off.scale) / 2
    for kind in _KINDS:
        if (
            kind.watts[0] <= signature.size <= kind.watts[1]
            and kind.duty[0] <= duty <= kind.duty[1]
            and irregularity <= kind.irregularity
            and runs >= kind.fewest_runs
        ):
            return kind.name
    return None
