"""What a found load is recognised by, and how that is fitted to examples of its runs."""

import math
from typing import NamedTuple

import numpy as np

from ..linalg import Floats
from .edges import ENERGY, LEVEL, STEP, TIME

MAD_TO_STD = 1.5  # a Gaussian's standard deviation, over its median absolute deviation

# The columns of a table of examples. All but the start are logarithms, or NaN if not seen.
START, RISE, FALL, ON, OFF, POWER = range(6)

_STEP_SCALE = 0.07  # Power varies by several percent with the mains voltage.
_WIDEST_STEP_SCALE = 0.15  # A load that is any vaguer only collects other loads' edges.
_ON_SCALE = 0.7  # Runs differ by a factor of two.
_OFF_SCALE = 1.2  # Pauses differ by more.
_PRIOR_SCALES = (_STEP_SCALE, _STEP_SCALE, _ON_SCALE, _OFF_SCALE, _STEP_SCALE)  # by column
_PRIOR_RUNS = 2.0  # the weight of those scales, before a load's own
_MOST_START_UP = 0.25  # of the way from a run's fall to its rise; any more is another load's


class Feature(NamedTuple):
    """The distribution of one feature's logarithm over a load's runs."""

    centre: float
    scale: float


class Signature(NamedTuple):
    rise: Feature  # the step when it starts
    fall: Feature  # the step when it stops
    off: Feature  # a pause's duration
    on: Feature  # a run's duration
    size: float  # its mean power while it is on
    spacing: float  # the mean time from one run to the next, long idle spells included

    @staticmethod
    def fitted(examples: Floats, spacing: float) -> "Signature":
        """At least one example must have both its edges."""
        durations = np.exp(examples[:, ON])
        # The long runs hold the energy, so a crowd of brief ones must not redefine the load.
        weights = np.sqrt(np.where(durations > 0, durations, np.nanmean(durations)))
        rise, fall, on, off, power = (
            _feature(examples[:, column], weights, prior)
            for column, prior in enumerate(_PRIOR_SCALES, RISE)
        )
        return Signature(
            Feature(rise.centre, min(rise.scale, _WIDEST_STEP_SCALE)),
            Feature(fall.centre, min(fall.scale, _WIDEST_STEP_SCALE)),
            off._replace(centre=math.log(spacing)) if math.isnan(off.centre) else off,
            on,
            math.exp(power.centre),
            spacing,
        )


def _feature(values: Floats, weights: Floats, prior_scale: float) -> Feature:
    """Returns the values' weighted median, and their robust scale shrunk towards the prior's."""
    seen, weights = values[values == values], weights[values == values]
    if not len(seen):
        return Feature(math.nan, prior_scale)
    centre, freedom = _median(seen, weights), len(seen) - 1
    spread = MAD_TO_STD * _median(np.abs(seen - centre), weights)
    squares = freedom * spread**2 + _PRIOR_RUNS * prior_scale**2
    return Feature(centre, math.sqrt(squares / (freedom + _PRIOR_RUNS)))


def _median(values: Floats, weights: Floats) -> float:
    """Interpolates, so that the median of two values lies between them."""
    order = values.argsort(kind="stable")
    below = (ordered := weights[order]).cumsum()
    return float(np.interp(below[-1] / 2, below - ordered / 2, values[order]))


def examples_of(runs: Floats, edges: Floats) -> Floats:
    """Returns an example for each run that has an edge of its own.

    `runs` is (runs, 4): the start, the end, and the rows of the rise and the fall, or -1.
    """
    rows = runs[:, 2:].astype(np.int64)
    rise, fall = np.where((rows >= 0)[..., None], edges[rows], np.nan).transpose(1, 0, 2)
    up, down, on = rise[:, STEP], -fall[:, STEP], fall[:, TIME] - rise[:, TIME]
    off = runs[:, 0] - np.append(np.nan, runs[:-1, 1])
    # A motor eases off, so its mean power is somewhere between its rise and its fall.
    around = (rise[:, LEVEL] - up + fall[:, LEVEL]) / 2
    excess = (fall[:, ENERGY] - rise[:, ENERGY]) / on - around
    early = down + _MOST_START_UP * (up - down)
    power = excess.clip(np.minimum(early, down), np.maximum(early, down))
    logs = np.log(np.column_stack((up, down, on, off.clip(1), power)))
    return np.asarray(np.column_stack((runs[:, 0], logs))[rows.max(axis=1) >= 0])
