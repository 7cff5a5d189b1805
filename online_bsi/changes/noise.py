"""Tests whether the noise has changed: block after block is unlike nearly all earlier ones."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..linalg import Floats, total

BLOCK = 64  # samples
_FEWEST = 5  # blocks, to know what is usual
_MOST = 256  # blocks that are kept; later ones are not, so that a slow rise shows in the end
_LEAST_CHANGE = math.log(1.5)
_VOTES = 6  # An unusual block casts one or two, and an ordinary one takes back two.
_NEGLIGIBLE = 0.002  # of a block's range; a response alone bends the signal this much


@dataclass
class NoiseTest:
    history: Floats = field(default_factory=lambda: np.zeros(0))  # the log of each block's noise
    floor: float = 0.0  # under which noise is negligible
    quantum: float = math.inf  # the sensor's resolution
    votes: int = 0  # positive for more noise
    since: int = 0  # the first sample that voted

    def update(self, y: Floats, start: int) -> float | None:
        """Takes in a block. Once a change is clear, returns the new noise over the old."""
        changes = y[1:] - y[:-1]
        curvatures = np.abs(changes[1:] - changes[:-1])
        curvatures.sort()
        count = int(curvatures.searchsorted(np.nan))
        if count < BLOCK // 2 or not curvatures[count - 1]:  # A stuck sensor is not a quiet one.
            return None
        self.quantum = min(
            self.quantum,
            curvatures.item(curvatures.searchsorted(1e-6 * curvatures.item(count - 1), "right")),
        )
        # Second differences, less the largest, show the noise and little of a response.
        noise = total(curvatures[: 7 * count // 8]) / (7 * count // 8)
        least = math.log(max(self.floor, min(self.quantum, 20 * self.floor), 1e-300))
        level, known = max(math.log(noise + 1e-300), least), self.history[: -_VOTES // 2]
        if len(self.history) < _MOST and abs(self.votes) < 2:
            self.history = np.concatenate((self.history, [level]))
        # The floor rises slowly, or one great jump would hide the noise on both sides of it.
        spread = _NEGLIGIBLE * float(np.fmax.reduce(y) - np.fmin.reduce(y))
        if len(known) < _FEWEST:
            self.floor = max(self.floor, spread)
            return None
        if not self.votes:
            self.floor = min(max(self.floor, spread), 1.5 * self.floor)
        ordered, ranks = np.sort(known), (len(known) // 10, len(known) // 2, -1 - len(known) // 10)
        low, usual, high = (max(ordered.item(rank), least) for rank in ranks)
        margin = max(_LEAST_CHANGE, 1.2 * (high - low))
        vote = int(min(max((level - usual) / margin, -2), 2))
        if vote * self.votes < 0 or not self.votes:
            self.votes, self.since = 0, start
        self.votes += vote or -min(max(self.votes, -2), 2)
        return math.exp(level - usual) if abs(self.votes) >= _VOTES else None
