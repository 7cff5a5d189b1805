"""The compiled filter over many paths: a beam of hypotheses, each a Kalman filter and a weight."""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from ..linalg import Floats, Ints
from .compiled import inlined, kernel, step
from .kalman import (
    Forcing,
    advanced,
    begin,
    condition,
    forced,
    in_output_units,
    jump,
    load,
    next_volatility,
    output,
    predict,
    read,
    restart,
    spike_error,
    switch,
    wild_variance,
)
from .model import (
    CLASS,
    DYNAMIC,
    FAR,
    FAR_COST,
    JUMP,
    JUMP_COST,
    LATE_SPIKE_COST,
    LONGEST_SPIKE,
    NEXT_SPIKE_COST,
    NOVEL,
    NOVEL_AGAIN,
    REFRACTORY_COST,
    RESTART,
    SHOWN,
    SPIKE,
    SPIKE_COST,
    Model,
)
from .passes import unpacked
from .pool import (
    BURSTS,
    DEAD,
    DRIFT,
    EVIDENCE,
    EXPECTED,
    FREEDOM,
    HOPELESS,
    JUMPED,
    KIND,
    MOVE,
    PARENT,
    ROOM,
    SAMPLE,
    SCORE,
    SPIKES,
    SURPRISE,
    TRIAL,
    UNSEEN,
    VOLATILITY,
    Pool,
    in_use,
    likeliest,
    prune,
    spawn,
    summarise,
)
from .scale import FIRST_FREEDOM, learn_scale, renew_scale

_SUSPICIOUS = 3.0  # standard deviations; below this, no rare move could repay its cost
_BURST_COST, _BURST_MEMORY = 15.0, 0.98  # for each recent spike, and how those fade
_NEEDLESS = 22.0  # nats behind a best that explains the samples
_BARREN = 15.0  # nats behind the best, past which a hypothesis tries no rare move
_UNLIKELY = 8.0  # nats behind the best, for a child of another
_JUST_JUMPED = -1  # in place of a count of spikes
_STRAYING = 2.0  # standard deviations of the running mean surprise


class _Search(NamedTuple):
    model: Model
    chain: Floats  # log probabilities: the transitions, and below them a novel level's
    unit_gain: bool
    watchful: bool
    pool: Pool


@step
def _branch(
    search: _Search, parent: int, cost: float, flags: int, t: int, error: float, leads: bool
) -> None:
    """A child for each way in which the input may switch at `t`. The parent is `error` off."""
    model, chain, pool = search.model, search.chain, search.pool
    for kind in range(len(model.levels.spreads)):
        known = pool.weights[parent, SCORE] - cost
        if t and not pool.tags[parent, MOVE] & RESTART:
            known += chain[pool.tags[parent, KIND], kind]
        novel = known + chain[len(chain) - 1, kind]
        if pool.tags[parent, UNSEEN] and novel > DEAD:
            novel = max(novel, known + math.log(NOVEL_AGAIN))
        for way, score in ((0, known), (NOVEL, novel), (NOVEL | FAR, novel - FAR_COST)):
            likely = leads or (not way and score > -_UNLIKELY)
            if score < -HOPELESS or not (way == NOVEL if search.watchful else likely):
                continue
            move = way + flags + kind + 1
            child = spawn(pool, parent, move, score)
            if child < 0:
                continue
            pool.tags[child, KIND], pool.tags[child, UNSEEN] = kind, way > 0
            pool.tags[child, TRIAL] |= flags > 0
            pool.weights[child, VOLATILITY] += model.noise.jolt
            if search.watchful:
                renew_scale(pool, child)
            switch(model.levels, move, pool.beliefs[child], pool.starts[child], t)
            if search.watchful and not math.isnan(error):  # a step may be as large as it appears
                pool.beliefs[child, DYNAMIC + 1, DYNAMIC + 1] += error * error


@step
def _switch_all(search: _Search, used: int, best: int, t: int, y: float) -> None:
    """At a mark, every hypothesis gives way to its children."""
    beliefs, _, tags, weights = search.pool
    for h in range(used):
        if weights[h, SCORE] > DEAD and tags[h, PARENT] == h:
            _branch(search, h, 0.0, 0, t, y - beliefs[h, -1, DYNAMIC + 1], h == best)
    for h in range(used):
        if tags[h, PARENT] == h:
            weights[h, SCORE] = DEAD


@inlined
def _log_density(innovation: float, variance: float) -> float:
    return -0.5 * (innovation * innovation / variance + math.log(variance))


@inlined
def _spike_cost(spikes: int) -> float:
    if spikes == _JUST_JUMPED:  # then the jump was the spike
        return SPIKE_COST + JUMP_COST
    if spikes == 0:
        return SPIKE_COST
    return NEXT_SPIKE_COST if spikes < LONGEST_SPIKE else LATE_SPIKE_COST


@step
def _doubt(
    search: _Search,
    h: int,
    error: float,
    variance: float,
    change: float,
    forcing: Forcing,
    cross: Floats,
    t: int,
) -> int:
    """A child for a spike and one for a jump. Returns a bit for each."""
    model, pool, weights = search.model, search.pool, search.pool.weights
    prior, spikes, children = weights[h, SCORE], pool.tags[h, SPIKES], 0
    # A prompt sensor's jump is a switch, and its frequent spikes are a restless level.
    prompt = search.watchful and model.poles.direct == 1
    cost = _spike_cost(spikes)
    if prompt:
        cost = SPIKE_COST + _BURST_COST * weights[h, BURSTS]
    off = spike_error(error, change, spikes > 0)
    score = prior - cost + _log_density(off, variance + wild_variance(off, variance))
    child = spawn(pool, h, SPIKE, score)
    if child >= 0:
        pool.tags[child, SPIKES], children = max(spikes, 0) + 1, 1 << child
        weights[child, BURSTS] += 1

    wild = wild_variance(error, variance)
    score = prior - JUMP_COST + _log_density(error, variance + wild)
    child = -1 if prompt else spawn(pool, h, JUMP, score)
    if child >= 0:
        pool.tags[child, SPIKES], children = _JUST_JUMPED, children | 1 << child
        pool.tags[child, JUMPED] = t
        belief, volatility = pool.beliefs[child], weights[child, VOLATILITY]
        for k in range(forcing.end):
            cross[1, k] = cross[0, k]
        after = variance + jump(model, forcing, wild, search.unit_gain, belief, cross[1:])
        condition(belief, cross[1:], forcing.end, error, after)
        if not search.watchful:
            weights[child, VOLATILITY] = next_volatility(model.noise, volatility, error, after)
    return children


@inlined
def _weigh(
    search: _Search, h: int, error: float, variance: float, forcing: Forcing, cross: Floats
) -> None:
    """Condition on a sample."""
    pool, weights = search.pool, search.pool.weights
    pool.tags[h, SPIKES] = 0
    condition(pool.beliefs[h], cross, forcing.end, error, variance)
    if search.watchful:
        learn_scale(pool, h, error, variance, forcing.end)
    else:
        weights[h, SCORE] += _log_density(error, variance)
        volatility = weights[h, VOLATILITY]
        weights[h, VOLATILITY] = next_volatility(search.model.noise, volatility, error, variance)


@inlined
def _foreseen(model: Model, belief: Floats, forcing: Forcing) -> float:
    """The next output's mean, with the belief left as it is."""
    w = forced(forcing, belief, len(belief) - 1)
    return output(model, advanced(model, read(belief, len(belief) - 1), w), w)


@inlined
def _drift(drift: float, surprise: float) -> float:
    """A running mean of the surprises, scaled to unit variance."""
    return 0.8 * drift + 0.6 * min(max(surprise, -8.0), 8.0)


@inlined
def _add_forecast(sums: Floats, weight: float, mean: float, variance: float) -> None:
    sums[0] += weight
    sums[1] += weight * mean
    sums[2] += weight * (variance + mean * mean)


@step
def _revive(model: Model, pool: Pool, summary: Floats, y: float, t: int) -> None:
    """Start again at this sample. After an enormous jump, rounding can ruin every covariance."""
    belief, size, level = pool.beliefs[0], pool.beliefs.shape[2], y if y == y else 0.0
    for h in range(ROOM):
        pool.weights[h, SCORE] = DEAD if h else 0.0
    for i in range(size):
        for j in range(size):
            belief[i, j] = model.levels.variance * (i == j)
    restart(model, belief, pool.starts[0], t)
    for i in range(size):
        belief[size, i] = level * (pool.starts.shape[1] > 0 and in_output_units(i))
    pool.weights[0, VOLATILITY], pool.tags[0, MOVE], pool.tags[0, PARENT] = 1.0, 0, 0
    summary[SURPRISE], summary[DRIFT], summary[EXPECTED] = 0.0, 0.0, 1.0


@kernel
def start_beam(
    packed: Floats, classes: int, beliefs: Floats, weights: Floats, summary: Floats
) -> None:
    begin(unpacked(packed, classes).levels, beliefs[0])
    for h in range(1, ROOM):
        weights[h, SCORE] = DEAD
    weights[0, VOLATILITY], weights[0, FREEDOM], summary[EXPECTED] = 1.0, FIRST_FREEDOM, 1.0


@kernel
def search(
    packed: Floats,
    chain: Floats,
    unit_gain: bool,
    switch_cost: float,
    watchful: bool,
    refractory: float,
    dead_time: int,
    beliefs: Floats,
    starts: Ints,
    tags: Ints,
    weights: Floats,
    summary: Floats,
    scratch: Floats,
    y: Floats,
    marks: Ints,
    basis: Floats,
    first_index: int,
    history: NDArray[np.int16],
    forecasts: Floats,
) -> None:
    """Carry the beam over `y`.

    `history` (N, ROOM), unless it is empty, gets `move * ROOM + parent` for every hypothesis.
    `forecasts` (N, 3), likewise, gets the weighted sums of 1, the output and its square.
    """
    classes, pool = chain.shape[1], Pool(beliefs, starts, tags, weights)
    model, scores = unpacked(packed, classes), weights[:, SCORE]
    everything = _Search(model, chain, unit_gain, watchful, pool)
    cross, loads, used, best = scratch[:2], scratch[2], in_use(scores, ROOM), likeliest(scores)
    for i in range(len(y)):
        t, mark, sample = first_index + i, marks[i], y[i]
        for h in range(uint64(used)):
            tags[h, MOVE], tags[h, PARENT] = mark & RESTART, h
            if mark & RESTART and scores[h] > DEAD:
                restart(model, beliefs[h], starts[h], t)
        if mark & CLASS:
            _switch_all(everything, used, best, t, sample)
            used = in_use(scores, ROOM)
        elif classes and not math.isnan(sample):
            error = sample - _foreseen(
                model, beliefs[best], load(model, starts[best], basis, t, loads)
            )
            strays = abs(_drift(summary[DRIFT], error / math.sqrt(summary[EXPECTED]))) > _STRAYING
            age = t - dead_time - starts[best, 0]
            if (watchful or strays) and age > 0:
                soon = REFRACTORY_COST * max(1 - age / (refractory + 1), 0.0)
                _branch(everything, best, switch_cost + soon, SHOWN, t - dead_time, error, True)
                used = in_use(scores, ROOM)

        done, lead, surprise = 0, DEAD, 0.0
        for h in range(uint64(used)):
            prior = scores[h]
            if prior > DEAD and not done >> int64(h) & 1:
                forcing = load(model, starts[h], basis, t if classes else i, loads)
                mean, variance, _ = predict(
                    model, forcing, weights[h, VOLATILITY], beliefs[h], cross
                )
                if len(forecasts):
                    _add_forecast(forecasts[i], math.exp(prior), mean, variance)
                if not math.isnan(sample):
                    error, change = sample - mean, sample - summary[SAMPLE]
                    weights[h, BURSTS] *= _BURST_MEMORY
                    if error * error > _SUSPICIOUS**2 * variance and prior > -_BARREN:
                        done |= _doubt(
                            everything, int64(h), error, variance, change, forcing, cross, t
                        )
                    _weigh(everything, h, error, variance, forcing, cross)
                    if prior > lead:
                        lead, summary[EXPECTED], surprise = prior, variance, error
        summary[SAMPLE], summary[SURPRISE] = sample, surprise / math.sqrt(summary[EXPECTED])
        used = in_use(scores, ROOM) if done else used
        best = likeliest(scores[:used])
        if not scores[best] > DEAD:
            _revive(model, pool, summary, sample, t)
            best, used = 0, 1
        calm = not watchful and t % 8 == 0 and abs(summary[DRIFT]) < 1
        summary[EVIDENCE] += scores[best]
        prune(pool, used, best, t, len(model.steps), _NEEDLESS if calm else HOPELESS, watchful)
        used = in_use(scores, used)
        summary[DRIFT] = _drift(summary[DRIFT], summary[SURPRISE])
        for h in range(uint64(used if len(history) else 0)):
            history[i, h] = tags[h, MOVE] * ROOM + tags[h, PARENT]
    if classes:
        summarise(pool, summary, watchful)


@kernel
def trace_back(history: NDArray[np.int16], last: int, path: Ints) -> None:
    for i in range(len(path) - 1, -1, -1):
        path[i], last = divmod(history[i, last], ROOM)
