"""A fleet of meters on Spark Structured Streaming, from files, with no cluster.

    python examples/spark_fleet.py           eight simulated meters
    python examples/spark_fleet.py FOLDER    CSV files with the header stream,i,y,switch

It needs Java 17 and the `spark` extra. Under spark-submit, --master chooses the cluster.
"""

import csv
import os
import sys
import tempfile
from pathlib import Path

from pyspark.sql import SparkSession, functions

from online_bsi.adapters.spark import identify_streams
from online_bsi.simulation import reference_feed


def simulate(folder, meters=8, files=3, length=400):
    feeds = {f"meter{seed}": reference_feed(files * length, seed) for seed in range(meters)}
    folder.mkdir()
    for part in range(files):
        with (folder / f"{part}.csv").open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["stream", "i", "y", "switch"])
            for i in range(part * length, (part + 1) * length):
                writer.writerows([name, i, f.y[i], i in f.switches] for name, f in feeds.items())
        os.utime(file.name, (part, part))  # Spark takes the files oldest first
    truth = ", ".join(f"{feed.u[-1]:.2f}" for feed in feeds.values())
    print(f"Simulated {meters} meters, whose inputs end at {truth}")


def run(spark, source, work):
    samples = spark.readStream.options(header=True, enforceSchema=False, maxFilesPerTrigger=1).csv(
        str(source), schema="stream string, i long, y double, switch boolean"
    )
    query = (
        identify_streams(samples)
        .writeStream.option("checkpointLocation", str(work / "checkpoint"))
        .trigger(availableNow=True)  # leave this out to follow the folder for ever
        .start(str(work / "levels"), format="parquet")
    )
    query.awaitTermination()

    levels = spark.read.parquet(str(work / "levels"))
    latest = (functions.max_by(name, "i").alias(name) for name in ("level", "level_std", "status"))
    levels.groupBy("stream").agg(functions.count("i").alias("samples"), *latest).sort(
        "stream"
    ).show()


def local_session():
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    settings = {"spark.sql.shuffle.partitions": 2, "spark.ui.enabled": False}
    spark = SparkSession.builder.appName("fleet").config(map=settings).getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    return spark


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(sys.argv[1] if sys.argv[1:] else f"{scratch}/samples")
        if not sys.argv[1:]:
            simulate(source)
        run(local_session(), source, Path(scratch))
