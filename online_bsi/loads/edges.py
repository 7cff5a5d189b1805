"""A meter's switches, each with the features by which its load is known."""

import math
from collections.abc import Sequence

import numpy as np

from ..linalg import Floats
from ..segments import Edge

# The columns of a table of edges. The overshoot is that of the first samples, over the step.
TIME, STEP, OVERSHOOT, LEVEL = range(4)
NO_EDGES = np.zeros((0, 4))
_START_UP = 8  # samples


def measure(y: Floats, first: int, cuts: Sequence[int], reach: int) -> Floats:
    """A row for each of `cuts` but the first and the last. `y[0]` has the index `first`."""
    rows = []
    for place in range(1, len(cuts) - 1):
        before, at, after = (cut - first for cut in cuts[place - 1 : place + 2])
        edge = Edge.of(y, before, at, after, reach, 0.0)
        if math.isfinite(edge.step) and edge.step:
            early = np.sort(y[at : min(at + _START_UP, after)])
            overshoot = (early[len(early) // 2] - edge.new.level) / edge.step
            rows.append((at + first, edge.step, np.nan_to_num(overshoot), edge.new.level))
    return np.array(rows).reshape(-1, 4)
