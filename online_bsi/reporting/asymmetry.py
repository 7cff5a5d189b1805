"""Separate responses to rises and falls, for what starts with an inrush and stops cleanly."""

import numpy as np

from ..learning.fit import Fit
from ..linalg import Floats, Ints, median
from .response import Response

_FEWEST_STEPS = 2  # of each sign
_SIGNIFICANT = 6.0  # standard errors; the largest of many lags is tested
_MATERIAL = 0.15  # of a step


def rise_and_fall(
    fit: Fit, response: Response, steps: Floats
) -> tuple[Floats, Floats] | tuple[None, None]:
    """Returns `g` corrected by the typical error after rises, and after falls, if those differ.

    Only the larger of the standardised `steps` count, and each only until the next.
    """
    record, g, n = fit.record, response.g, fit.record.subspace.n
    switches = record.subspace.starts[1:]
    has_gain = response.normalization == "gain" and fit.posterior.shows
    if not has_gain or fit.leaves_white_noise or len(switches) < 2 * _FEWEST_STEPS:
        return None, None
    errors = np.where(record.lead_in, np.nan, record.z - fit.posterior.y_fit)
    large = np.abs(steps) > max(median(np.abs(steps)) / 2, 1e-12)
    rows = switches[:, None] + np.arange(n)
    alone = rows < np.append(switches[1:], len(errors))[:, None]
    shares = np.where(alone, errors.take(rows, mode="clip"), np.nan)[large] / steps[large, None]
    if not np.any(np.abs(shares) > _MATERIAL / 2):
        return None, None
    rise, rise_error = _typical(shares[steps[large] > 0])
    fall, fall_error = _typical(shares[steps[large] < 0])
    noise = median(np.abs(errors[~np.isnan(errors)])) * 1.5 / median(np.abs(steps[large]))
    error = np.maximum(np.hypot(rise_error, fall_error), noise)
    if not np.any(np.abs(rise - fall) > np.maximum(_SIGNIFICANT * error, _MATERIAL)):
        return None, None
    return _corrected(g, rise), _corrected(g, fall)


def _typical(shares: Floats) -> tuple[Floats, Floats]:
    """Returns the median at each lag and its standard error, infinite with too few steps."""
    counts = np.count_nonzero(~np.isnan(shares), axis=0)
    known = counts >= _FEWEST_STEPS
    middle, error = np.zeros(len(counts)), np.full(len(counts), np.inf)
    if known.any():
        shares, counts = shares[:, known], counts[known]
        middle[known] = _medians(shares, counts)
        error[known] = 1.86 * _medians(np.abs(shares - middle[known]), counts) / np.sqrt(counts - 1)
    return middle, error


def _medians(values: Floats, counts: Ints) -> Floats:
    """Returns each column's median, of `counts` numbers. `nanmedian` is ten times as slow."""
    ordered, columns = np.sort(values, axis=0), np.arange(len(counts))
    return np.asarray(ordered[counts // 2, columns] + ordered[(counts - 1) // 2, columns]) / 2


def _corrected(g: Floats, correction: Floats) -> Floats:
    """Adds a correction to the step response. It ends at zero, so that the gain stays 1."""
    corrected = g.copy()
    corrected[: len(correction)] += np.diff(correction[:-1], prepend=0.0, append=0.0)
    return corrected
