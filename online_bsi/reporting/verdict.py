"""Whether a fit deserves to be called "ok"."""

import math

import numpy as np

from ..estimate import Status
from ..inference.fit import Fit
from ..inference.subspaces import Columns
from ..linalg import Floats, lagged
from .response import Response

_EVIDENCE = 12.0  # nats by which the input must beat a model that has none
_UNEXPLAINED = 0.15  # of the output's variance, beyond the noise
_OUTLIERS = 0.1  # of the samples
_RESPONSE_DOUBT = 0.2  # of the step response's peak
_INPUT_DOUBT = 0.4  # of the input's spread


def verdict(fit: Fit, response: Response, u: Floats, u_std: Floats) -> tuple[Status, str]:
    """The status and its reason. The arrays cover the whole record, in standard units."""
    rows = fit.regression.rows
    weights = rows.weights / rows.weights.sum()
    if isinstance(fit.record.subspace, Columns) and not _excites(fit):
        return "uncertain", "a steady input shows only the product of its amplitude and the gain"
    if fit.void:
        return "uncertain", "the output shows no response to the input"

    spread = _variance(rows.y, weights)
    unexplained = fit.misfit - fit.posterior.hyper.sigma2
    if unexplained > _UNEXPLAINED * spread:
        return "poor_fit", "much of the output does not follow from the input"
    if np.count_nonzero(fit.outliers) > _OUTLIERS * rows.count:
        return "poor_fit", "over a tenth of the samples are outliers"
    if fit.autocorrelation[0] > 0.5 and fit.coloured and fit.posterior.hyper.sigma2 > 1e-3 * spread:
        return "poor_fit", "the residual is far from white"

    if fit.evidence < _EVIDENCE:
        return "uncertain", "the output is explained as well with no input"
    if fit.stabilised or response.truncated:
        return "uncertain", "the response does not die out"
    if response.step_std.max() > _RESPONSE_DOUBT * np.abs(np.cumsum(response.g)).max():
        return "uncertain", "the data leave the response in doubt"
    if weights @ (u_std > _INPUT_DOUBT * math.sqrt(_variance(u, weights))) > 0.5:
        return "uncertain", "the data leave the input in doubt"
    return "ok", ""


def _variance(values: Floats, weights: Floats) -> float:
    return float(weights @ (values - weights @ values) ** 2)


def _excites(fit: Fit) -> bool:
    """Sinusoids in steady state do not: all their shifts span two dimensions each."""
    subspace = fit.record.subspace
    x = fit.posterior.levels.x.copy()
    x[: subspace.hidden] = 0.0
    counted = fit.regression.rows.weights > 0
    if subspace.hidden:
        counted[: subspace.n - 1] = False
    shifts = lagged(subspace.expand(x), subspace.n)[counted]
    energies = np.linalg.eigvalsh(shifts.T @ shifts)
    rank = np.count_nonzero(energies > 1e-10 * energies[-1])
    return bool(rank >= min(subspace.n, 2 * (len(x) - subspace.hidden) + 2))
