"""Learns which loads there are, and their signatures, from a meter's edges.

It is hard EM: `pairing` gives each load's runs, and those runs give its signature again. New loads
are clusters among the edges that no load has paired.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import Bools, Floats, Ints, median
from .edges import OVERSHOOT, STEP, TIME, EdgeSeries
from .kinds import guess_kind
from .pairing import Feature, Path, Signature, best_path

MOST_LOADS = 24  # Each costs a Viterbi pass whenever the edges change.
FEWEST_RUNS = 2  # A single pair of edges may be chance.
_REMEMBERED_RUNS = 40  # They keep a rare load's signature once a stream has dropped its edges.

# A signature before any run is seen. Only the scales matter once a feature has been seen.
_PRIOR = Signature(
    rise=Feature(0.0, 0.07),  # Power varies by several percent with the mains voltage.
    fall=Feature(0.0, 0.07),
    on=Feature(0.0, 0.7),  # Runs differ by a factor of two.
    off=Feature(8.0, 1.2),  # Pauses differ by more. A load with none yet is taken to be rare.
    overshoot=Feature(0.0, 0.08),
)
_PRIOR_RUNS = 2.0  # the prior's weight: as much as the fewest runs that make a load
MAD_TO_STD = 1.5  # a Gaussian's standard deviation, over its median absolute deviation

# The first pairing, of edges that belong to no load yet
_MOST_MISMATCH = 0.25  # between the logarithms of a rise and of its fall; a motor eases off
_USUAL_MISMATCH = 0.15  # It costs as much as a run that is e times as long.
_MOST_OPEN_RISES = 30  # An older rise has probably lost its fall.

# Clusters of those pairs
_BANDWIDTHS = np.array([0.1, 0.1, 0.9])  # in log rise, log fall and log duration; steps vary least
_CLUSTER_RADIUS_SQUARED = 2.5  # in bandwidths; the kernel is under a tenth of its peak there
_MOST_CLUSTERED = 1000  # pairs, the latest; the table of their distances is quadratic

_NO_OWNER = -1


@dataclass(frozen=True, eq=False)
class FoundLoad:
    """A load that nobody named, known by examples of its runs."""

    # (runs, 6): the start, and then the features of a `Signature`; NaN for one that did not show
    examples: Floats
    id: str = ""  # A stream gives it when the load is first published.

    @cached_property
    def signature(self) -> Signature:
        return Signature(*map(_fitted_feature, self.examples[:, 1:].T, _PRIOR))

    @property
    def size_std(self) -> float:
        """The uncertainty of the mean power, which lies somewhere between the rise and the fall."""
        rise, fall = self.signature.rise, self.signature.fall
        sampling = rise.scale / math.sqrt(len(self.examples))
        return self.signature.size * math.hypot(sampling, (rise.centre - fall.centre) / 3)

    @property
    def kind(self) -> str | None:
        return guess_kind(self.signature, len(self.examples))

    def shifted(self, samples: int) -> "FoundLoad":
        """Returns the same load, with that many samples added to the starts of its examples."""
        examples = self.examples.copy()
        examples[:, 0] += samples
        return FoundLoad(examples, self.id)


def _fitted_feature(values: Floats, prior: Feature) -> Feature:
    """Returns the values' median, and their robust scale shrunk towards the prior's."""
    seen = values[~np.isnan(values)]
    if not len(seen):
        return prior
    centre, freedom = median(seen), len(seen) - 1
    spread = MAD_TO_STD * median(np.abs(seen - centre))
    squares = freedom * spread**2 + _PRIOR_RUNS * prior.scale**2
    return Feature(centre, math.sqrt(squares / (freedom + _PRIOR_RUNS)))


def assign_edges(loads: list[FoundLoad], series: EdgeSeries) -> list[Path]:
    """Returns each load's runs. The loads go in turn, and none may use an earlier one's pairs.

    A run with only one edge is a guess, so it gives way to a later load that pairs that edge.
    """
    owners = np.full(len(series.edges), _NO_OWNER)

    def free_for(place: int) -> Bools:
        return np.asarray((owners == _NO_OWNER) | (owners == place))

    paths = []
    for place, load in enumerate(loads):
        paths.append(best_path(load.signature, series, free_for(place)))
        owners[paths[place].pairs] = place
    for place, load in enumerate(loads):
        if not (free := free_for(place))[paths[place].own_edges].all():
            paths[place] = best_path(load.signature, series, free)
        owners[paths[place].own_edges] = place
    return paths


def relearn(loads: list[FoundLoad], series: EdgeSeries, most_new: int) -> list[FoundLoad]:
    """Returns the loads after one round of EM, followed by at most `most_new` new ones.

    A load with too few runs is dropped, unless it has been published.
    """
    kept = []
    free = np.ones(len(series.edges), bool)
    for load, path in zip(loads, assign_edges(loads, series), strict=True):
        if len(path.pairs) >= FEWEST_RUNS:
            old = load.examples[load.examples[:, 0] < series.begin]
            new = _examples(series.edges, path)
            load = FoundLoad(np.vstack((old, new))[-max(_REMEMBERED_RUNS, len(new)) :], load.id)
        elif not load.id:
            continue
        kept.append(load)
        free[path.pairs] = False
    return kept + _new_loads(series.edges[free], min(most_new, MOST_LOADS - len(kept)))


def _examples(edges: Floats, path: Path) -> Floats:
    """Returns a row of `FoundLoad.examples` for each run that has an edge of its own."""
    (starts, ends), (rises, falls) = path.times.T, path.edges.T
    padded = np.vstack((edges, np.full(4, np.nan)))  # for the index -1
    rise, fall = padded[rises], padded[falls]
    on = np.where((rises >= 0) & (falls >= 0), ends - starts, np.nan)
    off = starts - np.append(np.nan, ends)[:-1]
    logs = np.log(np.column_stack((rise[:, STEP], -fall[:, STEP], on, off.clip(1))))
    examples = np.column_stack((starts, logs, rise[:, OVERSHOOT]))
    return np.asarray(examples[(rises >= 0) | (falls >= 0)])


def _new_loads(edges: Floats, most: int) -> list[FoundLoad]:
    """Pairs the edges, and returns a load for each of the densest clusters of pairs."""

    def examples_of(pairs: Ints) -> Floats:
        return _examples(edges, Path(edges[pairs, TIME], pairs))

    pairs = _greedy_pairs(edges)[-_MOST_CLUSTERED:]
    pairs = pairs[pairs[:, 0].argsort()]
    features = examples_of(pairs)[:, 1:4] / _BANDWIDTHS
    distances = ((features[:, None] - features) ** 2).sum(axis=2)
    left = np.ones(len(pairs), bool)
    loads: list[FoundLoad] = []
    while len(loads) < most and left.any():
        density = np.exp(-distances) @ left * left
        members = left & (distances[density.argmax()] < _CLUSTER_RADIUS_SQUARED)
        if np.count_nonzero(members) < FEWEST_RUNS:
            break
        loads.append(FoundLoad(examples_of(pairs[members])))
        left &= ~members
    return loads


def _greedy_pairs(edges: Floats) -> Ints:
    """Returns (pairs, 2): each fall's row, after that of the open rise nearest in size and time."""
    pairs: list[tuple[int, int]] = []
    open_rises: list[int] = []
    t, sizes = edges[:, TIME].tolist(), np.log(np.abs(edges[:, STEP])).tolist()
    for row, step in enumerate(edges[:, STEP].tolist()):
        if step > 0:
            open_rises = [*open_rises[-_MOST_OPEN_RISES:], row]
            continue
        costs = {}
        for rise in open_rises:
            mismatch = abs(sizes[rise] - sizes[row])
            if mismatch < _MOST_MISMATCH:
                costs[rise] = (mismatch / _USUAL_MISMATCH) ** 2 + math.log(t[row] - t[rise])
        if costs:
            best = min(costs, key=costs.__getitem__)
            open_rises.remove(best)
            pairs.append((best, row))
    return np.array(pairs, np.int64).reshape(-1, 2)
