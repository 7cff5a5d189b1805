"""A long impulse response as a transfer function of low order."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, signal

from .dynamics import Dynamics
from .filtering.response import section
from .linalg import Floats

_CLOSE, _TOO_FAR = 0.02, 0.05  # of a step
_LOGS = -4.0, 12.0


class _Model(NamedTuple):
    """`q^(−delay) b(q) / a(q)`, and how far its step response is off."""

    b: Floats
    a: Floats
    delay: int
    errors: Floats

    @property
    def error(self) -> float:
        return float(np.abs(self.errors).max())


def reduced(g: Floats, dynamics: Dynamics, period: float) -> Any:
    """The lowest order, up to 3, that is close. Where none will do, it is the taps themselves."""
    steps, time = g.cumsum(), math.log(dynamics.time_constant + 0.1)
    moving = int(np.argmax(np.abs(steps) > _CLOSE / 2))
    delays = sorted({0, moving, math.floor(dynamics.dead_time), (moving + 1) // 2})
    seconds = [[time, math.log(0.1)], [time - 1, 0.0], [time - 3, 2.5]]
    orders = ([[time]], seconds, [[*each, time + lag] for each in seconds for lag in (-1.5, 1.5)])
    models: list[_Model] = []
    for starts in orders:
        models += [_fitted(steps, start, delay) for start in starts for delay in delays]
        best = min(models, key=lambda model: model.error)
        if best.error <= _CLOSE:
            break
    b, a, delay = best[:3] if best.error <= _TOO_FAR else (g / g.sum(), np.ones(1), 0)
    first = int(np.argmax(np.abs(b) > 1e-12))
    b, delay = b[first:], delay + first
    size = max(delay + len(b), len(a))  # scipy counts in powers of z, and not of its inverse
    return signal.TransferFunction(
        np.pad(b, (0, size - delay - len(b))), np.pad(a, (0, size - len(a))), dt=period
    )


def _fitted(steps: Floats, start: list[float], delay: int) -> _Model:
    def errors(logs: Floats) -> Floats:
        return _with_poles(steps, logs, delay).errors

    found = optimize.least_squares(
        errors,
        np.clip(start, *_LOGS),
        bounds=_LOGS,
        max_nfev=30,
    )
    return _with_poles(steps, found.x, delay)


def _with_poles(steps: Floats, logs: Floats, delay: int) -> _Model:
    """`logs` give a section's time and ringing, a lag's time, or both. Zeros are then linear."""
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
