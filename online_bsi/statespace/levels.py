"""From the smoother's levels to one for each known switch.

A path may hold jumps and switches that nobody marked. They cut a marked level into pieces.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Floats, Ints
from .smoother import Smoothed


class Segments(NamedTuple):
    """One entry for each marked level. `levels` has a last axis for the models."""

    levels: Floats  # the mean over its pieces
    variances: Floats  # the scatter of its pieces included
    step_variances: Floats


def _lengths(starts: Ints, end: int) -> Ints:
    return np.concatenate((starts[1:], [end])) - starts


def by_sample(smoothed: Smoothed, length: int) -> Floats:
    return smoothed.levels[:, 0].repeat(_lengths(smoothed.starts, length))


def segments(smoothed: Smoothed, starts: Ints, length: int) -> Segments:
    if len(starts) == len(smoothed.starts):
        return Segments(smoothed.levels, smoothed.variances, smoothed.step_variances)
    first = np.searchsorted(smoothed.starts, starts)
    lengths, pieces = (
        _lengths(smoothed.starts, length),
        _lengths(first, len(smoothed.starts)),
    )
    shares = lengths / _lengths(starts, length).repeat(pieces)
    levels = np.add.reduceat(smoothed.levels * shares[:, None], first)
    off = smoothed.levels[:, 0] - levels[:, 0].repeat(pieces)
    variances = np.add.reduceat((smoothed.variances + off * off) * shares, first)
    extra = variances * (pieces > 1)
    steps = smoothed.step_variances[first] + extra + np.append(0.0, extra[:-1])
    return Segments(levels, variances, steps)
