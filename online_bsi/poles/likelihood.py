"""The likelihood, its score and Fisher's information, from a bank's innovations."""

import math

import numpy as np

from ..linalg import Floats
from ..statespace.compiled import LANES, kernel
from ..statespace.smoother import Bank

NUDGE = 1e-5
_TRANSIENT_COST = 0.25  # nats for each sample, times the variance that transients bring
_WEIGHTS = -np.array([0.5, 0.5, _TRANSIENT_COST])


def log_likelihoods(bank: Bank) -> Floats:
    """`−½ Σ (log S + e² / S)`, less the transients' cost, by model; −∞ if its arithmetic failed."""
    return _log_likelihoods(sums_of(bank))


def sums_of(bank: Bank) -> Floats:
    """(3, models): of `e² / S`, of `log S`, and of the variance that transients bring."""
    sums = np.empty((3, bank.count))
    _sum_errors(bank.grouped_innovations(), sums)
    return sums


def _log_likelihoods(sums: Floats) -> Floats:
    return np.asarray(np.fmax(_WEIGHTS @ sums, -np.inf))


def score_and_information(bank: Bank) -> tuple[float, Floats, Floats]:
    """At the first model, from which each of the others is a `NUDGE` in one coordinate.

    score = Σ −e ∂e / S + ½ (e² / S − 1) ∂S / S,  information = Σ ∂e ∂eᵀ / S + ½ ∂S ∂Sᵀ / S²
    """
    errors, sums = bank.grouped_innovations(), np.empty((3, 1))
    rows = np.empty((3 * errors.shape[2], len(errors) * LANES))
    _sum_errors(errors, sums)
    _differentiate(errors, rows)
    gram = (rows.T @ rows)[: bank.count, : bank.count]
    return _log_likelihoods(sums).item(), gram[0, 1:], gram[1:, 1:]


@kernel
def _sum_errors(errors: Floats, sums: Floats) -> None:
    for model in range(sums.shape[1]):
        group, lane = errors[model // LANES], model % LANES
        squares, logs, transients, product = 0.0, 0.0, 0.0, 1.0
        for t in range(group.shape[1]):
            innovation, variance = group[0, t, lane], group[1, t, lane]
            squares, transients = squares + innovation**2 / variance, transients + group[2, t, lane]
            product *= variance  # to spare a logarithm for each
            if not 1e-100 < product < 1e100:
                logs, product = logs + math.log(product), 1.0
        sums[0, model], sums[2, model] = squares, transients
        sums[1, model] = logs + math.log(product) if product > 0 and logs > -math.inf else math.nan


@kernel
def _differentiate(errors: Floats, rows: Floats) -> None:
    """Three rows for each sample: a residual, and then its slopes. The score is their product."""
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


@kernel
def volatile_cost(squares: Floats, floor: float, mean: float, rate: float, share: float) -> float:
    """In nats, of errors whose variance is in `share` a running mean of their squares."""
    total, product, recent = 0.0, 1.0, mean
    for square in squares:
        variance = floor + (1 - share) * mean + share * recent
        total, product = total + square / variance, product * variance
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
        recent += rate * (square - recent)
    return 0.5 * (total + math.log(product))
