"""The compiled passes along one path: the filter, the smoother and the whitening of regressors.

Each takes `LANES` packed models at once. An argument whose name ends in `_` has a last axis of
lanes, and `d` is the size of the state. `PathFilter` is the way to call them.
"""

import math

from numba import uint64

from ..linalg import Floats, Ints
from .compiled import inlined, kernel, step
from .kalman import (
    Forcing,
    advanced,
    begin,
    condition,
    forced,
    forcing_at,
    jump,
    next_volatility,
    outlasts_restart,
    outlier_variance,
    output,
    plus,
    predict,
    read,
    restart,
    settle,
    spike_error,
    switch,
    switch_states,
    write,
)
from .lanes import in_lanes
from .model import (
    CLASS,
    DISTURBANCE,
    DYNAMIC,
    JUMP,
    LAG,
    NOVEL,
    RESTART,
    SECTION,
    SETTLED,
    SLOPE,
    SOURCE,
    SPIKE,
    LevelProcess,
    Model,
)
from .packing import unpacked


@kernel
def filter_path(
    packed: Floats,
    classes: int,
    unit_gain: bool,
    y: Floats,
    path: Ints,
    basis: Floats,
    starts: Ints,
    belief_: Floats,
    scratch: Floats,
    errors_: Floats,
    trace_: Floats,
    ends: Ints,
    opened_: Floats,
) -> None:
    """Runs the Kalman filter along `path`, and fills these:

    errors (3, N)               each innovation, its variance, and the transient noise's variance
    trace (N, 2, d)             the Kalman gains and the forcing's shares, unless it is empty
    ends (N)                    how many states each row of `trace` covers
    opened (levels, 2, d + 1)   the belief's rows for each new level and the one before it
    scratch[0, 0]               the last volatility
    """
    model, belief = unpacked(in_lanes(packed), classes), in_lanes(belief_)
    errors, trace, opened = in_lanes(errors_), in_lanes(trace_), in_lanes(opened_)
    poles, noise, size, newest = model.poles, model.noise, belief.shape[1], DYNAMIC + classes
    cross, shares = in_lanes(scratch)[:1], in_lanes(scratch)[1]
    begin(model.levels, belief)
    for k in range(size):
        shares[k] = 0.0
    for slot in range(len(starts)):
        starts[slot] = 0
    volatility, level = 1 + 0 * noise.sensor, 0
    lasting = poles.stiffness / (2 * (1 - poles.inertia))  # the section's gain for white noise
    for t in range(len(y)):
        move = path[t]
        if move & RESTART:
            restart(model, belief, starts, t)
        if move & CLASS:
            switch(model.levels, move, belief, starts, t)
            volatility += noise.at_switch
        forcing = forcing_at(model, starts, basis, t, shares)
        opens = len(opened) > 0 and move & (CLASS | JUMP) > 0
        if opens and forcing.end == newest + 1:  # The step into a level needs the one before.
            forcing, shares[newest + 1] = Forcing(shares, newest, newest + 2), 0.0
        mean, variance, transient = predict(model, forcing, volatility, belief, cross)
        innovation, errors[2, t] = y[t] - mean, lasting * transient
        if move & JUMP:
            extra = outlier_variance(innovation, variance)
            variance += jump(model, forcing, extra, unit_gain, belief, cross)
        if opens:
            for age in range(2):
                for k in range(size):
                    opened[level, age, k] = belief[newest + age, k]
                opened[level, age, size] = belief[size, newest + age]
            level += 1
        if len(trace):
            precision, ends[t] = 1 / variance, forcing.end
            for k in range(forcing.end):
                trace[t, 0, k], trace[t, 1, k] = cross[0, k] * precision, shares[k]

        if math.isnan(y[t]):
            errors[0, t], errors[1, t] = 0.0, 1.0
        elif move & SPIKE:
            off = spike_error(innovation, y[t] - y[t - 1], t > 0 and path[t - 1] & SPIKE > 0)
            errors[0, t], errors[1, t] = off, variance + outlier_variance(off, variance)
        else:
            errors[0, t], errors[1, t] = innovation, variance
            condition(belief, cross, forcing.end, innovation, variance)
            volatility = next_volatility(noise, volatility, innovation, variance)
    cross[0, 0] = volatility


@inlined
def _transposed_advance(model: Model, forcing: Forcing, x: Floats) -> None:
    """Applies `x ← Tᵀ x` to one row or column."""
    poles, noise, (shares, k, end) = model.poles, model.noise, forcing
    slope, source = x[SECTION] + x[SLOPE], x[SOURCE] + (1 - noise.smoothing) * x[DISTURBANCE]
    w = poles.stiffness * slope + poles.lag_rate * x[LAG]
    x[SECTION], x[SLOPE] = x[SECTION] - poles.stiffness * slope, poles.inertia * slope
    x[LAG], x[SOURCE] = (1 - poles.lag_rate) * x[LAG], noise.persistence * source
    x[DISTURBANCE] *= noise.smoothing
    while k < end:
        x[uint64(k)], k = x[uint64(k)] + w * shares[uint64(k)], k + 1


@step
def _transposed_switch(levels: LevelProcess, move: int, x: Floats) -> None:
    """Applies the transpose of a switch or a restart to one row or column."""
    class_mean, newest = DYNAMIC + (move & CLASS) - 1, DYNAMIC + len(levels.class_variances)
    if move & SETTLED:
        x[newest] += x[SECTION] + x[LAG]
        for k in range(newest + 1, len(x)):
            x[newest], x[k] = x[newest] + x[k], 0.0
    if move & CLASS:
        mine = x[newest]
        for k in range(newest, len(x) - 1):
            x[k] = x[k + 1]
        x[len(x) - 1] = 0.0
        x[class_mean] += (1 - levels.correlation) * mine
        x[newest] += levels.correlation * mine
        if move & NOVEL:
            x[newest], x[class_mean] = x[newest] + x[class_mean], 0.0
    for k in range(len(x) if move & RESTART else 0):
        if not outlasts_restart(k, len(x), len(x) - newest):
            x[k] = 0.0


@inlined
def _dot(one: Floats, other: Floats, end: int) -> float:
    total: float = one[0] * other[0]
    k = uint64(1)
    while k < uint64(end):
        total, k = total + one[k] * other[k], k + uint64(1)
    return total


@kernel
def smooth_path(
    packed: Floats,
    classes: int,
    variances_from: int,
    seen: Ints,
    path: Ints,
    errors_: Floats,
    trace_: Floats,
    ends: Ints,
    opened_: Floats,
    adjoint_: Floats,
    scratch: Floats,
    moments_: Floats,
) -> None:
    """Runs the Bryson–Frazier smoother: `m + P r` and `P − P N P`, with `r` and `N` run backwards.

    `adjoint` (d + 1, d) holds `N` above `r`. `moments` (levels, 3) gets each level's mean and
    variance, and the variance of the step into it. `N` is nearly all of the work, so it
    goes back only as far as the sample `variances_from`.
    """
    model, adjoint = unpacked(in_lanes(packed), classes), in_lanes(adjoint_)
    errors, trace, opened = in_lanes(errors_), in_lanes(trace_), in_lanes(opened_)
    moments, row, pulled = in_lanes(moments_), in_lanes(scratch)[0], in_lanes(scratch)[1]
    poles, size, newest, level = model.poles, adjoint.shape[1], DYNAMIC + classes, len(opened)
    r = adjoint[size]
    for t in range(len(path) - 1, -1, -1):
        gain, move, end, with_variances = trace[t, 0], path[t], ends[t], t >= variances_from
        forcing, rows = Forcing(trace[t, 1], newest, end), uint64(end * with_variances)
        if seen[t]:
            # N ← CᵀC / S + (I − K C)ᵀ N (I − K C),  r ← r + Cᵀ (e / S − Kᵀ r)
            row[SECTION], row[SLOPE] = 1 - poles.direct - poles.lag_share, 0.0
            row[LAG], row[SOURCE], row[DISTURBANCE] = poles.lag_share, 0.0, 1.0
            for k in range(uint64(DYNAMIC), uint64(end)):
                row[k] = poles.direct * forcing.shares[k]
            weight = 1 / errors[1, t]
            rest = errors[0, t] * weight - _dot(r, gain, end)
            for k in range(uint64(end)):
                r[k] += row[k] * rest
            for i in range(rows):
                pulled[i] = _dot(adjoint[i], gain, end)
                weight += pulled[i] * gain[i]
            for i in range(rows):
                mine, own = weight * row[i] - pulled[i], row[i]
                for j in range(i + uint64(1)):
                    adjoint[i, j] = adjoint[j, i] = adjoint[i, j] + mine * row[j] - own * pulled[j]
        if move & (CLASS | JUMP):
            level -= 1
            moments[level, 0] = opened[level, 0, size] + _dot(opened[level, 0], r, end)
            for is_step in range(2 * with_variances):
                for k in range(size):
                    row[k] = opened[level, 0, k] - is_step * opened[level, 1, k]
                variance = row[newest] - is_step * row[newest + 1]
                for i in range(end):
                    variance -= row[i] * _dot(adjoint[i], row, end)
                moments[level, 1 + is_step] = max(variance, 0.0)
        _transposed_advance(model, forcing, r)
        for i in range(rows):
            _transposed_advance(model, forcing, adjoint[i])
        for i in range(rows):
            _transposed_advance(model, forcing, adjoint[:, i])
        if move & (CLASS | RESTART):
            for i in range(size * (not with_variances), size + 1):
                _transposed_switch(model.levels, move, adjoint[i])
            for i in range(size * with_variances):
                _transposed_switch(model.levels, move, adjoint[:size, i])


@kernel
def whiten(
    packed: Floats,
    classes: int,
    seen: Ints,
    path: Ints,
    trace_: Floats,
    ends: Ints,
    means_: Floats,
    columns_: Floats,
) -> None:
    """Replaces each of `columns` (N, q) by the innovations that it would give as the output."""
    model, trace = unpacked(in_lanes(packed), classes), in_lanes(trace_)
    means, columns = in_lanes(means_), in_lanes(columns_)
    size, newest = means.shape[1], DYNAMIC + classes
    for t in range(len(path)):
        for i in range(len(means) if path[t] & (RESTART | CLASS) else 0):
            for k in range(size if path[t] & RESTART else 0):
                means[i, k] *= int(outlasts_restart(k, size, (size - newest) * (classes > 0)))
            if path[t] & CLASS:
                switch_states(model.levels, path[t], means[i])
            if path[t] & SETTLED:
                settle(newest, means[i])
        forcing, gain = Forcing(trace[t, 1], newest, ends[t]), read(trace[t], 0)
        for i in range(uint64(len(means))):
            w = forced(forcing, means, i)
            x = advanced(model, read(means, i), w)
            innovation = columns[t, i] = (columns[t, i] - output(model, x, w)) * seen[t]
            write(means, i, plus(x, innovation, gain))
            for k in range(uint64(DYNAMIC), uint64(forcing.end)):
                means[i, k] += trace[t, 0, k] * innovation
