"""A system that is held fixed: all that is needed to follow the input between refits."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..signals import Units
from .model import Model, PathPrior, Poles


class SystemVariance(NamedTuple):
    """The variance that doubt about the system adds, which the filter itself cannot see.

    A level `x` gains `floor + gain (x − pivot)²`, and a step gains `step` times its square.
    """

    floor: float = 0.0
    gain: float = 0.0
    pivot: float = 0.0
    step: float = 0.0


@dataclass(frozen=True)
class System:
    model: Model
    prior: PathPrior
    output: Units  # of the model's y
    input: Units = Units(0.0, 1.0)  # of the model's levels
    variance: SystemVariance = SystemVariance()
    baseline: bool = False  # a basis gains a last column of ones, which is not part of the input

    @property
    def is_prompt(self) -> bool:
        """True for the detector's model of a sensor that answers within one sample."""
        model = self.model
        return self.prior.detecting and len(model.tap_sums) == 1 and model.poles == Poles()

    @property
    def level_spread(self) -> float:
        """The standard deviation of a level of which nothing is known."""
        return self.input.scale * math.sqrt(self.model.levels.variance)

    def level_std(self, x: float, variance: float) -> float:
        """Returns `level_std`, from the filter's mean and variance of the level."""
        floor, gain, pivot, _ = self.variance
        return self.input.scale * math.sqrt(max(variance, 0.0) + floor + gain * (x - pivot) ** 2)
