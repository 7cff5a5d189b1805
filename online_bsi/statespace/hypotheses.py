"""The compiled filter over many paths: a beam of hypotheses, each a Kalman filter and a weight."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..linalg import Floats, Ints
from .compiled import inlined, kernel, step
from .kalman import (
    advance,
    condition,
    in_output_units,
    jump,
    load,
    next_volatility,
    observe,
    output,
    predict,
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
    likeliest,
    prune,
    spawn,
    summarise,
)
from .scale import learn_scale, renew_scale

_SUSPICIOUS = 3.0  # standard deviations; below this, no rare move could repay its cost
_BURST_COST, _BURST_MEMORY = 15.0, 0.98  # for each recent spike, and how those fade
_NEEDLESS = 22.0  # nats behind a best that explains the samples
_JUST_JUMPED = -1  # in place of a count of spikes
_STRAYING = 2.0  # standard deviations of the running mean surprise


class _Search(NamedTuple):
    model: Model
    chain: Floats  # log probabilities: the transitions, and below them a novel level's
    unit_gain: bool
    watchful: bool
    pool: Pool


@step
def _branch(search: _Search, parent: int, cost: float, flags: int, t: int, error: float) -> None:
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
            if score < -HOPELESS or (search.watchful and way != NOVEL):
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
    loads: Floats,
    rows: Floats,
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
        belief, volatility = pool.beliefs[child], weights[child, VOLATILITY]
        jump(belief, wild, search.unit_gain)
        after = observe(model.poles, model.noise, loads, volatility, belief, rows)
        condition(belief, rows, error, after)
        if not search.watchful:
            weights[child, VOLATILITY] = next_volatility(model.noise, volatility, error, after)
    return children


@inlined
def _weigh(
    search: _Search, h: int, y: float, last: float, loads: Floats, cross: Floats
) -> tuple[float, float, int]:
    """Condition on `y`. Returns the innovation, its variance, and a bit for each new child."""
    model, pool, weights = search.model, search.pool, search.pool.weights
    belief, volatility = pool.beliefs[h], weights[h, VOLATILITY]
    variance = observe(model.poles, model.noise, loads, volatility, belief, cross)
    error, children = y - cross[1, 0], 0
    weights[h, BURSTS] *= _BURST_MEMORY
    if error * error > _SUSPICIOUS**2 * variance:
        children = _doubt(search, h, error, variance, y - last, loads, cross[2:])
    pool.tags[h, SPIKES] = 0
    condition(belief, cross, error, variance)
    if search.watchful:
        learn_scale(pool, h, error, variance)
    else:
        weights[h, SCORE] += _log_density(error, variance)
        weights[h, VOLATILITY] = next_volatility(model.noise, volatility, error, variance)
    return error, variance, children


@inlined
def _foreseen(model: Model, belief: Floats, loads: Floats, rows: Floats) -> float:
    """The next output's mean, with the belief left as it is."""
    for k in range(rows.shape[1]):
        rows[0, k] = belief[len(belief) - 1, k]
    advance(model.poles, model.noise, loads, rows, 0)
    return output(model.poles, loads, rows, 0)


@inlined
def _drift(drift: float, surprise: float) -> float:
    """A running mean of the surprises, scaled to unit variance."""
    return 0.8 * drift + 0.6 * min(max(surprise, -8.0), 8.0)


@step
def _add_forecast(
    model: Model, pool: Pool, h: int, loads: Floats, cross: Floats, sums: Floats
) -> None:
    weight, volatility = math.exp(pool.weights[h, SCORE]), pool.weights[h, VOLATILITY]
    variance = observe(model.poles, model.noise, loads, volatility, pool.beliefs[h], cross)
    sums[0] += weight
    sums[1] += weight * cross[1, 0]
    sums[2] += weight * (variance + cross[1, 0] ** 2)


@inlined
def _has_survivor(scores: Floats) -> bool:
    for h in range(ROOM):  # noqa: SIM110 (numba has no generators here)
        if scores[h] > DEAD:
            return True
    return False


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
    loads = scratch[4, DYNAMIC + classes :]
    for i in range(len(y)):
        t = first_index + i
        for h in range(ROOM):
            tags[h, MOVE], tags[h, PARENT] = marks[i] & RESTART, h
            if marks[i] & RESTART and scores[h] > DEAD:
                restart(model, beliefs[h], starts[h], t)
        if marks[i] & CLASS:
            for h in range(ROOM):
                if scores[h] > DEAD and tags[h, PARENT] == h:
                    _branch(everything, h, 0.0, 0, t, y[i] - beliefs[h, -1, DYNAMIC + 1])
            for h in range(ROOM):
                if tags[h, PARENT] == h:
                    scores[h] = DEAD
        elif classes and not math.isnan(y[i]):
            best = likeliest(scores)
            load(model.steps, starts[best], basis, t, loads)
            error = y[i] - _foreseen(model, beliefs[best], loads, scratch)
            strays = abs(_drift(summary[DRIFT], error / math.sqrt(summary[EXPECTED]))) > _STRAYING
            age = t - dead_time - starts[best, 0]
            if (watchful or strays) and age > 0:
                soon = REFRACTORY_COST * max(1 - age / (refractory + 1), 0.0)
                _branch(everything, best, switch_cost + soon, SHOWN, t - dead_time, error)

        done, lead, summary[SURPRISE] = 0, DEAD, 0.0
        for h in range(ROOM):
            if scores[h] > DEAD and not done >> h & 1:
                load(model.steps, starts[h], basis, t if classes else i, loads)
                predict(model.poles, model.noise, loads, weights[h, VOLATILITY], beliefs[h])
                if len(forecasts):
                    _add_forecast(model, pool, h, loads, scratch, forecasts[i])
                if not math.isnan(y[i]):
                    prior = scores[h]
                    error, variance, children = _weigh(
                        everything, h, y[i], summary[SAMPLE], loads, scratch
                    )
                    done |= children
                    if prior > lead:
                        lead, summary[EXPECTED] = prior, variance
                        summary[SURPRISE] = error / math.sqrt(variance)
        for h in range(ROOM if done else 0):
            if tags[h, MOVE] & JUMP:
                tags[h, JUMPED] = t
        summary[SAMPLE] = y[i]
        if not _has_survivor(scores):
            _revive(model, pool, summary, y[i], t)
        calm = not watchful and t % 8 == 0 and abs(summary[DRIFT]) < 1
        summary[EVIDENCE] += prune(pool, t, _NEEDLESS if calm else HOPELESS, watchful)
        summary[DRIFT] = _drift(summary[DRIFT], summary[SURPRISE])
        if len(history):
            for h in range(ROOM):
                history[i, h] = tags[h, MOVE] * ROOM + tags[h, PARENT]
    if classes:
        summarise(pool, summary, watchful)


@kernel
def trace_back(history: NDArray[np.int16], last: int, path: Ints) -> None:
    for i in range(len(path) - 1, -1, -1):
        path[i], last = divmod(history[i, last], ROOM)
