"""Detection: events, sizes, range and energy on measured power, and the input of slow sensors.

    python benchmarks/detection.py [APPLIANCES [RECORDINGS [PICTURE]]]

In APPLIANCES, house*.csv have the columns main and fridge, plugs/*.csv the column watts, and
fridge.csv no header and its watts after a semicolon. An event matches within 4 samples.
RECORDINGS is as for recordings.py. False events and delays are of simulated feeds.
"""

import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from scipy.signal import lfilter, medfilt

from online_bsi import OnlineBlindIdentifier, identify
from online_bsi.scores import event_score, fit_score
from online_bsi.simulation import appliance, reference_feed

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.recordings import held, read, recordings, show

NOISE_SAMPLES = 100_000
SHORTEST_DWELL, LONGEST_DEAD_TIME = 15, 20


def live(y):
    """The level after each sample, and the events."""
    model, levels = OnlineBlindIdentifier(detect=True), []
    for value in y.tolist():
        model.learn_one(value)
        levels.append(model.level)
    return np.array(levels, dtype=float), model.pop_events()


def batch(y):
    estimate = identify(y)
    return estimate.u, estimate.events


MODES = {"batch": batch, "live": live}


def crossings(power, threshold):
    return np.flatnonzero(np.diff((power > threshold).astype(int))) + 1


def read_meter(path):
    """The watts, and the fridge's true events if they are known."""
    if path.stem.startswith("house"):
        data = np.genfromtxt(path, delimiter=",", names=True)
        truth = crossings(data["fridge"], 50)
        clear = np.diff(truth) >= 20
        return data["main"], truth[np.r_[True, clear] & np.r_[clear, True]]
    if path.stem == "fridge":
        y = np.loadtxt(path, delimiter=";", usecols=1)
    else:
        y = np.genfromtxt(path, delimiter=",", names=True)["watts"]
    return y, crossings(medfilt(y, 5), 40) if path.stem in ("fridge", "freezer") else None


def meter(path):
    """Its scores, and what to draw."""
    (y, truth), scores = read_meter(path), {}
    found = {mode: detect(y) for mode, detect in MODES.items()}
    for mode, (u, events) in found.items():
        outside = np.abs(u - (y.max() + y.min()) / 2) > 0.6 * np.ptp(y)
        scores |= {f"{mode} out": int(outside.sum()), f"{mode} kWh": u.sum() / y.sum()}
        scores |= {f"{mode} n": len(events), f"{mode} hit": ""}
        if truth is not None:
            score = event_score([event.index for event in events], truth)
            scores[f"{mode} hit"] = score.recall if path.stem.startswith("house") else score.f1
    (_, whole), (_, streamed) = found.values()
    pairs = [(a, min(whole, key=lambda b: abs(a.index - b.index))) for a in streamed if whole]
    errors = [abs(a.step / b.step - 1) for a, b in pairs if abs(a.index - b.index) <= 4]
    scores |= {"matched": len(errors), "alike": sum(error <= 0.25 for error in errors)}
    return scores, (y, *(u for u, _ in found.values()))


def meters(folder, picture):
    paths = sorted([*folder.glob("*.csv"), *folder.glob("plugs/*.csv")])
    with Pool(2) as pool:
        table, curves = zip(*pool.map(meter, paths, 1), strict=True)
    print("out: samples out of range; kWh: over y's; n: events; hit: a house's recall, or F1")
    show("", table[0])
    for path, scores in zip(paths, table, strict=True):
        show(path.stem, scores.values())
    alike = sum(row["alike"] for row in table) / sum(row["matched"] for row in table)
    print(f"live steps within a quarter of the whole record's: {alike:.1%}")
    if picture:
        draw([path.stem for path in paths], curves, picture)


def draw(names, curves, picture):
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(len(names), 2, figsize=(18, 1.3 * len(names)), sharey="row")
    for row, name, (y, *inputs) in zip(axes, names, curves, strict=True):
        row[0].set_ylabel(name)
        for axis, u in zip(row, inputs, strict=True):
            axis.plot(y, color="0.7", linewidth=0.5)
            axis.plot(u, linewidth=0.7)
    for axis, mode in zip(axes[0], MODES, strict=True):
        axis.set_title(mode)
    figure.tight_layout()
    figure.savefig(picture, dpi=80)


def shifted_fit(estimate, u, start=0):
    """Dead time cannot be seen, so the estimate may be moved earlier."""
    shifts = range(LONGEST_DEAD_TIME + 1)
    return max(fit_score(estimate[start + k :], u[start : len(u) - k], "affine") for k in shifts)


def slow_sensor(path):
    y, u, switches = read(path)
    if np.median(np.diff(switches)) < SHORTEST_DWELL or np.isnan(y).mean() > 0.5:
        return None
    live_fit = shifted_fit(held(live(y)[0]), u, len(u) // 2)
    return shifted_fit(held(y), u), shifted_fit(identify(y).u, u), live_fit


def slow_sensors(folder):
    paths = recordings(folder, [])
    with Pool(2) as pool:
        rows = zip(paths, pool.map(slow_sensor, paths, 1), strict=True)
    table = {path.stem: row for path, row in rows if row}
    show("", ("y", "batch", "live"))
    for name, row in table.items():
        show(name, row)
    show("mean", np.mean(list(table.values()), axis=0))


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
        counts = ", ".join(f"{mode} {len(detect(y)[1])}" for mode, detect in MODES.items())
        print(f"simulated noise, {name}: false events in {NOISE_SAMPLES:,} samples: {counts}")


def delay(name, feed, least_step):
    """From a switch until the level stays within a quarter of the step from the truth."""
    errors, delays = np.abs(live(feed.y)[0] - feed.u), []
    for at in feed.switches[3:]:
        if (step := abs(feed.u[at] - feed.u[at - 1])) >= least_step:
            delays.append(np.flatnonzero(errors[at : at + 40] > step / 4).max(initial=-1) + 1)
    median, late = np.quantile(delays, [0.5, 0.9])
    print(f"{name}: the level is there after {median:.0f} samples; nine in ten, {late:.0f}")


if __name__ == "__main__":
    appliances, slow, picture = [*map(Path, sys.argv[1:]), None, None, None][:3]
    if appliances:
        meters(appliances, picture)
    if slow:
        slow_sensors(slow)
    delay("simulated fridge", appliance(30_000), 0)
    delay("reference feed, steps of 0.5 or more", reference_feed(12_000), 0.5)
    false_events()
