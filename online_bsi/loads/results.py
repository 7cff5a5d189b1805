"""What disaggregation publishes. Sizes are in the meter's units, and times in samples."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import views
from ..linalg import Floats

OTHER = "other"


@dataclass(frozen=True)
class Load:
    """An appliance, with the power that it draws while it is on."""

    size: float
    size_std: float
    named: bool
    total: float
    """The sum of its part over the samples."""
    shows: bool
    """False for a named load whose switches do not move the meter. Its size is then 0."""
    id: str
    """Its first name, which renaming does not change."""
    kind: str | None = None
    """A guess at what a found load is, such as "fridge or freezer". It takes the unit as W."""
    last_ran: int | None = field(default=None, compare=False)
    """The last sample at which it was on. A metered load has none, as it has no runs."""
    metered: bool = False
    """It has a meter of its own. Its size and its total are negative if it generates."""
    retired: bool = False
    """It was merged into another, or gave up its place. Its total stays, and its part is 0."""


@dataclass(frozen=True)
class Run:
    """A load was on from `start` up to, and without, `end`."""

    load: str
    start: int
    end: int
    size: float


@dataclass(frozen=True, eq=False, repr=False)
class Disaggregation(views.Summarised):
    """A record's loads, their runs, and the parts, which add up to the meter's readings."""

    parts: dict[str, Floats]
    loads: dict[str, Load]
    runs: tuple[Run, ...]
    always_on: Floats = field(default_factory=lambda: np.zeros(0))
    """The floor under the readings, sample by sample. It lies within "other"."""

    def to_frame(self) -> Any:
        """A pandas frame of the parts, with a row for each sample."""
        return views.sample_frame(self.parts)

    def _summary(self) -> views.Summary:
        return views.loads_summary(self)
