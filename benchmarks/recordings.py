"""The input's FIT on a folder of recordings, beside simple baselines.

    python benchmarks/recordings.py FOLDER [NAME ...]

Each CSV file has the columns y and u. An estimator sees y, and at most when u changes. A gain and
an offset are fitted before scoring, and live scores cover the second half.
"""

import sys
from pathlib import Path

import numpy as np

from online_bsi import OnlineBlindIdentifier, identify
from online_bsi.scores import fit_score


def one_constant_each(y, switches, lags):
    """Regress y on a constant for each segment, and on `lags` earlier samples: none or one."""
    segment = np.searchsorted(switches, np.arange(len(y)), side="right")
    design = np.eye(len(switches) + 1)[segment]
    if lags:
        design = np.column_stack((design, np.r_[y[0], y[:-1]]))
    return np.linalg.lstsq(design, y)[0][segment]


def live(y, switches, **options):
    model, marked, levels = OnlineBlindIdentifier(**options), set(switches), []
    for i, value in enumerate(y):
        model.learn_one(value, {"switch": i in marked})
        levels.append(model.level)
    return np.array(levels)[len(y) // 2 :]


ESTIMATORS = {
    "means": lambda y, switches: one_constant_each(y, switches, 0),
    "one lag": lambda y, switches: one_constant_each(y, switches, 1),
    "paper": lambda y, switches: identify(y, switches, method="paper", at_rest=True).u,
    "batch": lambda y, switches: identify(y, switches).u,
    "y, live": lambda y, switches: y[len(y) // 2 :],
    "live": live,
    "detect": lambda y, switches: identify(y).u,
    "live det.": lambda y, switches: live(y, [], detect=True),
}


def main(folder, names):
    paths = [folder / f"{name}.csv" for name in names] or sorted(folder.glob("*.csv"))
    print(" " * 18 + "".join(f"{name:>10}" for name in ESTIMATORS))
    table = []
    for path in paths:
        data = np.genfromtxt(path, delimiter=",", names=True)
        y, u = data["y"], data["u"]
        switches = (np.flatnonzero(np.diff(u)) + 1).tolist()
        if np.isnan(y + u).any() or not 0 < len(switches) < len(y) / 2:
            print(f"{path.stem:18}  left out: it has gaps, or its input is not made of steps")
            continue
        found = [estimator(y, switches) for estimator in ESTIMATORS.values()]
        table.append([fit_score(each, u[-len(each) :], "affine") for each in found])
        print(f"{path.stem:18}" + "".join(f"{score:10.2f}" for score in table[-1]), flush=True)
    for name, summary in (("median", np.median), ("worst", np.min)) if table else ():
        print(f"{name:18}" + "".join(f"{score:10.2f}" for score in summary(table, axis=0)))


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
