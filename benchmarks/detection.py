"""Detected events: false ones on simulated noise, the delay, and hits on measured power.

    python benchmarks/detection.py [FOLDER]

In FOLDER, house*.csv have the columns main and fridge, and any other CSV file is one appliance,
with no header and its watts after a semicolon. An event matches within 4 samples.
"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from online_bsi import OnlineBlindIdentifier, identify
from online_bsi.scores import event_score
from online_bsi.simulation import appliance, reference_feed

NOISE_SAMPLES = 100_000


def live(y):
    model = OnlineBlindIdentifier(detect=True)
    model.learn_many(y)
    return model.pop_events()


MODES = {"batch": lambda y: identify(y).events, "live": live}


def crossings(power, threshold):
    return np.flatnonzero(np.diff((power > threshold).astype(int))) + 1


def house(path):
    data = np.genfromtxt(path, delimiter=",", names=True)
    truth = crossings(data["fridge"], 50)
    clear = np.diff(truth) >= 20
    truth = truth[np.r_[True, clear] & np.r_[clear, True]]
    for mode, detect in MODES.items():
        found = [event.index for event in detect(data["main"])]
        recall = event_score(found, truth).recall
        print(
            f"{path.name} {mode}: recall {recall:.3f} of {len(truth)}, {len(found)} events in all"
        )


def one_appliance(path):
    y = np.loadtxt(path, delimiter=";", usecols=1)
    truth = crossings(y, 40)
    runs = [(on, np.median(y[on:off])) for on, off in pairwise(truth) if y[on] > 40]
    for mode, detect in MODES.items():
        events = detect(y)
        f1 = event_score([event.index for event in events], truth).f1
        errors = [abs(e.step / w - 1) for on, w in runs for e in events if abs(e.index - on) <= 4]
        print(f"{path.name} {mode}: F1 {f1:.3f}, on-steps off by {np.median(errors):.1%}")


def false_events():
    rng = np.random.default_rng(2026)
    white = rng.normal(size=NOISE_SAMPLES)
    noises = {
        "white": white,
        "quantised": np.round(0.4 * white),
        "heavy-tailed": rng.standard_t(3, NOISE_SAMPLES),
        "0.5% spikes": white + 50 * (rng.random(NOISE_SAMPLES) < 0.005),
        "pole 0.8": lfilter([1], [1, -0.8], white),
        "pole 0.97": lfilter([1], [1, -0.97], white),
        "white and slow": white + lfilter([0.3], [1, -0.95], rng.normal(size=NOISE_SAMPLES)),
    }
    for name, y in noises.items():
        counts = ", ".join(f"{mode} {len(detect(y))}" for mode, detect in MODES.items())
        print(f"simulated noise, {name}: false events in {NOISE_SAMPLES:,} samples: {counts}")


def delay(name, feed, least_step):
    """From a switch until the level stays within a quarter of the step from the truth."""
    model, levels = OnlineBlindIdentifier(detect=True), []
    for y in feed.y:
        model.learn_one(y)
        levels.append(model.level)
    errors, delays = np.abs(np.array(levels) - feed.u), []
    for at in feed.switches[3:]:
        if (step := abs(feed.u[at] - feed.u[at - 1])) >= least_step:
            delays.append(np.flatnonzero(errors[at : at + 40] > step / 4).max(initial=-1) + 1)
    median, late = np.quantile(delays, [0.5, 0.9])
    print(f"{name}: the level is there after {median:.0f} samples; nine in ten, {late:.0f}")


if __name__ == "__main__":
    for path in sorted(Path(sys.argv[1]).glob("*.csv")) if sys.argv[1:] else ():
        (house if path.stem.startswith("house") else one_appliance)(path)
    delay("simulated fridge", appliance(30_000), 0)
    delay("reference feed, steps of 0.5 or more", reference_feed(12_000), 0.5)
    false_events()
