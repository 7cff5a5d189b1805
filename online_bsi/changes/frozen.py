"""Whether a sensor has frozen: it repeats one value for far longer than it ever did."""

import math

import numpy as np

from ..online.window import Window

_FEWEST_MOVES = 10  # before the repeats, to say what is usual
_LONGER, _FAR_LONGER, _LONG = 2.5, 30.0, 300  # times the longest earlier run; and samples
_UNLIKELY = math.log(1e-4)
_REST = 8  # samples


def frozen_since(window: Window, marks: list[int], prompt: bool) -> int | None:
    """`marks` are the switches that were given. A `prompt` sensor is a meter, and may idle."""
    y = window.between(window.first, window.end)
    present = np.flatnonzero(~np.isnan(y))
    y = y[present]
    moves = np.flatnonzero(y[1:] != y[:-1]) + 1
    if len(moves) < _FEWEST_MOVES:
        return None
    runs, length = np.diff(moves, prepend=0), len(y) - moves[-1]
    # An appliance that is off has rested here before, unless that has left the window.
    rested = runs[y[moves - 1] == y[-1]].max(initial=0) >= _REST or length > 0.8 * window.size
    idle = y[-1] == y.min() and (prompt or rested)
    if length < _LONGER * runs.max() or idle:
        return None
    since = window.first + int(present[moves[-1]])
    # A level that has ended either moved the reading or did not.
    moved = np.diff(np.searchsorted(window.first + present[moves], marks, "right")) > 0
    earlier = moved[: np.searchsorted(marks, since)]
    still = (np.count_nonzero(~earlier) + 0.05) / (len(earlier) + 1)
    ignored = len(moved) - len(earlier)
    ignored += bool(marks) and since < marks[-1] < window.end - 4 * max(runs.max(), _REST)
    unanswered = ignored >= 2 and ignored * math.log(still) < _UNLIKELY
    noiseless = not prompt and length > max(_FAR_LONGER * runs.max(), _LONG)
    return since if unanswered or noiseless else None
