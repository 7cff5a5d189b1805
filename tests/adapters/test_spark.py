"""One real cluster on loopback, with two executors, serves every test."""

import os
import runpy
import shutil
import signal
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

pyspark = pytest.importorskip("pyspark", reason="Spark is absent: install the `spark` extra")
pytest.importorskip("pyarrow", reason="pyarrow is absent: install the `spark` extra")
if not shutil.which("java") and not os.environ.get("JAVA_HOME"):
    pytest.skip("Java is absent, and Spark needs it", allow_module_level=True)

import pandas as pd  # noqa: E402
from pyspark.sql import SparkSession  # noqa: E402

from online_bsi import OnlineBlindIdentifier  # noqa: E402
from online_bsi.adapters.spark import identify_streams  # noqa: E402
from online_bsi.simulation import heated_room, reference_feed  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:PySpark does not yet fully support pandas")

SCHEMA = "stream string, i long, y double, switch boolean"
FEEDS = {f"meter{seed}": reference_feed(900, seed) for seed in range(4)}


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("spark")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_HOME", str(Path(pyspark.__file__).parent))
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        settings = {
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": False,
            "spark.ui.showConsoleProgress": False,
            "spark.sql.shuffle.partitions": 2,
            "spark.sql.warehouse.dir": str(scratch),
            "spark.locality.wait": 0,
            "spark.shuffle.io.maxRetries": 0,
            "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
            "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        }
        builder = SparkSession.builder.master("local-cluster[2,1,1024]").config(map=settings)
        session = builder.getOrCreate()
        yield session
        session.stop()


def rows_between(start, end, feeds=FEEDS):
    return [
        (name, i, float(feed.y[i]), i in feed.switches)
        for name, feed in feeds.items()
        for i in range(start, end)
    ]


def in_process(rows, **options):
    """Each stream's identifier, after each of its rows."""
    models = {}
    for name, i, y, switch in sorted(rows, key=lambda row: row[:2]):
        if name not in models:
            models[name] = OnlineBlindIdentifier(**options)
        model = models[name]
        model.skip(i - model.n_samples)
        model.learn_one(y, {"switch": switch})
        yield name, i, model


def levels_in_process(rows, **options):
    return Counter(
        (s, i, m.level, m.level_std, m.status) for s, i, m in in_process(rows, **options)
    )


def collect(frame):
    return Counter(map(tuple, frame.collect()))


class Job:
    """A query from a folder of Parquet files, one for each micro-batch, to another."""

    def __init__(self, spark, folder):
        self.spark, self.folder, self.files = spark, folder, 0
        (folder / "in").mkdir()

    def add(self, rows):
        frame = pd.DataFrame(rows, columns=["stream", "i", "y", "switch"], dtype=object)
        path = self.folder / "partial"
        frame.sample(frac=1, random_state=0).to_parquet(path, index=False)
        self.files += 1
        os.utime(path, (self.files, self.files))
        path.rename(self.folder / "in" / f"{self.files}.parquet")

    def samples(self):
        reader = self.spark.readStream.schema(SCHEMA).option("maxFilesPerTrigger", 1)
        return reader.parquet(str(self.folder / "in"))

    def start(self, results, **trigger):
        writer = results.writeStream.option("checkpointLocation", str(self.folder / "checkpoint"))
        writer = writer.trigger(**trigger) if trigger else writer
        return writer.outputMode("append").start(str(self.folder / "out"), format="parquet")

    def run(self, **options):
        query = self.start(identify_streams(self.samples(), **options))
        query.processAllAvailable()
        query.stop()

    def output(self):
        return collect(self.spark.read.parquet(str(self.folder / "out")))


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ("'a' stream, 1.0 y", {}, "no column 'i'"),
        ("'a' stream, 1 i, '1.0' y", {}, "'y' must be a number, not string"),
        ("'a' stream, 1.5 i, 1.0 y", {}, "'i' must be an integer"),
        ("'a' stream, 1 i, 1.0 y, 'on' switch", {}, "'switch' must be a boolean"),
        ("'a' stream, 1 i, 1.0 y", {"output": "level"}, "output must be"),
        ("'a' stream, 1 i, 1.0 y", {"idle_timeout": 0}, "idle_timeout"),
        ("'a' stream, 1 i, 1.0 y", {"window": -1}, "window"),
    ],
)
def test_a_wrong_call_fails_before_any_job(spark, columns, options, message):
    with pytest.raises(ValueError, match=message):
        identify_streams(spark.sql(f"select {columns}"), **options)


def test_levels_equal_in_process_ones_across_batches_and_a_restart(spark, tmp_path):
    rows = [row for row in rows_between(0, 900) if not 590 <= row[1] < 610]
    rows[450] = (*rows[450][:2], None, False)
    bad = [("meter0", None, 1.0, False), ("meter1", -5, 1.0, None), (None, 7, 1.0, True)]
    job = Job(spark, tmp_path)
    job.add([row for row in rows if row[1] < 300] + rows[:50])
    job.add([row for row in rows if 280 <= row[1] < 600] + bad)
    job.run(window=500)
    job.add([row for row in rows if row[1] >= 550])
    job.run(window=500)
    refused = Counter((stream, i, None, None, "refused") for stream, i, *_ in bad)
    assert job.output() == levels_in_process(rows, window=500) + refused


def test_a_static_frame_gives_levels_estimates_and_events(spark):
    rows = rows_between(0, 900, {7: FEEDS["meter0"]})
    frame = spark.createDataFrame(rows[::-1], "Stream int, I int, Y double, Switch boolean")
    assert collect(identify_streams(frame)) == levels_in_process(rows)

    estimates, events = {}, Counter()
    for _, i, model in in_process(rows):
        if model.estimate is not None:
            estimates.setdefault(model.refits, (i, model.estimate))
        events.update((7, e.index, e.step, e.step_std, e.detected) for e in model.pop_events())
    assert events
    assert collect(identify_streams(frame, output="events")) == events
    published = identify_streams(frame, output="estimates").collect()
    assert [row.seq for row in published] == list(estimates)
    for row in published:
        i, estimate = estimates[row.seq]
        assert (row.i, row.status, tuple(row.switches)) == (i, estimate.status, estimate.switches)
        np.testing.assert_array_equal(row.g + row.u, np.concatenate([estimate.g, estimate.u]))


def test_without_restarts_a_very_late_row_is_only_a_repeat(spark, tmp_path):
    rows = rows_between(0, 900, {"a": FEEDS["meter0"]})
    job = Job(spark, tmp_path)
    job.add(rows[:800])
    job.add([rows[3], *rows[800:]])
    job.run(window=500, restarts=False, output="estimates")
    published = spark.read.parquet(str(tmp_path / "out")).sort("seq").collect()
    *_, (_, _, model) = in_process(rows, window=500)
    assert published[-1].seq == model.refits
    np.testing.assert_array_equal(published[-1].u, model.estimate.u)


def test_an_idle_stream_is_forgotten(spark, tmp_path):
    job = Job(spark, tmp_path)
    job.add(rows_between(0, 20))
    query = job.start(identify_streams(job.samples(), idle_timeout=0.1))

    def keys_held():
        return [batch["stateOperators"][0]["numRowsTotal"] for batch in query.recentProgress]

    try:
        wait_until(lambda: 0 in keys_held())
    finally:
        query.stop()
    assert keys_held()[0] == len(FEEDS)
    assert job.output() == levels_in_process(rows_between(0, 20))


def test_available_now_ends_although_there_is_an_idle_timeout(spark, tmp_path):
    job = Job(spark, tmp_path)
    job.add(rows_between(0, 10))
    job.add(rows_between(10, 20))
    query = job.start(identify_streams(job.samples(), idle_timeout=600), availableNow=True)
    try:
        assert query.awaitTermination(120)
    finally:
        query.stop()
    assert job.output() == levels_in_process(rows_between(0, 20))


def test_the_example_runs(spark, tmp_path, capsys):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "spark_fleet.py"))
    example["simulate"](tmp_path / "samples", meters=2, files=2)
    example["run"](spark, tmp_path / "samples", tmp_path)
    name, samples, level, *_ = capsys.readouterr().out.splitlines()[4].strip("|").split("|")
    assert (name.strip(), int(samples)) == ("meter0", 800)
    assert float(level) == pytest.approx(reference_feed(800, 0).u[-1], abs=0.3)


@pytest.mark.skipif(sys.platform != "linux", reason="finds the executor through /proc")
def test_a_killed_executor_loses_and_repeats_no_row(spark, tmp_path):
    marker = str(tmp_path / "killed")

    def kill_the_executor_once(frames):
        """Between the identifiers and the sink, so with state updated but not committed."""
        for frame in frames:
            if (frame["i"] >= 300).any():
                try:
                    Path(marker).touch(exist_ok=False)
                except FileExistsError:
                    pass
                else:
                    daemon = Path(f"/proc/{os.getppid()}/stat").read_text()
                    executor = int(daemon.rpartition(")")[2].split()[1])
                    assert b"ExecutorBackend" in Path(f"/proc/{executor}/cmdline").read_bytes()
                    os.kill(executor, signal.SIGKILL)
            yield frame

    def executors():
        status = spark.sparkContext._jsc.sc().statusStore()
        return status.executorList(False).size(), status.executorList(True).size()

    job = Job(spark, tmp_path)
    for start in (0, 300, 600):
        job.add(rows_between(start, start + 300))
    wait_until(lambda: executors() == (3, 3))  # the driver and two executors
    levels = identify_streams(job.samples())
    query = job.start(levels.mapInPandas(kill_the_executor_once, levels.schema))
    query.processAllAvailable()
    query.stop()
    ever, alive = executors()
    assert ever - alive == 1
    assert job.output() == levels_in_process(rows_between(0, 900))


def test_known_inputs_are_columns_and_their_effects_are_in_the_estimates(spark):
    room = heated_room(500)
    inputs = {
        "heater mode": [("off", "heat")[int(on)] for on in room.known_inputs["heater"]],
        "outdoor": [
            None if i % 5 else v for i, v in enumerate(room.known_inputs["outdoor"].tolist())
        ],
    }
    rows = [
        ("room", *row) for row in zip(range(500), room.y.tolist(), *inputs.values(), strict=True)
    ]
    schema = "stream string, i long, y double, `heater mode` string, outdoor double"
    samples = spark.createDataFrame(rows, schema)
    last = identify_streams(samples, output="estimates", known_inputs=list(inputs)).collect()[-1]
    model = OnlineBlindIdentifier(known_inputs=list(inputs))
    model.learn_many(room.y, known_inputs=inputs)
    gains = {name: effect.gain for name, effect in model.estimate.effects.items()}
    assert dict(zip(last.effect, last.gain, strict=True)) == pytest.approx(gains)
    with pytest.raises(ValueError, match="no column for the known input 'wind'"):
        identify_streams(samples, known_inputs=["wind"])
