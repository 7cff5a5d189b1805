"""Simulated sensors, whose true input and response are known."""

import math
from dataclasses import dataclass

import numpy as np

from .linalg import Floats, all_pole_filter


@dataclass(frozen=True)
class Simulation:
    y: Floats
    u: Floats
    g: Floats
    switches: list[int]
    y_clean: Floats


def response(poles: list[float], delay: int = 0, length: int = 200) -> Floats:
    """The impulse response, with unit gain, of real poles after a delay."""
    impulse = np.zeros(length)
    impulse[delay] = 1.0
    g = all_pole_filter(-np.asarray(np.poly(poles), dtype=float)[1:], impulse)
    return np.asarray(g / g.sum())


def stepped_feed(
    g: Floats,
    n_samples: int,
    seed: int = 0,
    noise: float = 0.05,
    dwell: tuple[int, int] = (40, 160),
) -> Simulation:
    """Levels of mean 20 and variance 1, each lasting within `dwell`, through `g`, from settled."""
    rng = np.random.default_rng(seed)
    lengths = rng.integers(dwell[0], dwell[1] + 1, n_samples // dwell[0] + 1)
    u = np.repeat(rng.normal(20.0, 1.0, len(lengths)), lengths)[:n_samples]
    y_clean = np.convolve(np.concatenate((np.full(len(g) - 1, u[0]), u)), g, "valid")
    instants = np.cumsum(lengths)
    y = y_clean + rng.normal(0.0, noise, n_samples)
    return Simulation(y, u, g, instants[instants < n_samples].tolist(), y_clean)


def reference_feed(n_samples: int = 8000, seed: int = 0) -> Simulation:
    """Poles at 0.88 and 0.6, a delay of two samples, and white noise of 0.05.

    >>> feed = reference_feed(500)
    >>> len(feed.y), feed.g[:2].tolist()
    (500, [0.0, 0.0])
    """
    return stepped_feed(response([0.88, 0.6], delay=2), n_samples, seed)


def paper_experiment(p: int, seed: int = 0) -> Simulation:
    """One run of the paper's study: 200 samples from rest, `p` levels, a random system.

    The system has ten conjugate pairs each of zeros and poles, and is cut at 50 taps.
    The noise has a tenth of the output's variance.
    """
    rng = np.random.default_rng([p, seed])
    n_samples, n = 200, 50

    def polynomial(radius: float) -> Floats:
        roots = rng.uniform(0, radius, 10) * np.exp(1j * rng.uniform(0, np.pi, 10))
        return np.asarray(np.poly(np.concatenate((roots, roots.conj()))).real)

    numerator, denominator = polynomial(0.95), polynomial(0.92)
    g = all_pole_filter(-denominator[1:], np.pad(numerator, (0, n - len(numerator))))
    switches = np.sort(rng.choice(np.arange(1, n_samples), p - 1, replace=False))
    u = np.repeat(rng.normal(size=p), np.diff([0, *switches, n_samples]))
    y_clean = np.convolve(u, g)[:n_samples]
    y = y_clean + rng.normal(0.0, np.sqrt(y_clean.var() / 10), n_samples)
    return Simulation(y, u, g, switches.tolist(), y_clean)


def appliance(n_samples: int = 10_000, seed: int = 0) -> Simulation:
    """A fridge of about 80 W: it starts with an inrush, different each time, and stops cleanly."""
    rng = np.random.default_rng(seed)
    u, inrush = np.zeros(n_samples), np.zeros(n_samples)
    on = int(rng.integers(200, 600))
    while on < n_samples:
        off = on + int(rng.integers(300, 600))
        ages = np.arange(len(u[on:off]))
        u[on:off] = rng.normal(80.0, 2.0)
        inrush[on:off] = rng.uniform(500, 1000) * 0.15**ages + 30 * 0.9**ages
        on = off + int(rng.integers(500, 900))
    y = u + inrush + rng.normal(0.0, 0.5, n_samples)
    return Simulation(y, u, np.ones(1), (np.flatnonzero(np.diff(u)) + 1).tolist(), u + inrush)


@dataclass(frozen=True)
class Plant:
    """A simulated output with known inputs. The dicts are by the inputs' names."""

    y: Floats
    known_inputs: dict[str, Floats]
    gains: dict[str, float]
    responses: dict[str, Floats]


def _lag(time: float, delay: int = 0, quick: float = 0.3) -> Floats:
    """The impulse response of two lags, whose time constants are `time` and `quick`."""
    return response([math.exp(-1 / time), math.exp(-1 / quick)], delay, delay + int(12 * time) + 20)


def _from_settled(v: Floats, g: Floats) -> Floats:
    return np.asarray(v[0] + np.convolve(v - v[0], g)[: len(v)])


def _wandering(rng: np.random.Generator, length: int, time: float) -> Floats:
    """Noise with unit variance, which keeps a value for about `time` samples."""
    pole = math.exp(-1 / time)
    return all_pole_filter(np.array([pole]), rng.normal(0.0, math.sqrt(1 - pole**2), length))


def random_plant(seed: int = 0, n_samples: int = 3000) -> Plant:
    """Two relays and a measured input, each with a lag and a delay of its own, and a drift."""
    rng, inputs = np.random.default_rng(seed), {}
    for name in ("heater", "fan"):
        lengths = rng.integers(30, 200, n_samples // 30 + 1)
        inputs[name] = np.repeat(np.arange(len(lengths)) % 2.0, lengths)[:n_samples]
    inputs["outdoor"] = 10 + 4 * _wandering(rng, n_samples, 150.0)
    gains = {
        "heater": rng.uniform(3, 10),
        "fan": -rng.uniform(2, 6),
        "outdoor": rng.uniform(0.3, 1),
    }
    responses = {
        name: _lag(
            time := 8 * 10 ** rng.random(), int(rng.integers(8)), time * rng.uniform(0.02, 0.3)
        )
        for name in gains
    }
    y = 15 + sum(gains[name] * _from_settled(inputs[name], responses[name]) for name in gains)
    y += 0.1 * _wandering(rng, n_samples, 100.0) + rng.normal(0.0, 0.05, n_samples)
    return Plant(np.asarray(y), inputs, gains, responses)


def oven(n_samples: int = 1500, seed: int = 0) -> Plant:
    """A step test, a sample a second: 1.8 °C for each % of power, after 12 s and a lag of 90 s."""
    rng, g = np.random.default_rng(seed), _lag(90.0, 12)
    power = np.array([20.0, 50.0, 30.0, 70.0, 40.0])[5 * np.arange(n_samples) // n_samples]
    y = 22 + 1.8 * _from_settled(power, g) + rng.normal(0.0, 0.3, n_samples)
    return Plant(y, {"power": power}, {"power": 1.8}, {"power": g})


def heated_room(n_samples: int = 2016, seed: int = 0) -> Plant:
    """A room under a thermostat, at 21 °C by day and 17 °C by night, with a sample each 5 minutes.

    The heater adds 22 °C once settled, and the room follows 0.9 of the outdoor temperature.
    """
    rng, hours = np.random.default_rng(seed), np.arange(n_samples) / 12
    outdoor = 6 - 3 * np.cos((hours - 3) * math.pi / 12) + 2 * _wandering(rng, n_samples, 300.0)
    gains, responses = (
        {"heater": 22.0, "outdoor": 0.9},
        {"heater": _lag(48.0, 1, 3.0), "outdoor": _lag(60.0)},
    )
    y = 3 + gains["outdoor"] * _from_settled(outdoor, responses["outdoor"])
    y += 0.2 * _wandering(rng, n_samples, 50.0) + rng.normal(0.0, 0.03, n_samples)
    heater, g = np.zeros(n_samples), gains["heater"] * responses["heater"]
    for t in range(1, n_samples):
        setpoint = 21.0 if 6 <= hours[t] % 24 < 22 else 17.0
        heater[t] = y[t - 1] < setpoint + (0.3 if heater[t - 1] else -0.3)
        y[t : t + len(g)] += heater[t] * g[: n_samples - t]
    return Plant(y, {"heater": heater, "outdoor": outdoor}, gains, responses)
