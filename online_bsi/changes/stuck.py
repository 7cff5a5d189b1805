"""Tests whether a sensor is stuck: it repeats one value for far longer than it ever did."""

import math

import numpy as np

from ..linalg import Floats
from ..signals import within

_FEWEST_MOVES = 10  # before the repeats, to know what is usual
_LONGER = 2.5  # times the longest earlier repeat, before anything is suspected
_UNLIKELY = 1e-4  # the chance that switches would fail to move a working sensor
_FAR_LONGER = 30.0  # times the longest earlier repeat, which needs no switches to tell...
_LONG = 300  # ...if it is also this many samples
_REST = 8  # samples of one value that count as a rest
_PAST = 2000  # samples that show what is usual, in a whole record


def stuck_spans(y: Floats, marks: list[int]) -> list[tuple[int, int]]:
    """Returns the start and the end of each span of a record in which switches went unanswered."""
    present = np.flatnonzero(~np.isnan(y))
    edges = np.append(present[1:][np.diff(y[present]) != 0], len(y))
    spanned = np.diff(np.searchsorted(marks, edges))
    y, found = y.copy(), []
    for place in np.flatnonzero((spanned >= 2) & (np.diff(edges) > _REST)).tolist():
        start, end = edges[place : place + 2].tolist()
        first = max(start - _PAST, 0)
        if stuck_since(y[first:end], first, within(marks, first, end), True, math.inf) is not None:
            y[start:end] = np.nan
            found.append((start, end))
    return found


def stuck_since(
    y: Floats, first: int, marks: list[int], may_idle: bool, window: float
) -> int | None:
    """Returns the index from which `y` is stuck to its end, if it is. `y[0]` has the index `first`.

    `marks` are the given switches. A meter `may_idle`, at one value, for any length of time.
    """
    end, present = first + len(y), np.flatnonzero(~np.isnan(y))
    y = y[present]
    moves = np.flatnonzero(y[1:] != y[:-1]) + 1
    if len(moves) < _FEWEST_MOVES:
        return None
    repeats, length = np.diff(moves, prepend=0), len(y) - moves[-1]
    # An appliance that is off has rested at this value before, unless that has left the window.
    has_rested = repeats[y[moves - 1] == y[-1]].max(initial=0) >= _REST or length > 0.8 * window
    is_off = y[-1] == y.min() and (may_idle or has_rested)
    if length < _LONGER * repeats.max() or is_off:
        return None
    since = first + int(present[moves[-1]])

    # Each level that has ended either moved the reading or did not.
    moved = np.diff(np.searchsorted(first + present[moves], marks, "right")) > 0
    earlier = moved[: np.searchsorted(marks, since)]
    chance = (np.count_nonzero(~earlier) + 0.05) / (len(earlier) + 1)
    unanswered = len(moved) - len(earlier)
    if marks and since < marks[-1] < end - 4 * max(repeats.max(), _REST):
        unanswered += 1  # The present level has had time to show.
    ignores_switches = unanswered >= 2 and chance**unanswered < _UNLIKELY
    is_noiseless = not may_idle and length > max(_FAR_LONGER * repeats.max(), _LONG)
    return since if ignores_switches or is_noiseless else None
