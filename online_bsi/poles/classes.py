"""Levels that recur: the prior on a path, and guesses at the levels' classes."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

from ..linalg import Floats, Ints
from ..statespace import model
from ..statespace.model import CLASS, FAR, JUMP, NOVEL, RESTART, SPIKE, Chain
from .parameters import MOST_CLASSES

_STAY, _LEAVE = 0.15, 0.6  # Dirichlet counts: a switch usually changes the class
_NOVEL, _KNOWN = 0.2, 10.0  # and the same for a level never seen
_LOST_AGAIN = 0.1  # marks are seldom lost, so many unmarked switches mean a wrong response
_LEVELS_PER_CLASS = 3


def chain_of(path: Ints, marks: Ints, classes: int) -> tuple[Chain, float]:
    """The chain's posterior mean, and the path's negative log probability under its prior."""
    moves, classes = path[path & CLASS > 0], max(classes, 1)
    kinds, follows = (moves & CLASS) - 1, moves[1:] & RESTART == 0
    pairs = (kinds[:-1] * classes + kinds[1:])[follows]
    counts = np.bincount(pairs, minlength=classes**2).reshape(classes, classes)
    prior = np.where(np.eye(classes), _STAY, _LEAVE)
    novel = np.count_nonzero(moves & NOVEL)
    kept = np.array([[novel, len(moves) - novel]])
    runs = _lengths_of_runs(np.flatnonzero(path & SPIKE))
    unmarked = len(moves) - int(np.count_nonzero(marks & CLASS))
    cost = (
        _dirichlet_cost(counts, prior)
        + _dirichlet_cost(kept, np.array([[_NOVEL, _KNOWN]]))
        + model.SPIKE_COST * len(runs)
        + model.NEXT_SPIKE_COST * (runs.clip(max=model.LONGEST_SPIKE) - 1).sum()
        + model.LATE_SPIKE_COST * (runs - model.LONGEST_SPIKE).clip(0).sum()
        + model.JUMP_COST * np.count_nonzero(path & JUMP)
        + model.FAR_COST * np.count_nonzero(moves & FAR)
        + model.SWITCH_COST * unmarked * (1 + _LOST_AGAIN * max(unmarked - 1, 0))
    )
    transitions = np.log((counts + prior) / (counts + prior).sum(axis=1, keepdims=True))
    return Chain(transitions, (novel + _NOVEL) / (len(moves) + _NOVEL + _KNOWN)), float(cost)


def _lengths_of_runs(instants: Ints) -> Ints:
    return (
        np.unique_counts(instants - np.arange(len(instants))).counts if len(instants) else instants
    )


def _dirichlet_cost(counts: Ints, prior: Floats) -> float:
    rows, prior_rows = counts.sum(axis=1), prior.sum(axis=1)
    entries = gammaln(prior + counts).sum() - gammaln(prior).sum()
    return float((gammaln(prior_rows + rows) - gammaln(prior_rows)).sum() - entries)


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
    for classes in range(2, min(MOST_CLASSES, len(levels) // _LEVELS_PER_CLASS) + 1):
        yield _clusters(levels, classes)


def _clusters(levels: Floats, count: int) -> Ints:
    """Lloyd's k-means, from centres that span the levels."""
    low, high = np.quantile(levels, [0.05, 0.95])
    centres = np.linspace(low, high, count)
    for _ in range(math.ceil(1.5 * count)):
        kinds = np.abs(levels[:, None] - centres).argmin(axis=1)
        sizes = np.bincount(kinds, minlength=count)
        centres = np.where(sizes, np.bincount(kinds, levels, count) / np.maximum(sizes, 1), centres)
    return np.asarray(np.unique(kinds, return_inverse=True)[1])
