"""The Kalman filter's steps. Each is compiled for numbers and for lanes.

A belief is a matrix of shape (d + 1, d): the covariance, and the mean as its last row. A linear
map of the state is then one operation on every row, and one on the columns. The dynamic states'
rows are kept only up to the diagonal.
"""

from typing import NamedTuple

from numba import uint64

from ..linalg import Floats, Ints
from .compiled import inlined, step
from .model import (
    CLASS,
    DISTURBANCE,
    DYNAMIC,
    LAG,
    NOVEL,
    SECTION,
    SETTLED,
    SLOPE,
    SOURCE,
    VOLATILITY_MEMORY,
    LevelProcess,
    Model,
    Noise,
)

_LEEWAY = 1 + 1e-12  # No update may shrink a variance so far that rounding turns it negative.
_START_VARIANCE = 4.0  # of the level at a restart; a standardised output has a variance near 1

State = tuple[float, float, float, float, float]  # the dynamic part of a belief's row


class Forcing(NamedTuple):
    """The taps' output as a function of the state: `w = shares[first:end] · state[first:end]`.

    The levels from `end` on have left the taps for good, so the filter does not update them.
    """

    shares: Floats
    first: int
    end: int


@inlined
def forcing_at(model: Model, starts: Ints, basis: Floats, t: int, shares: Floats) -> Forcing:
    """Fills `shares` for the sample `t`, whose row of a basis is `t + len(tap_sums) - 1`.

    `starts` has the first index of each level. The oldest counts as having always been there.
    """
    tap_sums, first = model.tap_sums, len(shares) - len(starts)
    last, newer = len(tap_sums) - 1, tap_sums[0] * 0.0
    if len(starts):
        slot = 0
        while slot < len(starts) - 1 and t - starts[uint64(slot)] < last:
            risen = tap_sums[uint64(t - starts[uint64(slot)])]
            shares[uint64(first + slot)], newer, slot = risen - newer, risen, slot + 1
        shares[uint64(first + slot)] = tap_sums[uint64(last)] - newer
        return Forcing(shares, first, first + slot + 1)
    _filtered_basis_row(tap_sums, basis, t + last, shares)
    return Forcing(shares, DYNAMIC, len(shares))


@step
def _filtered_basis_row(tap_sums: Floats, basis: Floats, row: int, shares: Floats) -> None:
    for k in range(basis.shape[1]):
        total = tap_sums[0] * basis[row, k]
        for age in range(1, len(tap_sums)):
            total += (tap_sums[age] - tap_sums[age - 1]) * basis[row - age, k]
        shares[DYNAMIC + k] = total


@inlined
def forced(forcing: Forcing, rows: Floats, i: int) -> float:
    """Returns `w` for the row `i`. Unsigned indices spare the test for a negative one."""
    shares, first, end = forcing
    w: float = shares[uint64(first)] * rows[uint64(i), uint64(first)]
    for k in range(uint64(first + 1), uint64(end)):
        w += shares[k] * rows[uint64(i), k]
    return w


@inlined
def read(rows: Floats, i: int) -> State:
    row = rows[uint64(i)]
    return row[0], row[1], row[2], row[3], row[4]


@inlined
def write(rows: Floats, i: int, x: State) -> None:
    row = rows[uint64(i)]
    row[0], row[1], row[2], row[3], row[4] = x


@inlined
def plus(x: State, factor: float, other: State) -> State:
    a, b, c, d, e = other
    return (
        x[0] + factor * a,
        x[1] + factor * b,
        x[2] + factor * c,
        x[3] + factor * d,
        x[4] + factor * e,
    )


@inlined
def advanced(model: Model, x: State, w: float) -> State:
    """Returns `T x`: the dynamic states one sample on."""
    poles, noise, (section, slope, lag, source, disturbance) = model.poles, model.noise, x
    slope = poles.inertia * slope + poles.stiffness * (w - section)
    source = noise.persistence * source
    disturbance = source + noise.smoothing * (disturbance - source)
    return section + slope, slope, lag + poles.lag_rate * (w - lag), source, disturbance


@inlined
def output(model: Model, x: State, w: float) -> float:
    """Returns `C x`: the output without the sensor's noise."""
    direct, share, section = model.poles.direct, model.poles.lag_share, x[SECTION]
    return direct * w + (1 - direct - share) * section + (share * x[LAG] + x[DISTURBANCE])


@inlined
def _add_pair(belief: Floats, one: int, other: int, share: float, variance: float) -> None:
    """Adds noise to the state `one`, and `share` times the same noise to `other`."""
    belief[one, one] += variance
    belief[one, other] += variance * share
    belief[other, one] += variance * share
    belief[other, other] += variance * share * share


@inlined
def predict(
    model: Model, forcing: Forcing, volatility: float, belief: Floats, cross: Floats
) -> tuple[float, float, float]:
    """The time update: `m ← T m` and `P ← T P Tᵀ + Q`. The first row of `cross` gets `P Cᵀ`.

    Returns the output's mean `C m`, its variance `S`, and the variance of the transient's noise.
    """
    poles, noise, size = model.poles, model.noise, belief.shape[1]
    w, mean = forced(forcing, belief, size), read(belief, size)
    transient = noise.transient * (w - mean[SECTION]) * (w - mean[SECTION])
    mean = advanced(model, mean, w)
    write(belief, size, mean)

    # The levels' rows. `with_w` collects the dynamic states' covariance with w.
    zero = 0 * volatility
    with_w, w_variance, k = (zero, zero, zero, zero, zero), zero, DYNAMIC
    while k < forcing.end:
        row, shared = read(belief, k), forced(forcing, belief, k)
        if k >= forcing.first:
            with_w = plus(with_w, forcing.shares[uint64(k)], row)
            w_variance += forcing.shares[uint64(k)] * shared
        row = advanced(model, row, shared)
        write(belief, k, row)
        cross[0, uint64(k)], k = output(model, row, shared), k + 1

    # The dynamic block is small enough to stay in registers. T is applied to its rows, and then
    # to its columns. An entry is named by its two states: s, v (Δs), l, o (d₁) and d.
    a, b, c, d, e = belief[0], belief[1], belief[2], belief[3], belief[4]
    p = advanced(model, (a[0], b[0], c[0], d[0], e[0]), with_w[0])
    q = advanced(model, (b[0], b[1], c[1], d[1], e[1]), with_w[1])
    r = advanced(model, (c[0], c[1], c[2], d[2], e[2]), with_w[2])
    s = advanced(model, (d[0], d[1], d[2], d[3], e[3]), with_w[3])
    t = advanced(model, (e[0], e[1], e[2], e[3], e[4]), with_w[4])
    with_w = advanced(model, with_w, w_variance)
    ss, sv, sl, so, sd = advanced(model, (p[0], q[0], r[0], s[0], t[0]), with_w[0])
    _, vv, vl, vo, vd = advanced(model, (p[1], q[1], r[1], s[1], t[1]), with_w[1])
    _, _, ll, lo, ld = advanced(model, (p[2], q[2], r[2], s[2], t[2]), with_w[2])
    _, _, _, oo, od = advanced(model, (p[3], q[3], r[3], s[3], t[3]), with_w[3])
    dd = advanced(model, (p[4], q[4], r[4], s[4], t[4]), with_w[4])[4]

    # Q: the noise on w enters both the section and the lag, and d₁'s passes on into d.
    power, passed = volatility * noise.input + transient, 1 - noise.smoothing
    to_section, to_lag = power * poles.stiffness, power * poles.lag_rate
    in_section = to_section * poles.stiffness
    ss, sv, vv = ss + in_section, sv + in_section, vv + in_section
    sl, vl = sl + to_section * poles.lag_rate, vl + to_section * poles.lag_rate
    ll += to_lag * poles.lag_rate
    source = volatility * (noise.disturbance * (1 - noise.persistence * noise.persistence))
    oo, od, dd = oo + source, od + source * passed, dd + source * (passed * passed)
    a[0], b[0], b[1], c[0], c[1], c[2] = ss, sv, vv, sl, vl, ll
    d[0], d[1], d[2], d[3] = so, vo, lo, oo
    write(belief, DISTURBANCE, (sd, vd, ld, od, dd))

    with_y = (
        output(model, (ss, sv, sl, so, sd), with_w[0]),
        output(model, (sv, vv, vl, vo, vd), with_w[1]),
        output(model, (sl, vl, ll, lo, ld), with_w[2]),
        output(model, (so, vo, lo, oo, od), with_w[3]),
        output(model, (sd, vd, ld, od, dd), with_w[4]),
    )
    write(cross, 0, with_y)
    explained = max(output(model, with_y, output(model, with_w, w_variance)), 0.0)
    variance = explained * _LEEWAY + (noise.rounding + volatility * noise.sensor)
    return output(model, mean, w), variance, transient


@inlined
def condition(belief: Floats, cross: Floats, end: int, innovation: float, variance: float) -> None:
    """The measurement update, `m ← m + K e` and `P ← P − K S Kᵀ`, of the first `end` states."""
    size, precision, with_y = belief.shape[1], 1 / variance, read(cross, 0)
    for i in range(DYNAMIC):
        gain = cross[0, i] * precision
        for j in range(i + 1):
            belief[i, j] -= gain * cross[0, j]
    write(belief, size, plus(read(belief, size), innovation * precision, with_y))
    i = uint64(DYNAMIC)
    while i < uint64(end):
        gain, j = cross[0, i] * precision, uint64(DYNAMIC)
        write(belief, i, plus(read(belief, i), 0 - gain, with_y))
        belief[uint64(size), i] += gain * innovation
        while j <= i:
            belief[i, j] = belief[j, i] = belief[i, j] - gain * cross[0, j]
            j += uint64(1)
        i += uint64(1)


@inlined
def next_volatility(noise: Noise, volatility: float, innovation: float, variance: float) -> float:
    square = min(
        innovation * innovation / variance, 16.0
    )  # Beyond 4 σ, it is a spike's to explain.
    moved = volatility * (1 + noise.reaction * (square - 1))
    return 1 - VOLATILITY_MEMORY + VOLATILITY_MEMORY * moved


@inlined
def outlier_variance(innovation: float, variance: float) -> float:
    """Returns the variance of a spike or a jump, which is taken to be as large as it appears."""
    return variance + innovation * innovation


@inlined
def spike_error(innovation: float, change: float, in_run: bool) -> float:
    """Returns a spike's size. A fault repeats its value, so in a run that is from the last one."""
    return change if in_run and change == change else innovation


@inlined
def switch_states(levels: LevelProcess, move: int, x: Floats) -> None:
    """Applies the linear part of a switch to one row or column. The oldest level is dropped."""
    class_mean, newest = (
        uint64(DYNAMIC + (move & CLASS) - 1),
        uint64(DYNAMIC + len(levels.class_variances)),
    )
    old, k = x[newest], uint64(len(x) - 1)
    while k > newest:
        x[k], k = x[k - uint64(1)], k - uint64(1)
    if move & NOVEL:
        x[class_mean] = old
    x[newest] = x[class_mean] + levels.correlation * (old - x[class_mean])


@step
def switch(levels: LevelProcess, move: int, belief: Floats, starts: Ints, t: int) -> None:
    """Opens a new level at `t`."""
    size, kind, newest = belief.shape[1], (move & CLASS) - 1, DYNAMIC + len(levels.class_variances)
    for i in range(DYNAMIC, size + 1):
        switch_states(levels, move, belief[i])
    for j in range(size):
        switch_states(levels, move, belief[:size, j])
    _add_pair(belief, newest, DYNAMIC + kind, levels.drift, levels.class_variances[kind])
    if move & NOVEL:
        _add_pair(belief, newest, DYNAMIC + kind, 1.0, levels.variance)
    if move & SETTLED:
        for i in range(DYNAMIC, size + 1):
            settle(newest, belief[i])
        for j in range(size):
            settle(newest, belief[:size, j])
    for slot in range(len(starts) - 1, 0, -1):
        starts[slot] = starts[slot - 1]
    starts[0] = t


@step
def settle(newest: int, x: Floats) -> None:
    """Makes one row or column that of a system whose input has always been its `newest` level."""
    x[SECTION], x[SLOPE], x[LAG] = x[newest], 0.0, x[newest]
    for k in range(newest + 1, len(x)):
        x[k] = x[newest]


@inlined
def in_output_units(state: int) -> bool:
    return state >= DYNAMIC or state in (SECTION, LAG)


@step
def jump(
    model: Model,
    forcing: Forcing,
    variance: float,
    into_levels: bool,
    belief: Floats,
    cross: Floats,
) -> float:
    """Adds a jump's variance to a belief, after `predict`. Returns what that adds to `S`.

    Where the levels are not in the output's units, the disturbance takes the jump.
    """
    shown = 1 + 0 * variance  # the share of the jump that the output shows at once
    if into_levels:
        shown = 1 - model.poles.direct
        for k in range(forcing.first, forcing.end):
            shown += model.poles.direct * forcing.shares[k]
    for i in range(belief.shape[1]):
        if _jumps(i, into_levels):
            cross[0, i] += variance * shown
            for j in range(belief.shape[1] if i >= DYNAMIC else i + 1):
                belief[i, j] += variance * _jumps(j, into_levels)
    return variance * shown * shown * _LEEWAY


@inlined
def _jumps(state: int, into_levels: bool) -> int:
    return int(in_output_units(state) if into_levels else state in (SOURCE, DISTURBANCE))


@step
def begin(levels: LevelProcess, belief: Floats) -> None:
    """Sets the belief at rest, where only the class means or a basis's coefficients are unknown."""
    size, classes = belief.shape[1], len(levels.class_variances)
    end = DYNAMIC + classes if classes else size
    for i in range(size + 1):
        for j in range(size):
            unknown = DYNAMIC <= i < end and DYNAMIC <= j < end
            terms = int(i == j) + int(classes > 1)  # Several means lie about a common value.
            belief[i, j] = levels.mean_variance * (unknown * terms)


@inlined
def outlasts_restart(state: int, size: int, slots: int) -> bool:
    """True for what a restart keeps: the class means, or a basis's coefficients."""
    return DYNAMIC <= state < size - slots


@step
def restart(model: Model, belief: Floats, starts: Ints, t: int) -> None:
    """Resets a belief after a break. The system has roughly settled, to an unknown level."""
    poles, noise, size = model.poles, model.noise, belief.shape[1]
    for i in range(size + 1):
        for j in range(size):
            if not (
                outlasts_restart(j, size, len(starts))
                and (i == size or outlasts_restart(i, size, len(starts)))
            ):
                belief[i, j] = 0.0
    for slot in range(len(starts)):
        starts[slot] = t - len(model.tap_sums)

    # The disturbance starts from its stationary distribution.
    both = noise.smoothing * noise.persistence
    shared = noise.disturbance * (1 - noise.smoothing) / (1 - both)
    belief[SOURCE, SOURCE] = noise.disturbance
    belief[SOURCE, DISTURBANCE] = belief[DISTURBANCE, SOURCE] = shared
    belief[DISTURBANCE, DISTURBANCE] = shared * (1 + both) / (1 + noise.smoothing)

    newest, unsettled = size - len(starts), noise.unsettled * model.levels.variance
    for i in range(size):
        for j in range(size):
            if (i in (SECTION, LAG) or i >= newest) and (j in (SECTION, LAG) or j >= newest):
                belief[i, j] = _START_VARIANCE + unsettled * int(min(i, j) >= newest)
    belief[LAG, LAG] += noise.unsettled
    damping = (1 - poles.inertia) * (1 - poles.inertia)
    steepest = poles.stiffness * poles.stiffness / (poles.stiffness + damping)  # squared, per step
    belief[SLOPE, SLOPE] += unsettled * steepest
