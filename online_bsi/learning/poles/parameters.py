"""The pole form's parameters: their priors, and the state-space model that they give.

Times are in samples and sizes in standard units. Most parameters are logarithms, in which the
likelihood is nearly quadratic.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cache
from math import exp, log
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...filtering.compiled import kernel, step
from ...filtering.model import VOLATILITY_MEMORY, LevelProcess, Model, Noise, Poles
from ...filtering.packing import Models, store, unpacked
from ...filtering.response import section
from ...linalg import Floats
from ...signals import Units

_UNSETTLED = 0.135  # With more variance, a slow lag's first state would be a free ramp.
_T = TypeVar("_T")


class Parameters(NamedTuple, Generic[_T]):
    """One item for each parameter, in the order of a vector of their values."""

    time: _T  # log (τ₁ + τ₂), of the section
    ringing: _T  # log (1 / 4ζ²), of the section
    lag_ratio: _T  # log of the slow lag's time constant over the section's
    direct: _T  # the share of a step that shows at once
    lag_share: _T  # the share that passes through the slow lag; a negative one overshoots
    delay: _T
    sensor_noise: _T  # log σ
    input_noise: _T  # log of the σ that it gives the output
    disturbance: _T  # log σ
    disturbance_time: _T  # log of its time constant
    smoothing: _T  # log of its smoothing's time constant over that
    transient: _T  # log of the response's relative error during a transient
    reaction: _T  # logit of the volatility's reaction to a surprise
    level_spread: _T  # log σ of the levels
    drift: _T  # logit of the share of a level's deviation that its class's mean keeps
    switch_volatility: _T  # log of what a switch adds to the volatility
    class_spread: _T  # logit of a class's σ over the levels'; there is one for each of 2 or more


class Prior(NamedTuple):
    """A Gaussian, cut off at what the filter's arithmetic can hold. `objective` uses the rest."""

    mean: float
    std: float
    low: float = -20.0
    high: float = 12.0
    extra: bool = False  # It departs from a plain lag, so its prior tightens as the record grows.
    price: float = 0.0  # It is coloured noise, which costs this for each sample and unit variance.
    held: bool = False  # It sets the gain, so a refit holds it near its last value.
    size: bool = False  # It is the logarithm of something in the output's units.


PRIORS = Parameters(
    time=Prior(log(20), 2.5, held=True),  # from under a sample to thousands
    ringing=Prior(log(0.1), 1.5, extra=True, held=True),  # Most plants are overdamped.
    lag_ratio=Prior(log(6), 1.0, held=True),  # A nearer lag is the section's to draw.
    direct=Prior(0.0, 0.1, low=0.0, extra=True),
    lag_share=Prior(0.0, 0.3, low=-3.0, high=1.0, extra=True, held=True),
    delay=Prior(0.0, 10.0, low=0.0, extra=True),  # It must also lie within the taps.
    sensor_noise=Prior(log(0.02), 3.0, size=True),
    input_noise=Prior(log(0.02), 1.5, price=0.3, size=True),
    disturbance=Prior(log(0.03), 1.5, price=0.3, size=True),
    disturbance_time=Prior(log(50), 2.0),
    smoothing=Prior(log(0.05), 2.0),
    # Beyond an error of 55%, any response would do.
    transient=Prior(log(0.1), 1.0, high=-0.6, extra=True, price=0.01),
    reaction=Prior(-3.0, 1.0),
    level_spread=Prior(log(1.5), 1.0, size=True),  # A lag makes the output's spread the smaller.
    drift=Prior(-1.5, 1.5),
    switch_volatility=Prior(-1.0, 2.0),
    class_spread=Prior(-2.0, 2.0),  # Levels that recur do so to about a tenth of their spread.
)
AT = Parameters(*range(len(PRIORS)))  # each parameter's place in a vector


@cache
def prior_column(name: str, count: int) -> Floats:
    """Returns one field of the priors, for a vector of `count` values. Do not change it."""
    column = [getattr(prior, name) for prior in PRIORS]
    return np.array(column + column[-1:] * count, float)[:count]


class Setting(NamedTuple):
    """What is fixed before a fit."""

    n: int
    dwell: float  # the mean length of a level
    rounding: float  # the variance of the sensor's rounding
    plain: bool = False  # The response has no slow lag, and hardly rings.

    @property
    def forgetting(self) -> float:
        """The least rate at which the disturbance decays, since slower drift is the levels'.

        In the plain model it dies out within a level, so the levels are near least squares'.
        """
        return (5.0 if self.plain else 2.0) / self.dwell


@dataclass(frozen=True)
class Taps:
    """The taps after the delay, and their kernel. They sum to 1."""

    values: Floats = field(default_factory=lambda: np.ones(1))
    log_scale: float = -6.0  # log λ
    log_decay: float = -0.1  # log β
    cost: float = 0.0  # what their prior takes from the evidence, in nats
    root: Floats = field(default_factory=lambda: np.zeros((1, 0)))  # of their covariance


@dataclass(frozen=True)
class Hyperparameters:
    values: Floats  # in the order of `Parameters`
    classes: int  # of levels; 0 under a basis
    taps: Taps = field(default_factory=Taps)

    @staticmethod
    def at_prior_mean(classes: int) -> "Hyperparameters":
        return Hyperparameters(prior_column("mean", AT.class_spread), 1).with_classes(classes)

    def with_classes(self, classes: int) -> "Hyperparameters":
        spreads = np.full(classes if classes > 1 else 0, PRIORS.class_spread.mean)
        values = np.append(self.values[: AT.class_spread], spreads)
        return replace(self, values=values, classes=classes)

    def converted(self, old: Units, new: Units) -> "Hyperparameters":
        """Returns the same system, for a record that is standardised in other units."""
        count = len(self.values)
        values = self.values + prior_column("size", count) * log(old.scale / new.scale)
        low, high = prior_column("low", count), prior_column("high", count).copy()
        high[AT.delay] = math.inf
        return replace(self, values=values.clip(low, high))

    def model(self, setting: Setting) -> Model:
        return self.models(setting, self.values[None])[0]

    def models(self, setting: Setting, rows: Floats) -> Models:
        """Returns a model for each row of values, with these taps and classes."""
        tap_sums, longest_delay = self.taps.values.cumsum(), max(rows[:, AT.delay].tolist())
        models = Models(len(rows), self.classes, len(tap_sums) + math.ceil(longest_delay))
        given = (float(setting.dwell), setting.forgetting, float(setting.rounding))
        _build(np.ascontiguousarray(rows), self.classes, *given, tap_sums, models.packed)
        return models


@kernel
def _build(
    rows: Floats,
    classes: int,
    dwell: float,
    forgetting: float,
    rounding: float,
    tap_sums: Floats,
    packed: Floats,
) -> None:
    for place in range(len(rows)):
        v, model = rows[place], unpacked(packed[:, place], classes)
        variance = exp(2 * v[AT.level_spread])
        for kind in range(classes):
            share = _logistic(v[AT.class_spread + kind]) if classes > 1 else 1.0
            model.levels.class_variances[kind] = variance * share * share
        _delay(tap_sums, v[AT.delay], model.tap_sums)
        levels = LevelProcess(
            variance=2 * variance,
            drift=_logistic(v[AT.drift]),
            correlation=0.0,
            mean_variance=variance,
            class_variances=model.levels.class_variances,
        )
        store(_poles(v), _noise(v, dwell, forgetting, rounding), levels, packed[:, place])


@step
def _poles(v: Floats) -> Poles:
    inertia, stiffness = section(exp(v[AT.time]), exp(v[AT.ringing]))
    lag_rate = -math.expm1(-exp(-v[AT.lag_ratio] - v[AT.time]))
    return Poles(inertia, stiffness, lag_rate, v[AT.direct], v[AT.lag_share])


@step
def _noise(v: Floats, dwell: float, forgetting: float, rounding: float) -> Noise:
    persistence = exp(-exp(-v[AT.disturbance_time]) - forgetting)
    smoothing = exp(-exp(-v[AT.disturbance_time] - v[AT.smoothing]) - forgetting)
    both = smoothing * persistence
    passed = (1 - smoothing) * (1 + both) / ((1 + smoothing) * (1 - both))  # var d / var d₁
    # The parameters give each noise's mean size, so the mean volatility is divided out.
    at_switch = exp(v[AT.switch_volatility])
    volatility = 1 + at_switch / ((1 - VOLATILITY_MEMORY) * dwell)
    return Noise(
        sensor=exp(2 * v[AT.sensor_noise]) / volatility,
        rounding=rounding,
        input=exp(2 * v[AT.input_noise]) * (2 * exp(v[AT.time]) + 1) / volatility,
        transient=exp(2 * v[AT.transient]),
        disturbance=exp(2 * v[AT.disturbance]) / (passed * volatility),
        persistence=persistence,
        smoothing=smoothing,
        reaction=0.3 * _logistic(v[AT.reaction]),
        at_switch=at_switch,
        unsettled=_UNSETTLED,
    )


@step
def _logistic(logit: float) -> float:
    return 1 / (1 + exp(-logit))


@step
def _delay(tap_sums: Floats, delay: float, delayed: Floats) -> None:
    """Fills `delayed`. A fraction of a sample is interpolated."""
    whole, last = math.floor(delay), len(tap_sums) - 1
    for age in range(len(delayed)):
        now = tap_sums[min(age - whole, last)] if age >= whole else 0.0
        before = tap_sums[min(age - whole - 1, last)] if age > whole else 0.0
        delayed[age] = now + (delay - whole) * (before - now)
