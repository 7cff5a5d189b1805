"""One load's runs among a meter's edges: the Viterbi path of a two-state semi-Markov chain.

The load stays on, and off, for log-logistic times. Every other edge is Poisson clutter. A start or
a stop is an edge of the load's own size, or is hidden in another load's edge, or is lost.
"""

import math
from typing import NamedTuple

import numpy as np

from ..filtering.compiled import kernel, step
from ..linalg import Bools, Floats, Ints
from .edges import OVERSHOOT, STEP, TIME

_LOST = math.log(0.03)
_HIDING, _HIDING_BADLY = 20.0, 1.0  # samples, in which an edge hides a smaller one, or any other
_ODD_ON, _ODD_OFF = (0.05, 0.7), (0.15, 1.2)  # the share of times that are odd, and their scale
_CLUTTER_SHARE = 0.02  # of all edges, those of other loads in one nat of size, with one sign
_CLUTTER_OVERSHOOTS, _SHAPE_WEIGHT = 0.5, 0.25  # their range; a slow meter sees little of them
_DISTORTED, _DISTORTED_SCALE = 0.2, 0.3
_FLOOR = 0.6  # of its size: the meter must have room for a load while it runs
_LOOKBACK = 150  # edges
_NEIGHBOURS = 6  # edges, for the local rate of clutter


class Signature(NamedTuple):
    """The centre and the scale of each feature. All but the last are logarithms."""

    rise: tuple[float, float]
    fall: tuple[float, float]
    on: tuple[float, float]
    off: tuple[float, float]
    overshoot: tuple[float, float]

    @property
    def size(self) -> float:
        return (math.exp(self.rise[0]) + math.exp(self.fall[0])) / 2


class Path(NamedTuple):
    evidence: float
    times: Floats  # (runs, 2): the start and the end, which is infinite if it goes on
    own: Ints  # (runs, 2): the edges that are the load's own, or -1

    @property
    def whole(self) -> Bools:
        return np.asarray(self.own.min(axis=1) >= 0)


def best_path(
    load: Signature, edges: Floats, room: Floats, free: Bools, begin: float, end: float
) -> Path:
    """`room` is the unexplained power before the first edge and after each, and `free` is true for
    an edge that no other load has."""
    t, steps = np.ascontiguousarray(edges[:, TIME]), edges[:, STEP]
    sizes, sign = np.log(np.abs(steps)), np.array([[1.0], [-1.0]])
    earlier = np.maximum(np.arange(len(t)) - _NEIGHBOURS, 0)
    local = (np.arange(len(t)) - earlier + 1) / (t - t[earlier] + 100)
    clutter = np.log(np.sqrt(local * (len(t) + 1) / (end - begin + 1)) * _CLUTTER_SHARE)
    own = np.array([_log_density(sizes, *load.rise), _log_density(sizes, *load.fall)]) - clutter
    own[0] += _SHAPE_WEIGHT * (
        _log_density(edges[:, OVERSHOOT], *load.overshoot) + math.log(_CLUTTER_OVERSHOOTS)
    )
    own[(steps * sign < 0) | ~free] = -np.inf
    hidden = np.log(np.where(steps * sign > 1.2 * load.size, _HIDING, _HIDING_BADLY))
    fits = (room >= _FLOOR * load.size).astype(np.int64)

    scores, parents = np.empty((2, len(t) + 1)), np.empty((2, len(t) + 1), np.int64)
    laws = load.on + _ODD_ON, load.off + _ODD_OFF
    _viterbi(t, np.maximum(own, hidden), fits, float(begin), float(end), *laws, scores, parents)

    # A node is 2 × its edge, plus 1 for a stop.
    nodes, node = [], int(parents[0, -1])
    while node >= 0:
        nodes.append(node)
        node = int(parents[node % 2, node // 2])
    typical = math.exp(load.on[0])
    times: list[list[float]] = []
    owned: list[list[int]] = []
    for node in reversed(nodes):
        edge, stops = divmod(node, 2)
        mine = edge if own[stops, edge] > hidden[stops, edge] else -1
        running = bool(times) and times[-1][1] == math.inf
        if running and not stops:
            times[-1][1] = min(times[-1][0] + typical, _last_with_room(t, fits, times[-1][0]))
        elif stops and not running:
            times.append([max(t[edge] - typical, begin) if times else begin, math.inf])
            owned.append([-1, -1])
        if stops:
            times[-1][1], owned[-1][1] = t[edge], mine
        else:
            times.append([t[edge], math.inf])
            owned.append([mine, -1])
    if parents[1, -1]:
        times[-1][1] = min(times[-1][0] + typical, _last_with_room(t, fits, times[-1][0]))
    runs = np.array(times).reshape(-1, 2).round()
    return Path(scores.item(0, -1), runs, np.array(owned, np.int64).reshape(-1, 2))


def _last_with_room(t: Floats, fits: Ints, start: float) -> float:
    return float(t[(t > start) & (fits[1:] == 0)].min(initial=math.inf))


def _log_density(x: Floats, centre: float, scale: float) -> Floats:
    """A Gaussian, and a wide one for an edge that something else has distorted."""
    parts = ((1 - _DISTORTED, scale), (_DISTORTED, _DISTORTED_SCALE))
    logs = (
        math.log(share / (2.507 * std)) - 0.5 * ((x - centre) / std) ** 2 for share, std in parts
    )
    return np.asarray(np.logaddexp(*logs))


@step
def _lasting(time: float, law: tuple[float, float, float, float], at_least: bool) -> float:
    """The log density of a time, or the log probability of a longer one.

    It is a mixture of two log-logistic distributions.
    """
    total, time, (centre, scale, odd, odd_scale) = 0.0, max(time, 1.0), law
    for share, width in ((1 - odd, scale), (odd, max(scale, odd_scale))):
        z = (math.log(time) - centre) / width
        tail = math.exp(-1.7 * abs(z))
        if at_least:
            total += share * (tail if z > 0 else 1.0) / (1 + tail)
        else:
            total += share * 1.7 * tail / ((1 + tail) ** 2 * width * time)
    return math.log(total + 1e-300)


@kernel
def _viterbi(
    t: Floats,
    gains: Floats,
    fits: Ints,
    begin: float,
    end: float,
    on: tuple[float, float, float, float],
    off: tuple[float, float, float, float],
    scores: Floats,
    parents: Ints,
) -> None:
    """Row 0 is of starts and row 1 of stops. The last column gets the end of the best path, and
    below it whether that path's last stop was lost."""
    count, typical = len(t), math.exp(on[0])
    cycle, best_stop = math.log(typical + math.exp(off[0])), -1
    for j in range(count + 1):
        last = j == count
        now = end if last else t[j]
        first = _lasting(now - begin, off, True)
        start, start_from, lost = first - cycle * (not last), -1, 0
        stop, stop_from, roomy, recently = -math.inf, -1, fits[j] > 0, fits[j] > 0
        for i in range(j - 1, max(j - _LOOKBACK, 0) - 2, -1):
            if i < max(j - _LOOKBACK, 0):  # a rare load's last stop may be further back
                if best_stop < 0:
                    break
                i, roomy = best_stop, False
            apart, roomy = now - t[i], roomy and fits[i + 1] > 0
            recently = recently and (fits[i + 1] > 0 or now - t[min(i + 1, j - 1)] > typical)
            ways = (
                scores[1, i] + _lasting(apart, off, last),
                scores[0, i] + _LOST + _lasting(apart - typical, off, last),
            )
            for way in range(1 + (apart > 1.5 * typical)):
                if ways[way] > start:
                    start, start_from, lost = ways[way], 2 * i + 1 - way, way
            if roomy:
                ran = scores[0, i] + _lasting(apart, on, last)
                if ran > stop:
                    stop, stop_from = ran, 2 * i
            if recently and apart > 1.5 * typical and not last:
                ran = scores[1, i] + _LOST + _lasting(apart - typical, off, False)
                if ran > stop:
                    stop, stop_from = ran, 2 * i + 1
        if last:
            goes_on = stop > start
            scores[0, j], parents[0, j] = max(start, stop), stop_from if goes_on else start_from
            parents[1, j] = lost and not goes_on
            return
        always = j < _LOOKBACK
        for i in range(j + 1 if always else 0):
            always = always and fits[i] > 0
        ran = _lasting(now - begin, on, True) - cycle
        if always and ran > stop:
            stop, stop_from = ran, -1
        scores[0, j] = start + gains[0, j] if fits[j + 1] else -math.inf
        scores[1, j], parents[0, j], parents[1, j] = stop + gains[1, j], start_from, stop_from
        if best_stop < 0 or scores[1, j] > scores[1, best_stop]:
            best_stop = j
