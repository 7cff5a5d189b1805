"""Speed beside filters that are given the true input, on one thread.

    python benchmarks/speed.py [FOLDER]

FOLDER holds measured recordings; all else is simulated.
Rivals take turns, and each ratio is the median over the turns.
"""

import copy
import gc
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import impulseest
import numpy as np
from padasip.filters import FilterRLS
from recordings import read, recordings
from threadpoolctl import threadpool_limits

from online_bsi import OnlineBlindIdentifier, identify
from online_bsi.preparation import prepare
from online_bsi.simulation import appliance, paper_experiment, reference_feed, stepped_feed

SAMPLES, TURNS = 20_000, 5


def seconds(work, *arguments, **options):
    began = time.process_time()
    work(*arguments, **options)
    return time.process_time() - began


def show(name, ours, theirs, unit, per):
    ratio = np.median(np.divide(ours, theirs))
    ours, theirs = np.median(ours) * per, np.median(theirs) * per
    print(f"{name:52}{ours:9.1f} beside{theirs:9.1f} {unit:3}{ratio:7.2f} ×", flush=True)


def one_by_one(values, features):
    model = OnlineBlindIdentifier()
    for y, x in zip(values, features, strict=True):
        model.learn_one(y, x)
        _ = model.level


def in_bulk(feed, **options):
    model = OnlineBlindIdentifier(**options)
    model.learn_many(feed.y, [] if options.get("detect") else feed.switches)
    return model


def rls(values, inputs):
    rival = FilterRLS(50, mu=0.999)  # its default, 0.1, overflows on this feed
    for y, x in zip(values, inputs, strict=True):
        rival.adapt(y, x)


def beside_rls():
    times = []
    for seed in range(TURNS):
        feed = reference_feed(SAMPLES, seed)
        values, marked = feed.y.tolist(), set(feed.switches)
        features = [{"switch": i in marked} for i in range(SAMPLES)]
        padded = np.r_[np.full(49, feed.u[0]), feed.u]
        inputs = np.lib.stride_tricks.sliding_window_view(padded, 50)[:, ::-1].copy()
        ours = seconds(one_by_one, values, features), seconds(in_bulk, feed)
        times.append((*ours, seconds(in_bulk, feed, detect=True), seconds(rls, values, inputs)))
    *ours, theirs = np.transpose(times)
    for name, each in zip(("learn_one and level", "learn_many", "detect=True"), ours, strict=True):
        show(f"{name}, beside RLS", each, theirs, "µs", 1e6 / SAMPLES)


def calls(y, switches, **options):
    """The seconds that each `learn_one` takes, with its `level`."""
    model, marked, times = OnlineBlindIdentifier(**options), set(switches), [time.process_time()]
    for i, value in enumerate(y.tolist()):
        model.learn_one(value, {"switch": i in marked})
        _ = model.level
        times.append(time.process_time())
    return np.diff(times)


def rls_step():
    inputs = np.random.default_rng(0).normal(size=(3000, 50))
    return seconds(rls, inputs[:, 0].tolist(), inputs) / len(inputs)


def report_calls(name, feeds, **options):
    steps = np.concatenate([calls(*feed, **options) / rls_step() for feed in feeds])
    print(f"{name:52}{steps.mean():7.2f} × RLS; the longest call, {steps.max():,.0f} steps")


def on_recordings(folder):
    feeds = [read(path)[::2] for path in recordings(folder, [])]
    report_calls(f"{len(feeds)} measured recordings", feeds)
    report_calls("the same, detecting", [(y, ()) for y, _ in feeds], detect=True)


def on_awkward_feeds():
    chatter = stepped_feed(reference_feed(1).g, 5000, dwell=(1, 1))
    report_calls("a switch on every sample", [(chatter.y, chatter.switches)])
    square = np.arange(5000) // 6 % 2 + np.random.default_rng(0).normal(0, 0.01, 5000)
    report_calls("detecting a square wave", [(square, ())], detect=True)
    report_calls("detecting a fridge", [(appliance(SAMPLES).y, ())], detect=True)


def beside_impulseest():
    # It stores one-element arrays as numbers, which numpy 2.4 refuses. Its work is the same.
    module = sys.modules["impulseest.impulseest"]
    for name in ("create_Phi", "create_Y"):
        build = getattr(module, name)
        setattr(module, name, lambda values, n, N, build=build: build(values.ravel(), n, N))
    ours, theirs = [], []
    for seed in range(30):
        run = paper_experiment(20, seed)
        # Its optimiser starts from fixed values, and is quicker on an output of unit size.
        u, y = np.pad(run.u, (50, 0)), np.pad(run.y / run.y.std(), (50, 0))
        theirs.append(seconds(impulseest.impulseest, u, y, n=50, RegularizationKernel="TC"))
        ours.append(seconds(identify, run.y, run.switches, at_rest=True))
    show("identify, p = 20, beside impulseest", ours, theirs, "ms", 1e3)


def warm_beside_cold():
    """Both include the error bars, the status and the `Estimate`."""
    feed, model, warm, cold = reference_feed(SAMPLES), OnlineBlindIdentifier(), [], []
    for i, y in enumerate(feed.y.tolist()):
        refits = model.refits
        taken = seconds(model.learn_one, y, {"switch": i in feed.switches})
        if model.refits > refits and i > 3000:
            estimate = model.estimate
            warm.append(taken)
            cold.append(
                seconds(identify, estimate.y, np.subtract(estimate.switches, estimate.start))
            )
    show("a warm refit, beside identify on its window", warm, cold, "ms", 1e3)


def tenfold():
    def compare(name, work, small, large):
        times = np.array([(seconds(work, large), seconds(work, small)) for _ in range(3)])
        show(f"ten times {name}", *times.T, "ms", 1e3)

    def fit(feed):
        identify(feed.y, feed.switches)

    long, g = reference_feed(100_000), reference_feed(1).g
    compare("the window, on one stream", lambda size: in_bulk(long, window=size), 2000, 20_000)
    compare("the record", fit, reference_feed(10_000), long)
    for apart in (100, 25, 10):  # samples, on average
        sparse, dense = (
            stepped_feed(g, SAMPLES, dwell=(2 * k // 5, 8 * k // 5)) for k in (10 * apart, apart)
        )
        compare(f"the switches, to {apart} apart: a record", fit, sparse, dense)
        compare(f"the switches, to {apart} apart: a stream", in_bulk, sparse, dense)
    chatter = (stepped_feed(g, length, dwell=(1, 1)) for length in (500, 5000))
    compare("the record, with a switch on every sample", fit, *chatter)
    short = reference_feed(3000)
    compare("the taps, to n = 1000", lambda n: identify(short.y, short.switches, n=n), 100, 1000)
    for name, make in (("a fridge", appliance), ("the reference feed", reference_feed)):
        tenth, day = make(8640).y, make(86_400).y
        compare(f"the record, detecting: {name}", identify, tenth, day)
        show("  and its peak memory", [peak(day)], [peak(tenth)], "MB", 1e-6)


def peak(y):
    tracemalloc.start()
    identify(y)
    highest = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return highest


def size_of_a_stream():
    model = in_bulk(reference_feed(SAMPLES))
    tracemalloc.start()
    streams = [copy.deepcopy(model) for _ in range(10)]
    for seed, stream in enumerate(streams):
        feed = reference_feed(3499, seed)
        stream.learn_many(feed.y, [0, *feed.switches])
    del feed
    gc.collect()
    held = tracemalloc.get_traced_memory()[0] / len(streams)
    tracemalloc.stop()
    print(f"a stream holds {held / 1e3:.0f} kB, and its snapshot {len(model.dumps()) / 1e3:.0f} kB")


def import_time():
    """With the compiled code in its cache."""
    peak = "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    for code in ("import online_bsi", "from online_bsi.preparation import prepare; prepare()"):
        times = []
        for _ in range(5):
            began = time.perf_counter()
            kilobytes = int(subprocess.check_output([sys.executable, "-c", code + peak]))
            times.append(time.perf_counter() - began)
        print(f"python -c {code!r}: {np.median(times):.2f} s, {kilobytes / 1e3:.0f} MB")


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):  # impulseest takes the log of 0
        prepare()
        for folder in sys.argv[1:]:
            on_recordings(Path(folder))
        on_awkward_feeds()
        beside_rls()
        beside_impulseest()
        warm_beside_cold()
        tenfold()
        size_of_a_stream()
    import_time()
