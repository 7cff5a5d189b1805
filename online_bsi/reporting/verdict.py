"""Whether a fit deserves to be called "ok"."""

import math

import numpy as np

from ..estimate import Status
from ..inference.fit import Fit
from ..inference.subspaces import Columns
from ..linalg import Floats, weighted_variance
from .response import Response

_EVIDENCE = 12.0  # nats by which the input must beat a model that has none
_RESPONSE_DOUBT = 0.2  # of the step response's peak
_INPUT_DOUBT = 0.4  # of the input's spread


def verdict(fit: Fit, response: Response, u: Floats, u_std: Floats) -> tuple[Status, str]:
    """The status and its reason. The arrays cover the whole record, in standard units."""
    rows, subspace = fit.regression.rows, fit.record.subspace
    weights = rows.weights / rows.weights.sum()
    if isinstance(subspace, Columns) and _is_steady(fit, subspace):
        return "uncertain", "a steady input shows only the product of its amplitude and the gain"
    if fit.void:
        return "uncertain", "the output shows no response to the input"
    if fit.shortfall:
        return "poor_fit", fit.shortfall
    if fit.evidence < _EVIDENCE:
        return "uncertain", "the output is explained as well with no input"
    if fit.stabilised or response.truncated:
        return "uncertain", "the response does not die out"
    if response.step_std.max() > _RESPONSE_DOUBT * np.abs(np.cumsum(response.g)).max():
        return "uncertain", "the data leave the response in doubt"
    if weights @ (u_std > _INPUT_DOUBT * math.sqrt(weighted_variance(u, weights))) > 0.5:
        return "uncertain", "the data leave the input in doubt"
    return "ok", ""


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
