"""A model's noise-free output."""

import math

import numpy as np

from ..linalg import Floats
from .compiled import kernel
from .kalman import advanced, output
from .model import LAG, SECTION, SLOPE, Model, Poles
from .passes import SCALARS, unpacked
from .smoother import pack


def denominator(poles: Poles) -> Floats:
    """The `a` for which the response is a polynomial over `1 − Σ a[i] q^(−1−i)`."""
    section = [1.0, poles.stiffness - 1 - poles.inertia, poles.inertia]
    return np.asarray(-np.convolve(section, [1.0, poles.lag_rate - 1])[1:])


def decay_length(poles: Poles, tolerance: float) -> float:
    """The samples until every mode has fallen below `tolerance` of a step."""
    half = (1 + poles.inertia - poles.stiffness) / 2
    radius = max(abs(half) + math.sqrt(max(half * half - poles.inertia, 0.0)), poles.inertia**0.5)
    modes = ((radius, 2.0), (1 - poles.lag_rate, abs(poles.lag_share)))
    return max(
        math.log(tolerance / max(share, tolerance)) / math.log(min(max(pole, 0.01), 1 - 1e-12))
        for pole, share in modes
    )


def respond(model: Model, u: Floats) -> Floats:
    """From rest."""
    taps = model.steps.copy()
    taps[1:] -= model.steps[:-1]
    signal = np.convolve(u, taps)[: len(u)]
    _through_poles(pack(model), len(model.levels.spreads), signal)
    return signal


def impulse_responses(packed: Floats, classes: int, length: int) -> Floats:
    """(length, models), for a column of `packed` each."""
    steps = packed[SCALARS + classes :][:length].T
    signals = np.zeros((len(steps), length))
    signals[:, : steps.shape[1]] = steps
    signals[:, 1 : steps.shape[1]] -= steps[:, :-1]
    for model, signal in zip(packed.T.copy(), signals, strict=True):
        _through_poles(model, classes, signal)
    return signals.T


@kernel
def _through_poles(packed: Floats, classes: int, signal: Floats) -> None:
    model, x = unpacked(packed, classes), (0.0, 0.0, 0.0, 0.0, 0.0)
    for t in range(len(signal)):
        x = advanced(model, x, signal[t])
        signal[t] = output(model, x, signal[t])


def free_responses(model: Model, length: int) -> Floats:
    """(4, length): what an earlier input, and the poles' own states, can leave in the output."""
    free = np.empty((4, length))
    free[0] = 1 - respond(model, np.ones(length))
    _ring_down(pack(model), len(model.levels.spreads), free[1:])
    return free


@kernel
def _ring_down(packed: Floats, classes: int, free: Floats) -> None:
    model, x = unpacked(packed, classes), (1.0, 1.0, 1.0, 0.0, 0.0)
    for t in range(free.shape[1]):
        free[0, t], free[1, t], free[2, t] = x[SECTION], x[SLOPE], model.poles.lag_share * x[LAG]
        x = advanced(model, x, 0.0)
