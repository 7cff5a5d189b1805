"""Simulated rigs drawn at random: a kind of system, a kind of input and a fault."""

from typing import NamedTuple

import numpy as np
from scipy import signal

SYSTEMS = ("quick", "slow", "ringing", "integrating", "delayed")
INPUTS = ("free", "relay", "pulses", "three levels", "thermostat", "staircase")
FAULTS = ("none", "missing", "spikes", "rounded", "drift", "lost mark", "nonlinear")


class Rig(NamedTuple):
    name: str
    y: np.ndarray
    u: np.ndarray
    switches: list[int]


def lags(*times):
    poles = np.exp(-1 / np.array(times, dtype=complex))
    return [np.prod(1 - poles).real], np.poly(poles).real


def draw_system(kind, rng, dwell):
    """The filter's numerator and denominator, with unit gain."""
    if kind == "ringing":
        frequency, damping = 2 * np.pi / (dwell * rng.uniform(0.2, 0.8)), rng.uniform(0.03, 0.3)
        pole = frequency * complex(damping, np.sqrt(1 - damping**2))
        return lags(1 / pole, 1 / pole.conjugate())
    low, high = {"quick": (0.01, 0.08), "slow": (0.5, 3), "integrating": (30, 100)}.get(
        kind, (0.1, 0.6)
    )
    time = dwell * rng.uniform(low, high)
    b, a = lags(time, min(time, dwell) * rng.uniform(0.02, 0.3))
    return np.pad(b, (rng.integers(8, 30) if kind == "delayed" else rng.integers(3), 0)), a


def draw_input(kind, rng, dwell, length, system):
    if kind == "thermostat":  # on until a reference response passes a limit, and then off
        u, state, limit = np.ones(length), np.zeros(max(map(len, system)) - 1), None
        for t in range(length - 1):
            y, state = signal.lfilter(*system, u[t : t + 1] - 0.4, zi=state)
            limit = limit or (t >= dwell // 2 and abs(y[0]) * 0.6)
            flips = limit and y[0] * (2 * u[t] - 1) > limit * rng.uniform(1, 1.5)
            flips = (flips and np.ptp(u[max(t - 8, 0) : t + 1]) == 0) or (
                t > 3 * dwell and np.ptp(u[t - 3 * dwell : t + 1]) == 0
            )
            u[t + 1] = 1 - u[t] if flips else u[t]
        return u
    count = 4 * length // dwell
    turns, lengths = np.arange(count) % 2, (dwell * rng.uniform(0.4, 1.6, count)).astype(int)
    levels = {
        "free": rng.normal(size=count),
        "relay": turns * 1.0,
        "pulses": turns * rng.uniform(0.3, 1, count),
        "three levels": rng.integers(1, 3, count).cumsum() % 3 * 1.0,
        "staircase": rng.normal(0.3, 1, count).cumsum(),
    }[kind]
    return np.repeat(levels, lengths // (1 + 2 * turns * (kind == "pulses")))[:length]


def draw_rig(seed, length=1200):
    """Successive seeds go through every system, input and fault in turn."""
    rng = np.random.default_rng([seed, 11])
    kinds = [each[seed % len(each)] for each in (SYSTEMS, INPUTS, FAULTS)]
    dwell, fault = int(rng.integers(30, 90)), kinds[2]
    system = draw_system(kinds[0], rng, dwell)
    u = draw_input(kinds[1], rng, dwell, length, system)
    switches = (np.flatnonzero(np.diff(u)) + 1).tolist()
    rest = u.mean() if kinds[0] == "integrating" else u[0]
    y = signal.lfilter(*system, u - rest)
    y = (y - y.mean()) / y.std()
    if fault == "nonlinear":
        y = np.tanh(0.3 * y + 0.3) / 0.3
    if fault == "drift":
        y += signal.lfilter([0.01], [1, -0.995], rng.normal(size=length))
    y += rng.normal(0, 10 ** rng.uniform(-2.5, -1), length)
    if fault == "rounded":
        y = y.round(1)
    if fault == "spikes":
        y += rng.normal(0, 30, length) * (rng.random(length) < 0.005)
    if fault == "missing":
        y[rng.random(length) < 0.1] = y[length // 2 : length // 2 + 40] = np.nan
    if fault == "lost mark":
        del switches[len(switches) * 2 // 3]
    return Rig(", ".join(kinds), 50 + 3 * y, u, switches)
