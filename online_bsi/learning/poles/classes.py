"""Levels that recur: the prior on a path, and guesses at the levels' classes."""

import math
from collections.abc import Iterator

import numpy as np

from ...filtering.compiled import kernel
from ...filtering.model import (
    CLASS,
    JUMP,
    JUMP_COST,
    LATE_SPIKE_COST,
    LONGEST_SPIKE,
    NEXT_SPIKE_COST,
    NOVEL,
    RESTART,
    SETTLED,
    SPIKE,
    SPIKE_COST,
    SWITCH_COST,
    UNSETTLED_COST,
    PathPrior,
)
from ...linalg import Floats, Ints

# The prior on the chain of classes, as Dirichlet counts. A switch usually changes the class, and
# about one level in fifty is novel.
_STAY = 0.15
_LEAVE = 0.6
_NOVEL = 0.2
_KNOWN = 10.0


def path_prior_of(path: Ints, marks: Ints, classes: int) -> tuple[PathPrior, float]:
    """Returns the prior that a path suggests for the next, and its own negative log probability."""
    counts = np.empty((max(classes, 1),) * 2)
    cost, novelty = _count_moves(path, marks, counts)
    return PathPrior(novelty, np.log(counts / np.add.reduce(counts, 1)[:, None])), cost


@kernel
def _count_moves(path: Ints, marks: Ints, counts: Floats) -> tuple[float, float]:
    """Prices each move by the counts so far, and leaves the transitions' counts in `counts`."""
    for old in range(len(counts)):
        for new in range(len(counts)):
            counts[old, new] = _STAY if old == new else _LEAVE
    cost, novel, known, old, spikes, unmarked = 0.0, _NOVEL, _KNOWN, -1, 0, 0
    for t in range(len(path)):
        move = path[t]
        spikes = spikes + 1 if move & SPIKE else 0
        if spikes:
            later = NEXT_SPIKE_COST if spikes <= LONGEST_SPIKE else LATE_SPIKE_COST
            cost += SPIKE_COST if spikes == 1 else later
        if move & JUMP:
            cost += JUMP_COST
        unmarked += (move & CLASS > 0) - (marks[t] & CLASS > 0)
        if not move & CLASS:
            continue
        new = (move & CLASS) - 1
        cost += UNSETTLED_COST * (move & (RESTART | SETTLED) == RESTART)
        if old >= 0 and not move & RESTART:
            departures = 0.0
            for kind in range(len(counts)):
                departures += counts[old, kind]
            cost += math.log(departures / counts[old, new])
            counts[old, new] += 1
        cost += math.log((novel + known) / (novel if move & NOVEL else known))
        novel, known, old = novel + (move & NOVEL > 0), known + (move & NOVEL == 0), new
    cost += SWITCH_COST * unmarked
    return cost, novel / (novel + known)


def relabelled(path: Ints, kinds: Ints) -> Ints:
    """Returns the same path, with one of `kinds` for each of its levels."""
    path = path & ~NOVEL
    starts = np.flatnonzero(path & CLASS)
    path[starts] += kinds + 1 - (path[starts] & CLASS)
    return path


def other_groupings(levels: Floats, present: Ints) -> Iterator[Ints]:
    """Yields groupings of the levels other than the `present` one: all alike, by turns, by size."""
    ordered, trimmed = np.sort(levels), len(levels) // 20
    middle = (ordered[trimmed] + ordered[-1 - trimmed]) / 2
    seen = [present != present[0]]
    for guess in (np.zeros(len(levels)), np.arange(len(levels)) % 2, levels > middle):
        kinds = guess != guess[0]
        if not any(np.array_equal(kinds, other) for other in seen):
            seen.append(kinds)
            yield kinds.astype(np.int64)
