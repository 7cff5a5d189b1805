"""The prior on the known inputs' responses. A stream carries it on from its earlier windows."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..learning.poles.parameters import PRIORS
from ..linalg import Bools, Floats, Ints
from .responses import LAG_TIMES, LAGS, QUICK, SCALED_GAIN, SHAPE, START, TIME, WIDTH

SHAPE_PRIORS = (PRIORS.time, PRIORS.ringing, PRIORS.delay)
SHAPE_MEANS, SHAPE_STDS = np.array([prior[:2] for prior in SHAPE_PRIORS]).T
_PART_SPREAD = 2.0  # times the output's; under a thermostat, the parts largely cancel
_TIMES_SHOWN = 10.0  # A record tells a lag from the drift only if it is this many times as long.
_TIME_SPREAD = 1.0  # of the log of an effect's time, about the dominant effect's
_START_SPREAD = 0.5  # of the input's range
# λ, the size of the lags' correction beside the output's spread, is learned within this range.
LEAST_SCALE, FIRST_SCALE, MOST_SCALE = 0.003, 0.2, 0.5
_WANDER = 0.05  # relative; how far a real plant's gain and time move from window to window


@dataclass(frozen=True)
class Learned:
    """A Gaussian belief about some effects. A start is no part of it, since it does not last."""

    terms: Ints = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    means: Floats = field(default_factory=lambda: np.zeros((0, START)))
    roots: Floats = field(default_factory=lambda: np.zeros((0, START, START)))

    def only(self, kept: Bools) -> "Learned":
        return Learned(self.terms[kept], self.means[kept], self.roots[kept])

    def without(self, term: Ints) -> "Learned":
        return self.only((self.terms != term).any(axis=1))


class Excitation:
    """How each effect's input varies over a record, and so what gains are plausible."""

    def __init__(self, inputs: Floats, output_spread: float) -> None:
        """`inputs` is (effects, samples), and is finite."""
        ranges, self._length = np.ptp(inputs, axis=1), inputs.shape[1]
        self.varies = ranges > 1e-100
        self.ranges = np.where(self.varies, ranges, 1.0)
        scaled = (inputs - inputs[:, :1]) / self.ranges[:, None]
        variances = np.where(self.varies, scaled.var(axis=1), 1.0)
        self._gains = output_spread / (self.ranges * np.sqrt(variances))
        # This is about the time for which the input keeps a value.
        self._times = 2 * variances / (np.mean(np.diff(scaled) ** 2, axis=1) + 1 / self._length)

    def _gain_stds(self, times: Floats) -> Floats:
        """Returns the gains at which lags, as (effects, lags), would give the output its spread."""
        return np.asarray(self._gains[:, None] * np.sqrt(1 + times / self._times[:, None]))

    def scaled_gain_stds(self, times: Floats) -> Floats:
        return _PART_SPREAD * self._gain_stds(times) / (1 + times / QUICK)

    @cached_property
    def lag_stds(self) -> Floats:
        """They fade for lags that the record is too short to show, which must not set the gain."""
        shown = np.minimum(self._length / (_TIMES_SHOWN * LAG_TIMES), 1.0)
        return np.asarray(self._gain_stds(LAG_TIMES * shown) * shown)


@dataclass(frozen=True)
class Prior:
    """`values[k] = means[k] + roots[k] @ z[k]`, where z is standard normal."""

    means: Floats  # (effects, WIDTH)
    roots: Floats  # (effects, WIDTH, WIDTH)

    @staticmethod
    def of(excitation: Excitation, times: Floats, scales: Floats, at_rest: bool) -> "Prior":
        """Returns the prior for a first record. `scales` holds each effect's λ."""
        means, stds = np.zeros((2, len(times), WIDTH))
        means[:, SHAPE], stds[:, SHAPE] = SHAPE_MEANS, SHAPE_STDS
        stds[:, SCALED_GAIN] = excitation.scaled_gain_stds(times[:, None])[:, 0]
        stds[:, LAGS] = scales[:, None] * excitation.lag_stds
        is_free = excitation.varies & (not at_rest)
        stds[:, START] = excitation.ranges * np.where(is_free, _START_SPREAD, 1e-9)
        return Prior(means, stds[:, :, None] * np.eye(WIDTH))

    def near(self, effect: int, values: Floats) -> "Prior":
        """Returns it with the other effects' times drawn towards this one's, as in one plant."""
        means, roots, others = (
            self.means.copy(),
            self.roots.copy(),
            np.arange(len(values)) != effect,
        )
        means[others, TIME], roots[others, TIME, TIME] = values[effect, TIME], _TIME_SPREAD
        return Prior(means, roots)

    def after(self, learned: Learned, places: Ints) -> "Prior":
        """Returns it with what was `learned` of the effects whose place there is not −1."""
        means, roots, known = self.means.copy(), self.roots.copy(), places >= 0
        means[known, :START] = learned.means[places[known]]
        roots[known, :START, :START] = learned.roots[places[known]]
        return Prior(means, roots)

    @cached_property
    def inverse_roots(self) -> Floats:
        stds = np.linalg.norm(self.roots, axis=2)
        return np.asarray(np.linalg.inv(self.roots / stds[:, :, None]) / stds[:, None])

    def standardised(self, values: Floats) -> Floats:
        """Returns z."""
        return np.asarray((self.inverse_roots @ (values - self.means)[..., None])[..., 0])


def learned_from(
    terms: Ints, values: Floats, roots: Floats, first: Prior, varies: Floats
) -> Learned:
    """Turns a posterior into a later window's prior. An effect wanders only while it is used."""
    # The next window shares samples with this one, so what they showed counts half here.
    roots = roots * np.sqrt(1.0 + varies)[:, None, None]
    wander = np.diagonal(first.roots, axis1=1, axis2=2)[:, :START].copy()
    wander[:, TIME], wander[:, SCALED_GAIN] = 1.0, np.abs(values[:, SCALED_GAIN])
    added = (_WANDER * varies[:, None] * wander)[:, :, None] * np.eye(START)
    return Learned(
        terms, values[:, :START], square_root(np.concatenate((roots[:, :START], added), axis=2))
    )


def square_root(roots: Floats) -> Floats:
    """Returns square matrices that are roots of the same covariances as these wide ones."""
    return np.asarray(np.linalg.qr(roots.swapaxes(-1, -2), "r")).swapaxes(-1, -2)
