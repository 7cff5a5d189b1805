"""A path that was found before, kept so that the next search need only cover the new samples."""

from dataclasses import dataclass, field

import numpy as np

from ..linalg import Ints
from .model import CLASS, RESTART, SETTLED


def _none() -> Ints:
    return np.zeros(0, np.int64)


def decided(path: Ints) -> Ints:
    """Returns the start of a path, which later samples are unlikely to change.

    That is all before its last switch, but with 32 to 600 samples left open.
    """
    switches = (path & CLASS).nonzero()[0]
    if not len(switches):
        return path[:0]
    cut = min(max(switches.item(-1), len(path) - 600), len(path) - 32)
    return path[: max(cut, 0)]


@dataclass(frozen=True)
class CachedPath:
    """The decided moves of a path, at their stream indices."""

    indices: Ints = field(default_factory=_none)
    moves: Ints = field(default_factory=_none)
    marks: Ints = field(default_factory=_none)  # at the same samples
    end: int = 0  # of the decided part

    @staticmethod
    def of(path: Ints, marks: Ints, first: int) -> "CachedPath":
        """`first` is the stream index of the path's first row."""
        known = decided(path)
        rows = known.nonzero()[0]
        return CachedPath(first + rows, known[rows], marks[rows], first + len(known))

    def start_for(self, marks: Ints, first: int) -> Ints:
        """Returns how the path of a later series begins. It is empty if a mark has changed."""
        rows = self.indices - first
        path = np.zeros(min(max(self.end - first, 0), len(marks) - 1), np.int64)
        earlier_classes = self.moves[rows <= 0] & CLASS
        if not (len(path) and earlier_classes.any()):
            return path[:0]
        expected, inside = path.copy(), (rows > 0) & (rows < len(path))
        path[rows[inside]], expected[rows[inside]] = self.moves[inside], self.marks[inside]
        path[0] = earlier_classes[earlier_classes > 0][-1] | marks[0] & RESTART
        path[0] |= self.moves[rows == 0].sum() & SETTLED
        expected[0] = marks[0]
        return path if np.array_equal(expected, marks[: len(path)]) else path[:0]
