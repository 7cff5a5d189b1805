"""One identifier on ten million simulated samples: does it slow, grow or drift?

    python benchmarks/endurance.py

A twin starts afresh for each million and takes turns with it, so that the machine's own changes
of pace cancel. Nobody collects the events. It needs Linux's /proc.
"""

import os
import time
from pathlib import Path

import numpy as np

from online_bsi import OnlineBlindIdentifier
from online_bsi.scores import fit_score
from online_bsi.simulation import reference_feed

MILLION, TURN = 1_000_000, 20_000


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def follow(model, feed):
    """The seconds that it took, the level's FIT and the response's."""
    marked, levels, began = {0, *feed.switches}, [], time.process_time()
    for i, y in enumerate(feed.y.tolist()):
        model.learn_one(y, {"switch": i in marked})
        levels.append(model.level)
    seconds = time.process_time() - began
    return seconds, fit_score(levels, feed.u), fit_score(model.estimate.g, feed.g)


if __name__ == "__main__":
    model, turns = OnlineBlindIdentifier(), MILLION // TURN
    print("million  µs/sample  beside the twin  resident MB  snapshot kB  live FIT  g FIT  failed")
    for million in range(10):
        twin, results = OnlineBlindIdentifier(), []
        for turn in range(turns):
            feed = reference_feed(TURN, million * turns + turn)
            results.append((*follow(model, feed), follow(twin, feed)[0]))
        seconds, level, g, twin_seconds = np.mean(results, axis=0)
        print(
            f"{million + 1:7} {seconds / TURN * 1e6:10.1f} {seconds / twin_seconds:16.2f}"
            f" {resident_megabytes():12.1f} {len(model.dumps()) / 1e3:12.0f}"
            f" {level:9.3f} {g:6.3f} {model.failed_refits:7}",
            flush=True,
        )
