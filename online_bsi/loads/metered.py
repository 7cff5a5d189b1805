"""A load with a meter of its own, whose readings are its part."""

from dataclasses import dataclass

import numpy as np

from ..linalg import Floats


@dataclass
class Tally:
    """The sums over a load's own readings, from which its size follows."""

    reading: float = 0.0  # the latest, in a stream
    total: float = 0.0
    energy: float = 0.0  # drawn or generated
    moment: float = 0.0  # the sum of each reading times its magnitude

    def add(self, readings: Floats) -> None:
        self.total += float(readings.sum())
        self.energy += float(np.abs(readings).sum())
        self.moment += float(readings @ np.abs(readings))

    def add_reading(self) -> float:
        """Adds the latest reading, and returns it."""
        self.total += self.reading
        self.energy += abs(self.reading)
        self.moment += self.reading * abs(self.reading)
        return self.reading

    @property
    def size(self) -> float:
        """The mean reading, weighted by energy. So time that is spent off does not count."""
        return self.moment / self.energy if self.energy else 0.0
