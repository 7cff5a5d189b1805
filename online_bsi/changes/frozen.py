"""Whether a sensor has frozen: it repeats one value for far longer than it ever did."""

import math

import numpy as np

from ..inference.record import within
from ..linalg import Floats

_FEWEST_MOVES = 10  # before the repeats, to say what is usual
_LONGER, _FAR_LONGER, _LONG = 2.5, 30.0, 300  # times the longest earlier run; and samples
_UNLIKELY = math.log(1e-4)
_REST, _PAST = 8, 2000  # samples


def frozen_stretches(y: Floats, marks: list[int]) -> list[tuple[int, int]]:
    """The start and the end of each in a whole record, where switches went unanswered."""
    present = np.flatnonzero(~np.isnan(y))
    edges = np.append(present[1:][np.diff(y[present]) != 0], len(y))
    spanned = np.diff(np.searchsorted(marks, edges))
    y, found = y.copy(), []
    for place in np.flatnonzero((spanned >= 2) & (np.diff(edges) > _REST)).tolist():
        start, end = edges[place : place + 2].tolist()
        first = max(start - _PAST, 0)
        if frozen_since(y[first:end], first, within(marks, first, end), True, math.inf) is not None:
            y[start:end] = np.nan
            found.append((start, end))
    return found


def frozen_since(y: Floats, first: int, marks: list[int], prompt: bool, kept: float) -> int | None:
    """Of the latest samples, from the index `first`. No more than `kept` would be there.

    `marks` are the switches that were given. A `prompt` sensor is a meter, and may idle.
    """
    end = first + len(y)
    present = np.flatnonzero(~np.isnan(y))
    y = y[present]
    moves = np.flatnonzero(y[1:] != y[:-1]) + 1
    if len(moves) < _FEWEST_MOVES:
        return None
    runs, length = np.diff(moves, prepend=0), len(y) - moves[-1]
    # An appliance that is off has rested here before, unless that has left the window.
    rested = runs[y[moves - 1] == y[-1]].max(initial=0) >= _REST or length > 0.8 * kept
    idle = y[-1] == y.min() and (prompt or rested)
    if length < _LONGER * runs.max() or idle:
        return None
    since = first + int(present[moves[-1]])
    # A level that has ended either moved the reading or did not.
    moved = np.diff(np.searchsorted(first + present[moves], marks, "right")) > 0
    earlier = moved[: np.searchsorted(marks, since)]
    still = (np.count_nonzero(~earlier) + 0.05) / (len(earlier) + 1)
    ignored = len(moved) - len(earlier)
    ignored += bool(marks) and since < marks[-1] < end - 4 * max(runs.max(), _REST)
    unanswered = ignored >= 2 and ignored * math.log(still) < _UNLIKELY
    noiseless = not prompt and length > max(_FAR_LONGER * runs.max(), _LONG)
    return since if unanswered or noiseless else None
