"""Detection for signals that answer at once, as a power meter does.

Appliances are not linear and their noise is not Gaussian, so nearly every wiggle is statistically
significant. A step must also be material, and the start-up that follows it is no event.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..inference.record import Units
from ..inference.screening import despiked, running_median, wild_limit
from ..linalg import Floats
from .question import Question
from .segmentation import SIGNIFICANT, Bar, Segmentation

BLOCK = 100  # samples
SETTLED_SHARE = 1 / 3  # of a material step: what must be left of one once the response is known
_REMEMBERED_BLOCKS = 512
_MATERIAL = 0.3  # of the typical lasting step
_CLEARLY_NO_NOISE = 10.0  # times the rms of the signal's spikes and noise
_BRIEFEST = 5  # samples for which a step that is just material must last
_SHORT = 150  # samples
_INRUSH, _SETTLING = 12, 50  # samples


@dataclass
class Texture:
    """What a signal is like, block by block. It does not depend on any switch that was found."""

    medians: Floats = field(default_factory=lambda: np.zeros(0))
    roughness: Floats = field(default_factory=lambda: np.zeros(0))  # rms about a running median
    ranges: Floats = field(default_factory=lambda: np.zeros(0))
    jumps: Floats = field(default_factory=lambda: np.zeros(0))  # the most in two samples

    def extended(self, y: Floats, seen: int = 0, keep: int = _REMEMBERED_BLOCKS) -> "Texture":
        """`y` has no missing sample. Its first `seen` only show a jump at the block's edge."""
        if len(y) < seen + 5:
            return self
        smooth, new = running_median(y), []
        for start in range(seen, len(y) - 4, BLOCK):
            part, near = slice(start, start + BLOCK), smooth[max(start - 3, 0) : start + BLOCK]
            departure = np.sort(np.abs(y[part] - smooth[part]))
            count = len(departure)
            roughness = math.hypot(*departure.tolist()) / math.sqrt(count)
            # Noise widens the range by more than it does the jump.
            jump = np.abs(near[2:] - near[:-2]).max() + departure[3 * count // 4]
            new.append((np.sort(y[part])[count // 2], roughness, near.max() - near.min(), jump))
        old = (self.medians, self.roughness, self.ranges, self.jumps)
        pairs = zip(old, np.array(new).T, strict=True)
        return Texture(*(np.concatenate(pair)[-keep:] for pair in pairs))

    @property
    def abrupt(self) -> bool:
        """Do its large changes mostly happen within two samples?"""
        widest = np.argsort(self.ranges, kind="stable")[-12:]
        widest = widest[self.ranges[widest] > 0]
        if not len(widest):
            return True
        ranges = self.ranges[widest]
        weights = (np.minimum(ranges / ranges[-2:][0], 4.0)) ** 2  # one glitch must not decide
        return bool(weights @ (self.jumps[widest] / ranges) >= 0.6 * weights.sum())

    @property
    def spread(self) -> float:
        return float(np.ptp(self.medians)) if len(self.medians) else 0.0

    @property
    def material_step(self) -> float:
        sizes = np.sort(np.abs(np.diff(self.medians)))
        if not sizes.any():
            return 0.0
        # The cube root lets neither the many small drifts nor one huge load set the scale.
        weights = np.cumsum(np.cbrt(sizes))
        typical = float(sizes[np.searchsorted(weights, weights[-1] / 2)])
        roughness = math.hypot(*self.roughness.tolist()) / math.sqrt(len(self.roughness))
        return min(_MATERIAL * typical, _CLEARLY_NO_NOISE * roughness)


def abrupt_switches(question: Question, least_step: float) -> list[int]:
    y, weights = question.filled()
    units = Units.of(y[weights > 0], at_rest=False)
    z = units.standardised(y)
    limit, bar = _noise(z[weights > 0], least_step / units.scale)
    z = despiked(z, limit)
    segmentation = Segmentation(z, question.first, weights, np.ones(1), np.ones((1, len(z))))
    found = segmentation.improved(question.fixed, [], question.earliest, bar)
    return _without_transients(z, question.first, question.fixed, found, bar)


def _noise(z: Floats, least_step: float) -> tuple[float, Bar]:
    """The largest departure that is no spike, and the bar for a switch."""
    changes, flicker = np.abs(np.diff(z)), np.abs(z - running_median(z))
    quantum = float(changes[changes > 1e-9].min(initial=np.inf))
    if not np.any((flicker > 1e-9) & (flicker < 1.01 * quantum)):
        quantum = 0.0  # the smallest change is a true step, not the sensor's resolution
    near, far = _variogram(z, 1, quantum), _variogram(z, 8, quantum)
    # The autoregression with this variogram; its mean over many samples is noisier than white's.
    poles = np.linspace(0.0, 0.95, 20)
    pole = float(np.interp(far / near, (1 - poles**8) / (1 - poles), poles))
    variance = near / (1 - pole)
    step = max(least_step, 1.5 * quantum)
    gain = SIGNIFICANT * variance * (1 + pole) / (1 - pole)
    gain *= 1 + (_SHORT / len(z)) ** 2  # and from few samples, that is itself in doubt
    if step * step > 0.5 * variance:  # A restless load must not hide every step of the others.
        gain = min(gain, SIGNIFICANT * variance)
    else:  # No load is known yet, and white noise may hide a slower kind.
        step = max(step, 5.5 * math.sqrt(max(_variogram(z, 16, quantum) - 1.1 * near, 0.0)))
    return wild_limit(variance, quantum), Bar(max(gain, _BRIEFEST * step * step), step, 6)


def _variogram(z: Floats, lag: int, quantum: float) -> float:
    """Half the mean square of the differences that are not steps."""
    sizes = np.abs(z[lag:] - z[:-lag])
    ordinary = (
        sizes[sizes <= max(5 * float(np.median(sizes)), 1.01 * quantum)] if len(sizes) else sizes
    )
    return max(float(ordinary @ ordinary) / max(2 * len(ordinary), 1), 1e-12)


def _without_transients(
    z: Floats, first: int, fixed: list[int], found: list[int], bar: Bar
) -> list[int]:
    """`found`, less each switch that only ends the start-up of the one before it."""
    instants = [first, *sorted({*fixed, *found}), first + len(z)]

    def level(place: int) -> float:
        return float(np.median(z[instants[place] - first : instants[place + 1] - first]))

    def is_gradual(at: int, fall: float) -> bool:
        around = z[max(at - first - 2, 0) : at - first + 2]
        return bool(around[0] - around[-1] < 0.6 * fall)

    place = 2
    while place < len(instants) - 1:
        before, during, after = level(place - 2), level(place - 1), level(place)
        lasted, step, net = instants[place] - instants[place - 1], during - before, after - before
        overshoot = step > 0 and bar.step <= net < step
        transient = (
            (lasted <= 4 and abs(net) >= bar.step and net * step > 0)
            or (overshoot and lasted <= _INRUSH)
            or (overshoot and lasted <= _SETTLING and is_gradual(instants[place], during - after))
        )
        if transient and instants[place] not in fixed:
            del instants[place]
        elif transient and lasted <= 4 and instants[place - 1] not in fixed:
            del instants[place - 1]  # the same switch, marked a little late
        else:
            place += 1
    return [at for at in instants[1:-1] if at not in fixed]
