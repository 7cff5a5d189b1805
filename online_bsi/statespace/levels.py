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


def by_sample(smoothed: Smoothed, length: int) -> Floats:
    return smoothed.levels[:, 0].repeat(np.diff(smoothed.starts, append=length))


def segments(smoothed: Smoothed, starts: Ints, length: int) -> Segments:
    first = np.searchsorted(smoothed.starts, starts)
    lengths, pieces = (
        np.diff(smoothed.starts, append=length),
        np.diff(first, append=len(smoothed.starts)),
    )
    shares = lengths / np.diff(starts, append=length).repeat(pieces)
    levels = np.add.reduceat(smoothed.levels * shares[:, None], first)
    off = smoothed.levels[:, 0] - levels[:, 0].repeat(pieces)
    variances = np.add.reduceat((smoothed.variances + off * off) * shares, first)
    extra = variances * (pieces > 1)
    steps = smoothed.step_variances[first] + extra + np.append(0.0, extra[:-1])
    return Segments(levels, variances, steps)
