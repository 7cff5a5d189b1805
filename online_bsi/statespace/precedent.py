"""A path that was found before, kept so that the next search need only cover the new samples."""

from dataclasses import dataclass, field

import numpy as np

from ..linalg import Ints
from .beam import decided
from .model import CLASS, RESTART


@dataclass(frozen=True)
class Precedent:
    """Its moves, with the marks at those samples. Places count back from the end of its record."""

    places: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    moves: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    marks: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    open: int = 0  # the latest samples, whose moves are left out

    @staticmethod
    def of(path: Ints, marks: Ints) -> "Precedent":
        known = decided(path)
        at = known.nonzero()[0]
        return Precedent(len(path) - at, known[at], marks[at], len(path) - len(known))

    def known(self, marks: Ints, elapsed: int) -> Ints:
        """How the path of a record that ends `elapsed` samples later begins, if its marks agree."""
        end = len(marks) - elapsed
        at, path = (
            end - self.places,
            np.zeros(min(max(end - self.open, 0), len(marks) - 1), np.int64),
        )
        opening = self.moves[at <= 0] & CLASS
        if not (len(path) and opening.any()):
            return path[:0]
        expected, inside = path.copy(), at > 0
        path[at[inside]], expected[at[inside]] = self.moves[inside], self.marks[inside]
        path[0], expected[0] = opening[opening > 0][-1] | marks[0] & RESTART, marks[0]
        return path if np.array_equal(expected, marks[: len(path)]) else path[:0]
