"""Whether a fit deserves to be called "ok"."""

import math

import numpy as np

from ..estimate import Status
from ..inference.fit import TapFit
from ..inference.record import near
from ..inference.subspaces import Columns, Steps
from ..learning import Fit, unexplained_variance
from ..linalg import Floats, weighted_variance
from .response import Response

_EVIDENCE = 12.0  # nats by which the input must beat a model that has none
_RESPONSE_DOUBT = 0.2  # of the step response's peak
_INPUT_DOUBT = 0.4  # of the input's spread
_UNEXPLAINED = 0.15  # of the output's variance, beyond the noise
_FEWEST_LIVE = 50  # samples; one transient can look surer than it is
_OUTLIERS = 0.1  # of the samples


def verdict(
    fit: Fit, response: Response, u: Floats, u_std: Floats, live: bool
) -> tuple[Status, str]:
    """The status and its reason. The arrays cover the whole record."""
    subspace, weights = fit.record.subspace, fit.weights / fit.weights.sum()
    if isinstance(subspace, Columns) and _is_steady(fit, subspace):
        return "uncertain", "a steady input shows only the product of its amplitude and the gain"
    if not response.shows:
        return "uncertain", "the output shows no response to the input"
    if reason := _shortfall(fit):
        return "poor_fit", reason
    if fit.bayes_factor < _EVIDENCE:
        return "uncertain", "the output is explained as well with no input"
    if live and len(weights) < _FEWEST_LIVE:
        return "uncertain", "there are few samples yet"
    if response.truncated:
        return "uncertain", "the response does not die out"
    if response.step_std.max() > _RESPONSE_DOUBT * np.abs(np.cumsum(response.g)).max():
        return "uncertain", "the data leave the response in doubt"
    if weights @ (u_std > _INPUT_DOUBT * math.sqrt(weighted_variance(u, weights))) > 0.5:
        return "uncertain", "the data leave the input in doubt"
    return "ok", ""


def is_weak(fit: TapFit) -> bool:
    """Too poor, or too soon after the first switch, to change what a stream's levels mean."""
    subspace = fit.record.subspace
    early = isinstance(subspace, Steps) and not np.any(
        subspace.switches + subspace.n <= len(fit.record.y)
    )
    return early or bool(_shortfall(fit))


def _shortfall(fit: Fit) -> str:
    """What the model fails to explain, if anything."""
    subspace, weights = fit.record.subspace, fit.weights / fit.weights.sum()
    spread = weighted_variance(fit.simulated + fit.errors, weights)
    outliers = np.count_nonzero(fit.outliers)
    if unexplained_variance(fit) > _UNEXPLAINED * spread:
        return "much of the output does not follow from the input"
    if outliers > _OUTLIERS * fit.record.usable:
        return "over a tenth of the samples are outliers"
    if not isinstance(fit, TapFit):  # The pole form allows for what follows.
        return ""
    if outliers > 2 and isinstance(subspace, Steps):
        early = near(subspace.switches, len(weights), 0, subspace.n) & (weights > 0)
        if 3 * np.count_nonzero(fit.outliers & early) > np.count_nonzero(early):
            return "the samples after the switches do not follow the response"
    if fit.colour.lag_one > 0.5 and fit.colour.significant and fit.sigma2 > 1e-3 * spread:
        return "the residual is far from white"
    return ""


def _is_steady(fit: Fit, columns: Columns) -> bool:
    """Does filtering the input leave it in its own span, as it does sinusoids?

    A filter can then move between the response and the input. A start from rest tells the poles
    apart but not the zeros, so it helps only an input that is known up to its scale.
    """
    n, rows = columns.n, columns.matrix[:, columns.hidden :]
    if n == 1 or (rows.shape[1] == 1 and not rows[: n - 1].any() and not fit.record.context[0]):
        return False
    rows = rows[n - 1 :]
    if len(rows) < 4 * rows.shape[1]:  # Any few rows would pass.
        return False
    span = np.hstack((rows[:-2], rows[1:-1]))
    shifted = rows[2:] @ np.cos(np.arange(rows.shape[1]) ** 2)  # any mix of them all will do
    left = shifted - span @ np.linalg.lstsq(span, shifted)[0]
    return bool(left @ left <= 1e-14 * (shifted @ shifted))
