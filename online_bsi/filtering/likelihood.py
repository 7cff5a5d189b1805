"""The likelihood, its score and Fisher's information, from the filter's innovations."""

import math

import numpy as np

from ..linalg import Floats
from .compiled import kernel
from .lanes import LANES
from .smoother import PathFilter

NUDGE = 1e-5  # the step of the finite differences
# Transient noise is coloured noise too. It costs these nats for each sample, times its variance.
_TRANSIENT_COST = 0.25


def log_likelihoods(filter_: PathFilter) -> Floats:
    """Returns `−½ Σ (log S + e² / S)` less the transients' cost, by model. A failure gives −∞."""
    return _log_likelihoods(innovation_sums(filter_))


def innovation_sums(filter_: PathFilter) -> Floats:
    """Returns the sums of `e² / S`, `log S` and the transient noise's variance, as (3, models)."""
    sums = np.empty((3, filter_.count))
    _sum_errors(filter_.packed_innovations(), sums)
    return sums


def _log_likelihoods(sums: Floats) -> Floats:
    return np.asarray(np.fmax(-np.dot((0.5, 0.5, _TRANSIENT_COST), sums), -np.inf))


def score_and_information(filter_: PathFilter) -> tuple[float, Floats, Floats]:
    """Returns the first model's log likelihood, score and information.

    Each of the other models must be a `NUDGE` from it, in one parameter.

    score = Σ −e ∂e / S + ½ (e² / S − 1) ∂S / S,  information = Σ ∂e ∂eᵀ / S + ½ ∂S ∂Sᵀ / S²
    """
    errors, sums = filter_.packed_innovations(), np.empty((3, 1))
    rows = np.empty((3 * errors.shape[2], len(errors) * LANES))
    _sum_errors(errors, sums)
    _differentiate(errors, rows)
    gram = (rows.T @ rows)[: filter_.count, : filter_.count]
    return _log_likelihoods(sums).item(), gram[0, 1:], gram[1:, 1:]


@kernel
def _sum_errors(errors: Floats, sums: Floats) -> None:
    for model in range(sums.shape[1]):
        group, lane = errors[model // LANES], model % LANES
        squares, logs, transients, product = 0.0, 0.0, 0.0, 1.0
        for t in range(group.shape[1]):
            innovation, variance = group[0, t, lane], group[1, t, lane]
            squares, transients = squares + innovation**2 / variance, transients + group[2, t, lane]
            product *= variance  # This spares a logarithm for each sample.
            if not 1e-100 < product < 1e100:
                logs, product = logs + math.log(product), 1.0
        sums[0, model], sums[2, model] = squares, transients
        sums[1, model] = logs + math.log(product) if product > 0 and logs > -math.inf else math.nan


@kernel
def _differentiate(errors: Floats, rows: Floats) -> None:
    """Fills three rows for each sample, each with a residual and then its slopes."""
    for t in range(errors.shape[2]):
        innovation, variance = errors[0, 0, t, 0], errors[0, 1, t, 0]
        transient, std = errors[0, 2, t, 0] + 1e-300, math.sqrt(variance)
        root = math.sqrt(2 * _TRANSIENT_COST * transient)  # whose square is twice the cost
        surprise = innovation / std
        weights = 1 / std, 1 / (math.sqrt(2) * variance), _TRANSIENT_COST / max(root, 1e-6)
        residuals = -surprise, (surprise * surprise - 1) / math.sqrt(2), -root
        for kind in range(3):
            first, weight = errors[0, kind, t, 0], weights[kind] / NUDGE
            for group in range(len(errors)):
                for lane in range(LANES):
                    slope = (errors[group, kind, t, lane] - first) * weight
                    rows[3 * t + kind, group * LANES + lane] = slope
            rows[3 * t + kind, 0] = residuals[kind]
