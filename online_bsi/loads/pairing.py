"""Pairs one load's rises with its falls: the Viterbi path of a two-state semi-Markov chain.

The load stays on, and off, for log-logistic durations. Each of its starts and stops is an edge of
its own size, or is masked by a larger edge of another load, or is missed. All other edges are
Poisson clutter. A path's score is its log likelihood ratio against clutter alone.
"""

import math
from typing import NamedTuple

import numpy as np

from ..filtering.compiled import kernel, step
from ..linalg import Bools, Floats, Ints
from .edges import OVERSHOOT, STEP, TIME, EdgeSeries

# Edges
_DISTORTED_SHARE = 0.2  # of a load's edges: another load moved during their steady states
_DISTORTED_SCALE = 0.3  # of those edges' features, which is several times the usual one
_OVERSHOOT_WEIGHT = 0.25  # It counts for less than the step, since a slow meter sees little of it.
_MASKING_SIZE = 1.2  # times the load's size; a smaller edge could be the load's own
_LOG_MASKING = math.log(20.0)  # samples, within which two switches are detected as one edge
_LOG_MISSED = math.log(0.03)  # the probability that a start or a stop leaves no edge
_MISSED_AFTER = 1.5  # usual runs; a shorter gap has no time for a whole run and a pause
_LEAST_POWER = 0.6  # of its size, above the base load, while a load is on; a motor eases off

# Durations
_IRREGULAR_SHARE = 0.05  # of runs and pauses, such as a fridge's after its door was open
_IRREGULAR_SCALE = 0.7  # of their logarithm: a factor of two
_LOGISTIC_SLOPE = 1.7  # It makes a logistic distribution match a Gaussian of the same scale.

# Clutter
_CLUTTER_SHARE = 0.02  # of all edges: those of one sign, within a factor of e in size
_CLUTTER_OVERSHOOTS = 0.5  # the width of their range, over which they are taken as uniform
_CLUTTER_NEIGHBOURS = 6  # edges, which give the local rate; they come in bursts
_SHORTEST_BURST = 100  # samples, added to their span so that a few close edges are not a high rate

_LOOKBACK = 150  # edges from one switch of a load to its next; it keeps the search linear in time

# A node of a path is 2 × its edge, plus one of these.
_START, _STOP = 0, 1
_NO_NODE = -1


class Feature(NamedTuple):
    """The distribution of one feature over a load's runs."""

    centre: float
    scale: float


class Signature(NamedTuple):
    """What a load is recognised by."""

    rise: Feature  # log of the step when it starts
    fall: Feature  # log of the step when it stops
    on: Feature  # log of a run's duration
    off: Feature  # log of a pause's duration
    overshoot: Feature  # of its rises

    @property
    def size(self) -> float:
        return (math.exp(self.rise.centre) + math.exp(self.fall.centre)) / 2


class Path(NamedTuple):
    """One load's runs, in order."""

    times: Floats  # (runs, 2): the start and the end, which is infinite if the load is still on
    edges: Ints  # (runs, 2): the rows of the rise and the fall; -1 if masked or missed

    @property
    def pairs(self) -> Ints:
        """The rows of `edges` that have both a rise and a fall."""
        return np.asarray(self.edges[self.edges.min(axis=1) >= 0])

    @property
    def own_edges(self) -> Ints:
        """All the rises and falls, paired or not."""
        return np.asarray(self.edges[self.edges >= 0])


def best_path(load: Signature, series: EdgeSeries, free: Bools) -> Path:
    """Returns the load's most probable runs. Only an edge that is `free` can be its own."""
    t = np.ascontiguousarray(series.edges[:, TIME])
    # Each of these is (2, edges), with a row for starts and a row for stops.
    steps = np.array([[1.0], [-1.0]]) * series.edges[:, STEP]
    as_own = np.where((steps > 0) & free, _edge_scores(load, series), -np.inf)
    as_masking = np.where(steps > _MASKING_SIZE * load.size, _LOG_MASKING, -np.inf)
    edge_scores = np.maximum(as_own, as_masking)

    may_be_on = series.above_base >= _LEAST_POWER * load.size
    scores, parents = np.empty((2, len(t))), np.empty((2, len(t)), np.int64)
    span = float(series.begin), float(series.end)
    node, ends_on = _viterbi(t, edge_scores, may_be_on, *span, load.on, load.off, scores, parents)

    switches = []
    while node != _NO_NODE:
        edge, kind = divmod(node, 2)
        is_own = as_own[kind, edge] > as_masking[kind, edge]
        switches.append(_Switch(kind, t[edge], edge if is_own else -1))
        node = int(parents[kind, edge])
    return _runs(switches[::-1], ends_on, series.begin, math.exp(load.on.centre))


class _Switch(NamedTuple):
    kind: int  # _START or _STOP
    time: float
    edge: int  # -1 if it is masked


def _runs(switches: list[_Switch], ends_on: bool, begin: float, usual_run: float) -> Path:
    """Joins starts to stops. A run whose start or stop was missed gets the usual duration."""
    times: list[list[float]] = []
    edges: list[list[int]] = []
    is_on = False
    for kind, time, edge in switches:
        if kind == _START:
            times.append([time, time + usual_run])
            edges.append([edge, -1])
        elif is_on:
            times[-1][1], edges[-1][1] = time, edge
        else:  # A path that begins with a stop was on from the beginning.
            times.append([time - usual_run if times else begin, time])
            edges.append([-1, edge])
        is_on = kind == _START
    if ends_on:
        times[-1][1] = math.inf
    return Path(np.array(times).reshape(-1, 2).round(), np.array(edges, np.int64).reshape(-1, 2))


def _edge_scores(load: Signature, series: EdgeSeries) -> Floats:
    """Returns (2, edges): each edge's log likelihood ratio as the load's rise, and as its fall."""
    sizes = np.log(np.abs(series.edges[:, STEP]))
    overshoot = _log_density(series.edges[:, OVERSHOOT], load.overshoot)
    shape = _OVERSHOOT_WEIGHT * (overshoot + math.log(_CLUTTER_OVERSHOOTS))
    own = np.array([_log_density(sizes, load.rise) + shape, _log_density(sizes, load.fall)])
    return np.asarray(own - np.log(_CLUTTER_SHARE * _edge_rate(series)))


def _edge_rate(series: EdgeSeries) -> Floats:
    """Returns the edges per sample at each edge: the geometric mean of local and overall rates."""
    t = series.edges[:, TIME]
    rows = np.arange(len(t))
    earlier = np.maximum(rows - _CLUTTER_NEIGHBOURS, 0)
    local = (rows - earlier + 1) / (t - t[earlier] + _SHORTEST_BURST)
    overall = (len(t) + 1) / (series.end - series.begin + 1)
    return np.asarray(np.sqrt(local * overall))


def _log_density(x: Floats, feature: Feature) -> Floats:
    """Returns that of a mixture: the feature's Gaussian, and a wide one for distorted edges."""

    def component(share: float, std: float) -> Floats:
        peak = math.log(share / (math.sqrt(math.tau) * std))
        return peak - 0.5 * ((x - feature.centre) / std) ** 2

    clean = component(1 - _DISTORTED_SHARE, feature.scale)
    return np.asarray(np.logaddexp(clean, component(_DISTORTED_SHARE, _DISTORTED_SCALE)))


@step
def _duration_score(duration: float, feature: Feature, censored: bool) -> float:
    """Returns a duration's log density, or if it is `censored` the log probability of a longer one.

    The distribution is a mixture of two log-logistic ones, the wider for irregular durations.
    """
    regular = (1 - _IRREGULAR_SHARE, feature.scale)
    irregular = (_IRREGULAR_SHARE, max(feature.scale, _IRREGULAR_SCALE))
    duration = max(duration, 1.0)
    total = 0.0
    for share, scale in (regular, irregular):
        z = (math.log(duration) - feature.centre) / scale
        tail = math.exp(-_LOGISTIC_SLOPE * abs(z))
        if censored:
            total += share * (tail if z > 0 else 1.0) / (1 + tail)
        else:
            total += share * _LOGISTIC_SLOPE * tail / ((1 + tail) ** 2 * scale * duration)
    return math.log(total + 1e-300)


@step
def _better(best: tuple[float, int], score: float, node: int) -> tuple[float, int]:
    return (score, node) if score > best[0] else best


@kernel
def _viterbi(
    t: Floats,
    edge_scores: Floats,
    may_be_on: Bools,
    begin: float,
    end: float,
    on: Feature,
    off: Feature,
    scores: Floats,
    parents: Ints,
) -> tuple[int, bool]:
    """Returns the best path's last node, and whether the load is on at `end`.

    It fills `scores` and `parents`, both (2, edges), for the best path to each node.
    `may_be_on[j]` is about the steady state just before edge `j`.
    """
    usual_run = math.exp(on.centre)
    best_stop = -1  # the edge
    last_off = -1  # the latest steady state in which the load cannot be on
    for j in range(len(t) + 1):
        at_end = j == len(t)
        now = end if at_end else t[j]
        if not may_be_on[j]:
            last_off = j

        # These are the score and the last node of the best paths that are off, and on, until now.
        was_off = (_duration_score(now - begin, off, True), _NO_NODE)
        was_on = (-math.inf, _NO_NODE)
        if last_off < 0 and not at_end:
            was_on = (_duration_score(now - begin, on, True), _NO_NODE)
        if best_stop >= 0:  # A rare load's last stop may be beyond the lookback.
            pause = _duration_score(now - t[best_stop], off, at_end)
            was_off = _better(was_off, scores[_STOP, best_stop] + pause, 2 * best_stop + _STOP)

        for i in range(max(j - _LOOKBACK, 0), j):
            gap, started, stopped = now - t[i], scores[_START, i], scores[_STOP, i]
            if started == stopped == -math.inf:
                continue
            was_off = _better(was_off, stopped + _duration_score(gap, off, at_end), 2 * i + _STOP)
            if i >= last_off:
                was_on = _better(was_on, started + _duration_score(gap, on, at_end), 2 * i + _START)
            if gap > _MISSED_AFTER * usual_run:  # The gap may hold a pause and a whole run.
                missed = _LOG_MISSED + _duration_score(gap - usual_run, off, at_end)
                was_off = _better(was_off, started + missed, 2 * i + _START)
                if may_be_on[j] and not at_end:
                    was_on = _better(was_on, stopped + missed, 2 * i + _STOP)

        if at_end:
            break
        scores[_START, j] = was_off[0] + edge_scores[_START, j] if may_be_on[j + 1] else -math.inf
        scores[_STOP, j] = was_on[0] + edge_scores[_STOP, j]
        parents[_START, j], parents[_STOP, j] = was_off[1], was_on[1]
        if best_stop < 0 or scores[_STOP, j] > scores[_STOP, best_stop]:
            best_stop = j
    if was_on[0] > was_off[0]:
        return was_on[1], True
    return was_off[1], False
