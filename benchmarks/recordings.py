"""The input's FIT on a folder of measured recordings, beside simple baselines.

    python benchmarks/recordings.py FOLDER [NAME ...]

Each CSV file has the columns y, blank where missing, and u. An estimator sees y and when u changes.
A gain and an offset are fitted before scoring, and live scores cover the second half.
"""

import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from online_bsi import OnlineBlindIdentifier, identify
from online_bsi.scores import fit_score

UNSCORED = {"heater_sine": "its input is not steps", "ventilated_room": "u explains too little"}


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


def figures(y, u, switches):
    estimate, (level, std, ok) = identify(y, switches), live(y, switches)
    half = slice(len(y) // 2, None)
    apart, sigma = np.abs(level - estimate.u), np.hypot(std, estimate.u_std)
    return {
        "one lag": fit_score(one_lag(y, switches), u, "affine"),
        "batch": fit_score(estimate.u, u, "affine"),
        "y, live": fit_score(held(y)[half], u[half], "affine"),
        "live": fit_score(level[half], u[half], "affine"),
        "agreement": np.mean((apart <= 1.96 * sigma)[half]),
        "ok, live": np.mean(ok[half]),
        "wild": np.count_nonzero((ok > 0) & (apart > np.maximum(np.ptp(estimate.u), 5 * sigma))),
        "63% time": rise_time(estimate.g),
    }


def row(path):
    y, u, switches = read(path)
    paper = identify(y, switches, method="paper", at_rest=True).u
    known = known_input_rise_time(y, u)
    return {"paper": fit_score(paper, u, "affine")} | figures(y, u, switches) | {"u known": known}


def show(name, cells):
    texts = (f"{cell:10.2f}" if isinstance(cell, float) else f"{cell:>10}" for cell in cells)
    print(f"{name:24}" + "".join(texts), flush=True)


def recordings(folder, names):
    paths = [folder / f"{name}.csv" for name in names] or sorted(folder.glob("*.csv"))
    return [path for path in paths if path.stem not in UNSCORED]


def main(folder, names):
    paths, table = recordings(folder, names), []
    with Pool(2) as pool:
        for path, cells in zip(paths, pool.imap(row, paths), strict=True):
            if not table:
                show("", cells)
            table.append(cells)
            show(path.stem, cells.values())
    scores = np.array([list(cells.values())[:7] for cells in table])
    show("mean", scores.mean(axis=0))
    show("worst", scores.min(axis=0))
    under = np.count_nonzero(scores[:, [2, 4]] < scores[:, [1, 3]] - 0.1)
    print(f"scores more than 0.1 under their baseline: {under} of {2 * len(table)}")
    print("recordings with a wild sample:", sum(cells["wild"] > 0 for cells in table))
    print("recordings whose agreement is 0.85 or more:", np.count_nonzero(scores[:, 5] >= 0.85))


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
