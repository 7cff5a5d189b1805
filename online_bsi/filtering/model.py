"""The state-space model, in standard units. docs/method.md gives the reason for each term.

The state is `[s, Δs, l, d₁, d | each class's mean | the recent levels, newest first]`. Under a
basis, its coefficients take the place of the means and the levels.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Floats

SECTION, SLOPE, LAG, SOURCE, DISTURBANCE = range(5)  # the places of s, Δs, l, d₁ and d
DYNAMIC = 5  # the number of those states

# A *path* gives each sample a *move*, which is a set of these bits. An ordinary sample's is 0.
# Given the path, the model is conditionally Gaussian, and a Kalman filter is exact.
CLASS = 7  # These bits hold 1 + the class of the level that starts here, or 0 if none does.
NOVEL = 8  # That level is unlike any before it, so its class's mean is drawn anew.
SETTLED = 16  # At a restart: the system has already settled to the level that starts here.
SPIKE = 32  # The sample says nothing about the state.
JUMP = 64  # The output and every level move at once, by the same amount.
RESTART = 128  # The sample does not follow on from the last. Without it, a path starts at rest.
UNMARKED = 256  # Inside the beam only: the switch was detected, a dead time after it occurred.

# The prior on the rare moves, as negative log probabilities in nats.
SPIKE_COST = 7.0  # A spike repays this from about 4.5 standard deviations on.
NEXT_SPIKE_COST = 1.0  # Faults come in runs, so a spike after a spike is cheap...
LONGEST_SPIKE = 3  # ...for this many samples.
LATE_SPIKE_COST = 11.0  # A longer run is likelier to be a real change.
JUMP_COST = 16.0
SWITCH_COST = 28.0  # This is for a switch that was not marked, where the others are.
UNSETTLED_COST = 6.0  # A start in mid-transient can mimic an early step, so the data must show it.
NOVEL_AGAIN = 0.3  # After one novel level, another has at least this probability.
REFRACTORY_COST = 20.0  # A detected switch costs this much more straight after another.
VOLATILITY_MEMORY = 0.95  # The volatility forgets over about 20 samples.


class Poles(NamedTuple):
    """The response `z` to `w = taps ∗ u`. Its static gain is 1, whatever the values.

    Δs ← inertia Δs + stiffness (w − s),  s ← s + Δs     a second-order section
    l ← l + lag_rate (w − l)                             a slower lag
    z = direct w + lag_share l + (1 − direct − lag_share) s

    The defaults give `z = w`.
    """

    inertia: float = 0.0
    stiffness: float = 1.0
    lag_rate: float = 1.0
    direct: float = 1.0
    lag_share: float = 0.0


class Noise(NamedTuple):
    """The output is `y = z + d + v`. White noise is also added to `w`, before the poles.

    var v = rounding + h sensor
    var of the noise on w = h input + transient (ŵ − ŝ)²     no real response is quite linear
    d₁ ← persistence d₁ + white noise,  var d₁ = h disturbance
    d ← smoothing d + (1 − smoothing) d₁
    h ← 0.05 + 0.95 h (1 + reaction (e² / S − 1))            the volatility, as in GARCH(1, 1)
    h ← h + at_switch                                        at a switch

    `e` is the innovation, and `S` its variance.
    """

    sensor: float
    rounding: float = 0.0
    input: float = 0.0
    transient: float = 0.0
    disturbance: float = 0.0
    persistence: float = 1.0
    smoothing: float = 0.0
    reaction: float = 0.0
    at_switch: float = 0.0
    unsettled: float = 1.0  # the state's variance about a settled one, at a restart


class LevelProcess(NamedTuple):
    """How a new level `x` is drawn. It belongs to a class `c`, and lies near its mean `m[c]`.

    x ← m[c] + correlation (x − m[c]) + e,  m[c] ← m[c] + drift e,  e ~ N(0, class_variances[c])
    """

    variance: float  # of a novel level, about the one before it
    drift: float
    correlation: float
    mean_variance: float  # of each class's mean at first, or of a basis's coefficients
    class_variances: Floats  # empty under a basis


class Model(NamedTuple):
    tap_sums: Floats  # the running sum of the taps, which is their step response
    poles: Poles
    noise: Noise
    levels: LevelProcess

    @property
    def classes(self) -> int:
        return len(self.levels.class_variances)

    def with_levels_times(self, factor: float) -> "Model":
        """Returns the model that gives the same output from levels `factor` times as large."""
        levels, square = self.levels, factor * factor
        levels = levels._replace(
            variance=levels.variance * square,
            mean_variance=levels.mean_variance * square,
            class_variances=levels.class_variances * square,
        )
        return self._replace(tap_sums=self.tap_sums / factor, levels=levels)


class PathPrior(NamedTuple):
    """The prior on paths. The levels' classes follow a Markov chain."""

    novelty: float  # the probability that a level is novel
    transitions: Floats = np.zeros((1, 1))  # log probabilities, from the row to the column
    switch_cost: float = SWITCH_COST
    detecting: bool = False  # a switch is tried at every sample, and each level has its own noise
    refractory: float = 0.0  # the samples over which `REFRACTORY_COST` falls to 0
