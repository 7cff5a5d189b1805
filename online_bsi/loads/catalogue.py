"""Which loads there are. Hard EM: find each load's runs, and learn its signature from those."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import Floats, Ints, median
from .edges import LEVEL, OVERSHOOT, STEP, TIME
from .pairing import Path, Signature, best_path

MOST_LOADS = 24
_REMEMBERED_RUNS = 40
_FEWEST_RUNS = 2
_MISMATCH = 0.25  # between the logarithms of a rise and of its fall
_MOST_OPEN = 30  # rises

# The columns of a load's examples: when it started, and then the features of a `Signature`.
# For each feature: the scale before any run is seen, its weight in runs, and its least.
_PRIOR_SCALES = np.array([0.07, 0.07, 0.7, 1.2, 0.08])
_PRIOR_RUNS = 2.0
_LEAST_SCALES = np.array([0.025, 0.025, 0.08, 0.1, 0.03])
_MOST_SCALES = np.array([0.12, 0.12, 1.5, 2.0, 0.3])
_ALIKE = np.array([0.1, 0.1, 0.9])  # in rise, fall and duration, for runs that found a load


@dataclass(frozen=True, eq=False)
class Found:
    examples: Floats  # (runs, 6): NaN for a feature that a run did not show
    id: str = ""  # given once it is published

    @cached_property
    def signature(self) -> Signature:
        features = []
        for place, column in enumerate(self.examples[:, 1:].T):
            seen = column[~np.isnan(column)]
            centre = median(seen) if len(seen) else 8.0 * (place == 3)
            spread = 1.5 * median(np.abs(seen - centre)) if len(seen) else 0.0
            freedom = max(len(seen) - 1, 0)
            squares = freedom * spread**2 + _PRIOR_RUNS * _PRIOR_SCALES[place] ** 2
            scale = math.sqrt(squares / (freedom + _PRIOR_RUNS))
            features.append((centre, min(max(scale, _LEAST_SCALES[place]), _MOST_SCALES[place])))
        return Signature(*features)

    @property
    def size_std(self) -> float:
        """Of the mean power, which lies somewhere between that at the start and at the stop."""
        (rise, scale), (fall, _) = self.signature.rise, self.signature.fall
        relative = math.hypot(scale / math.sqrt(len(self.examples)), (rise - fall) / 3)
        return self.signature.size * relative


@dataclass(frozen=True)
class Stretch:
    """A meter's edges from `begin` to `end`, and its level before the first."""

    edges: Floats
    begin: float
    end: float
    first_level: float
    base: float  # the level with everything off


def paths(loads: list[Found], stretch: Stretch) -> list[Path]:
    """Each load in turn takes its edges, and its power, from what the others left.

    A run with one edge is a guess, so it gives way to any load that pairs that edge.
    """
    edges, owners = stretch.edges, np.full(len(stretch.edges), -1)
    times = np.append(stretch.begin, edges[:, TIME])
    room, found = np.append(stretch.first_level, edges[:, LEVEL]) - stretch.base, []

    def path_of(place: int, room: Floats) -> Path:
        free = (owners < 0) | (owners == place)
        return best_path(loads[place].signature, edges, room, free, stretch.begin, stretch.end)

    rooms = []
    for place, load in enumerate(loads):
        found.append(path := path_of(place, room))
        rooms.append(room)
        owners[path.own[path.whole].ravel()] = place
        running = np.searchsorted(path.times[path.whole].ravel(), times, "right") % 2
        room = room - running * math.exp(load.signature.fall[0])
    for place, path in enumerate(found):
        if set(owners[path.own[path.own >= 0]].tolist()) - {-1, place}:
            found[place] = path = path_of(place, rooms[place])
        owners[path.own[path.own >= 0]] = place
    return found


def learned(loads: list[Found], stretch: Stretch, most_new: int) -> list[Found]:
    """One round. The surest load comes first, and one that was never published may go."""
    ranked: list[tuple[float, int, Found]] = []
    free = np.ones(len(stretch.edges), bool)
    for load, path in zip(loads, paths(loads, stretch), strict=True):
        new = _examples(stretch.edges, path)
        whole = np.count_nonzero(path.whole)
        if whole >= _FEWEST_RUNS:
            old = load.examples[load.examples[:, 0] < stretch.begin]
            load = Found(np.vstack((old, new))[-max(_REMEMBERED_RUNS, len(new)) :], load.id)
        if whole >= _FEWEST_RUNS or load.id:
            free[path.own[path.whole].ravel()] = False
            ranked.append((-path.evidence / math.sqrt(whole + 1), len(ranked), load))
    kept = [load for *_, load in sorted(ranked)]
    return kept + _discovered(stretch.edges[free], min(most_new, MOST_LOADS - len(kept)))


def _examples(edges: Floats, path: Path) -> Floats:
    (starts, ends), (rises, falls) = path.times.T, path.own.T
    padded = np.vstack((edges, np.full(4, np.nan)))  # for the index -1
    rise, fall = padded[rises], padded[falls]
    on = np.where((rises >= 0) & (falls >= 0), ends - starts, np.nan)
    off = starts - np.append(np.nan, ends)[:-1]
    logs = np.log(np.column_stack((rise[:, STEP], -fall[:, STEP], on, off.clip(1))))
    examples = np.column_stack((starts, logs, rise[:, OVERSHOOT]))
    return np.asarray(examples[(rises >= 0) | (falls >= 0)])


def _discovered(edges: Floats, most: int) -> list[Found]:
    """The densest groups among the runs that plain pairing makes of these edges."""
    own = _paired(edges)[-1000:]
    own = own[own[:, 0].argsort()]
    features = _examples(edges, Path(0.0, edges[own, TIME], own))[:, 1:4] / _ALIKE
    distances = ((features[:, None] - features) ** 2).sum(axis=2)
    left = np.ones(len(own), bool)
    loads: list[Found] = []
    while len(loads) < most and left.any():
        density = np.exp(-distances) @ left * left
        members = left & (distances[density.argmax()] < 2.5)
        if np.count_nonzero(members) < _FEWEST_RUNS:
            break
        loads.append(Found(_examples(edges, Path(0.0, edges[own[members], TIME], own[members]))))
        left &= ~members
    return loads


def _paired(edges: Floats) -> Ints:
    """(runs, 2): each fall with the open rise that is nearest in size, and then in time."""
    pairs: list[tuple[int, int]] = []
    rises: list[int] = []
    t, sizes = edges[:, TIME].tolist(), np.log(np.abs(edges[:, STEP])).tolist()
    for place, step in enumerate(edges[:, STEP].tolist()):
        if step > 0:
            rises = [*rises[-_MOST_OPEN:], place]
            continue
        costs = {
            rise: (off / 0.15) ** 2 + math.log(t[place] - t[rise])
            for rise in rises
            if abs(off := sizes[rise] - sizes[place] - 0.04) < _MISMATCH  # a motor eases off
        }
        if costs:
            rises.remove(rise := min(costs, key=costs.__getitem__))
            pairs.append((rise, place))
    return np.array(pairs, np.int64).reshape(-1, 2)
