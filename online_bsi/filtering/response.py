"""A model's noise-free output."""

import math

import numpy as np

from ..linalg import Floats
from .compiled import kernel
from .kalman import advanced, output
from .model import LAG, SECTION, SLOPE, Model, Poles
from .packing import Models, pack, unpacked


@kernel
def section(time: float, ringing: float) -> tuple[float, float]:
    """Returns the inertia and the stiffness of a second-order section.

    `time` is τ₁ + τ₂, and `ringing` is τ₁τ₂ / (τ₁ + τ₂)² = 1 / 4ζ², so it rings above 1/4.
    For the discrete poles p₁ and p₂, the results are `p₁ p₂` and `(1 − p₁)(1 − p₂)`.
    """
    root = math.sqrt(abs(1 - 4 * ringing))
    if ringing <= 0.25:
        slow, fast = -2 / (time * (1 + root)), -(1 + root) / (2 * time * ringing)
        return math.exp(slow + fast), math.expm1(slow) * math.expm1(fast)
    decay = -1 / (2 * time * ringing)
    # A frequency beyond Nyquist's would come back as a slow one.
    chord = 2 * math.sin(min(-root * decay, 3.0) / 2)
    return math.exp(2 * decay), math.expm1(decay) ** 2 + math.exp(decay) * chord * chord


def denominator(poles: Poles) -> Floats:
    """Returns the `a` for which the response is a polynomial over `1 − Σ a[i] q^(−1−i)`."""
    of_section = [1.0, poles.stiffness - 1 - poles.inertia, poles.inertia]
    return np.asarray(-np.convolve(of_section, [1.0, poles.lag_rate - 1])[1:])


def decay_length(poles: Poles, tolerance: float) -> float:
    """Returns the samples until every mode has fallen below `tolerance` of a step."""
    half = (1 + poles.inertia - poles.stiffness) / 2
    radius = max(abs(half) + math.sqrt(max(half * half - poles.inertia, 0.0)), poles.inertia**0.5)
    modes = ((radius, 2.0), (1 - poles.lag_rate, abs(poles.lag_share)))
    return max(
        math.log(tolerance / max(share, tolerance)) / math.log(min(max(pole, 0.01), 1 - 1e-12))
        for pole, share in modes
    )


def respond(model: Model, u: Floats) -> Floats:
    """Returns the output for the input `u`, from rest."""
    taps = model.tap_sums.copy()
    taps[1:] -= model.tap_sums[:-1]
    signal = np.convolve(u, taps)[: len(u)]
    _through_poles(pack(model), model.classes, signal)
    return signal


def impulse_responses(models: Models, length: int) -> Floats:
    """Returns them as (length, models)."""
    sums, signals = models.tap_sums[:length].T, np.zeros((len(models), length))
    signals[:, : sums.shape[1]] = sums
    signals[:, 1 : sums.shape[1]] -= sums[:, :-1]
    for packed, signal in zip(models.packed.T.copy(), signals, strict=True):
        _through_poles(packed, models.classes, signal)
    return signals.T


@kernel
def _through_poles(packed: Floats, classes: int, signal: Floats) -> None:
    model, x = unpacked(packed, classes), (0.0, 0.0, 0.0, 0.0, 0.0)
    for t in range(len(signal)):
        x = advanced(model, x, signal[t])
        signal[t] = output(model, x, signal[t])


def free_responses(model: Model, length: int) -> Floats:
    """Returns the four signals that an earlier input and the poles' states can leave behind."""
    free = np.empty((4, length))
    free[0] = 1 - respond(model, np.ones(length))
    _decay_from_ones(pack(model), model.classes, free[1:])
    return free


@kernel
def _decay_from_ones(packed: Floats, classes: int, free: Floats) -> None:
    model, x = unpacked(packed, classes), (1.0, 1.0, 1.0, 0.0, 0.0)
    for t in range(free.shape[1]):
        free[0, t], free[1, t], free[2, t] = x[SECTION], x[SLOPE], model.poles.lag_share * x[LAG]
        x = advanced(model, x, 0.0)
