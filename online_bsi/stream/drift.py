"""The hidden input of a stream that has known inputs and no switches: the noise that will last."""

import math
from typing import NamedTuple

from ..filtering.model import DYNAMIC, SECTION, SOURCE
from ..learning.poles.objective import Candidate
from ..learning.poles.parameters import AT
from .tracker import Tracker


class Drift(NamedTuple):
    """The factors by which two of the filter's states decay over `drift_time`."""

    section: float
    source: float

    @staticmethod
    def of(noise: Candidate, samples: float) -> "Drift":
        section = math.exp(-samples * math.exp(-noise.hyper.values[AT.time]))
        return Drift(section, float(noise.model.noise.persistence**samples))

    def _weights(self, tracker: Tracker) -> list[tuple[int, float]]:
        level = DYNAMIC + tracker.system.model.classes
        return [(SECTION, self.section), (SOURCE, self.source), (level, 1 - self.section)]

    def level(self, tracker: Tracker) -> float:
        belief, (centre, scale) = tracker.beam.belief, tracker.system.input
        return centre + scale * sum(
            weight * belief.item(-1, i) for i, weight in self._weights(tracker)
        )

    def level_std(self, tracker: Tracker) -> float:
        if tracker.after_break:
            return tracker.level_std()
        belief, weights = tracker.beam.belief, self._weights(tracker)
        # Only the covariance's lower triangle is kept.
        variance = sum(
            a * b * belief.item(max(i, j), min(i, j)) for i, a in weights for j, b in weights
        )
        return tracker.system.input.scale * math.sqrt(max(variance, 0.0))
