"""The input's FIT on a folder of measured recordings, beside simple baselines.

    python benchmarks/recordings.py FOLDER [NAME ...]

Each CSV file has the columns y, blank where missing, and u. An estimator sees y and when u changes.
A gain and an offset are fitted before scoring a FIT, and live FITs cover the second half.
The last three columns are in the sensor's own units, with nothing fitted: see `halfway_errors`.
Subfolders are searched too.
"""

import sys
from itertools import pairwise
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from online_bsi import OnlineBlindIdentifier, identify
from online_bsi.scores import fit_score

UNSCORED = {"heater_sine": "its input is not steps", "ventilated_room": "u explains too little"}
SHORTEST_SETTLED = 20  # samples in a level, so that each quarter of it has five
LARGEST_CREEP = 0.05  # of the move, between the last two quarters: a lag shows it after 4 τ
LARGEST_SCATTER = 0.1  # of the move, in the last quarter: the move must stand out of the noise


def read(path):
    data = np.genfromtxt(path, delimiter=",", names=True)
    return data["y"], data["u"], (np.flatnonzero(np.diff(data["u"])) + 1).tolist()


def held(y):
    """With the last sample present in each hole."""
    present = ~np.isnan(y)
    return y[np.maximum.accumulate(np.where(present, np.arange(len(y)), present.argmax()))]


def one_lag(y, switches):
    """Regress y on its last value, and on a constant for each segment."""
    y, segment = held(y), np.searchsorted(switches, np.arange(len(y)), side="right")
    last, sizes = np.r_[y[0], y[:-1]], np.bincount(segment)
    now, before = (v - (np.bincount(segment, v) / sizes)[segment] for v in (y, last))
    pole = now @ before / max(before @ before, 1e-300)
    return (np.bincount(segment, y - pole * last) / sizes)[segment]


def live(y, switches=(), **options):
    """The level, its standard deviation, and whether the status was "ok", after each sample."""
    model, marked, readings = OnlineBlindIdentifier(**options), set(switches), []
    for i, value in enumerate(y.tolist()):
        model.learn_one(value, {"switch": i in marked})
        readings.append((model.level, model.level_std, model.status == "ok"))
    return np.array(readings, dtype=float).T


def rise_time(g):
    """The samples until the step response reaches 63.2%."""
    return int(np.argmax(np.cumsum(g) >= 0.632)) + 1


def known_input_rise_time(y, u):
    """Of two lags and a delay, fitted to the simulated output with the input known."""
    present, impulse, ages = ~np.isnan(y), np.eye(1, 20_000)[0], np.arange(len(y))

    def respond(values, signal):
        times = np.arange(-1, len(signal))
        delayed = np.interp(times[1:] - abs(values[2]), times, np.append(0.0, signal))
        poles = np.exp(-np.exp(-values[:2]))
        return lfilter([np.prod(1 - poles)], np.poly(poles), delayed)

    def errors(values):
        decays = [np.exp(-ages * np.exp(-value)) for value in values[:2]]
        design = np.column_stack((respond(values, u - u[0]), np.ones(len(y)), *decays))[present]
        return design @ np.linalg.lstsq(design, y[present])[0] - y[present]

    starts = ([np.log(time), np.log(time / 8), 1.3] for time in (5, 30, 200))
    fits = (least_squares(errors, start, bounds=(-4, [9, 9, 60])) for start in starts)
    return rise_time(respond(min(fits, key=lambda fit: fit.cost).x, impulse))


def halfway_errors(y, switches, level):
    """Returns how far `level` and `y` are from where `y` later settles, when `y` is halfway there.

    There is a row of those two for each level in which the sensor settles. Each is a share of the
    sensor's move, from the sample before the switch to the median of the level's last quarter.
    """
    y, rows = held(y), []
    for start, end in pairwise([*switches, len(y)]):
        if end - start < SHORTEST_SETTLED:
            continue
        *_, third, last = np.array_split(y[start:end], 4)
        before, settled = y[start - 1], np.median(last)
        move = abs(settled - before)
        creep = abs(settled - np.median(third))
        if creep < LARGEST_CREEP * move and last.std() < LARGEST_SCATTER * move:
            halfway = start + np.argmax((y[start:end] - before) / (settled - before) >= 0.5)
            rows.append(np.abs([level[halfway] - settled, y[halfway] - settled]) / move)
    return np.reshape(rows, (-1, 2))


def live_fit(values, u):
    """Returns the FIT over the second half, or NaN if `u` is constant there."""
    half = slice(len(u) // 2, None)
    return fit_score(values[half], u[half], "affine") if np.ptp(u[half]) else np.nan


def figures(y, u, switches):
    estimate, (level, std, ok) = identify(y, switches), live(y, switches)
    half = slice(len(y) // 2, None)
    apart, sigma = np.abs(level - estimate.u), np.hypot(std, estimate.u_std)
    errors = halfway_errors(y, switches, level)
    level_error, sensor_error = np.median(errors, axis=0) if len(errors) else (np.nan, np.nan)
    return {
        "one lag": fit_score(one_lag(y, switches), u, "affine"),
        "batch": fit_score(estimate.u, u, "affine"),
        "y, live": live_fit(held(y), u),
        "live": live_fit(level, u),
        "agreement": np.mean((apart <= 1.96 * sigma)[half]),
        "ok, live": np.mean(ok[half]),
        "wild": np.count_nonzero((ok > 0) & (apart > np.maximum(np.ptp(estimate.u), 5 * sigma))),
        "63% time": rise_time(estimate.g),
        "settled": len(errors),
        "y off": sensor_error,
        "level off": level_error,
    }


def row(path):
    y, u, switches = read(path)
    paper = identify(y, switches, method="paper", at_rest=True).u
    cells = {"paper": fit_score(paper, u, "affine")} | figures(y, u, switches)
    unaligned = {name: cells.pop(name) for name in ("settled", "y off", "level off")}
    return cells | {"u known": known_input_rise_time(y, u)} | unaligned


def show(name, cells):
    texts = (f"{cell:10.2f}" if isinstance(cell, float) else f"{cell:>10}" for cell in cells)
    print(f"{name:28}" + "".join(texts), flush=True)


def recordings(folder, names, subfolders=False):
    """Returns the paths of the named recordings, or of all that are scored."""
    search = folder.rglob if subfolders else folder.glob
    paths = {path.stem: path for path in search("*.csv")}
    if unknown := [name for name in names if name not in paths]:
        raise FileNotFoundError(f"{folder} has no recording named {', '.join(unknown)}")
    return [paths[name] for name in names or sorted(paths) if name not in UNSCORED]


def show_halfway_errors(table):
    errors = np.array([[cells["level off"], cells["y off"]] for cells in table if cells["settled"]])
    if not len(errors):
        return
    count, (level, sensor) = sum(cells["settled"] for cells in table), errors.T
    print(f"levels that settle: {count}, in {len(errors)} recordings")
    for name, column in (("level", level), ("y", sensor)):
        summary = f"median {np.median(column):.2f}, mean {column.mean():.2f}"
        print(f"halfway, {name} is off by: {summary}, worst {column.max():.2f}")
    print("recordings where level is nearer than y:", np.count_nonzero(level < sensor))


def main(folder, names):
    paths, table = recordings(folder, names, subfolders=True), []
    with Pool(2) as pool:
        for path, cells in zip(paths, pool.imap(row, paths), strict=True):
            if not table:
                show("", cells)
            table.append(cells)
            show(path.stem, cells.values())
    scores = np.array([list(cells.values())[:7] for cells in table])
    show("mean", np.nanmean(scores, axis=0))
    show("worst", np.nanmin(scores, axis=0))
    under = np.count_nonzero(scores[:, [2, 4]] < scores[:, [1, 3]] - 0.1)
    defined = np.count_nonzero(~np.isnan(scores[:, [2, 4]]))
    print(f"scores more than 0.1 under their baseline: {under} of {defined}")
    print("recordings with a wild sample:", sum(cells["wild"] > 0 for cells in table))
    print("recordings whose agreement is 0.85 or more:", np.count_nonzero(scores[:, 5] >= 0.85))
    show_halfway_errors(table)


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
