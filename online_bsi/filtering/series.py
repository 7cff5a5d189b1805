"""What the filter is given: standardised samples, and what is known of their input."""

from dataclasses import dataclass, field

import numpy as np

from ..linalg import Floats, Ints
from ..paper.record import Record
from .model import CLASS, RESTART

NO_BASIS = np.zeros((0, 0))
SWITCH = 1  # the mark of a switch, which is also the move to a level of the first class


@dataclass(frozen=True)
class Series:
    y: Floats  # NaN where missing
    marks: Ints  # `SWITCH` where a level starts, and `RESTART` after a break
    basis: Floats = field(default_factory=lambda: NO_BASIS)  # it may begin before y does

    @staticmethod
    def with_switches(y: Floats, switches: list[int] | Ints) -> "Series":
        """Returns a series whose earlier samples are unknown."""
        marks = np.zeros(len(y), np.int64)
        marks[switches], marks[0] = SWITCH, SWITCH | RESTART
        return Series(y, marks)

    @staticmethod
    def of(record: Record, baseline: bool = False) -> "Series":
        """With `baseline`, a basis gains a last column of ones."""
        marks, basis = np.zeros(len(record.y), np.int64), record.subspace.basis
        marks[list(record.breaks)] = RESTART
        if not record.at_rest:
            marks[0] = RESTART
        marks[record.subspace.starts] |= SWITCH
        if baseline:
            basis = np.column_stack((basis, np.ones(len(basis))))
        return Series(record.z, marks, basis)

    @property
    def starts(self) -> Ints:
        """The first row of each marked level."""
        return (self.marks & CLASS).nonzero()[0]

    def part(self, start: int, end: int) -> "Series":
        marks = self.marks[start:end].copy()
        if start:
            marks[0] |= RESTART if self.basis.size else RESTART | SWITCH
        basis = self.basis[: len(self.basis) - (len(self.y) - end)] if self.basis.size else NO_BASIS
        return Series(self.y[start:end], marks, basis)

    def basis_for(self, taps: int) -> Floats:
        """Returns the basis from `taps - 1` rows before the first sample on."""
        if not self.basis.size:
            return NO_BASIS
        short = max(len(self.y) + taps - 1 - len(self.basis), 0)
        rows = np.pad(self.basis, ((short, 0), (0, 0)))[1 - taps - len(self.y) :]
        return np.ascontiguousarray(rows)  # Another layout would be compiled anew.
