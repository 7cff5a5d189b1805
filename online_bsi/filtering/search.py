"""The compiled beam search. At each sample, hypotheses branch, are weighed and are pruned."""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from ..linalg import Floats, Ints
from .compiled import inlined, kernel, step
from .hypotheses import (
    BIAS,
    BURSTS,
    DEAD,
    EVIDENCE,
    EXPECTED,
    FREEDOM,
    HOPELESS,
    IS_NOVEL,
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
    VOLATILITY,
    Pool,
    in_use,
    likeliest,
    prune,
    spawn,
    summarise,
)
from .kalman import (
    Forcing,
    advanced,
    begin,
    condition,
    forced,
    forcing_at,
    in_output_units,
    jump,
    next_volatility,
    outlier_variance,
    output,
    predict,
    read,
    restart,
    spike_error,
    switch,
)
from .model import (
    CLASS,
    DYNAMIC,
    JUMP,
    JUMP_COST,
    LATE_SPIKE_COST,
    LONGEST_SPIKE,
    NEXT_SPIKE_COST,
    NOVEL,
    NOVEL_AGAIN,
    REFRACTORY_COST,
    RESTART,
    SETTLED,
    SPIKE,
    SPIKE_COST,
    UNMARKED,
    UNSETTLED_COST,
    Model,
)
from .noise_scale import FIRST_FREEDOM, learn_scale, reset_scale
from .packing import unpacked

_BURST_COST = 15.0  # nats for each recent spike of a prompt sensor; many make a noisy level
_BURST_MEMORY = 0.98  # how those fade, with each sample
_JUST_JUMPED = -1  # in place of a count of spikes

# These only save time, by leaving out hypotheses that could hardly win.
_SUSPICIOUS = 3.0  # standard deviations; below this, no rare move could repay its cost
_BIASED = 2.0  # standard deviations of the bias, from which a lost mark is tried
_UNLIKELY = 8.0  # nats behind the best, past which a switch gives a hypothesis no child
_TOO_UNLIKELY_TO_BRANCH = 15.0  # nats behind the best, past which no rare move is tried
_NEEDLESS = 22.0  # nats behind a best that explains the samples, past which one is dropped


class _Search(NamedTuple):
    model: Model
    log_odds: Floats  # of each transition between classes, and in a last row of a novel level
    unit_gain: bool
    detecting: bool
    pool: Pool


@step
def _branch(
    search: _Search, parent: int, cost: float, flags: int, t: int, error: float, leads: bool
) -> None:
    """Spawns a child for each kind of level that may start at `t`. `error` is the innovation."""
    model, log_odds, pool = search.model, search.log_odds, search.pool
    for kind in range(len(model.levels.class_variances)):
        known = pool.weights[parent, SCORE] - cost
        if t and not pool.tags[parent, MOVE] & RESTART:
            known += log_odds[pool.tags[parent, KIND], kind]
        novel = known + log_odds[len(log_odds) - 1, kind]
        if pool.tags[parent, IS_NOVEL] and novel > DEAD:
            novel = max(novel, known + math.log(NOVEL_AGAIN))
        settled = known + UNSETTLED_COST if pool.tags[parent, MOVE] & RESTART else DEAD
        for way, score in ((0, known), (NOVEL, novel), (SETTLED, settled)):
            likely = leads or (not way and score > -_UNLIKELY)
            if score < -HOPELESS or not (way == NOVEL if search.detecting else likely):
                continue
            move = way + flags + kind + 1
            child = spawn(pool, parent, move, score)
            if child < 0:
                continue
            pool.tags[child, KIND], pool.tags[child, IS_NOVEL] = kind, way == NOVEL
            pool.tags[child, TRIAL] |= flags > 0
            pool.weights[child, VOLATILITY] += model.noise.at_switch
            if search.detecting:
                reset_scale(pool, child)
            switch(model.levels, move, pool.beliefs[child], pool.starts[child], t)
            if search.detecting and not math.isnan(error):  # A step may be as large as it appears.
                pool.beliefs[child, DYNAMIC + 1, DYNAMIC + 1] += error * error


@step
def _switch_all(search: _Search, used: int, best: int, t: int, y: float) -> None:
    """Replaces every hypothesis by its children, at a marked switch."""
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
    if spikes == _JUST_JUMPED:  # The jump would itself have been the spike.
        return SPIKE_COST + JUMP_COST
    if spikes == 0:
        return SPIKE_COST
    return NEXT_SPIKE_COST if spikes < LONGEST_SPIKE else LATE_SPIKE_COST


@step
def _try_spike_and_jump(
    search: _Search,
    h: int,
    error: float,
    variance: float,
    change: float,
    forcing: Forcing,
    cross: Floats,
    t: int,
) -> int:
    """Spawns a child for a spike, and one for a jump. Returns their places, as a bit mask."""
    model, pool, weights = search.model, search.pool, search.pool.weights
    prior, spikes, children = weights[h, SCORE], pool.tags[h, SPIKES], 0
    # A prompt sensor's jump is a switch, and its frequent spikes are a restless level.
    prompt = search.detecting and model.poles.direct == 1
    cost = _spike_cost(spikes)
    if prompt:
        cost = SPIKE_COST + _BURST_COST * weights[h, BURSTS]
    off = spike_error(error, change, spikes > 0)
    score = prior - cost + _log_density(off, variance + outlier_variance(off, variance))
    child = spawn(pool, h, SPIKE, score)
    if child >= 0:
        pool.tags[child, SPIKES], children = max(spikes, 0) + 1, 1 << child
        weights[child, BURSTS] += 1

    extra = outlier_variance(error, variance)
    score = prior - JUMP_COST + _log_density(error, variance + extra)
    child = -1 if prompt else spawn(pool, h, JUMP, score)
    if child >= 0:
        pool.tags[child, SPIKES], children = _JUST_JUMPED, children | 1 << child
        pool.tags[child, JUMPED] = t
        belief, volatility = pool.beliefs[child], weights[child, VOLATILITY]
        for k in range(forcing.end):
            cross[1, k] = cross[0, k]
        after = variance + jump(model, forcing, extra, search.unit_gain, belief, cross[1:])
        condition(belief, cross[1:], forcing.end, error, after)
        if not search.detecting:
            weights[child, VOLATILITY] = next_volatility(model.noise, volatility, error, after)
    return children


@inlined
def _update(
    search: _Search, h: int, error: float, variance: float, forcing: Forcing, cross: Floats
) -> None:
    """Conditions a hypothesis on an ordinary sample, and adds its log density to the score."""
    pool, weights = search.pool, search.pool.weights
    pool.tags[h, SPIKES] = 0
    condition(pool.beliefs[h], cross, forcing.end, error, variance)
    if search.detecting:
        learn_scale(pool, h, error, variance, forcing.end)
    else:
        weights[h, SCORE] += _log_density(error, variance)
        volatility = weights[h, VOLATILITY]
        weights[h, VOLATILITY] = next_volatility(search.model.noise, volatility, error, variance)


@inlined
def _next_output(model: Model, belief: Floats, forcing: Forcing) -> float:
    """Returns the next output's mean, and leaves the belief as it is."""
    w = forced(forcing, belief, len(belief) - 1)
    return output(model, advanced(model, read(belief, len(belief) - 1), w), w)


@inlined
def _next_bias(bias: float, surprise: float) -> float:
    return 0.8 * bias + 0.6 * min(max(surprise, -8.0), 8.0)


@inlined
def _add_forecast(sums: Floats, weight: float, mean: float, variance: float) -> None:
    sums[0] += weight
    sums[1] += weight * mean
    sums[2] += weight * (variance + mean * mean)


@step
def _reset(model: Model, pool: Pool, summary: Floats, y: float, t: int) -> None:
    """Starts again at this sample. After an enormous jump, rounding can ruin every covariance."""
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
    summary[SURPRISE], summary[BIAS], summary[EXPECTED] = 0.0, 0.0, 1.0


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
    log_odds: Floats,
    unit_gain: bool,
    switch_cost: float,
    detecting: bool,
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
    first: int,
    history: NDArray[np.int16],
    forecasts: Floats,
) -> None:
    """Carries the beam over `y`.

    `history` (N, ROOM), unless it is empty, gets `move * ROOM + parent` for every hypothesis.
    `forecasts` (N, 3), likewise, gets the weighted sums of 1, the output and its square.
    """
    classes, pool = log_odds.shape[1], Pool(beliefs, starts, tags, weights)
    model, scores = unpacked(packed, classes), weights[:, SCORE]
    everything = _Search(model, log_odds, unit_gain, detecting, pool)
    cross, shares, used, best = scratch[:2], scratch[2], in_use(scores, ROOM), likeliest(scores)
    for i in range(len(y)):
        t, mark, sample = first + i, marks[i], y[i]
        for h in range(uint64(used)):
            tags[h, MOVE], tags[h, PARENT] = mark & RESTART, h
            if mark & RESTART and scores[h] > DEAD:
                restart(model, beliefs[h], starts[h], t)

        # Branch: every hypothesis switches at a mark. Elsewhere, only the best may.
        if mark & CLASS:
            _switch_all(everything, used, best, t, sample)
            used = in_use(scores, ROOM)
        elif classes and not math.isnan(sample):
            error = sample - _next_output(
                model, beliefs[best], forcing_at(model, starts[best], basis, t, shares)
            )
            biased = abs(_next_bias(summary[BIAS], error / math.sqrt(summary[EXPECTED]))) > _BIASED
            age = t - dead_time - starts[best, 0]
            if (detecting or biased) and age > 0:
                soon = REFRACTORY_COST * max(1 - age / (refractory + 1), 0.0)
                _branch(everything, best, switch_cost + soon, UNMARKED, t - dead_time, error, True)
                used = in_use(scores, ROOM)

        # Weigh: each predicts the sample. `done` has a bit for each child that has seen it.
        done, lead, surprise = 0, DEAD, 0.0
        for h in range(uint64(used)):
            prior = scores[h]
            if prior > DEAD and not done >> int64(h) & 1:
                forcing = forcing_at(model, starts[h], basis, t if classes else i, shares)
                mean, variance, _ = predict(
                    model, forcing, weights[h, VOLATILITY], beliefs[h], cross
                )
                if len(forecasts):
                    _add_forecast(forecasts[i], math.exp(prior), mean, variance)
                if not math.isnan(sample):
                    error, change = sample - mean, sample - summary[SAMPLE]
                    weights[h, BURSTS] *= _BURST_MEMORY
                    if (
                        error * error > _SUSPICIOUS**2 * variance
                        and prior > -_TOO_UNLIKELY_TO_BRANCH
                    ):
                        done |= _try_spike_and_jump(
                            everything, int64(h), error, variance, change, forcing, cross, t
                        )
                    _update(everything, h, error, variance, forcing, cross)
                    if prior > lead:
                        lead, summary[EXPECTED], surprise = prior, variance, error
        summary[SAMPLE], summary[SURPRISE] = sample, surprise / math.sqrt(summary[EXPECTED])

        # Prune.
        used = in_use(scores, ROOM) if done else used
        best = likeliest(scores[:used])
        if not scores[best] > DEAD:
            _reset(model, pool, summary, sample, t)
            best, used = 0, 1
        calm = not detecting and t % 8 == 0 and abs(summary[BIAS]) < 1
        summary[EVIDENCE] += scores[best]
        prune(pool, used, best, t, len(model.tap_sums), _NEEDLESS if calm else HOPELESS, detecting)
        used = in_use(scores, used)
        summary[BIAS] = _next_bias(summary[BIAS], summary[SURPRISE])
        if len(history):
            for h in range(uint64(used)):
                history[i, h] = tags[h, MOVE] * ROOM + tags[h, PARENT]
    if classes:
        summarise(pool, summary, detecting)


@kernel
def trace_back(history: NDArray[np.int16], last: int, path: Ints) -> None:
    for i in range(len(path) - 1, -1, -1):
        path[i], last = divmod(history[i, last], ROOM)
