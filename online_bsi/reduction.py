"""Model reduction: fits a transfer function of low order to a long impulse response."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, signal

from .dynamics import Dynamics
from .filtering.response import section
from .linalg import Floats

_CLOSE = 0.02  # of a step: the usual settling band. An order that stays within it is enough.
_TOO_FAR = 0.05  # of a step; a model that is further off would mislead, so the taps are given
_LOG_BOUNDS = -4.0, 12.0  # of a time, from far under a sample to longer than any response
_MOST_EVALUATIONS = 30  # for each start; there are many starts, so a slow one is given up


class _Model(NamedTuple):
    """The transfer function `q^(−delay) b(q) / a(q)`, with the errors of its step response."""

    b: Floats
    a: Floats
    delay: int
    errors: Floats

    @property
    def error(self) -> float:
        return float(np.abs(self.errors).max())


def reduced(g: Floats, dynamics: Dynamics, period: float, gain: float = 1.0) -> Any:
    """Returns a scipy `TransferFunction` of the lowest order, up to 3, that is close to `g`.

    Where none will do, it is the taps themselves.
    """
    steps = g.cumsum()
    first_move = int(np.argmax(np.abs(steps) > _CLOSE / 2))
    delays = sorted({0, first_move, math.floor(dynamics.dead_time), (first_move + 1) // 2})
    models: list[_Model] = []
    for starts in _starts_by_order(dynamics.time_constant):
        models += [_fitted(steps, start, delay) for start in starts for delay in delays]
        best = min(models, key=lambda model: model.error)
        if best.error <= _CLOSE:
            break
    if best.error <= _TOO_FAR:
        return _transfer_function(gain * best.b, best.a, best.delay, period)
    return _transfer_function(gain * g / g.sum(), np.ones(1), 0, period)


def _starts_by_order(time_constant: float) -> list[list[list[float]]]:
    """Returns the starting points for orders 1, 2 and 3, as the `logs` of `_with_poles`."""
    time = math.log(time_constant + 0.1)
    overdamped, underdamped, ringing = [time, math.log(0.1)], [time - 1, 0.0], [time - 3, 2.5]
    sections = [overdamped, underdamped, ringing]
    faster_lag, slower_lag = time - 1.5, time + 1.5
    with_lag = [[*each, lag] for each in sections for lag in (faster_lag, slower_lag)]
    return [[[time]], sections, with_lag]


def _transfer_function(b: Floats, a: Floats, delay: int, period: float) -> Any:
    first = int(np.argmax(np.abs(b) > 1e-12 * np.abs(b).max()))
    b, delay = b[first:], delay + first
    size = max(delay + len(b), len(a))  # scipy counts in powers of z, and not of its inverse
    return signal.TransferFunction(
        np.pad(b, (0, size - delay - len(b))), np.pad(a, (0, size - len(a))), dt=period
    )


def _fitted(steps: Floats, start: list[float], delay: int) -> _Model:
    """Returns the model whose poles best fit the step response, by a local search."""

    def errors(logs: Floats) -> Floats:
        return _with_poles(steps, logs, delay).errors

    found = optimize.least_squares(
        errors,
        np.clip(start, *_LOG_BOUNDS),
        bounds=_LOG_BOUNDS,
        max_nfev=_MOST_EVALUATIONS,
    )
    return _with_poles(steps, found.x, delay)


def _with_poles(steps: Floats, logs: Floats, delay: int) -> _Model:
    """Returns the model with these poles, and the zeros that fit best by linear least squares.

    `logs` are those of a second-order section's time and ringing, of a lag's time, or of all three.
    """
    a, sizes = np.ones(1), np.exp(logs).tolist()
    if len(sizes) > 1:
        inertia, stiffness = section(sizes[0], sizes[1])
        a = np.array([1.0, stiffness - 1 - inertia, inertia])
    if len(sizes) % 2:
        a = np.convolve(a, [1.0, -math.exp(-1 / sizes[-1])])
    plain = signal.lfilter([a.sum()], a, (np.arange(len(steps)) >= delay).astype(float))
    # b = 1 + Σ c[k] (1 − q⁻¹)^k, so the gain is 1 whatever the c.
    columns = np.array([np.diff(np.pad(plain, (k, 0)), k) for k in range(1, len(a))]).T
    shares = np.linalg.lstsq(columns, steps - plain)[0]
    b = np.eye(1, len(a))[0]
    for k, share in enumerate(shares, 1):
        b[: k + 1] += share * np.poly(np.ones(k))
    return _Model(b * a.sum(), a, delay, plain + columns @ shares - steps)
