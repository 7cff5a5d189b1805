"""Autoregressions: the rival that needs no input, and the test of a residual for whiteness."""

import math
from typing import NamedTuple

import numpy as np

from ..linalg import Floats, inverse_root, lagged
from .record import Record
from .screening import latest_present

ORDER = 20
AMPLE_ROWS = 2000


class Rival(NamedTuple):
    log_evidence: float  # by the Bayesian information criterion
    errors: Floats


class Colour(NamedTuple):
    lag_one: float  # the autocorrelation
    significant: bool  # more than chance, and the fitting itself, can make it


def with_past(y: Floats, at_rest: bool) -> Floats:
    return np.concatenate((np.full(ORDER, 0.0 if at_rest else y[0]), y))


def best(record: Record, y: Floats, weights: Floats, least_variance: float) -> Rival:
    """Of any order up to `ORDER`. `y` is the record's, standardised and with no holes."""
    count, missing = np.count_nonzero(weights), np.isnan(record.y)
    # A hole that is filled from both sides would give the next sample away.
    latest = latest_present(missing)
    columns = np.ones((ORDER + 2, len(y)))
    columns[1:-1], columns[-1] = lagged(with_past(y[latest], record.at_rest)[:-1], ORDER).T, y
    columns *= np.sqrt(weights)
    gram = columns @ columns.T
    gram += 1e-12 * (gram.trace() + count) * np.eye(ORDER + 2)
    root = inverse_root(gram)[0]
    shares = root[:-1] @ gram[:, -1]  # of each regressor, after those before it
    explained = root[:-1, :-1] @ gram[:-1, -1]
    squares = np.maximum(gram[-1, -1] - np.cumsum(shares**2), 0.0)
    variances = np.maximum(squares / count, least_variance)
    costs = count * np.log(2 * math.pi * variances) + squares / variances
    costs += np.arange(1, ORDER + 2) * math.log(count)
    used = int(costs.argmin()) + 1
    errors = columns[-1] - explained[:used] @ root[:used, :used] @ columns[:used]
    return Rival(-0.5 * float(costs.min()), errors)


def colour(errors: Floats, weights: Floats) -> Colour:
    """A portmanteau test. In a long record it ignores a correlation too small to matter."""
    residual = errors * np.sqrt(weights)
    sums = np.correlate(np.concatenate((residual, np.zeros(ORDER))), residual)
    correlations = sums[1:] / max(sums[0], 1e-300)
    squares = min(np.count_nonzero(weights), AMPLE_ROWS) * correlations**2
    return Colour(float(correlations[0]), bool(squares[0] > 4.5**2 or squares.sum() > 4 * ORDER))
