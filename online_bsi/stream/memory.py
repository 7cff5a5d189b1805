"""The samples around past switches, kept to stand in for a window that has gone quiet.

A quiet window says nothing about the system. So the rows that do say something are kept as they
leave, and fitted along with it. They are forgotten as new switches arrive, not as time passes.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..linalg import Bools, Floats, Ints

_SWITCH = 1
BREAK = 2  # The row does not follow on from the one before it.


@dataclass
class Memory:
    y: Floats = field(default_factory=lambda: np.zeros(0))
    marks: NDArray[np.int8] = field(default_factory=lambda: np.zeros(0, np.int8))
    adjoins: bool = False  # Its last row comes just before the window's first.

    def keep(self, y: Floats, switches: Ints, kept: Bools) -> None:
        """Takes the rows of `y` that are `kept`, as they leave the window."""
        marks = np.zeros(len(y), np.int8)
        marks[switches] = _SWITCH
        marks[~np.concatenate(([self.adjoins], kept[:-1]))] = BREAK
        self.y = np.concatenate((self.y, y[kept]))
        self.marks = np.concatenate((self.marks, marks[kept]))
        self.adjoins = bool(kept[-1])

    def trim(self, length: int, lead: int) -> None:
        """Keeps the latest `length` rows, less any that come too long before the first switch."""
        first = max(len(self.y) - length, 0)
        switches = np.flatnonzero(self.marks[first + lead :] == _SWITCH)
        first = first + max(int(switches[0]) - lead, 0) if len(switches) else len(self.y)
        self.y, self.marks = self.y[first:].copy(), self.marks[first:].copy()
        self.marks[:1] = BREAK
        self.adjoins &= len(self.y) > 0
