"""Disaggregation on measured power: whole homes, a fridge in each house, and sums of plugs.

    python benchmarks/loads.py APPLIANCES [HOMES]

APPLIANCES is as for detection.py. Each file in HOMES has `t` in seconds, `main`, and a column for
each appliance, in watts. Without names, live scores cover the second half.
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_closing
from scipy.signal import medfilt

from online_bsi import OnlineDisaggregator, disaggregate
from online_bsi.loads.clustering import first_pairs
from online_bsi.loads.edges import STEP, TIME, find_edges, table_of
from online_bsi.preparation import prepare

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.recordings import show

SUMS, PLUGS_IN_A_SUM, SUM_SAMPLES = 8, 5, 33_000
MACHINES = ("wash", "laundry", "kitchen")
ON_ABOVE = {  # watts, by a word in the appliance's name
    ("fridge", "freezer"): 50,
    ("laundry", "kitchen"): 150,
    ("wash",): 20,
    ("kettle", "microwave", "toaster", "heater"): 200,
}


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


def sum_of_plugs(paths, seed):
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


def running(name, watts, period):
    """The state that a plug would report. A machine's holds through a pause of 15 minutes."""
    limits = [limit for words, limit in ON_ABOVE.items() if any(word in name for word in words)]
    on = watts > (limits[0] if limits else np.percentile(watts, 10) + 20)
    if any(word in name for word in MACHINES):
        reach = int(np.ceil(900 / period)) - 1
        on = binary_closing(np.pad(on, reach), np.ones(reach, bool))[reach:-reach]
    return on


def found_share(parts, truth, rows):
    """The share of the appliances' energy in the 12 largest parts, if each is half one's own."""
    claims = [np.nan_to_num(part[rows]) for name, part in parts.items() if name != "other"]
    plugs = np.array([watts[rows] for watts in truth.values()])
    given = np.zeros_like(plugs)
    for claim in sorted(claims, key=np.sum, reverse=True)[:12]:
        overlaps = np.minimum(claim, plugs).sum(axis=1)
        if 2 * overlaps.max() >= claim.sum():
            given[overlaps.argmax()] += claim
    return np.minimum(given, plugs).sum() / plugs.sum()


def named_errors(parts, truth, rows):
    """The accuracy sample by sample, and the summed error in each load's energy."""
    plugs = np.array([watts[rows] for watts in truth.values()])
    errors = np.array([parts[name][rows] for name in truth]) - plugs
    return 1 - np.abs(errors).sum() / plugs.sum() / 2, np.abs(
        errors.sum(axis=1)
    ).sum() / plugs.sum()


def plain_pairs(watts):
    """A baseline: each fall goes with the nearest rise, and runs within 12% in size are a load."""
    edges, parts = table_of(find_edges(watts, 0.0)), {}
    for rise, fall in edges[first_pairs(edges, np.ones(len(edges), bool), np.nanmin(watts))]:
        size = (rise[STEP] - fall[STEP]) / 2
        group = next((each for each in parts if abs(size / each - 1) < 0.12), size)
        parts.setdefault(group, np.zeros(len(watts)))[int(rise[TIME]) : int(fall[TIME])] = size
    return parts


def plain_size(watts, on):
    """A baseline: the median of the meter's steps at a load's switches."""
    at = np.flatnonzero(np.diff(on[2:-3])) + 3
    steps = np.where(on[at], 1, -1) * (watts[at + 1] - watts[at - 2])
    return max(np.nanmedian(steps), 0.0) if len(at) else 0.0


def home(path):
    data = np.genfromtxt(path, delimiter=",", names=True)
    watts, truth = data["main"], {name: data[name] for name in data.dtype.names[2:]}
    states = {name: running(name, plug, data["t"][1]) for name, plug in truth.items()}
    rows = np.flatnonzero(~np.isnan(watts))
    result = disaggregate(watts, states)
    accuracy, kwh_error = named_errors(result.parts, truth, rows)
    plain = {name: plain_size(watts, on) * on for name, on in states.items()}
    covered = [
        abs(result.loads[name].size - truth[name][on].mean()) < 2 * result.loads[name].size_std
        for name, on in states.items()
        if on.any()
    ]
    return {
        "found": found_share(disaggregate(watts).parts, truth, rows),
        "live": found_share(live_parts(watts)[0], truth, rows[rows >= len(watts) // 2]),
        "plain": found_share(plain_pairs(watts), truth, rows),
        "named": accuracy,
        "named live": named_errors(live_parts(watts, states)[0], truth, rows)[0],
        "named plain": named_errors(plain, truth, rows)[0],
        "kWh error": kwh_error,
        "kWh plain": named_errors(plain, truth, rows)[1],
        "within 2σ": sum(covered),
        "of": len(covered),
    }


def beside_rls(path):
    """Returns the processor time of `learn_one` and `parts` in RLS steps, unnamed and named."""
    from padasip.filters import FilterRLS

    data = np.genfromtxt(path, delimiter=",", names=True)
    states = {n: running(n, data[n], data["t"][1]).tolist() for n in data.dtype.names[2:]}
    features = [{"states": {n: on[i] for n, on in states.items()}} for i in range(len(data))]
    inputs, ratios = np.random.default_rng(0).normal(size=(1000, 50)), []
    for xs in ([None] * len(data), features):
        meter, rival, ours, theirs = OnlineDisaggregator(), FilterRLS(50, mu=0.999), 0.0, 0.0
        for first in range(0, len(data), len(inputs)):  # They take turns, under the same load.
            block = slice(first, first + len(inputs))
            values, began = data["main"][block].tolist(), time.process_time()
            for value, x in zip(values, xs[block], strict=True):
                meter.learn_one(value, x)
                _ = meter.parts
            between = time.process_time()
            for x in inputs[: len(values)]:
                rival.adapt(x[0], x)
            ours, theirs = ours + between - began, theirs + time.process_time() - between
        ratios.append(ours / theirs)
    return ratios


def months(path):
    """Repeats a month of minutes, and then adds a simulated 7 kW charger on every other day."""
    month, meter, row = (
        np.genfromtxt(path, delimiter=",", names=True)["main"],
        OnlineDisaggregator(),
        {},
    )
    for number in (1, 2, 3):
        began = time.process_time()
        meter.learn_many(np.roll(month, 4321 * number))
        meter.pop_runs(), meter.pop_events()
        if number != 2:
            row[f"names {number}"], row[f"kB {number}"] = (
                len(meter.totals) - 1,
                len(meter.dumps()) // 1000,
            )
            row[f"µs {number}"] = round(1e6 * (time.process_time() - began) / len(month))
    for day in range(14):
        meter.learn_many(
            month[1440 * day :][:1440] + 7000 * (np.arange(1440) < 180) * (day % 2 == 0)
        )
        if any(abs(load.size - 7000) < 300 for load in meter.known_loads.values()):
            return row | {"found, day": day + 1}
    return row | {"found, day": np.nan}


def whole_homes(folder):
    paths = sorted(folder.glob("*.csv"))
    table = [home(path) for path in paths]
    print("\nWhole homes")
    show("", table[0])
    for path, row in zip(paths, table, strict=True):
        show(path.stem, row.values())
    show("mean", np.mean([[*row.values()] for row in table], axis=0))
    print("\nProcessor time beside RLS with 50 taps")
    show("", ("no names", "names"))
    for path in folder.glob("*_week.csv"):
        show(path.stem, beside_rls(path))
    rows = {path.stem: months(path) for path in sorted(folder.glob("*_month.csv"))}
    if rows:
        print("\nAfter the first and the third month")
        show("", next(iter(rows.values())))
    for name, row in rows.items():
        show(name, row.values())


def fridges_and_plugs(folder):
    houses, plugs = sorted(folder.glob("house*.csv")), sorted(folder.glob("plugs/*.csv"))
    table = [house(path) for path in houses]
    sums = np.array([sum_of_plugs(plugs, seed) for seed in range(SUMS)])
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
    prepare()
    fridges_and_plugs(Path(sys.argv[1]))
    if sys.argv[2:]:
        whole_homes(Path(sys.argv[2]))
