"""Bounds a mode that is too slow for any level to show. It is no part of the fitted response.

Its gain is one more coefficient in a regression that the filter has whitened. The other regressors
are what could pass for it: its own first state, and a change in the section or in the delay.
"""

import math

import numpy as np

from ...filtering.model import Poles
from ...filtering.response import respond
from ...linalg import Floats, inverse_and_logdet
from ..fit import SlowMode
from .objective import Candidate
from .parameters import AT, PRIORS

_SLOWER = 10.0  # its time constant over the longest level
_NUDGE = 1e-3
_NUDGED = [AT.time, AT.ringing, AT.delay]


def slow_mode_of(candidate: Candidate, u: Floats, longest: int, gain_std: float) -> SlowMode:
    """`gain_std` is the prior standard deviation of its gain, and `longest` a level's length."""
    hyper, model, steps = candidate.hyper, candidate.model, u - u[0]
    rate = -math.expm1(-1 / (_SLOWER * longest))
    slow = model._replace(poles=Poles(lag_rate=rate, direct=0.0, lag_share=1.0))
    rows = hyper.values + _NUDGE * np.eye(len(hyper.values))[_NUDGED]
    nudged, output = hyper.models(candidate.problem.setting, rows), respond(model, steps)
    regressors = [respond(slow, steps), respond(slow, np.ones(len(u)))]
    regressors += [(respond(nudged[k], steps) - output) / _NUDGE for k in range(len(rows))]

    prior_std = np.array([gain_std, gain_std * u.std(), *(PRIORS[k].std for k in _NUDGED)])
    # Levels that wander would soak up the mode, so they may wander no more than is usual.
    values = hyper.values.copy()
    values[AT.drift] = min(values[AT.drift], PRIORS.drift.mean)
    whitened = candidate.problem.filter(hyper, candidate.path, values[None]).whitened(
        np.column_stack(regressors) * prior_std
    )
    # The last whitened column is the innovations, which are what the regressors must explain.
    gram = whitened.T @ whitened / candidate.problem.caution
    covariance = inverse_and_logdet(gram[:-1, :-1] + np.eye(len(prior_std)))[0]
    mean = float(covariance[0] @ gram[:-1, -1])
    return SlowMode(gain_std * mean, gain_std * math.sqrt(covariance[0, 0]))
