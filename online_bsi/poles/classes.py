"""Levels that recur: the prior on a path, and guesses at the levels' classes."""

import math
from collections.abc import Iterator

import numpy as np

from ..linalg import Floats, Ints
from ..statespace.compiled import kernel
from ..statespace.model import (
    CLASS,
    FAR,
    FAR_COST,
    JUMP,
    JUMP_COST,
    LATE_SPIKE_COST,
    LONGEST_SPIKE,
    NEXT_SPIKE_COST,
    NOVEL,
    RESTART,
    SPIKE,
    SPIKE_COST,
    SWITCH_COST,
    Chain,
)
from .parameters import MOST_CLASSES

_STAY, _LEAVE = 0.15, 0.6  # Dirichlet counts: a switch usually changes the class
_NOVEL, _KNOWN = 0.2, 10.0  # and the same for a level never seen
_LOST_AGAIN = 0.1  # marks are seldom lost, so many unmarked switches mean a wrong response
_LEVELS_PER_CLASS = 3


def chain_of(path: Ints, marks: Ints, classes: int) -> tuple[Chain, float]:
    """The chain's posterior mean, and the path's negative log probability under its prior."""
    counts = np.empty((max(classes, 1),) * 2)
    cost, novelty = _count_moves(path, marks, counts)
    return Chain(np.log(counts / np.add.reduce(counts, 1)[:, None]), novelty), cost


@kernel
def _count_moves(path: Ints, marks: Ints, counts: Floats) -> tuple[float, float]:
    """Each move is priced by the counts so far. `counts` gets the transitions, with their prior."""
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
        if old >= 0 and not move & RESTART:
            departures = 0.0
            for kind in range(len(counts)):
                departures += counts[old, kind]
            cost += math.log(departures / counts[old, new])
            counts[old, new] += 1
        cost += math.log((novel + known) / (novel if move & NOVEL else known))
        cost += FAR_COST * (move & FAR > 0)
        novel, known, old = novel + (move & NOVEL > 0), known + (move & NOVEL == 0), new
    cost += SWITCH_COST * unmarked * (1 + _LOST_AGAIN * max(unmarked - 1, 0))
    return cost, novel / (novel + known)


def partition(kinds: Ints, count: int) -> tuple[int, ...]:
    """The same for any labelling of the same classes."""
    labels: dict[int, int] = {}
    return count, *(labels.setdefault(kind, len(labels)) for kind in kinds.tolist())


def relabelled(path: Ints, kinds: Ints) -> Ints:
    """The same path, with one of `kinds` for each of its levels."""
    path = path & ~(NOVEL | FAR)
    starts = np.flatnonzero(path & CLASS)
    path[starts] += kinds + 1 - (path[starts] & CLASS)
    return path


def alternating(count: int) -> Ints:
    return np.arange(count) % 2


def guesses(levels: Floats) -> Iterator[Ints]:
    """All alike; by turns; by rise and fall, which outlasts drift and lost marks; by clusters."""
    yield np.zeros(len(levels), np.int64)
    yield alternating(len(levels))
    yield (np.diff(levels, prepend=levels[1]) > 0).astype(np.int64)
    ordered, trimmed = np.sort(levels), len(levels) // 20
    for classes in range(2, min(MOST_CLASSES, len(levels) // _LEVELS_PER_CLASS) + 1):
        yield _clusters(levels, np.linspace(ordered[trimmed], ordered[-1 - trimmed], classes))


def _clusters(levels: Floats, centres: Floats) -> Ints:
    """Lloyd's k-means."""
    count = len(centres)
    for _ in range(math.ceil(1.5 * count)):
        kinds = np.abs(levels[:, None] - centres).argmin(axis=1)
        sizes = np.bincount(kinds, minlength=count)
        centres = np.where(sizes, np.bincount(kinds, levels, count) / np.maximum(sizes, 1), centres)
    return np.asarray(((sizes > 0).cumsum() - 1)[kinds])
