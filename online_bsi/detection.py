"""Finds a stream's switches as its samples arrive."""

from dataclasses import dataclass, field


@dataclass
class Detector:
    found: set[int] = field(default_factory=set)
