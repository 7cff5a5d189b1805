"""A meter's edges: the steps in power from one steady state to the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..linalg import Floats
from ..segments import Edge

# The columns of a table of edges. The overshoot is the start-up transient, as a share of the step.
# The level is that of the steady state after the edge.
TIME, STEP, OVERSHOOT, LEVEL = range(4)
NO_EDGES = np.zeros((0, 4))
_START_UP = 8  # samples, whose median gives the overshoot, so that a lone spike does not


@dataclass(frozen=True)
class EdgeSeries:
    """A meter's edges from the index `begin` to `end`."""

    edges: Floats
    begin: float
    end: float
    first_level: float  # the steady state before the first edge
    base_load: float  # the level with everything off

    @staticmethod
    def of(edges: Floats, begin: float, end: float, first_level: float) -> "EdgeSeries":
        """Returns the series whose base load is its lowest steady state."""
        base_load = float(edges[:, LEVEL].min(initial=first_level))
        return EdgeSeries(edges, begin, end, first_level, base_load)

    def latest(self, count: int) -> "EdgeSeries":
        """Returns the last `count` edges, with the same base load."""
        if len(self.edges) <= count:
            return self
        before = self.edges[-count - 1]
        return EdgeSeries(
            self.edges[-count:], before[TIME], self.end, before[LEVEL], self.base_load
        )

    @property
    def above_base(self) -> Floats:
        """The power above the base load, before the first edge and then after each."""
        return np.asarray(np.append(self.first_level, self.edges[:, LEVEL]) - self.base_load)


def measure_edges(y: Floats, first: int, bounds: Sequence[int], reach: int) -> Floats:
    """Returns the table of edges between the steady states that `bounds` delimit.

    `y[0]` has the index `first`. A level is taken from at most `reach` samples beside its edge.
    """
    rows = []
    for place in range(1, len(bounds) - 1):
        before, at, after = (bound - first for bound in bounds[place - 1 : place + 2])
        edge = Edge.of(y, before, at, after, reach, 0.0)
        if math.isfinite(edge.step) and edge.step:
            early = np.sort(y[at : min(at + _START_UP, after)])
            overshoot = (early[len(early) // 2] - edge.new.level) / edge.step
            rows.append((at + first, edge.step, np.nan_to_num(overshoot), edge.new.level))
    return np.array(rows).reshape(-1, 4)
