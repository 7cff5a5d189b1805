"""The compiled passes along one path: the filter, the smoother and the whitening of regressors.

Each takes `LANES` models at once, packed as `smoother.Bank` packs them.
"""

import math

from ..linalg import Floats, Ints
from .compiled import in_lanes, inlined, kernel, step
from .kalman import (
    advance,
    condition,
    forget,
    jump,
    load,
    next_volatility,
    observe,
    output,
    predict,
    restart,
    spike_error,
    switch,
    switch_rows,
    transpose,
    wild_variance,
)
from .model import (
    CLASS,
    DISTURBANCE,
    DYNAMIC,
    JUMP,
    LAG,
    NOVEL,
    RESTART,
    SECTION,
    SLOPE,
    SOURCE,
    SPIKE,
    LevelProcess,
    Model,
    Noise,
    Poles,
)

SCALARS = 19  # of a packed model; its spreads and then its steps follow


@inlined
def unpacked(v: Floats, classes: int) -> Model:
    return Model(
        v[SCALARS + classes :],
        Poles(v[0], v[1], v[2], v[3], v[4]),
        Noise(v[5], v[6], v[7], v[8], v[9], v[10], v[11], v[12], v[13], v[14]),
        LevelProcess(v[15], v[16], v[17], v[18], v[SCALARS : SCALARS + classes]),
    )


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
    opened_: Floats,
) -> None:
    """`errors` (3, N) gets each innovation and its variance, or 0 and 1 where `y` is missing, and
    the variance that a transient's noise would give the output.

    Unless they are empty, `trace` (N, 2, d) gets the gains and the loads, and `opened`
    (levels, 2, d + 1) the belief about each level and the one before it, as it begins.
    """
    model, belief = unpacked(in_lanes(packed), classes), in_lanes(belief_)
    errors, trace, opened = in_lanes(errors_), in_lanes(trace_), in_lanes(opened_)
    poles, noise, size, newest = model.poles, model.noise, belief.shape[1], DYNAMIC + classes
    cross, loads = in_lanes(scratch)[:2], in_lanes(scratch)[2, newest:]
    volatility, level = 1 + 0 * noise.sensor, 0
    lasting = poles.stiffness / (2 * (1 - poles.inertia))  # of white noise, at the section's output
    for t in range(len(y)):
        move = path[t]
        if move & RESTART:
            restart(model, belief, starts, t)
        if move & CLASS:
            switch(model.levels, move, belief, starts, t)
            volatility += noise.jolt
        load(model.steps, starts, basis, t, loads)
        errors[2, t] = lasting * predict(poles, noise, loads, volatility, belief)
        variance = observe(poles, noise, loads, volatility, belief, cross)
        innovation = y[t] - cross[1, 0]
        if move & JUMP:
            jump(belief, wild_variance(innovation, variance), unit_gain)
            variance = observe(poles, noise, loads, volatility, belief, cross)
        if len(opened) and move & (CLASS | JUMP):
            for k in range(size + 1):
                opened[level, 0, k], opened[level, 1, k] = belief[k, newest], belief[k, newest + 1]
            level += 1
        if len(trace):
            for k in range(size):
                trace[t, 0, k] = cross[0, k] / variance
            for k in range(len(loads)):
                trace[t, 1, newest + k] = loads[k]

        if math.isnan(y[t]):
            errors[0, t], errors[1, t] = 0.0, 1.0
        elif move & SPIKE:
            off = spike_error(innovation, y[t] - y[t - 1], t > 0 and path[t - 1] & SPIKE > 0)
            errors[0, t], errors[1, t] = off, variance + wild_variance(off, variance)
        else:
            errors[0, t], errors[1, t] = innovation, variance
            condition(belief, cross, innovation, variance)
            volatility = next_volatility(noise, volatility, innovation, variance)


@step
def _retreat(model: Model, move: int, loads: Floats, rows: Floats, count: int) -> None:
    """Each row ← the transpose of one sample's transition, its move included, times that row."""
    poles, noise, levels, size = model.poles, model.noise, model.levels, rows.shape[1]
    anchor, newest = DYNAMIC + (move & CLASS) - 1, DYNAMIC + len(levels.spreads)
    for i in range(count):
        slope = rows[i, SECTION] + rows[i, SLOPE]
        w = poles.stiffness * slope + poles.lag_rate * rows[i, LAG]
        rows[i, SECTION] -= poles.stiffness * slope
        rows[i, SLOPE] = poles.inertia * slope
        rows[i, LAG] *= 1 - poles.lag_rate
        source = rows[i, SOURCE] + (1 - noise.smoothing) * rows[i, DISTURBANCE]
        rows[i, SOURCE] = noise.persistence * source
        rows[i, DISTURBANCE] *= noise.smoothing
        for k in range(newest, size):
            rows[i, k] += w * loads[k]
        if move & CLASS:
            mine = rows[i, newest]
            for k in range(newest, size - 1):
                rows[i, k] = rows[i, k + 1]
            rows[i, size - 1] = 0.0
            rows[i, anchor] += (1 - levels.correlation) * mine
            rows[i, newest] += levels.correlation * mine
            if move & NOVEL:
                rows[i, newest] += rows[i, anchor]
                rows[i, anchor] = 0.0
    if move & RESTART:
        forget(rows, count, size - newest)


@kernel
def smooth_path(
    packed: Floats,
    classes: int,
    seen: Ints,
    path: Ints,
    errors_: Floats,
    trace_: Floats,
    opened_: Floats,
    adjoint_: Floats,
    scratch: Floats,
    moments_: Floats,
) -> None:
    """The Bryson–Frazier smoother: `m + P r` and `P − P N P`, with `r` and `N` run backwards.

    `adjoint` (d + 1, d) holds `N` above `r`. `moments` (levels, 4) gets each level's mean and
    variance, and then those of the step into it.
    """
    model, adjoint = unpacked(in_lanes(packed), classes), in_lanes(adjoint_)
    errors, trace, opened = in_lanes(errors_), in_lanes(trace_), in_lanes(opened_)
    moments, row, pulled = in_lanes(moments_), in_lanes(scratch)[0], in_lanes(scratch)[1]
    poles, size, newest, level = model.poles, adjoint.shape[1], DYNAMIC + classes, len(opened)
    for t in range(len(path) - 1, -1, -1):
        gain, loads, move = trace[t, 0], trace[t, 1], path[t]
        if seen[t]:
            # N ← CᵀC / S + (I − K C)ᵀ N (I − K C),  r ← r + Cᵀ (e / S − Kᵀ r)
            for k in range(size):
                row[k] = poles.direct * loads[k]
            row[SECTION] = 1 - poles.direct - poles.lag_share
            row[LAG], row[DISTURBANCE] = poles.lag_share, 1.0
            for i in range(size + 1):
                total = adjoint[i, 0] * gain[0]
                for j in range(1, size):
                    total += adjoint[i, j] * gain[j]
                pulled[i] = total
            weight, rest = 1 / errors[1, t], errors[0, t] / errors[1, t] - pulled[size]
            for i in range(size):
                weight += pulled[i] * gain[i]
            for i in range(size):
                mine = weight * row[i] - pulled[i]
                for j in range(i + 1):
                    moved = adjoint[i, j] + mine * row[j] - row[i] * pulled[j]
                    adjoint[i, j] = adjoint[j, i] = moved
                adjoint[size, i] += row[i] * rest
        if move & (CLASS | JUMP):
            level -= 1
            for is_step in range(2):
                for k in range(size + 1):
                    row[k] = opened[level, 0, k] - is_step * opened[level, 1, k]
                mean, variance = row[size], row[newest] - is_step * row[newest + 1]
                for i in range(size):
                    mean += row[i] * adjoint[size, i]
                    for j in range(size):
                        variance -= row[i] * adjoint[i, j] * row[j]
                moments[level, 2 * is_step] = mean
                moments[level, 2 * is_step + 1] = max(variance, 0.0)
        _retreat(model, move, loads, adjoint, size + 1)
        transpose(adjoint)
        _retreat(model, move, loads, adjoint, size)


@kernel
def whiten(
    packed: Floats,
    classes: int,
    seen: Ints,
    path: Ints,
    trace_: Floats,
    means_: Floats,
    columns_: Floats,
) -> None:
    """Replace each of `columns` (N, q) by the innovations that it would give as the output."""
    model, trace = unpacked(in_lanes(packed), classes), in_lanes(trace_)
    means, columns = in_lanes(means_), in_lanes(columns_)
    size, newest = means.shape[1], DYNAMIC + classes
    for t in range(len(path)):
        if path[t] & RESTART:
            forget(means, len(means), (size - newest) * (classes > 0))
        if path[t] & CLASS:
            switch_rows(model.levels, path[t], means, len(means))
        loads = trace[t, 1, newest:]
        for i in range(len(means)):
            advance(model.poles, model.noise, loads, means, i)
            innovation = (columns[t, i] - output(model.poles, loads, means, i)) * seen[t]
            columns[t, i] = innovation
            for k in range(size):
                means[i, k] += trace[t, 0, k] * innovation
