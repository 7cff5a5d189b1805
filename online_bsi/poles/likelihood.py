"""The likelihood, its score and Fisher's information, from a bank's innovations."""

import math

import numpy as np

from ..linalg import Floats
from ..statespace.compiled import LANES, kernel
from ..statespace.smoother import Bank

NUDGE = 1e-5
_TRANSIENT_COST = 0.25  # nats for each sample, times the variance that transients bring


def log_likelihoods(bank: Bank) -> Floats:
    """`−½ Σ (log S + e² / S)`, less the transients' cost, by model; −∞ if its arithmetic failed."""
    sums = np.empty(bank.count)
    _sum_densities(bank.grouped_innovations(), sums)
    return sums


def score_and_information(bank: Bank) -> tuple[float, Floats, Floats]:
    """At the first model, from which each of the others is a `NUDGE` in one coordinate.

    score = Σ −e ∂e / S + ½ (e² / S − 1) ∂S / S,  information = Σ ∂e ∂eᵀ / S + ½ ∂S ∂Sᵀ / S²
    """
    errors, likelihood = bank.grouped_innovations(), np.empty(1)
    rows = np.empty((3 * errors.shape[2], len(errors) * LANES))
    _sum_densities(errors, likelihood)
    _differentiate(errors, rows)
    gram = (rows.T @ rows)[: bank.count, : bank.count]
    return likelihood.item(), gram[0, 1:], gram[1:, 1:]


@kernel
def _sum_densities(errors: Floats, sums: Floats) -> None:
    for model in range(len(sums)):
        group, lane = errors[model // LANES], model % LANES
        total, product = 0.0, 1.0  # of variances, to spare a logarithm for each
        for t in range(group.shape[1]):
            innovation, variance = group[0, t, lane], group[1, t, lane]
            total += innovation * innovation / variance + 2 * _TRANSIENT_COST * group[2, t, lane]
            product *= variance
            if not 1e-100 < product < 1e100:
                total, product = total + math.log(product), 1.0
        total += math.log(product)
        sums[model] = -0.5 * total if math.isfinite(total) else -math.inf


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
