"""The autoregression that a fit must beat, and the test of a residual for whiteness."""

import math
from typing import NamedTuple

import numpy as np

from ..linalg import Floats, inverse_root, lagged
from ..paper.record import Record
from ..signals import latest_present

ORDER = 20  # the most lags, in both


class Autoregression(NamedTuple):
    """A model of the output that has no input."""

    evidence: float  # by the Bayesian information criterion
    errors: Floats

    @staticmethod
    def of(record: Record, y: Floats, weights: Floats, least_variance: float) -> "Autoregression":
        """Fits the best order. `y` is the record's, standardised and with its holes filled."""
        count = np.count_nonzero(weights)
        # A hole that is filled from both sides would give the next sample away.
        past = y[latest_present(weights == 0)]
        past = np.concatenate((np.full(ORDER, 0.0 if record.at_rest else past[0]), past[:-1]))
        columns = np.ones((ORDER + 2, len(y)))
        columns[1:-1], columns[-1] = lagged(past, ORDER).T, y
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
        return Autoregression(-0.5 * float(costs.min()), errors)


class Whiteness(NamedTuple):
    """The outcome of a portmanteau test, whose limits allow for what fitting itself leaves."""

    passed: bool
    lag_one: float  # the autocorrelation

    @staticmethod
    def of(errors: Floats, weights: Floats) -> "Whiteness":
        residual = errors * np.sqrt(weights)
        sums = np.correlate(np.concatenate((residual, np.zeros(ORDER))), residual)
        correlations = sums[1:] / max(sums[0], 1e-300)
        # The count is capped, or a long record would fail on a correlation too small to matter.
        squares = min(np.count_nonzero(weights), 2000) * correlations**2
        failed = squares[0] > 4.5**2 or squares.sum() > 4 * ORDER
        return Whiteness(not failed, float(correlations[0]))
