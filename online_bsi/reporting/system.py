"""A fitted system, held fixed: all that is needed to follow the input between refits."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..inference.record import Units
from ..linalg import Floats
from ..statespace.model import Chain, Model


class SystemVariance(NamedTuple):
    """What not knowing the system adds to the variance of a level `x`, and of a step.

    A level's is `floor + gain (x − pivot)²`, and a step's `step` times its square.
    """

    floor: float
    gain: float = 0.0
    pivot: float = 0.0
    step: float = 0.0


@dataclass(frozen=True)
class System:
    model: Model
    chain: Chain
    output: Units  # of the model's y
    input: Units  # of its levels
    variance: SystemVariance
    baseline: bool = False  # a basis gains a last column of ones, which is not part of the input

    @property
    def level_spread(self) -> float:
        """The standard deviation of a level of which nothing is known."""
        return self.input.scale * math.sqrt(self.model.levels.variance)

    def level_std(self, x: float, variance: float) -> float:
        floor, gain, pivot, _ = self.variance
        return self.input.scale * math.sqrt(max(variance, 0.0) + floor + gain * (x - pivot) ** 2)


class Belief(NamedTuple):
    """The posterior of the columns that can still affect the output."""

    x: Floats
    covariance: Floats


def relative_step_variance(x: Floats, loadings: Floats) -> float:
    steps = np.diff(x)
    return min(float(np.sum(np.diff(loadings, axis=0) ** 2) / (steps @ steps + 1e-30)), 100.0)
