"""Disaggregation on measured power: a fridge in each house, and sums of plugs.

    python benchmarks/loads.py APPLIANCES

The folder is as for detection.py. Live scores cover the second half.
"""

import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from scipy.signal import medfilt

from online_bsi import OnlineDisaggregator, disaggregate
from online_bsi.preparation import prepare

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.recordings import show

SUMS, PLUGS_IN_A_SUM, SUM_SAMPLES = 8, 5, 33_000


def live_parts(watts, states=None):
    meter, parts = OnlineDisaggregator(), {}
    for i, value in enumerate(watts.tolist()):
        meter.learn_one(value, {"states": {name: on[i] for name, on in (states or {}).items()}})
        for name, part in meter.parts.items():
            if name not in parts:
                parts[name] = np.zeros(len(watts))
            parts[name][i] = part
    return parts, meter


def best_f1(parts, on, start=0):
    claims = [part[start:] > 0 for name, part in parts.items() if name != "other"]
    scores = (2 * np.sum(each & on[start:]) / (each.sum() + on[start:].sum()) for each in claims)
    return float(max(scores, default=0.0))


def house(path):
    data = np.genfromtxt(path, delimiter=",", names=True)
    watts, on = data["main"], data["fridge"] > 50
    found, (parts, meter) = disaggregate(watts), live_parts(watts)
    fridge = disaggregate(watts, {"fridge": on}).loads["fridge"]
    return {
        "batch F1": best_f1(found.parts, on),
        "live F1": best_f1(parts, on, len(on) // 2),
        "1/20 rows": best_f1(disaggregate(watts[::20]).parts, on[::20]),
        "named kWh": fridge.total / data["fridge"][on].sum(),
        "its σ": fridge.size_std / fridge.size,
        "books": sum(part.sum() for part in found.parts.values()) / watts.sum(),
        "live books": sum(meter.totals.values()) / watts.sum(),
        "loads": len(found.loads),
        "live loads": len(meter.known_loads),
    }


def rightly_given(parts, plugs, named):
    """The share of the energy that is in the right part. Each found load counts for one plug."""
    right = 0.0
    for name, part in parts.items():
        if name != "other":
            owners = [name] if named and name in plugs else plugs
            right += max(np.minimum(part, plugs[owner]).sum() for owner in owners)
    return right / sum(plug.sum() for plug in plugs.values())


def sum_of_plugs(job):
    paths, seed = job
    rng, plugs = np.random.default_rng(seed), {}
    for path in rng.choice(paths, PLUGS_IN_A_SUM, replace=False):
        watts = np.genfromtxt(path, delimiter=",", names=True)["watts"][:SUM_SAMPLES]
        plugs[path.stem] = np.roll(np.pad(watts, (0, SUM_SAMPLES - len(watts))), rng.integers(9999))
    watts = sum(plugs.values())
    smooth = {name: medfilt(plug, 9) for name, plug in plugs.items()}
    states = {name: each > max(10, 0.2 * each.max()) for name, each in smooth.items()}
    return (
        rightly_given(disaggregate(watts).parts, plugs, named=False),
        rightly_given(disaggregate(watts, states).parts, plugs, named=True),
    )


def main(folder):
    prepare()
    houses, plugs = sorted(folder.glob("house*.csv")), sorted(folder.glob("plugs/*.csv"))
    with Pool(2) as pool:
        table = pool.map(house, houses, 1)
        sums = np.array(pool.map(sum_of_plugs, [(plugs, seed) for seed in range(SUMS)], 1))
    show("", table[0])
    for path, row in zip(houses, table, strict=True):
        show(path.stem, row.values())
    print(
        f"\nThe share of the energy in the right load, over {SUMS} sums of {PLUGS_IN_A_SUM} plugs"
    )
    show("", ("no names", "names"))
    show("mean", sums.mean(axis=0))
    show("worst", sums.min(axis=0))


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
