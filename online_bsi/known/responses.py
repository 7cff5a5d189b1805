"""Each known input's response: a delay, and then a second-order section beside a bank of lags.

The section is the response's parametric mean. The lags' gains are a correction to it, with a
Gaussian prior, as the paper's taps are for the hidden input. They can add a quick or a slow mode.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..filtering.compiled import inlined, kernel
from ..filtering.response import section
from ..linalg import Floats, Ints
from .inputs import NUMBER

LAG_TIMES = 3.0 ** np.arange(-1, 7)  # samples; the quickest answers at once
_LAG_RATES = -np.expm1(-1 / LAG_TIMES)
QUICK = 10.0  # samples
_SETTLED = 1e-3  # of a step

# These are the places of a response's parameters.
TIME, RINGING, DELAY = range(3)  # as in the pole form's `Parameters`
SHAPE = slice(0, 3)  # those three
SCALED_GAIN = 3  # the section's gain over 1 + time / QUICK, which stays finite for an integrator
_FIRST_LAG = 4
LAGS = slice(_FIRST_LAG, _FIRST_LAG + len(LAG_TIMES))  # their gains
START = LAGS.stop  # the input at which the response had settled, before the record
WIDTH = START + 1
SECTION = 1  # its place among a response's states, after its slope and before the lags


@dataclass(frozen=True)
class Responses:
    """Each array has a row for each effect. An input counts from its reference value."""

    terms: Ints  # rows of `Term`
    references: Floats  # An input that is unknown, or before the first row, has this value.
    values: Floats  # (effects, WIDTH)

    @property
    def gains(self) -> Floats:
        return _gains(self.values)

    def first_states(self) -> Floats:
        return _settled_at(self.values[:, START])

    def settled_states(self, row: Floats) -> Floats:
        """Returns the states after this row of inputs has held for long."""
        return _settled_at(np.nan_to_num(self.inputs(row[None])[:, 0] - self.references))

    def parts(self, rows: Floats, start: int, end: int, states: Floats | None = None) -> Floats:
        """Returns each effect's output over these rows. It moves `states` on to their end."""
        parts = np.empty((len(self.values), end - start))
        states = self.first_states() if states is None else states
        _respond(self.terms, self.references, self.values, rows, start, states, parts)
        return parts

    def slopes(self, rows: Floats, start: int) -> Floats:
        """Returns each part's slopes by its parameters, as (effects, WIDTH, samples)."""
        slopes = np.empty((len(self.values), WIDTH, len(rows) - start))
        work = np.empty((len(LAG_TIMES), 2))
        _differentiate(self.terms, self.references, self.values, rows, start, work, slopes)
        return slopes

    def variants(self, effects: Ints, values: Floats) -> "Responses":
        """Returns responses with other values, each to the input of one of the `effects`."""
        return Responses(self.terms[effects], self.references[effects], values)

    def inputs(self, rows: Floats) -> Floats:
        """Returns what drives each effect, as (effects, rows), with NaN where it is unknown."""
        given, words = rows[:, self.terms[:, 0]].T, self.terms[:, 1:2]
        return np.where((words == NUMBER) | np.isnan(given), given, given == words)


def _settled_at(inputs: Floats) -> Floats:
    states = inputs[:, None].repeat(SECTION + 1 + len(LAG_TIMES), axis=1)
    states[:, :SECTION] = 0.0
    return states


def steps_of(rows: Floats) -> Ints:
    """Returns the rows at which an input moves by over a quarter of its range."""
    ranges = np.fmax.reduce(rows, initial=-np.inf) - np.fmin.reduce(rows, initial=np.inf)
    return np.flatnonzero((4 * np.abs(np.diff(rows, axis=0)) > ranges).any(axis=1)) + 1


def _gains(values: Floats) -> Floats:
    of_section = values[..., SCALED_GAIN] * (1 + np.exp(values[..., TIME]) / QUICK)
    return np.asarray(of_section + values[..., LAGS].sum(axis=-1))


def gain_slopes(values: Floats) -> Floats:
    """Returns the slopes of one effect's gain by its lasting parameters."""
    slopes, ratio = np.zeros(START), math.exp(values[TIME]) / QUICK
    slopes[TIME], slopes[SCALED_GAIN], slopes[LAGS] = values[SCALED_GAIN] * ratio, 1 + ratio, 1.0
    return slopes


def relative_step_response(values: Floats, root: Floats, longest: int) -> tuple[Floats, Floats]:
    """Returns a step response over its gain until it has settled, and its covariance's root."""
    gain, time = float(_gains(values)), math.exp(values[TIME])
    if not gain:
        return np.ones(1), np.ones((1, 1))
    # A section that rings dies out with the time constant 2 · time · ringing.
    times = np.append(LAG_TIMES, time * max(1.0, 2 * math.exp(values[RINGING])))
    shares = np.abs(np.append(values[LAGS], 2 * (gain - values[LAGS].sum())) / gain)
    needed = values[DELAY] + np.max(times * np.log(np.maximum(shares / _SETTLED, 1.0)))
    steps, slopes = step_response(values, min(math.ceil(needed) + 2, longest))
    steps /= gain
    return steps, (slopes.T - steps[:, None] * gain_slopes(values)) @ (root / gain)


def step_response(values: Floats, length: int) -> tuple[Floats, Floats]:
    """Returns one effect's output after its input rises by 1, and the slopes of that."""
    at_rest = np.append(values[:START], 0.0)[None]
    unit = Responses(np.array([[0, NUMBER, NUMBER]]), np.zeros(1), at_rest)
    ones = np.ones((length, 1))
    return unit.parts(ones, 0, length)[0], unit.slopes(ones, 0)[0, :START]


@inlined
def _input(term: Ints, reference: float, rows: Floats, t: int) -> float:
    value: float = rows[t, term[0]] if t >= 0 else math.nan
    if math.isnan(value):
        return 0.0
    return (value if term[1] == NUMBER else 1.0 * (value == term[1])) - reference


@inlined
def _advanced(
    poles: tuple[float, float], state: tuple[float, float], w: float
) -> tuple[float, float]:
    """Returns a section's slope and output one sample on."""
    slope = poles[0] * state[0] + poles[1] * (w - state[1])
    return slope, state[1] + slope


@kernel
def _respond(
    terms: Ints,
    references: Floats,
    values: Floats,
    rows: Floats,
    start: int,
    states: Floats,
    parts: Floats,
) -> None:
    for k in range(len(values)):
        v, term, reference, lags = values[k], terms[k], references[k], states[k, 2:]
        time, whole = math.exp(v[TIME]), math.floor(v[DELAY])
        poles, gain = section(time, math.exp(v[RINGING])), v[SCALED_GAIN] * (1 + time / QUICK)
        state = states[k, 0], states[k, 1]
        older = _input(term, reference, rows, start - whole - 1)
        for t in range(parts.shape[1]):
            newer = _input(term, reference, rows, start + t - whole)
            w, older = newer + (v[DELAY] - whole) * (older - newer), newer
            state = _advanced(poles, state, w)
            total = gain * state[1]
            for j in range(len(_LAG_RATES)):
                lags[j] += _LAG_RATES[j] * (w - lags[j])
                total += v[_FIRST_LAG + j] * lags[j]
            parts[k, t] = total
        states[k, 0], states[k, 1] = state


@kernel
def _differentiate(
    terms: Ints,
    references: Floats,
    values: Floats,
    rows: Floats,
    start: int,
    lags: Floats,
    slopes: Floats,
) -> None:
    """The poles' slopes are finite differences. The part is linear in all else but whole delays.

    `lags` holds each lag's output, and its slope by the delay.
    """
    nudge = 1e-5
    for k in range(len(values)):
        v, term, reference, out = values[k], terms[k], references[k], slopes[k]
        time, ringing, whole = math.exp(v[TIME]), math.exp(v[RINGING]), math.floor(v[DELAY])
        poles, stretch = section(time, ringing), 1 + time / QUICK
        slower, livelier = (
            section(time * (1 + nudge), ringing),
            section(time, ringing * (1 + nudge)),
        )
        state = if_slower = if_livelier = (0.0, v[START])
        by_delay, by_start, gain = (0.0, 0.0), (0.0, 1.0), v[SCALED_GAIN] * stretch
        for j in range(len(_LAG_RATES)):
            lags[j, 0], lags[j, 1] = v[START], 0.0
        older = _input(term, reference, rows, start - whole - 1)
        for t in range(out.shape[1]):
            newer = _input(term, reference, rows, start + t - whole)
            change, older = older - newer, newer
            w = newer + (v[DELAY] - whole) * change
            state, by_start = _advanced(poles, state, w), _advanced(poles, by_start, 0.0)
            if_slower, if_livelier = (
                _advanced(slower, if_slower, w),
                _advanced(livelier, if_livelier, w),
            )
            by_delay = _advanced(poles, by_delay, change)
            delayed = gain * by_delay[1]
            for j in range(len(_LAG_RATES)):
                lags[j, 0] += _LAG_RATES[j] * (w - lags[j, 0])
                lags[j, 1] += _LAG_RATES[j] * (change - lags[j, 1])
                out[_FIRST_LAG + j, t] = lags[j, 0]
                delayed += v[_FIRST_LAG + j] * lags[j, 1]
            out[TIME, t] = (
                gain * (if_slower[1] - state[1]) / nudge + (gain - v[SCALED_GAIN]) * state[1]
            )
            out[RINGING, t] = gain * (if_livelier[1] - state[1]) / nudge
            out[DELAY, t], out[SCALED_GAIN, t] = delayed, stretch * state[1]
            out[START, t] = gain * by_start[1]
        for j in range(len(_LAG_RATES)):
            left = v[_FIRST_LAG + j]
            for t in range(min(out.shape[1], int(40 * LAG_TIMES[j]))):
                left *= 1 - _LAG_RATES[j]
                out[START, t] += left
