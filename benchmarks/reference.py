"""Accuracy on the simulated reference feed, clean and dirty, with no alignment.

python benchmarks/reference.py
"""

import numpy as np

from online_bsi import OnlineBlindIdentifier
from online_bsi.scores import fit_score
from online_bsi.simulation import reference_feed

SEEDS, SAMPLES, SCORED_FROM, QUIET = 20, 8000, 2000, 50_000


def follow(y, switches):
    model, marked, readings = OnlineBlindIdentifier(), set(switches), []
    for i, value in enumerate(y.tolist()):
        model.learn_one(value, {"switch": i in marked})
        readings.append((model.level, model.level_std))
    return model, *np.array(readings[SCORED_FROM:], dtype=float).T


def figures(seed):
    feed, rng = reference_feed(SAMPLES, seed), np.random.default_rng([seed, 1])
    truth, chance = feed.u[SCORED_FROM:], rng.random(SAMPLES)
    model, levels, stds = follow(feed.y, feed.switches)
    estimate = model.estimate
    yield "live FIT of y itself", fit_score(feed.y[SCORED_FROM:], truth)
    yield "live FIT", fit_score(levels, truth)
    for name, y in (
        ("5% missing", np.where(chance < 0.05, np.nan, feed.y)),
        ("0.5% spikes of 50", feed.y + 50 * (chance < 0.005)),
    ):
        yield f"live FIT, {name}", fit_score(follow(y, feed.switches)[1], truth)
    yield "within 1.96 level_std", np.mean(np.abs(levels - truth) <= 1.96 * stds)
    yield "FIT of u, last window", fit_score(estimate.u, feed.u[estimate.start :])
    yield "FIT of g", fit_score(estimate.g, feed.g)
    held = np.convolve(np.r_[feed.u, np.full(QUIET, feed.u[-1])], feed.g)[SAMPLES:][:QUIET]
    model.learn_many(held + rng.normal(0, 0.05, QUIET))
    yield f"FIT of g, {QUIET:,} quiet samples on", fit_score(model.estimate.g, feed.g)


if __name__ == "__main__":
    runs = [dict(figures(seed)) for seed in range(SEEDS)]
    print(f"{f'{SEEDS} seeds':36} lowest  median highest")
    for name in runs[0]:
        spread = np.quantile([run[name] for run in runs], [0, 0.5, 1])
        print(f"{name:36}" + "".join(f"{value:7.3f} " for value in spread))
