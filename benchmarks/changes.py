"""The dynamics that are reported, and the changes: delays and false alarms, beside river's ADWIN.

    python benchmarks/changes.py [RECORDINGS]

All is simulated but RECORDINGS, which is as for recordings.py. ADWIN reads the size of the
identifier's own prediction errors.
"""

import math
import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from river.drift import ADWIN
from scipy import signal

from online_bsi import OnlineBlindIdentifier, identify
from online_bsi.preparation import prepare
from online_bsi.simulation import reference_feed, response, stepped_feed

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.recordings import read, recordings

LAGS, CHANGES, STEADY_FEEDS, STEADY_SAMPLES = 60, 16, 4, 250_000
CHANGE_AT = 3000


def lag(time, delay):
    return response([math.exp(-1 / time)], delay, int(12 * time) + 40)


def dynamics(seed):
    """Whether each of the four figures is right, for a random lag."""
    rng = np.random.default_rng(seed)
    time, delay = math.exp(rng.uniform(math.log(3), math.log(150))), int(rng.integers(16))
    dwell = int(max(2 * time, 40))
    feed = stepped_feed(lag(time, delay), 24 * dwell, seed, 0.05, (dwell, 3 * dwell))
    estimate = identify(feed.y, feed.switches)
    found, steps = estimate.dynamics, estimate.g.cumsum()
    reduced = signal.dstep(estimate.transfer_function(), n=len(steps))[1][0][:, 0]
    return (
        abs(found.time_constant / time - 1) <= 0.15,
        abs(found.dead_time - delay) <= 2,
        np.abs(reduced - steps).max() <= 0.05,
        abs(found.response_time - time - delay) <= 1.96 * found.response_time_std + 1,
    )


def alarms(y, switches):
    """Our changes but for recoveries, ADWIN's indices, and the model."""
    model, marked, rival, theirs = OnlineBlindIdentifier(), set(switches), ADWIN(), []
    for i, value in enumerate(y.tolist()):
        model.learn_one(value, {"switch": i in marked})
        if model.estimate and value == value:
            rival.update(abs(model._state.tracker.beam.surprise))
            theirs += [i] * rival.drift_detected
    return [change for change in model.pop_changes() if change.kind != "recovered"], theirs, model


def changed_feed(seed, factor=1.0, noisier=1.0, time=None):
    """Its time constant, or its noise, changes at `CHANGE_AT`. Also the new time constant."""
    time = time or (6, 12, 25, 40)[seed % 4]
    dwell = (max(2 * time, 40), max(6 * time, 160))
    feed, level, y = stepped_feed(np.ones(1), CHANGE_AT + 2600, seed, 0.05, dwell), None, []
    for i, u in enumerate(np.pad(feed.u, (2, 0), "edge")[:-2].tolist()):
        rate = -math.expm1(-1 / (time * (factor if i >= CHANGE_AT else 1)))
        y.append(level := u if level is None else level + rate * (u - level))
    noise = (feed.y - feed.u) * np.where(np.arange(len(y)) < CHANGE_AT, 1, noisier)
    return y + noise, feed.switches, time * factor


def one_change(job):
    """Our count and delay in switches; whether the new time is right; ADWIN's count and delay."""
    y, switches, time = changed_feed(*job)
    ours, theirs, model = alarms(y, switches)

    def delay(indices):
        first = min((i for i in indices if i >= CHANGE_AT), default=math.inf)
        return sum(CHANGE_AT <= at <= first for at in switches) if first < math.inf else math.inf

    right = abs(model.estimate.dynamics.time_constant / time - 1) < 0.15
    return len(ours), delay(c.index for c in ours), right, len(theirs), delay(theirs)


def steady(seed):
    feed = reference_feed(STEADY_SAMPLES, seed)
    return [len(each) for each in alarms(feed.y, feed.switches)[:2]]


def measured(paths, standardised=False):
    """Of one recording, or of the last of several that are joined."""
    y, switches = [], []
    for path in paths:
        part, _, own = read(path)
        switches += [len(y) + at for at in own]
        part = (part - np.nanmean(part)) / np.nanstd(part) if standardised else part
        joint, y = len(y), [*y, *part]
    ours, theirs, _ = alarms(np.array(y), switches)
    return [c for c in ours if c.index >= joint], [i for i in theirs if i >= joint]


def main(folder):
    prepare()
    with Pool(2) as pool:
        shares = np.mean(pool.map(dynamics, range(LAGS)), axis=0)
        names = ("time constant", "dead time", "transfer function", "63% time's band")
        print(
            f"Right, of {LAGS} lags:",
            *(f"{n} {s:.0%};" for n, s in zip(names, shares, strict=True)),
        )
        for name, *how in (("τ × 1.5", 1.5), ("τ × 0.5", 0.5), ("noise × 2", 1, 2)):
            found = pool.map(one_change, [(seed, *how) for seed in range(CHANGES)])
            count, delay, right, their_count, their_delay = np.transpose(found)
            print(
                f"{name}: told once {np.sum(count == 1)} of {CHANGES}, within six switches"
                f" {np.sum(delay <= 6)}, median {np.median(delay)}; new τ right {right.sum():.0f}."
                f" ADWIN: once {np.sum(their_count == 1)}, within six {np.sum(their_delay <= 6)},"
                f" median {np.median(their_delay)}"
            )
        ours, theirs = np.sum(pool.map(steady, range(STEADY_FEEDS)), axis=0)
        print(f"Alarms in {STEADY_FEEDS * STEADY_SAMPLES:,} steady samples: {ours}; ADWIN {theirs}")
        if folder:
            paths = recordings(folder, [])
            alone = pool.map(measured, [[path] for path in paths], 1)
            for path, (changes, _) in zip(paths, alone, strict=True):
                for change in changes:
                    print(f"  {path.stem}, at {change.index}: {change.reason}")
            pairs = list(zip(paths, np.roll(paths, 5), strict=True))
            groups = {"Recordings": alone, "Joined pairs": pool.map(measured, pairs, 1)}
            groups["The same, standardised,"] = pool.starmap(
                measured, [(p, True) for p in pairs], 1
            )
            for name, found in groups.items():
                ours, theirs = (sum(map(bool, column)) for column in zip(*found, strict=True))
                print(f"{name} with an alarm: {ours} of {len(paths)}; ADWIN {theirs}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
