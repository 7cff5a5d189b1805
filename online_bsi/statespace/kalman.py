"""The Kalman filter's steps. Each is compiled for numbers and for lanes.

A belief is a matrix of shape (d + 1, d): the covariance, and the mean as its last row. A linear
map of the state is then one operation on every row, and one on the columns. `loads` give the
forcing, `w = loads · state[-len(loads):]`.
"""

from numba import uint64

from ..linalg import Floats, Ints
from .compiled import inlined, step
from .model import (
    CLASS,
    DISTURBANCE,
    DYNAMIC,
    FAR,
    FAR_VARIANCE,
    LAG,
    NOVEL,
    SECTION,
    SLOPE,
    SOURCE,
    VOLATILITY_MEMORY,
    LevelProcess,
    Model,
    Noise,
    Poles,
)

_LEEWAY = 1 + 1e-12  # no update may shrink a variance so far that rounding turns it negative
_START_VARIANCE = 4.0
_LARGEST_SQUARE = 16.0  # of a surprise, as it moves the volatility


@inlined
def load(steps: Floats, starts: Ints, basis: Floats, t: int, loads: Floats) -> None:
    """The loads at sample `t`, whose row of a basis is `t + len(steps) - 1`.

    The oldest level counts as having always been there.
    """
    last, newer = len(steps) - 1, steps[0] * 0.0
    if len(starts):
        for slot in range(len(starts) - 1):
            risen = steps[min(t - starts[slot], last)]
            loads[slot], newer = risen - newer, risen
        loads[len(starts) - 1] = steps[last] - newer
        return
    for k in range(len(loads)):
        loads[k] = steps[0] * basis[t + last, k]
        for age in range(1, last + 1):
            loads[k] += (steps[age] - steps[age - 1]) * basis[t + last - age, k]


@inlined
def _forcing(loads: Floats, rows: Floats, i: int) -> float:
    # Unsigned indices spare the test for a negative one.
    first = rows.shape[1] - len(loads)
    w: float = loads[0] * rows[i, uint64(first)]
    for k in range(1, len(loads)):
        w += loads[k] * rows[i, uint64(first + k)]
    return w


@inlined
def advance(poles: Poles, noise: Noise, loads: Floats, rows: Floats, i: int) -> None:
    """Row `i` ← T row `i`."""
    w = _forcing(loads, rows, i)
    slope = poles.inertia * rows[i, SLOPE] + poles.stiffness * (w - rows[i, SECTION])
    source = noise.persistence * rows[i, SOURCE]
    rows[i, SECTION] += slope
    rows[i, SLOPE] = slope
    rows[i, LAG] += poles.lag_rate * (w - rows[i, LAG])
    rows[i, SOURCE] = source
    rows[i, DISTURBANCE] = source + noise.smoothing * (rows[i, DISTURBANCE] - source)


@inlined
def output(poles: Poles, loads: Floats, rows: Floats, i: int) -> float:
    """C row `i`."""
    w, s = _forcing(loads, rows, i), rows[i, SECTION]
    z: float = s + poles.direct * (w - s) + poles.lag_share * (rows[i, LAG] - s)
    return z + rows[i, DISTURBANCE]  # type: ignore[no-any-return]


@inlined
def _add_pair(belief: Floats, one: int, other: int, share: float, variance: float) -> None:
    """Add noise to the state `one`, and `share` times the same noise to `other`."""
    belief[one, one] += variance
    belief[one, other] += variance * share
    belief[other, one] += variance * share
    belief[other, other] += variance * share * share


@inlined
def predict(poles: Poles, noise: Noise, loads: Floats, volatility: float, belief: Floats) -> float:
    """`m ← T m` and `P ← T P Tᵀ + Q`. Returns the variance of the transient's noise."""
    size = belief.shape[1]
    gap = _forcing(loads, belief, size) - belief[size, SECTION]
    for i in range(size + 1):
        advance(poles, noise, loads, belief, i)
    for i in range(DYNAMIC):
        for j in range(i):
            belief[i, j], belief[j, i] = belief[j, i], belief[i, j]
        for j in range(DYNAMIC, size):
            belief[i, j] = belief[j, i]
    for i in range(DYNAMIC):
        advance(poles, noise, loads, belief, i)

    transient: float = noise.transient * gap * gap
    power = volatility * noise.input + transient
    for i in range(LAG):
        belief[i, SECTION] += power * poles.stiffness * poles.stiffness
        belief[i, SLOPE] += power * poles.stiffness * poles.stiffness
        belief[i, LAG] += power * poles.stiffness * poles.lag_rate
    belief[LAG, LAG] += power * poles.lag_rate * poles.lag_rate
    source = volatility * noise.disturbance * (1 - noise.persistence * noise.persistence)
    _add_pair(belief, SOURCE, DISTURBANCE, 1 - noise.smoothing, source)
    for i in range(DYNAMIC):
        for j in range(i):
            belief[i, j] = belief[j, i]
    return transient


@inlined
def observe(
    poles: Poles, noise: Noise, loads: Floats, volatility: float, belief: Floats, cross: Floats
) -> float:
    """Return the innovation's variance `S`. `cross` gets the row `P Cᵀ`, and below it `C m`."""
    size = belief.shape[1]
    for i in range(size):
        cross[0, i] = output(poles, loads, belief, i)
    cross[1, 0] = output(poles, loads, belief, size)
    explained = max(output(poles, loads, cross, 0), 0.0)
    return explained * _LEEWAY + noise.rounding + volatility * noise.sensor


@inlined
def condition(belief: Floats, cross: Floats, innovation: float, variance: float) -> None:
    """`m ← m + K e` and `P ← P − K S Kᵀ`, with `K = P Cᵀ / S`."""
    size, precision = belief.shape[1], 1 / variance
    for i in range(size):
        gain = cross[0, i] * precision
        for j in range(i + 1):
            belief[i, j] = belief[j, i] = belief[i, j] - gain * cross[0, j]
        belief[size, i] += gain * innovation


@inlined
def next_volatility(noise: Noise, volatility: float, innovation: float, variance: float) -> float:
    square = min(innovation * innovation / variance, _LARGEST_SQUARE)
    moved = volatility * (1 + noise.agility * (square - 1))
    return 1 - VOLATILITY_MEMORY + VOLATILITY_MEMORY * moved


@inlined
def wild_variance(innovation: float, variance: float) -> float:
    """Of a spike or a jump. They come in all sizes, so each is as large as it appears."""
    return variance + innovation * innovation


@inlined
def spike_error(innovation: float, change: float, in_run: bool) -> float:
    """A fault tends to repeat its value, so a run's later spikes are about the one before."""
    return change if in_run and change == change else innovation


@step
def transpose(matrix: Floats) -> None:
    for i in range(matrix.shape[1]):
        for j in range(i):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]


@step
def switch_rows(levels: LevelProcess, move: int, rows: Floats, count: int) -> None:
    """The linear part of a switch, on the first `count` rows. The oldest level is dropped."""
    anchor, newest = DYNAMIC + (move & CLASS) - 1, DYNAMIC + len(levels.spreads)
    for i in range(count):
        for k in range(rows.shape[1] - 1, newest, -1):
            rows[i, k] = rows[i, k - 1]
        if move & NOVEL:
            rows[i, anchor] = rows[i, newest]
        rows[i, newest] = rows[i, anchor] + levels.correlation * (rows[i, newest] - rows[i, anchor])


@step
def switch(levels: LevelProcess, move: int, belief: Floats, starts: Ints, t: int) -> None:
    """Open a level at `t`."""
    size, kind, newest = belief.shape[1], (move & CLASS) - 1, DYNAMIC + len(levels.spreads)
    switch_rows(levels, move, belief, size + 1)
    transpose(belief)
    switch_rows(levels, move, belief, size)
    _add_pair(belief, newest, DYNAMIC + kind, levels.creep, levels.spreads[kind])
    if move & NOVEL:
        variance = levels.variance * (FAR_VARIANCE if move & FAR else 1.0)
        _add_pair(belief, newest, DYNAMIC + kind, 1.0, variance)
    for slot in range(len(starts) - 1, 0, -1):
        starts[slot] = starts[slot - 1]
    starts[0] = t


@inlined
def in_output_units(state: int) -> bool:
    return state >= DYNAMIC or state in (SECTION, LAG)


@step
def jump(belief: Floats, variance: float, into_levels: bool) -> None:
    """Where the levels are not in the output's units, the disturbance takes the jump."""
    if not into_levels:
        _add_pair(belief, SOURCE, DISTURBANCE, 1.0, variance)
        return
    for i in range(belief.shape[1]):
        for j in range(belief.shape[1]):
            if in_output_units(i) and in_output_units(j):
                belief[i, j] += variance


@step
def forget(rows: Floats, count: int, slots: int) -> None:
    """The linear part of a restart: only the anchors, or a basis's coefficients, are kept."""
    for i in range(count):
        for k in range(rows.shape[1]):
            if not DYNAMIC <= k < rows.shape[1] - slots:
                rows[i, k] = 0.0


@step
def restart(model: Model, belief: Floats, starts: Ints, t: int) -> None:
    """The system had about settled, to a level that is not known."""
    poles, noise, size = model.poles, model.noise, belief.shape[1]
    forget(belief, size + 1, len(starts))
    transpose(belief)
    forget(belief, size, len(starts))
    for slot in range(len(starts)):
        starts[slot] = t - len(model.steps)

    both = noise.smoothing * noise.persistence
    shared = noise.disturbance * (1 - noise.smoothing) / (1 - both)
    belief[SOURCE, SOURCE] = noise.disturbance
    belief[SOURCE, DISTURBANCE] = belief[DISTURBANCE, SOURCE] = shared
    belief[DISTURBANCE, DISTURBANCE] = shared * (1 + both) / (1 + noise.smoothing)

    newest, unsettled = size - len(starts), noise.unrest * model.levels.variance
    for i in range(size):
        for j in range(size):
            if (i in (SECTION, LAG) or i >= newest) and (j in (SECTION, LAG) or j >= newest):
                belief[i, j] = _START_VARIANCE + unsettled * int(min(i, j) >= newest)
    belief[LAG, LAG] += noise.unrest
    damping = (1 - poles.inertia) * (1 - poles.inertia)
    steepest = poles.stiffness * poles.stiffness / (poles.stiffness + damping)  # squared, per step
    belief[SLOPE, SLOPE] += unsettled * steepest
