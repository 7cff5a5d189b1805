"""A model's noise-free output."""

import math

import numpy as np

from ..linalg import Floats, all_pole_filter
from .model import Model, Poles


def section_coefficients(poles: Poles) -> Floats:
    """The `a` of `s[t] = a₁ s[t−1] + a₂ s[t−2] + stiffness w[t]`."""
    return np.array([1 + poles.inertia - poles.stiffness, -poles.inertia])


def denominator(poles: Poles) -> Floats:
    """The `a` for which the response is a polynomial over `1 − Σ a[i] q^(−1−i)`."""
    product = np.convolve(np.append(1.0, -section_coefficients(poles)), [1.0, poles.lag_rate - 1])
    return np.asarray(-product[1:])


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
    poles = model.poles
    w = np.convolve(u, np.diff(model.steps, prepend=0.0))[: len(u)]
    section = all_pole_filter(section_coefficients(poles), poles.stiffness * w)
    lag = all_pole_filter(np.array([1 - poles.lag_rate]), poles.lag_rate * w)
    return section + poles.direct * (w - section) + poles.lag_share * (lag - section)


def free_responses(model: Model, length: int) -> Floats:
    """(length, 4): what an earlier input, and the poles' own states, can leave in the output."""
    impulse = np.eye(1, length)[0]
    ringing = all_pole_filter(section_coefficients(model.poles), impulse)
    lag = model.poles.lag_share * (1 - model.poles.lag_rate) ** np.arange(length)
    earlier = 1 - respond(model, np.ones(length))
    return np.column_stack((earlier, ringing, np.diff(ringing, prepend=0.0), lag))
