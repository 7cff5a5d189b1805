"""What disaggregation publishes. Sizes are in the meter's units, and times in samples."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Run:
    """A load was on from `start` up to, and without, `end`."""

    load: str
    start: int
    end: int
    size: float


@dataclass(frozen=True, eq=False)
class Disaggregation:
    """A record's loads, their runs, and the parts, which add up to the meter's readings."""

    parts: dict[str, Floats]
    loads: dict[str, Load]
    runs: tuple[Run, ...]
