"""Tracks which found loads are on, edge by edge, and so pairs their rises with their falls.

Each load is a two-state semi-Markov chain with log-logistic durations. Each of its starts and stops
is an edge of its own size, or is masked by a larger edge, or is missed. A load keeps a few weighted
hypotheses, each a state and the time since which it holds. The loads compete for an edge, as in
joint probabilistic data association: to each, the others add to the Poisson clutter.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..filtering.compiled import kernel, step
from ..linalg import Floats
from .edges import LEVEL, STEP, TIME, Span
from .signature import Signature

# Edges
_DISTORTED_SHARE = 0.2  # of a load's edges: another load moved at the same time
_DISTORTED_SCALE = 0.3  # of those edges' logarithm, which is several times the usual one
_MASKING_SIZE = 1.2  # times the load's size; a smaller edge could be the load's own
_MASKING_TIME = 20.0  # samples, within which a larger edge may hide a switch
_MISSED = 0.03  # the probability that a start or a stop leaves no edge

# Levels
_LEAST_POWER = 0.6  # of its size, above the base, while a load is on; a motor eases off
_RULED_OUT = 1e-6  # the weight that is left to a hypothesis that the level cannot cover
_USUAL_REMAINDER = 0.3  # of its size: the power that no load explains, which has a heavy tail
_SHORTFALL_SCALE = 0.25  # of its size, by which the loads that are on may exceed the level
_LEVEL_WEIGHT = 0.15  # Successive levels say much the same, so each counts for only this much.

# Durations. Each is a mixture of a regular and an irregular distribution.
_IRREGULAR_RUNS = 0.05  # such as a fridge's after its door was open
_IRREGULAR_PAUSES = 0.2  # such as a dishwasher's between two washes; they are about its spacing
_NARROWEST_IRREGULAR = 0.7  # in the logarithm: a factor of two
_LOGISTIC_SLOPE = 1.7  # It makes a logistic distribution match a Gaussian of the same scale.

# Clutter
_CLUTTER_SHARE = 0.02  # of all edges: those of one sign, within a factor of e in size
_NEIGHBOURS = 6  # edges, which give the local rate; they come in bursts
_SHORTEST_BURST = 100.0  # samples, added to their span so that a few close edges are no high rate

_HYPOTHESES = 15  # for each load
_FIRST_AGES = (0.05, 0.35, 0.65, 0.95)  # of a usual duration; a load starts at any phase

# The columns of a load. Its steps are by the state that they end, and so are its durations.
_STEPS, _DURATIONS, _SIZE, _LOG_SPACING = 0, 4, 8, 9
# The columns of a hypothesis. Its survival and hazard are those of its state, at the last edge.
_IS_ON, _SINCE, _WEIGHT, _SURVIVAL, _HAZARD, _NODE = range(6)
# The columns of a node, which is a switch. An edge has three: at it, and missed ones before it.
_WHEN, _PARENT, _IS_OWN = range(3)
_NODES = 3
_FIRST_OFF, _FIRST_ON = -1, -2  # the nodes at which every path begins
# The columns of a load's claim on an edge
_RATE, _DENSITY, _INTENSITY, _FROM_NODE, _POWER = range(5)


class LoadFilter:
    """The state of each load, given the edges so far."""

    def __init__(self, signatures: Sequence[Signature], span: Span, edges: Floats) -> None:
        rows = [(*s.rise, *s.fall, *s.off, *s.on, s.size, math.log(s.spacing)) for s in signatures]
        self._loads, self._span = np.array(rows).reshape(-1, _LOG_SPACING + 1), span
        self._hypotheses = np.zeros((len(rows), _HYPOTHESES, _NODE + 1))
        self._claims = np.zeros((len(rows), _POWER + 1))
        self._nodes = np.zeros((len(rows), 0, _IS_OWN + 1))
        self._times = np.zeros(0)
        self._count = 0
        self.evidence = np.zeros(len(rows))
        """Each load's log likelihood ratio, against clutter and the other loads alone."""
        _begin(self._loads, float(span.begin), self._hypotheses)
        self.add(edges)

    def add(self, edges: Floats) -> None:
        """Takes the next edges."""
        self._advance(edges, self._hypotheses, self.evidence)
        self._count += len(edges)

    def ahead(self, edges: Floats) -> Floats:
        """Returns the hypotheses after these edges, without taking them.

        An edge with no step stands for the time that has passed.
        """
        hypotheses = self._hypotheses.copy()
        self._advance(edges, hypotheses, self.evidence.copy())
        return hypotheses

    def _advance(self, edges: Floats, hypotheses: Floats, evidence: Floats) -> None:
        if (lacking := self._count + len(edges) - len(self._times)) > 0:
            more = lacking + len(self._times) // 8 + _NEIGHBOURS
            nodes = np.zeros((len(self._loads), _NODES * more, _IS_OWN + 1))
            self._nodes = np.concatenate((self._nodes, nodes), axis=1)
            self._times = np.append(self._times, np.zeros(more))
        begin, base, _, rate = map(float, self._span)
        state = hypotheses, self._nodes, self._claims, evidence
        _filter(self._loads, edges, self._count, self._times, begin, base, rate, *state)

    @staticmethod
    def on_probabilities(hypotheses: Floats) -> Floats:
        return np.asarray((hypotheses[..., _IS_ON] * hypotheses[..., _WEIGHT]).sum(axis=1))

    def runs(self, place: int, hypotheses: Floats, since: float = -math.inf) -> Floats:
        """Returns one load's likeliest runs that start at `since` or later.

        A row has the start, the end, and the rows of the rise and the fall, which are -1 if masked
        or missed. The end is infinite if the load is on. `hypotheses` are the last from `ahead`.
        """
        runs = np.empty((self._nodes.shape[1] // 2 + 2, 4))
        begin = float(self._span.begin)
        count = _trace_back(hypotheses[place], self._nodes[place], begin, float(since), runs)
        return runs[:count][::-1].copy()


@step
def _duration(load: Floats, state: int, duration: float) -> tuple[float, float]:
    """Returns the probability that a state lasts longer than this, and its hazard then."""
    centre, scale = load[_DURATIONS + 2 * state], load[_DURATIONS + 2 * state + 1]
    if state:
        share, wide_centre, wide_scale = _IRREGULAR_RUNS, centre, scale
    else:
        share, wide_centre = _IRREGULAR_PAUSES, load[_LOG_SPACING]
        wide_scale = min(
            1.5 * scale, _LOGISTIC_SLOPE
        )  # Any wider, and the hazard has no limit at 0.
    wide_scale, duration = max(wide_scale, _NARROWEST_IRREGULAR), max(duration, 1.0)
    x = math.log(duration)
    narrow = 1 / (1 + math.exp(min(_LOGISTIC_SLOPE * (x - centre) / scale, 300.0)))
    wide = 1 / (1 + math.exp(_LOGISTIC_SLOPE * (x - wide_centre) / wide_scale))
    survival = (1 - share) * narrow + share * wide
    slope = (1 - share) * narrow * (1 - narrow) / scale + share * wide * (1 - wide) / wide_scale
    return survival, _LOGISTIC_SLOPE * slope / (duration * survival)


@step
def _insert(
    own: Floats, load: Floats, state: int, since: float, now: float, weight: float, node: int
) -> None:
    """Adds the hypothesis of a switch at `since`, in place of the lightest if that is lighter."""
    survival, hazard = _duration(load, state, now - since)
    lightest = own[0]
    for other in own:
        if other[_WEIGHT] < lightest[_WEIGHT]:
            lightest = other
    if weight * survival > lightest[_WEIGHT]:
        lightest[_IS_ON], lightest[_SINCE], lightest[_NODE] = state, since, node
        lightest[_WEIGHT], lightest[_SURVIVAL] = weight * survival, survival
        lightest[_HAZARD] = hazard


@step
def _reweigh(own: Floats, factor: float) -> tuple[float, float]:
    """Multiplies the weights of being on, and normalises. Returns their sum, and that for on."""
    total = on = 0.0
    for each in own:
        if each[_IS_ON]:
            each[_WEIGHT] *= factor
            on += each[_WEIGHT]
        total += each[_WEIGHT]
    for each in own:
        each[_WEIGHT] /= total
    return total, on / total


@kernel
def _begin(loads: Floats, begin: float, hypotheses: Floats) -> None:
    for place in range(len(loads)):
        load, own = loads[place], hypotheses[place]
        for state in range(2):
            usual, node = math.exp(load[_DURATIONS + 2 * state]), (_FIRST_OFF, _FIRST_ON)[state]
            for age in _FIRST_AGES:
                _insert(own, load, state, begin - age * usual, begin, usual, node)
        _reweigh(own, 1.0)


@step
def _wait(
    own: Floats, load: Floats, nodes: Floats, row: int, last: float, now: float, level: float
) -> None:
    """Ages a load's hypotheses from the `last` edge until `now`, with any missed switch."""
    missed_start = missed_stop = (0.0, 0.0, 0.0)
    for state in range(2):
        total, best, since, parent = 0.0, 0.0, 0.0, 0.0
        for each in own:
            if each[_IS_ON] != state or each[_WEIGHT] == 0:
                continue
            survival, each[_HAZARD] = _duration(load, state, now - each[_SINCE])
            stays = each[_WEIGHT] * min(survival / each[_SURVIVAL], 1.0)
            leaves = _MISSED * (each[_WEIGHT] - stays)
            each[_WEIGHT], each[_SURVIVAL] = stays, survival
            total += leaves
            if leaves > best:
                best, since, parent = leaves, each[_SINCE], each[_NODE]
        usual_end = since + math.exp(load[_DURATIONS + 2 * state])
        missed = total, max(min(usual_end, now - 1), last), parent
        missed_start, missed_stop = (missed_start, missed) if state else (missed, missed_stop)
    for state in range(2):
        weight, when, parent = missed_start if state else missed_stop
        if weight > 0 and (level >= _LEAST_POWER * load[_SIZE] or not state):
            node = _NODES * row + 1 + state
            nodes[node, _WHEN], nodes[node, _PARENT], nodes[node, _IS_OWN] = when, parent, 0.0
            _insert(own, load, state, when, now, weight, node)


@step
def _claim(own: Floats, load: Floats, state: int, log_step: float, claim: Floats) -> None:
    """Works out how intensely a load gives edges like this one, by leaving `state`."""
    total = rate = best = 0.0
    for each in own:
        total += each[_WEIGHT]
        if each[_IS_ON] == state:
            leaving = each[_WEIGHT] * each[_HAZARD]
            rate += leaving
            if leaving > best:
                best, claim[_FROM_NODE] = leaving, each[_NODE]
    error, scale = log_step - load[_STEPS + 2 * state], load[_STEPS + 2 * state + 1]
    clean = (1 - _DISTORTED_SHARE) * math.exp(-0.5 * (error / scale) ** 2) / scale
    distorted = _DISTORTED_SHARE * math.exp(-0.5 * (error / _DISTORTED_SCALE) ** 2)
    density = (clean + distorted / _DISTORTED_SCALE) / math.sqrt(math.tau)
    claim[_RATE], claim[_DENSITY], claim[_INTENSITY] = rate, density, rate * density / total


@step
def _coverage(load: Floats, level: float) -> float:
    """Returns the factor on being on: a load cannot draw much more than the level."""
    return 1.0 if level >= _LEAST_POWER * load[_SIZE] else _RULED_OUT


@step
def _level_ratio(available: float) -> float:
    """Returns the likelihood of on over off, when so many of its sizes are unexplained."""
    spare, lacking = max(available - 1, 0.0), max(1 - available, 0.0)
    ratio = (available + _USUAL_REMAINDER) / (spare + _USUAL_REMAINDER)
    return float((ratio * math.exp(-0.5 * (lacking / _SHORTFALL_SCALE) ** 2)) ** _LEVEL_WEIGHT)


@kernel
def _filter(
    loads: Floats,
    edges: Floats,
    first_row: int,
    times: Floats,
    begin: float,
    base: float,
    overall_rate: float,
    hypotheses: Floats,
    nodes: Floats,
    claims: Floats,
    evidence: Floats,
) -> None:
    """Updates all but `loads` and `edges`, which take the rows from `first_row` on."""
    for row in range(first_row, first_row + len(edges)):
        edge = edges[row - first_row]
        now, size, level = edge[TIME], abs(edge[STEP]), edge[LEVEL] - base
        times[row], last = now, times[row - 1] if row else begin
        for k in range(len(loads)):
            _wait(hypotheses[k], loads[k], nodes[k], row, last, now, level - edge[STEP])
        if size == 0:
            for k in range(len(loads)):
                _reweigh(hypotheses[k], _coverage(loads[k], level))
            continue

        state, earlier = int(edge[STEP] < 0), max(row - _NEIGHBOURS, 0)
        local_rate = (row - earlier + 1) / (now - times[earlier] + _SHORTEST_BURST)
        clutter = _CLUTTER_SHARE * math.sqrt(local_rate * overall_rate)
        claimed = explained = 0.0
        for k in range(len(loads)):
            _claim(hypotheses[k], loads[k], state, math.log(size), claims[k])
            claimed += claims[k, _INTENSITY]

        for k in range(len(loads)):
            load, claim, node = loads[k], claims[k], _NODES * row
            as_own = claim[_DENSITY] / (clutter + max(claimed - claim[_INTENSITY], 0.0))
            as_masked = _MASKING_TIME if size > _MASKING_SIZE * load[_SIZE] else _MISSED
            nodes[k, node, _WHEN], nodes[k, node, _PARENT] = now, claim[_FROM_NODE]
            nodes[k, node, _IS_OWN] = as_own > as_masked
            weight = claim[_RATE] * (as_own + as_masked)
            _insert(hypotheses[k], load, 1 - state, now, now, weight, node)
            likelihood, on = _reweigh(hypotheses[k], _coverage(load, level))
            evidence[k] += math.log(likelihood)
            claim[_POWER] = on * load[_SIZE]
            explained += claim[_POWER]

        for k in range(len(loads)):
            available = max(level - explained + claims[k, _POWER], 0.0) / loads[k, _SIZE]
            _reweigh(hypotheses[k], _level_ratio(available))


@kernel
def _trace_back(own: Floats, nodes: Floats, begin: float, since: float, runs: Floats) -> int:
    """Fills `runs`, the latest first, from the best hypothesis of the likelier state."""
    on = 0.0
    for each in own:
        on += each[_IS_ON] * each[_WEIGHT]
    is_on, best, node = on > 0.5, 0.0, _FIRST_OFF
    for each in own:
        if each[_IS_ON] == is_on and each[_WEIGHT] > best:
            best, node = each[_WEIGHT], int(each[_NODE])

    count, end, fall = 0, math.inf, -1
    while node != _FIRST_OFF:
        when = begin if node == _FIRST_ON else np.rint(nodes[node, _WHEN])
        if when < since:
            break
        row = node // _NODES if node >= 0 and nodes[node, _IS_OWN] else -1
        if not is_on:
            end, fall = when, row
        elif end > when:
            runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 3] = when, end, row, fall
            count += 1
        if node == _FIRST_ON:
            break
        is_on, node = not is_on, int(nodes[node, _PARENT])
    return count
