"""The state-space model, in standard units. docs/method.md gives its reasons.

The state is `[s, Δs, l, d₁, d | anchors | levels, newest first]`. Under a basis, its coefficients
take the place of the anchors and the levels.
"""

from typing import NamedTuple

from ..linalg import Floats

SECTION, SLOPE, LAG, SOURCE, DISTURBANCE = range(5)
DYNAMIC = 5  # states

# A *path* has one *move* for each sample. Given the path, the model is conditionally Gaussian.
CLASS = 7  # these bits hold 1 + the class of the level that starts here, or 0
NOVEL = 8  # that level was never seen, so its class's anchor is drawn anew
FAR = 16  # and it is far outside the range of the others
SPIKE = 32  # the sample says nothing of the state
JUMP = 64  # the output and every level move at once, by the same amount
RESTART = 128  # the sample does not follow on from the last; without it, a path starts at rest
SHOWN = 256  # in the beam: nobody marked the switch, which came a dead time before this sample

# The rare moves' negative log probabilities, in nats. A spike pays from about 4.5 σ on.
SPIKE_COST, NEXT_SPIKE_COST, JUMP_COST, SWITCH_COST, FAR_COST = 7.0, 1.0, 16.0, 28.0, 14.0
LONGEST_SPIKE, LATE_SPIKE_COST = 3, 11.0  # a run of more samples is likelier to be a change
REFRACTORY_COST = 20.0  # at once after a switch; it falls in a straight line
NOVEL_AGAIN = 0.3  # the least probability that one novel level follows another
FAR_VARIANCE = 1e3  # times that of a novel level
VOLATILITY_MEMORY = 0.95


class Poles(NamedTuple):
    """The response `z` to `w = taps ∗ u`. Its DC gain is 1, whatever the values.

    Δs ← inertia Δs + stiffness (w − s),  s ← s + Δs     a second-order section
    l ← l + lag_rate (w − l)                             a slower lag
    z = direct w + lag_share l + (1 − direct − lag_share) s
    """

    inertia: float = 0.0
    stiffness: float = 1.0
    lag_rate: float = 1.0
    direct: float = 1.0
    lag_share: float = 0.0


class Noise(NamedTuple):
    """`y = z + d + v`, and white noise enters with `w`. All but the rates are variances.

    var v = rounding + h sensor
    var of the noise on w = h input + transient (ŵ − ŝ)²     no real response is quite linear
    d₁ ← persistence d₁ + white noise,  var d₁ = h disturbance
    d ← smoothing d + (1 − smoothing) d₁
    h ← 0.05 + 0.95 h (1 + agility (e² / S − 1))             the volatility, as in GARCH(1, 1)
    h ← h + jolt at a switch
    """

    sensor: float
    rounding: float = 0.0
    input: float = 0.0
    transient: float = 0.0
    disturbance: float = 0.0
    persistence: float = 1.0
    smoothing: float = 0.0
    agility: float = 0.0
    jolt: float = 0.0
    unrest: float = 1.0  # of the state about a settled one, at a restart


class LevelProcess(NamedTuple):
    """Each level belongs to a class `c`, and lies near that class's anchor `a[c]`.

    x ← a[c] + correlation (x − a[c]) + e,  a[c] ← a[c] + creep e,  e ~ N(0, spreads[c])
    """

    variance: float  # of a level never seen, about the one before it
    creep: float
    correlation: float
    anchor_variance: float
    spreads: Floats  # (classes)


class Model(NamedTuple):
    steps: Floats  # the running sum of the taps
    poles: Poles
    noise: Noise
    levels: LevelProcess


class Chain(NamedTuple):
    """The prior on paths: the classes are a Markov chain."""

    transitions: Floats  # (classes, classes): log probabilities, from the row to the column
    novelty: float  # the probability that a level was never seen
    switch_cost: float = SWITCH_COST  # of one that nobody marked
    watchful: bool = (
        False  # such a switch is tried at every sample, and each level has its own noise
    )
    refractory: float = 0.0  # the samples after a switch for which another costs more
