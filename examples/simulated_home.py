"""Prints a simulated home's week at a row a minute, for the guide in docs/loads.md.

python examples/simulated_home.py > house.csv
"""

import numpy as np

rng = np.random.default_rng(0)
minutes = np.arange(7 * 1440)


def runs(starts, profile):
    """The power of a load that goes through `profile` from each of `starts`."""
    watts = np.zeros(len(minutes) + len(profile))
    for start in starts:
        watts[start : start + len(profile)] = profile
    return watts[: len(minutes)]


days = 1440 * np.arange(7)
fridge = runs(np.arange(0, len(minutes) - 9, 55) + rng.integers(9, size=184), [90] * 20)
kettle = runs((days + rng.integers(90, size=(3, 7)) + [[400], [700], [1150]]).flat, [2800] * 4)
washer = runs(days[[1, 3, 5, 6]] + 560, [60] * 8 + [2100] * 22 + [250, 90, 170] * 20)
oven = runs(days[::2] + 1050, [2000] * 45)
solar = (
    700 * np.sin(2 * np.pi * (minutes - 360) / 1440).clip(0) * rng.uniform(0.2, 1, 7).repeat(1440)
)
main = 85 + fridge + kettle + washer + oven - solar + rng.normal(0, 2, len(minutes))

print("time,main (W),washer (W),solar (W)")
for minute, *row in zip(minutes, main, washer, solar, strict=True):
    print(np.datetime64("2026-03-02T00:00") + minute, *(f"{each:.0f}" for each in row), sep=",")
