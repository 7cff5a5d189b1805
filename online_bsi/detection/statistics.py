"""Two things that the model cannot tell, and that statistics of a signal's whole past can.

- Whether the sensor is prompt. Between an appliance's steps, a slow model explains its drift
  better, and then reads the next step as a huge input.
- How large a prompt sensor's step must be to count. Power wanders, so nearly every wiggle is
  statistically significant.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..linalg import Floats
from ..signals import changes, running_median

BLOCK = 100  # samples
_REMEMBERED_BLOCKS = 512
_SUDDEN = 0.7  # of a block's range, within two samples; measured meters have 0.8 or more
_MATERIAL = 0.3  # of the typical lasting step
_CLEARLY_NO_NOISE = 10.0  # times the rms of the signal's spikes and noise


@dataclass(frozen=True)
class SignalStatistics:
    """Each array has a number for each block. None depends on the switches that were found."""

    medians: Floats = field(default_factory=lambda: np.zeros(0))
    roughness: Floats = field(default_factory=lambda: np.zeros(0))  # rms about a running median
    ranges: Floats = field(default_factory=lambda: np.zeros(0))
    jumps: Floats = field(default_factory=lambda: np.zeros(0))  # the largest change in two samples

    def extended(
        self, y: Floats, seen: int = 0, keep: int = _REMEMBERED_BLOCKS
    ) -> "SignalStatistics":
        """Adds the blocks of `y`, which has no holes. Its first `seen` samples are already in."""
        if len(y) < seen + 5:
            return self
        smooth, new = running_median(y), []
        for start in range(seen, len(y) - 4, BLOCK):
            block, around = slice(start, start + BLOCK), smooth[max(start - 3, 0) : start + BLOCK]
            deviations = np.sort(np.abs(y[block] - smooth[block]))
            count = len(deviations)
            # Noise widens the range by more than it does the jump, so it is added to the jump.
            jump = np.abs(around[2:] - around[:-2]).max() + deviations[3 * count // 4]
            new.append((np.sort(y[block])[count // 2], _rms(deviations), np.ptp(around), jump))
        old = (self.medians, self.roughness, self.ranges, self.jumps)
        pairs = zip(old, np.array(new).T, strict=True)
        return SignalStatistics(*(np.concatenate(pair)[-keep:] for pair in pairs))

    @property
    def is_abrupt(self) -> bool:
        """True if the signal's largest changes mostly happen within two samples."""
        widest = np.argsort(self.ranges, kind="stable")[-12:]
        widest = widest[self.ranges[widest] > 0]
        if not len(widest):
            return True
        ranges = self.ranges[widest]
        weights = np.minimum(ranges / ranges[-2:][0], 4.0) ** 2  # One glitch must not decide.
        return bool(weights @ (self.jumps[widest] / ranges) >= _SUDDEN * weights.sum())

    @property
    def base(self) -> float:
        """The signal's level with everything off."""
        return float(self.medians.min()) if len(self.medians) else 0.0

    @property
    def material_step(self) -> float:
        """The least step of a prompt sensor that is worth an event."""
        sizes = np.sort(np.abs(np.diff(self.medians)))
        if not sizes.any():
            return 0.0
        # The cube root lets neither the many small drifts nor one huge load set the scale.
        weights = np.cumsum(np.cbrt(sizes))
        typical = float(sizes[np.searchsorted(weights, weights[-1] / 2)])
        return min(_MATERIAL * typical, _CLEARLY_NO_NOISE * _rms(self.roughness))


def flicker(z: Floats) -> float:
    """Returns a standardised signal's resolution if it flickers by that much, and otherwise 0."""
    least = float(changes(z).min(initial=np.inf))
    if len(z) < 5 or least == np.inf:
        return 0.0
    deviations = np.abs(z - running_median(z))
    return least if np.any((deviations > 1e-9) & (deviations < 1.01 * least)) else 0.0


def _rms(values: Floats) -> float:
    return math.hypot(*values.tolist()) / math.sqrt(len(values))
