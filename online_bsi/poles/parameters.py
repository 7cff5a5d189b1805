"""The pole form's hyperparameters: their coordinates, their prior, and the model that they give.

Times are in samples and sizes in standard units. Most coordinates are logarithms, in which the
likelihood is nearly quadratic.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..inference.record import Units
from ..linalg import Floats
from ..statespace.compiled import kernel, step
from ..statespace.model import VOLATILITY_MEMORY, Model
from ..statespace.passes import SCALARS
from ..statespace.smoother import unpack

TIME, RINGING, LAG_RATIO, DIRECT, LAG_SHARE, DELAY = range(6)
SENSOR, INPUT, DISTURBANCE, DISTURBANCE_TIME, SMOOTHING, TRANSIENT, AGILITY, UNREST = range(6, 14)
SCALE, CREEP, JOLT, SPREADS = range(14, 18)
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

    def model(self, setting: Setting) -> Model:
        return unpack(self.packed(setting, self.values[None])[:, 0], self.classes)

    def packed(self, setting: Setting, rows: Floats) -> Floats:
        """A packed model, as a column, for each row of values."""
        steps = self.taps.values.cumsum()
        size = SCALARS + self.classes + len(steps) + math.ceil(max(rows[:, DELAY].tolist()))
        packed, rows = np.empty((size, len(rows))), np.ascontiguousarray(rows)
        _pack(rows, self.classes, float(setting.dwell), float(setting.rounding), steps, packed)
        return packed


@kernel
def _pack(
    rows: Floats, classes: int, dwell: float, rounding: float, steps: Floats, packed: Floats
) -> None:
    """In the order of the fields of `Poles`, `Noise` and `LevelProcess`."""
    for column in range(len(rows)):
        v, model = rows[column], packed[:, column]
        time, jolt, scale = math.exp(v[TIME]), math.exp(v[JOLT]), math.exp(2 * v[SCALE])
        # Drift that is slower than the switching cannot be told from the levels, so it is theirs.
        forgetting = 2 / dwell
        calm = 1 / (1 + jolt / ((1 - VOLATILITY_MEMORY) * dwell))  # 1 / mean h
        persistence = math.exp(-math.exp(-v[DISTURBANCE_TIME]) - forgetting)
        smoothing = math.exp(-math.exp(-v[DISTURBANCE_TIME] - v[SMOOTHING]) - forgetting)
        both = smoothing * persistence
        passed = (1 - smoothing) * (1 + both) / ((1 + smoothing) * (1 - both))  # var d / var d₁

        model[0], model[1] = section(time, math.exp(v[RINGING]))
        model[2] = -math.expm1(-math.exp(-v[LAG_RATIO]) / time)
        model[3], model[4] = v[DIRECT], v[LAG_SHARE]
        model[5], model[6] = calm * math.exp(2 * v[SENSOR]), rounding
        model[7] = calm * math.exp(2 * v[INPUT]) * (2 * time + 1)
        model[8] = math.exp(2 * v[TRANSIENT])
        model[9] = calm * math.exp(2 * v[DISTURBANCE]) / passed
        model[10], model[11] = persistence, smoothing
        model[12], model[13] = _MOST_AGILITY * _share(v[AGILITY]), jolt
        model[14] = math.exp(2 * v[UNREST])
        model[15], model[16], model[17], model[18] = 2 * scale, _share(v[CREEP]), 0.0, scale
        for kind in range(classes):
            model[SCALARS + kind] = scale * (_share(v[SPREADS + kind]) ** 2 if classes > 1 else 1.0)
        _delay(steps, v[DELAY], model[SCALARS + classes :])


@step
def _share(logit: float) -> float:
    return 1 / (1 + math.exp(-logit))


@step
def _delay(steps: Floats, delay: float, delayed: Floats) -> None:
    """A fraction of a sample is shared between two."""
    whole, last = math.floor(delay), len(steps) - 1
    for age in range(len(delayed)):
        now = steps[min(age - whole, last)] if age >= whole else 0.0
        before = steps[min(age - whole - 1, last)] if age > whole else 0.0
        delayed[age] = now + (delay - whole) * (before - now)


# What the filter's arithmetic can hold. No share of a step is above 1.
_LOW, _HIGH = np.full(len(PRIOR_MEAN), -20.0), np.full(len(PRIOR_MEAN), 12.0)
_LOW[[DIRECT, LAG_SHARE, DELAY]], _HIGH[LAG_SHARE] = (0.0, -3.0, 0.0), 1.0
_HIGH[TRANSIENT] = -0.6
_HIGH[UNREST] = 0.5  # or a slow lag's first state would be a free ramp


def bounds(count: int, n: float, routine: bool = False) -> tuple[Floats, Floats]:
    """The delay must lie within the `n` taps."""
    low, high = _LOW[:count].copy(), _HIGH[:count].copy()
    high[DELAY] = max(n - 2.0, 0.0)
    if routine:  # With more room, warm refits drift to a response that explains nothing.
        low[LAG_SHARE], high[TRANSIENT] = -0.7, -1.2
    return low, high


@kernel
def section(time: float, ringing: float) -> tuple[float, float]:
    """`p₁ p₂` and `(1 − p₁)(1 − p₂)`, where `p = exp(s)` and `ringing (time s)² + time s = −1`."""
    root = math.sqrt(abs(1 - 4 * ringing))
    if ringing <= 0.25:
        slow, fast = -2 / (time * (1 + root)), -(1 + root) / (2 * time * ringing)
        return math.exp(slow + fast), math.expm1(slow) * math.expm1(fast)
    decay = -1 / (2 * time * ringing)
    # A frequency beyond Nyquist's would come back as a slow one.
    chord = 2 * math.sin(min(-root * decay, 3.0) / 2)
    return math.exp(2 * decay), math.expm1(decay) ** 2 + math.exp(decay) * chord * chord
