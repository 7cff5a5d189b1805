"""Simulated sensors, whose true input and response are known."""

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
