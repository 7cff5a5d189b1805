"""Reduces the smoother's levels to one for each marked switch.

A path may hold jumps, and switches that nobody marked. They cut a marked level into pieces.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Floats, Ints
from .smoother import Smoothed


class MarkedLevels(NamedTuple):
    levels: Floats  # (levels, models): the mean over each level's pieces
    variances: Floats  # they include the scatter of the pieces
    step_variances: Floats

    @staticmethod
    def of(smoothed: Smoothed, starts: Ints) -> "MarkedLevels":
        """`starts` has the first row of each marked level."""
        if len(starts) == len(smoothed.starts):
            return MarkedLevels(smoothed.levels, smoothed.variances, smoothed.step_variances)
        first, lengths = np.searchsorted(smoothed.starts, starts), smoothed.lengths
        pieces = np.diff(first, append=len(lengths))
        shares = lengths / np.add.reduceat(lengths, first).repeat(pieces)
        levels = np.add.reduceat(smoothed.levels * shares[:, None], first)
        off = smoothed.levels[:, 0] - levels[:, 0].repeat(pieces)
        variances = np.add.reduceat((smoothed.variances + off * off) * shares, first)
        scatter = variances * (pieces > 1)
        steps = smoothed.step_variances[first] + scatter + np.append(0.0, scatter[:-1])
        return MarkedLevels(levels, variances, steps)
