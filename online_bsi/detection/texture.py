"""Two things that the model cannot tell, and which a signal's whole past can.

- Whether the sensor is prompt. Between an appliance's steps, a slow lookout explains its drift
  better, and then reads the next step as a huge input: 14 of 16 meters left their range so.
- How large a prompt step must be to count. Power wanders, so nearly every wiggle is significant.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..inference.screening import running_median
from ..linalg import Floats

BLOCK = 100  # samples
_REMEMBERED_BLOCKS = 512
_SUDDEN = 0.7  # of a block's range; the meters have 0.8 or more
_MATERIAL = 0.3  # of the typical lasting step
_CLEARLY_NO_NOISE = 10.0  # times the rms of the signal's spikes and noise


@dataclass
class Texture:
    """What a signal is like, block by block. It does not depend on any switch that was found."""

    medians: Floats = field(default_factory=lambda: np.zeros(0))
    roughness: Floats = field(default_factory=lambda: np.zeros(0))  # rms about a running median
    ranges: Floats = field(default_factory=lambda: np.zeros(0))
    jumps: Floats = field(default_factory=lambda: np.zeros(0))  # the most in two samples
    keen: bool = False  # a clean step counts however large the others are

    def extended(self, y: Floats, seen: int = 0, keep: int = _REMEMBERED_BLOCKS) -> "Texture":
        """`y` has no missing sample. Its first `seen` only show a jump at the block's edge."""
        if len(y) < seen + 5:
            return self
        smooth, new = running_median(y), []
        for start in range(seen, len(y) - 4, BLOCK):
            part, near = slice(start, start + BLOCK), smooth[max(start - 3, 0) : start + BLOCK]
            departure = np.sort(np.abs(y[part] - smooth[part]))
            count = len(departure)
            roughness = _rms(departure)
            # Noise widens the range by more than it does the jump.
            jump = np.abs(near[2:] - near[:-2]).max() + departure[3 * count // 4]
            new.append((np.sort(y[part])[count // 2], roughness, near.max() - near.min(), jump))
        old = (self.medians, self.roughness, self.ranges, self.jumps)
        pairs = zip(old, np.array(new).T, strict=True)
        medians, roughnesses, ranges, jumps = (np.concatenate(pair)[-keep:] for pair in pairs)
        return Texture(medians, roughnesses, ranges, jumps, self.keen)

    @property
    def abrupt(self) -> bool:
        """Do its large changes mostly happen within two samples?"""
        widest = np.argsort(self.ranges, kind="stable")[-12:]
        widest = widest[self.ranges[widest] > 0]
        if not len(widest):
            return True
        ranges = self.ranges[widest]
        weights = (np.minimum(ranges / ranges[-2:][0], 4.0)) ** 2  # one glitch must not decide
        return bool(weights @ (self.jumps[widest] / ranges) >= _SUDDEN * weights.sum())

    @property
    def base(self) -> float:
        return float(self.medians.min()) if len(self.medians) else 0.0

    @property
    def material_step(self) -> float:
        sizes = np.sort(np.abs(np.diff(self.medians)))
        if not sizes.any():
            return 0.0
        # The cube root lets neither the many small drifts nor one huge load set the scale.
        weights = np.cumsum(np.cbrt(sizes))
        typical = float(sizes[np.searchsorted(weights, weights[-1] / 2)])
        return min(_MATERIAL * typical, _CLEARLY_NO_NOISE * _rms(self.roughness))


def _rms(values: Floats) -> float:
    return math.hypot(*values.tolist()) / math.sqrt(len(values))
