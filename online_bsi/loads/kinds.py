"""A cautious guess at what a found load is, from its size in watts and its rhythm.

The core has no clock, so a rhythm is the share of the time that a load is on, how regular its runs
are, and how often they come beside the home's other edges. Most loads get no guess.
"""

import math
from typing import NamedTuple

from .signature import Signature


class _Kind(NamedTuple):
    name: str
    watts: tuple[float, float]
    duty: tuple[float, float]  # the share of the time that it is on
    fewest_runs: int
    irregularity: float = math.inf  # the most that the logarithm of its runs' lengths may spread
    most_edges: float = math.inf  # of the whole home, from one of its runs to the next


_KINDS = (
    _Kind("fridge or freezer", (40, 280), (0.12, 0.75), 6, irregularity=0.5, most_edges=40),
    _Kind("kettle or other heater", (1700, 3300), (0.0, 0.1), 4),
    _Kind("car charger or electric shower", (5500, 12_000), (0.0, 0.5), 2),
)


def guess_kind(signature: Signature, runs: int, duty: float, edge_rate: float) -> str | None:
    for kind in _KINDS:
        if (
            kind.watts[0] <= signature.size <= kind.watts[1]
            and kind.duty[0] <= duty <= kind.duty[1]
            and signature.on.scale <= kind.irregularity
            and signature.spacing * edge_rate <= kind.most_edges
            and runs >= kind.fewest_runs
        ):
            return kind.name
    return None
