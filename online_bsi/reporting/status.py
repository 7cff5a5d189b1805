"""Decides whether a fit is "ok", "uncertain" or a "poor_fit", and says why."""

import math

import numpy as np

from ..estimate import Status
from ..learning.fit import Fit
from ..linalg import Floats, weighted_variance
from ..paper.record import Record
from ..signals import near
from .response import Response

_LEAST_BAYES_FACTOR = 12.0  # nats; noise with random switches can gain several by chance
_MOST_RESPONSE_DOUBT = 0.2  # of the step response's peak
_MOST_INPUT_DOUBT = 0.4  # of the input's spread
MOST_UNEXPLAINED = 0.15  # of the output's variance, beyond the noise
MOST_OUTLIERS = 0.1  # of the samples
FEWEST_LIVE = 50  # samples; one transient can look surer than it is

# Each reason says what is wrong, and then what the user can do.
_STEADY = "a steady input shows only the product of its amplitude and the gain; add a step"
_NO_SWITCH = "the input has not switched, so no response can be seen; mark or make a switch"
_NO_RESPONSE = "the output shows no response to the input; check the switches, or use larger steps"
_NO_EVIDENCE = "the output is explained as well with no input; record more or larger steps"
FEW_SAMPLES = "there are few samples yet; wait for more"
_ENDLESS = "the response does not die out; raise n, or sample less often"
_SLOW_MODE = "a slower response is showing; hold one level until the output settles"
_RESPONSE_IN_DOUBT = "the data leave the response in doubt; record more steps, or longer ones"
_INPUT_IN_DOUBT = "the data leave the input in doubt; use larger steps, or hold them for longer"
_UNEXPLAINED = "much of the output does not follow from the input; look for unmarked switches"
OUTLIERS = "over a tenth of the samples are outliers; check the sensor and its wiring"
_WRONG_START = "the samples after the switches do not follow the response; check their timing"
_COLOURED = "the residual is far from white; raise n, or look for unmarked switches"


def status_of(
    fit: Fit, response: Response, u: Floats, u_std: Floats, live: bool
) -> tuple[Status, str]:
    """Returns the status and its reason. The arrays cover the whole record."""
    weights = fit.weights / fit.weights.sum()
    if _is_steady(fit.record):
        return "uncertain", _STEADY
    if fit.record.subspace.stepwise and not fit.record.longest_level:
        return "uncertain", _NO_SWITCH
    if not fit.posterior.shows:
        return "uncertain", _NO_RESPONSE
    if reason := _misfit(fit, weights):
        return "poor_fit", reason
    if fit.bayes_factor < _LEAST_BAYES_FACTOR:
        return "uncertain", _NO_EVIDENCE
    if live and len(weights) < FEWEST_LIVE:
        return "uncertain", FEW_SAMPLES
    if fit.posterior.cut_short:
        return "uncertain", _ENDLESS
    if fit.posterior.slow_mode.shows:
        return "uncertain", _SLOW_MODE
    if response.step_std.max() > _MOST_RESPONSE_DOUBT * np.abs(np.cumsum(response.g)).max():
        return "uncertain", _RESPONSE_IN_DOUBT
    if weights @ (u_std > _MOST_INPUT_DOUBT * math.sqrt(weighted_variance(u, weights))) > 0.5:
        return "uncertain", _INPUT_IN_DOUBT
    return "ok", ""


def _misfit(fit: Fit, weights: Floats) -> str:
    """Says what the model fails to explain, if anything."""
    record, outliers = fit.record, np.count_nonzero(fit.outliers)
    spread = weighted_variance(np.nan_to_num(record.units.standardised(record.y)), weights)
    if fit.unexplained_variance > MOST_UNEXPLAINED * spread:
        return _UNEXPLAINED
    if outliers > MOST_OUTLIERS * record.usable:
        return OUTLIERS
    if fit.allows_model_error:
        return ""
    # The rest would make the error bars too narrow, where those assume that the model is exact.
    early = near(record.subspace.starts[1:], len(weights), 0, record.subspace.n) & (weights > 0)
    if outliers > 2 and 3 * np.count_nonzero(fit.outliers & early) > np.count_nonzero(early):
        return _WRONG_START
    coloured = fit.whiteness.lag_one > 0.5 and not fit.whiteness.passed
    return _COLOURED if coloured and fit.noise_variance > 1e-3 * spread else ""


def _is_steady(record: Record) -> bool:
    """True if filtering the input leaves it in its own basis, as it does sinusoids.

    A filter can then move between the response and the input. A start from rest tells the poles
    apart but not the zeros, so it helps only an input that is known up to its scale.
    """
    n, rows = record.subspace.n, record.subspace.basis
    if not rows.size or n == 1:
        return False
    if rows.shape[1] == 1 and not rows[: n - 1].any() and not record.lead_in[0]:
        return False
    rows = rows[n - 1 :]
    if len(rows) < 4 * rows.shape[1]:  # Any few rows would pass.
        return False
    span = np.hstack((rows[:-2], rows[1:-1]))
    shifted = rows[2:] @ np.cos(
        np.arange(rows.shape[1]) ** 2
    )  # Any mix of all the columns will do.
    left = shifted - span @ np.linalg.lstsq(span, shifted)[0]
    return bool(left @ left <= 1e-14 * (shifted @ shifted))
