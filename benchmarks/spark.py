"""Samples a second on one core: Spark Structured Streaming beside the plain in-process loop.

    python benchmarks/spark.py [STREAMS ...]

Each stream first gets a full window of the simulated reference feed, which is not timed. Spark then
runs micro-batches from Parquet to Parquet, with its checkpoint on the local disk. Rates are by the
CPU time of all processes, so that the JVM's background threads count. It needs Linux's /proc.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from pyspark.sql import SparkSession

from online_bsi import OnlineBlindIdentifier
from online_bsi.adapters.spark import identify_streams
from online_bsi.simulation import reference_feed

WARM_UP = 2000
BATCH_SIZES = (6, 60, 360)  # samples of each stream: at one in 10 s, a minute, ten, an hour
BATCHES = 3  # of each size
FLEET_RATE = 1_000_000 / 10  # a million meters, one sample every 10 s


def cpu_seconds():
    """Of this process and all its descendants."""
    parents, ticks = {}, {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            fields = path.read_text().rpartition(")")[2].split()
        except OSError:
            continue
        parents[int(path.parent.name)] = int(fields[1])
        ticks[int(path.parent.name)] = sum(map(int, fields[11:15]))
    family = [os.getpid()]
    for pid in family:
        family += [child for child, parent in parents.items() if parent == pid]
    return sum(ticks[pid] for pid in family) / os.sysconf("SC_CLK_TCK")


def fleet(streams):
    length = WARM_UP + BATCHES * sum(BATCH_SIZES)
    feeds = [reference_feed(length, seed) for seed in range(streams)]
    return pd.DataFrame(
        {
            "stream": np.repeat([f"meter{seed}" for seed in range(streams)], length),
            "i": np.tile(np.arange(length), streams),
            "y": np.concatenate([feed.y for feed in feeds]),
            "switch": np.concatenate([np.isin(np.arange(length), f.switches) for f in feeds]),
        }
    )


def loop_rate(samples):
    """`learn_one`, then the level, its error bar and the status, on the same samples."""
    seconds = count = 0
    for _, rows in samples.groupby("stream"):
        model = OnlineBlindIdentifier()
        y, switch = rows["y"].tolist(), rows["switch"].tolist()
        model.learn_many(y[:WARM_UP], np.flatnonzero(switch[:WARM_UP]))
        began = time.process_time()
        for value, flag in zip(y[WARM_UP:], switch[WARM_UP:], strict=True):
            model.learn_one(value, {"switch": flag})
            _ = model.level, model.level_std, model.status
        seconds += time.process_time() - began
        count += len(y) - WARM_UP
    return count / seconds


def spark_rates(spark, samples, folder):
    """The rate for each batch size, and the bytes of state for each stream."""
    (folder / "in").mkdir()
    source = spark.readStream.schema("stream string, i long, y double, switch boolean")
    query = (
        identify_streams(source.parquet(str(folder / "in")))
        .writeStream.option("checkpointLocation", str(folder / "checkpoint"))
        .start(str(folder / "out"), format="parquet")
    )

    def run_batch(start, size):
        rows = samples[samples["i"].between(start, start + size - 1)]
        rows.to_parquet(folder / "partial", index=False)
        began = cpu_seconds()
        (folder / "partial").rename(folder / "in" / f"{start}.parquet")
        query.processAllAvailable()
        return len(rows) / (cpu_seconds() - began)

    # In several batches, so that the JVM has compiled its hot paths before the timing starts.
    for start, size in [(0, WARM_UP - 4), *((WARM_UP - left, 1) for left in range(4, 0, -1))]:
        run_batch(start, size)
    start, rates = WARM_UP, []
    for size in BATCH_SIZES:
        rates.append(1 / np.mean([1 / run_batch(start + k * size, size) for k in range(BATCHES)]))
        start += BATCHES * size
    state = query.lastProgress["stateOperators"][0]
    query.stop()
    return rates, state["customMetrics"]["stateOnCurrentVersionSizeBytes"] / state["numRowsTotal"]


def main(fleets):
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    settings = {
        "spark.driver.memory": "4g",
        "spark.sql.shuffle.partitions": 1,
        "spark.sql.streaming.pollingDelay": "100ms",
        "spark.ui.enabled": False,
        "spark.ui.showConsoleProgress": False,
    }
    spark = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    print("streams  per batch  samples/s/core  of the loop  state/stream  cores for a million")
    for streams in fleets:
        samples = fleet(streams)
        loop = loop_rate(samples)
        with tempfile.TemporaryDirectory() as folder:
            rates, state = spark_rates(spark, samples, Path(folder))
        print(f"{streams:7} {'loop':>10} {loop:15,.0f} {1:12.0%} {'':13} {FLEET_RATE / loop:20.1f}")
        for size, rate in zip(BATCH_SIZES, rates, strict=True):
            print(
                f"{streams:7} {size:10} {rate:15,.0f} {rate / loop:12.0%} "
                f"{state / 1000:10.0f} kB {FLEET_RATE / rate:20.1f}",
                flush=True,
            )
    spark.stop()


if __name__ == "__main__":
    main([int(argument) for argument in sys.argv[1:]] or [100, 1000])
