"""The pole form's hyperparameters: their coordinates, their prior, and the model that they give.

Times are in samples and sizes in standard units. Most coordinates are logarithms, in which the
likelihood is nearly quadratic.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import expit

from ..inference.record import Units
from ..linalg import Floats
from ..statespace.model import VOLATILITY_MEMORY, LevelProcess, Model, Noise, Poles

TIME, RINGING, LAG_RATIO, DIRECT, LAG_SHARE, DELAY = range(6)
SENSOR, INPUT, DISTURBANCE, DISTURBANCE_TIME, SMOOTHING, TRANSIENT, AGILITY, UNREST = range(6, 14)
SCALE, CREEP, JOLT, SPREADS = range(14, 18)
RESPONSE = slice(0, SENSOR)
MOST_CLASSES = 4

_log = math.log
# The mean and the standard deviation of each independent Gaussian.
PRIOR_MEAN, PRIOR_STD = np.transpose(
    [
        (_log(20), 2.5),  # log (τ₁ + τ₂), of the section
        (_log(0.1), 1.5),  # log τ₁τ₂ / (τ₁ + τ₂)², which is 1 / 4ζ²: it rings above 1/4
        (_log(6), 1.0),  # log of the lag's time constant over the section's
        (0.0, 0.1),  # the direct share
        (0.0, 0.3),  # the lag's share
        (0.0, 10.0),  # the delay
        (_log(0.02), 3.0),  # log σ of the sensor
        (_log(0.02), 1.5),  # log σ that the input's noise gives the output
        (_log(0.03), 1.5),  # log σ of the disturbance
        (_log(50), 2.0),  # log of its time constant
        (_log(0.05), 2.0),  # log of its smoothing's time constant over that
        (_log(0.1), 1.0),  # log of the transient's relative error
        (-3.0, 1.0),  # logit of the volatility's agility
        (-1.0, 1.5),  # log σ of the first state
        (_log(1.5), 1.0),  # log σ of the levels
        (-1.5, 1.5),  # logit of the creep
        (-1.0, 2.0),  # log of the volatility's jolt at a switch
        *[(-2.0, 2.0)] * MOST_CLASSES,  # logit of a class's σ over the levels'
    ]
)
_MOST_AGILITY = 0.3
_SIZES = [SENSOR, INPUT, DISTURBANCE, UNREST, SCALE]


@dataclass(frozen=True)
class Setting:
    """What a record fixes."""

    n: int
    dwell: float  # the mean length of a level
    rounding: float  # the variance of the sensor's rounding


@dataclass(frozen=True)
class Taps:
    """Those after the delay. They sum to 1, and are the prompt tap alone until they earn more."""

    values: Floats = field(default_factory=lambda: np.ones(1))
    log_scale: float = -6.0  # log λ
    log_decay: float = -0.1  # log β
    cost: float = 0.0  # the nats that the kernel charges for them
    root: Floats = field(default_factory=lambda: np.zeros((1, 0)))  # of their covariance


@dataclass(frozen=True)
class Hyperparameters:
    values: Floats
    classes: int  # of levels; none under a basis
    taps: Taps = field(default_factory=Taps)

    def with_classes(self, classes: int) -> "Hyperparameters":
        spreads = PRIOR_MEAN[SPREADS:][: classes if classes > 1 else 0]
        return replace(self, values=np.append(self.values[:SPREADS], spreads), classes=classes)

    def converted(self, old: Units, new: Units) -> "Hyperparameters":
        """The same, for a record that is standardised in other units."""
        values = self.values.copy()
        values[_SIZES] += math.log(old.scale / new.scale)
        return replace(self, values=values.clip(*bounds(len(values), math.inf)))

    def model(self, setting: Setting, values: Floats | None = None) -> Model:
        """`values`, with a column for each, give a bank of models."""
        v = self.values if values is None else values
        size, share = np.exp(v), expit(v)
        scale = size[SCALE] ** 2
        spreads = scale * share[SPREADS:] ** 2 if self.classes > 1 else scale[None][: self.classes]
        levels = LevelProcess(2 * scale, share[CREEP], 0.0, scale, spreads)
        # Drift that is slower than the switching cannot be told from the levels, so it is theirs.
        forgetting = 2 / setting.dwell
        calm = 1 / (1 + size[JOLT] / ((1 - VOLATILITY_MEMORY) * setting.dwell))  # 1 / mean h
        persistence = np.exp(-1 / size[DISTURBANCE_TIME] - forgetting)
        smoothing = np.exp(-1 / (size[DISTURBANCE_TIME] * size[SMOOTHING]) - forgetting)
        both = smoothing * persistence
        passed = (1 - smoothing) * (1 + both) / ((1 + smoothing) * (1 - both))  # var d / var d₁
        noise = Noise(
            sensor=calm * size[SENSOR] ** 2,
            rounding=setting.rounding,
            input=calm * size[INPUT] ** 2 * (2 * size[TIME] + 1),
            transient=size[TRANSIENT] ** 2,
            disturbance=calm * size[DISTURBANCE] ** 2 / passed,
            persistence=persistence,
            smoothing=smoothing,
            agility=_MOST_AGILITY * share[AGILITY],
            jolt=size[JOLT],
            unrest=size[UNREST] ** 2,
        )
        lag_rate = -np.expm1(-1 / (size[TIME] * size[LAG_RATIO]))
        poles = Poles(*section(size[TIME], size[RINGING]), lag_rate, v[DIRECT], v[LAG_SHARE])
        return Model(_delayed_steps(self.taps.values, v[DELAY]), poles, noise, levels)


def bounds(count: int, n: float) -> tuple[Floats, Floats]:
    """What the filter's arithmetic, and the `n` taps, can hold. No share of a step is above 1."""
    low, high = np.full(count, -20.0), np.full(count, 12.0)
    low[[DIRECT, LAG_SHARE, DELAY]] = 0.0, -3.0, 0.0
    high[[DIRECT, LAG_SHARE, DELAY]] = 12.0, 1.0, max(n - 2.0, 0.0)
    high[UNREST] = 0.5  # or a slow lag's first state would be a free ramp
    high[TRANSIENT] = -1.2  # errors of 30%: with more, the response would explain nothing
    return low, high


def section(time: Floats, ringing: Floats) -> tuple[Any, Any]:
    """`p₁ p₂` and `(1 − p₁)(1 − p₂)`, where `p = exp(s)` and `ringing (time s)² + time s = −1`."""
    root = np.sqrt(1 - 4 * ringing + 0j)
    slow, fast = -2 / (time * (1 + root)), -(1 + root) / (2 * time * ringing)
    # A frequency beyond Nyquist's would come back as a slow one.
    slow, fast = (s.real + 1j * s.imag.clip(-3, 3) for s in (slow, fast))
    return np.exp((slow + fast).real), (np.expm1(slow) * np.expm1(fast)).real


def _delayed_steps(taps: Floats, delay: Floats) -> Floats:
    """The taps' running sum, shifted. A fraction of a sample is shared between two."""
    ages = np.subtract.outer(np.arange(len(taps) + math.ceil(delay.max())), delay)
    return np.asarray(np.interp(ages, np.arange(-1, len(taps)), np.append(0.0, taps.cumsum())))
