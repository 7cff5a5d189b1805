"""What a fit is given: the samples, and the subspace in which their input lies."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..linalg import Bools, Floats, lengths
from ..signals import Units, changes, interpolated
from .subspaces import Steps, Subspace

FEWEST_SAMPLES = 20  # for any fit
NOISE_FLOOR = 1e-10  # of the signal's variance; below it, rounding outweighs the residual


@dataclass(frozen=True)
class Record:
    y: Floats  # NaN where missing
    subspace: Subspace
    at_rest: bool
    lead_in: Bools  # samples whose taps reach back to an input that is not in the record
    breaks: tuple[int, ...] = ()  # samples that do not follow on from the one before
    explained: Floats | float = 0.0  # the known inputs' part of y, which a fit does not see

    @staticmethod
    def of(y: Floats, subspace: Subspace, at_rest: bool) -> "Record":
        """Returns a record with no breaks."""
        return Record(y, subspace, at_rest, np.zeros(len(y), bool))

    @staticmethod
    def with_switches(y: Floats, switches: list[int], n: int, at_rest: bool) -> "Record":
        return Record.of(y, Steps.at(switches, len(y), n, at_rest), at_rest)

    def less(self, explained: Floats) -> "Record":
        """Returns the record of what the known inputs leave, in the same standard units."""
        other = replace(self, explained=explained)
        vars(other)["units"] = self.units  # This spares a sort.
        return other

    @cached_property
    def missing(self) -> Bools:
        return np.isnan(self.y)

    @cached_property
    def usable(self) -> int:
        """The number of samples that every form can fit."""
        return int(np.count_nonzero(~self.missing & ~self.lead_in))

    @cached_property
    def longest_level(self) -> int:
        """The most samples from a switch to the next, or to the end. It is 0 with no switches."""
        starts = self.subspace.starts
        switched = ~np.isin(starts, (*self.breaks, *(() if self.at_rest else (0,))))
        return int(lengths(starts, len(self.y))[switched].max(initial=0)) if len(starts) else 0

    @cached_property
    def units(self) -> Units:
        return Units.of(self.y, self.at_rest)

    @cached_property
    def z(self) -> Floats:
        """The standardised samples."""
        return self.units.standardised(self.y - self.explained)

    @cached_property
    def filled(self) -> Floats:
        """The standardised samples, with holes interpolated and wild values cut off."""
        return interpolated(self.z.clip(-1e4, 1e4), self.missing)

    @cached_property
    def _changes(self) -> Floats:
        return changes(self.units.standardised(self.y))

    @cached_property
    def resolution(self) -> float:
        """The smallest change of the standardised samples."""
        return float(self._changes.min()) if len(self._changes) > 4 else 0.0

    @property
    def rounding_variance(self) -> float:
        """The least noise that the sensor can have, given its resolution."""
        # A signal that moves only at its switches shows its steps, and not the resolution.
        if len(self._changes) <= 2 * self.subspace.band.size:
            return NOISE_FLOOR
        return max(self.resolution**2 / 12, NOISE_FLOOR)
