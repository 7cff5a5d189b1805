"""Learns which loads there are, and their signatures, from a meter's edges.

It is hard EM: `pairing` gives each load's runs, and those runs give its signature again. New loads
are clusters among the edges that no load has paired, and two loads are one if that is as likely.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ..filtering.compiled import kernel
from ..linalg import Bools, Floats, Ints
from .edges import LEVEL, STEP, TIME, Span
from .kinds import guess_kind
from .pairing import LoadFilter
from .signature import FALL, OFF, ON, POWER, RISE, START, Signature, examples_of

MOST_LOADS = 24  # that are published; each adds to the cost of an edge
FEWEST_RUNS = 2  # A single pair of edges may be chance.
LEAST_SHARE = 0.005  # of the energy above the base; a load with less is not worth a name
_MOST_CANDIDATES = 8  # loads, beyond those that are published
_NEW_IN_A_ROUND = 5  # loads; more would split one appliance's edges before any could grow
_LONE_RUN_SHARE = 0.03  # of the energy above the base; one such run is watched for a second
_REMEMBERED_RUNS = 40  # They keep a rare load's signature once a stream has dropped its edges.

# The first pairing, of edges that belong to no load yet
_MOST_MISMATCH = 0.25  # between the logarithms of a rise and of its fall; a motor eases off
_USUAL_MISMATCH = 0.15  # It costs as much as a run that is e times as long.
_LEAST_POWER = 0.6  # of its fall, above the base, all through a run
_LOOKBACK = 200  # edges from a fall to its rise; it keeps the search linear in time

# Clusters of those pairs
_BANDWIDTHS = np.array([0.1, 0.1, 0.9])  # in log rise, log fall and log duration; steps vary least
_RADIUS_SQUARED = 2.5  # in bandwidths; the kernel is under a tenth of its peak there
_OWN_DENSITY = 0.1  # A pair counts for this much towards its own cluster.
_MOST_CLUSTERED = 400  # pairs, those with the most energy; their table of distances is quadratic

# Twins
_TWIN_RADIUS = 4.0  # in bandwidths; loads that are further apart are not compared
_TWIN_TESTS = 2  # in a round, since each filters the edges again


@dataclass(frozen=True, eq=False)
class FoundLoad:
    """A load that nobody named, known by examples of its runs."""

    examples: Floats  # as from `examples_of`
    watched: float  # the samples in which those runs were seen
    edge_rate: float  # the home's, when it was last fitted
    id: str = ""  # A stream gives it when the load is first published.

    @staticmethod
    def of(examples: Floats, span: Span, now: float, key: str = "") -> "FoundLoad":
        return FoundLoad(examples, now - min(span.begin, examples.item(0, START)), span.rate, key)

    @cached_property
    def signature(self) -> Signature:
        return Signature.fitted(self.examples, self.watched / len(self.examples))

    @cached_property
    def whole_runs(self) -> int:
        """The number of examples that have both their edges."""
        return int(np.count_nonzero(~np.isnan(self.examples[:, ON])))

    @cached_property
    def mean_power(self) -> float:
        """Its energy for each sample, which dwindles once it has stopped running."""
        return (
            float(np.nansum(np.exp(self.examples[:, ON] + self.examples[:, POWER]))) / self.watched
        )

    @cached_property
    def position(self) -> tuple[float, ...]:
        """Its place among the clusters, in bandwidths."""
        rise, fall, _, on, *_ = self.signature
        return tuple(([rise.centre, fall.centre, on.centre] / _BANDWIDTHS).tolist())

    @cached_property
    def kind(self) -> str | None:
        duty = self.mean_power / self.signature.size
        return guess_kind(self.signature, self.whole_runs, duty, self.edge_rate)

    @cached_property
    def size_std(self) -> float:
        """The uncertainty of the mean power, which lies somewhere between the rise and the fall."""
        rise, fall = self.signature.rise, self.signature.fall
        sampling = rise.scale / math.sqrt(len(self.examples))
        return self.signature.size * math.hypot(sampling, (rise.centre - fall.centre) / 3)

    def shifted(self, samples: int) -> "FoundLoad":
        """Returns the same load, with that many samples added to the starts of its examples."""
        examples = self.examples.copy()
        examples[:, START] += samples
        return replace(self, examples=examples)


Pair = tuple[FoundLoad, FoundLoad]


def filter_of(loads: Sequence[FoundLoad], span: Span, edges: Floats) -> LoadFilter:
    return LoadFilter([load.signature for load in loads], span, edges)


def refitted(
    loads: Sequence[FoundLoad],
    runs: Sequence[Floats],
    edges: Floats,
    span: Span,
    now: float,
    protected: Collection[str] = (),
) -> tuple[list[FoundLoad], Bools]:
    """Returns the loads as their `runs` show them, largest first, and which edges none has paired.

    A load with too few runs is dropped, unless it is `protected`, or was published and had enough.
    """
    kept, free = [], np.ones(len(edges), bool)
    for old, own in zip(loads, runs, strict=True):
        if load := _refitted(old, own, edges, span, now):
            kept.append(load)
        elif old.id in protected or (old.id and old.whole_runs >= FEWEST_RUNS):
            kept.append(FoundLoad.of(old.examples, span, now, old.id))
        else:
            continue
        free[own[own[:, 2:].min(axis=1) >= 0, 2:].astype(np.int64)] = False
    return sorted(kept, key=lambda load: -load.mean_power), free


def _refitted(
    old: FoundLoad, runs: Floats, edges: Floats, span: Span, now: float
) -> FoundLoad | None:
    """Returns the load with these runs in place of its examples in the span, if it has enough."""
    new, earlier = examples_of(runs, edges), old.examples[old.examples[:, START] < span.begin]
    examples = np.vstack((earlier, new))[-max(_REMEMBERED_RUNS, len(new)) :]
    load = FoundLoad.of(examples, span, now, old.id) if len(examples) else None
    return load if load and _has_enough_runs(load, span) else None


def _has_enough_runs(load: FoundLoad, span: Span) -> bool:
    return load.whole_runs >= FEWEST_RUNS or load.mean_power > _LONE_RUN_SHARE * span.power


def like_pairs(loads: Sequence[FoundLoad], turn: int) -> list[Pair]:
    """Returns a few pairs of loads that may be twins, and others at the next `turn`."""
    pairs = [(a, b) for a, b in combinations(loads, 2) if _distance(a, b) < _TWIN_RADIUS]
    tests = range(min(_TWIN_TESTS, len(pairs)))
    return [pairs[(turn * _TWIN_TESTS + test) % len(pairs)] for test in tests]


def nearest_pairs(load: FoundLoad, others: Sequence[FoundLoad]) -> list[Pair]:
    """Returns the load beside each of the few others that are likeliest to be its twin."""
    nearest = sorted(others, key=lambda other: _distance(load, other))[:_TWIN_TESTS]
    return [(other, load) for other in nearest if _distance(load, other) < _TWIN_RADIUS]


def _distance(a: FoundLoad, b: FoundLoad) -> float:
    return math.dist(a.position, b.position)


def without_twins(
    loads: Sequence[FoundLoad],
    pairs: Sequence[Pair],
    edges: Floats,
    span: Span,
    protected: Collection[str] = (),
) -> list[FoundLoad]:
    """Joins the first of the `pairs` that explains the edges no better than one load does.

    The joined load keeps the id that is `protected`, or else the first one's that has any.
    """
    for a, b in pairs:
        if a.id in protected and b.id in protected:
            continue
        joined = _joined(a, b, edges, span)
        as_two = filter_of([a, b], span, edges).evidence.sum()
        if joined and filter_of([joined], span, edges).evidence.sum() > as_two:
            joined = replace(joined, id=b.id if b.id in protected else a.id or b.id)
            return [joined if each is a else each for each in loads if each is not b]
    return list(loads)


def _joined(a: FoundLoad, b: FoundLoad, edges: Floats, span: Span) -> FoundLoad | None:
    """Returns a load with the examples of both, after a round of EM."""
    examples = np.vstack((a.examples, b.examples))
    examples = examples[examples[:, START].argsort(kind="stable")]
    pauses = examples[1:, START] - (examples[:-1, START] + np.exp(examples[:-1, ON]))
    examples[1:, OFF] = np.log(np.where(pauses >= 1, pauses, np.nan))
    pooled = FoundLoad(examples, max(a.watched, b.watched), span.rate)
    tracked = filter_of([pooled], span, edges)
    runs, now = tracked.runs(0, tracked.ahead(edges[:0])), edges.item(-1, TIME) + 1
    return _refitted(pooled, runs, edges, span, now)


def with_new_loads(
    loads: Sequence[FoundLoad], edges: Floats, free: Bools, span: Span, now: float
) -> list[FoundLoad]:
    """Adds a load for each of the best clusters of free edges. The last candidates make room."""
    room = MOST_LOADS + _MOST_CANDIDATES - _NEW_IN_A_ROUND - sum(bool(each.id) for each in loads)
    dropped = [each for each in loads if not each.id][max(room, 0) :]
    loads = [each for each in loads if each not in dropped]
    most = len(loads) + _NEW_IN_A_ROUND

    pairs = first_pairs(edges, free, span.base)
    runs = np.column_stack((edges[pairs, TIME], pairs))
    examples = examples_of(runs, edges)
    log_energies = examples[:, ON] + examples[:, POWER]
    chosen = np.sort(np.argsort(-log_energies, kind="stable")[:_MOST_CLUSTERED])
    positions = examples[chosen][:, [RISE, FALL, ON]] / _BANDWIDTHS
    distances = sum((axis[:, None] - axis) ** 2 for axis in positions.T)
    nearness = np.exp(-distances) - (1 - _OWN_DENSITY) * np.eye(len(chosen))
    # Both count: a dense cluster is likely to be a load, and a large one is worth finding.
    worth = np.exp(log_energies[chosen] / 2)

    left = np.ones(len(chosen), bool)
    for _ in range(4 * _NEW_IN_A_ROUND):
        if len(loads) == most or not left.any():
            break
        members = left & (
            np.asarray(distances)[(nearness @ left * worth * left).argmax()] < _RADIUS_SQUARED
        )
        left &= ~members
        new = FoundLoad.of(examples_of(runs[chosen[members]], edges), span, now)
        if _has_enough_runs(new, span) and all(
            _distance(new, each) ** 2 > _RADIUS_SQUARED for each in loads
        ):
            loads.append(new)
    return loads


def first_pairs(edges: Floats, free: Bools, base: float) -> Ints:
    """Returns (pairs, 2): the rows of free rises, each with the fall that is nearest to it."""
    falls = np.full(len(edges), -1)
    _pair_greedily(edges, free, float(base), falls)
    rises = np.flatnonzero(falls >= 0)
    return np.column_stack((rises, falls[rises]))


@kernel
def _pair_greedily(edges: Floats, free: Bools, base: float, falls: Ints) -> None:
    """Gives each fall to the open rise that is nearest in size and time, in `falls[rise]`."""
    for fall in range(len(edges)):
        size, least_cost, best = -edges[fall, STEP], math.inf, -1
        if size < 0 or not free[fall]:
            continue
        for rise in range(fall - 1, max(fall - _LOOKBACK, 0) - 1, -1):
            if edges[rise, LEVEL] - base < _LEAST_POWER * size:
                break
            if edges[rise, STEP] > 0 and free[rise] and falls[rise] < 0:
                mismatch = abs(math.log(edges[rise, STEP] / size))
                duration = edges[fall, TIME] - edges[rise, TIME]
                cost = (mismatch / _USUAL_MISMATCH) ** 2 + math.log(duration)
                if mismatch < _MOST_MISMATCH and cost < least_cost:
                    least_cost, best = cost, rise
        if best >= 0:
            falls[best] = fall
