"""Many streams on Spark, which does the sharding, keeps the state and recovers it."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal
from weakref import WeakSet

try:
    import pandas as pd
    from pyspark.sql import Column, DataFrame, SparkSession, functions, types
    from pyspark.sql.streaming.listener import StreamingQueryListener
    from pyspark.sql.streaming.state import GroupState, GroupStateTimeout
except ImportError as error:
    raise ImportError("the Spark adapter needs online-bsi's `spark` extra") from error

from online_bsi import OnlineBlindIdentifier

from .streams.bodies import EventBody
from .streams.known import row_in
from .streams.messages import MAX_INDEX, Message, Refused
from .streams.stream import Stream
from .text import ThrottledLog

__all__ = ["identify_streams"]

Output = Literal["levels", "estimates", "events"]
_Row = tuple[Any, ...]

_COLUMNS: dict[str, dict[str, str]] = {
    "levels": {"level": "double", "level_std": "double", "status": "string"},
    "events": {"step": "double", "step_std": "double", "detected": "boolean"},
    "estimates": {
        "seq": "long",
        "status": "string",
        "start": "long",
        "normalization": "string",
        "offset": "double",
        "delay": "long",
        "settling_time": "long",
        "g": "array<double>",
        "g_std": "array<double>",
        "u": "array<double>",
        "u_std": "array<double>",
        "switches": "array<long>",
    },
}
# An estimate has these too where there are known inputs, with an item for each effect.
_EFFECT_COLUMNS = {
    "effect": "array<string>",
    **dict.fromkeys(("gain", "gain_std", "rate", "rate_std"), "array<double>"),
    "shows": "array<boolean>",
}
_ACCEPTED_TYPES = {
    "stream": ((types.StringType, types.IntegralType), "a string or an integer"),
    "i": ((types.IntegralType,), "an integer"),
    "y": ((types.NumericType,), "a number"),
    "switch": ((types.BooleanType, types.IntegralType, types.NullType), "a boolean or an integer"),
}
_log = ThrottledLog(logging.getLogger(__name__))


def identify_streams(
    samples: DataFrame,
    *,
    output: Output = "levels",
    idle_timeout: float | None = None,
    restarts: bool = True,
    **options: Any,
) -> DataFrame:
    """Run one identifier for each stream of a static or streaming DataFrame.

    `samples` has the columns `stream`, `i`, `y` and optionally `switch`, and one for each of the
    option `known_inputs`. The result, to be written in append mode,
    has `stream`, `i` and the columns of `output`, which docs/spark.md lists.
    A stream with no rows for `idle_timeout` seconds is forgotten. With `restarts=False` an index
    that has passed is always a repeat, however old. `options` go to `OnlineBlindIdentifier`.
    """
    if output not in _COLUMNS:
        raise ValueError(f"output must be 'levels', 'estimates' or 'events', not {output!r}")
    if idle_timeout is not None and not 0 < idle_timeout < math.inf:
        raise ValueError(f"idle_timeout must be a positive number of seconds, not {idle_timeout}")
    # A wrong option fails here, and not on an executor.
    known_inputs = OnlineBlindIdentifier(**options).known_inputs
    job = _Job(output, options | {"known_inputs": known_inputs}, idle_timeout, restarts)
    groups = _prepare(samples, known_inputs).groupBy("stream")
    if samples.isStreaming:
        timeout = (
            GroupStateTimeout.ProcessingTimeTimeout if idle_timeout else GroupStateTimeout.NoTimeout
        )
        if idle_timeout:
            _Finisher.watch(samples.sparkSession)
        results = groups.applyInPandasWithState(
            job.resume, job.schema, "snapshot binary", "append", timeout
        )
    else:
        # Spark counts a function's parameters, and would count a method's `self` among them.
        results = groups.applyInPandas(lambda key, rows: job.run_whole(key, rows), job.schema)
    stream_type = samples.select("stream").schema[0].dataType
    return results.withColumn("stream", results["stream"].cast(stream_type))


# The base class is untyped where pyspark is not installed.
class _Finisher(StreamingQueryListener):  # type: ignore[misc, unused-ignore]
    """Under a timeout Spark always runs one more batch, so `availableNow` would never end.

    This stops such a query at its first batch with no new data, which has dropped the idle keys.
    """

    _watched: ClassVar[WeakSet[SparkSession]] = WeakSet()

    def __init__(self, session: SparkSession) -> None:
        self._queries = session.streams

    @classmethod
    def watch(cls, session: SparkSession) -> None:
        if session not in cls._watched and hasattr(session, "_jsparkSession"):  # not Spark Connect
            cls._watched.add(session)
            session.streams.addListener(cls(session))

    def onQueryProgress(self, event: Any) -> None:
        progress = event.progress
        ours = any(
            each.operatorName == "applyInPandasWithState" for each in progress.stateOperators
        )
        drained = all(each.startOffset == each.endOffset for each in progress.sources)
        query = self._queries.get(str(progress.id)) if ours and drained else None
        # Only the JVM's query knows its trigger.
        if query and "AvailableNow" in query._jsq.streamingQuery().trigger().toString():
            query.stop()

    def onQueryStarted(self, event: Any) -> None:
        pass

    def onQueryTerminated(self, event: Any) -> None:
        pass


def _prepare(samples: DataFrame, known_inputs: Sequence[str]) -> DataFrame:
    """Check the schema, and leave no null in `i`, which pandas would turn into floats."""
    if not isinstance(samples, DataFrame):
        raise TypeError(f"samples must be a Spark DataFrame, not {type(samples).__name__}")
    found = {field.name.lower(): field.dataType for field in samples.schema}
    for name, (accepted, wording) in _ACCEPTED_TYPES.items():
        if name not in found and name != "switch":
            raise ValueError(
                f"samples has no column {name!r}. It needs stream, i, y and optionally switch, "
                f"and has {', '.join(samples.columns)}"
            )
        if name in found and not isinstance(found[name], accepted):
            raise ValueError(
                f"the column {name!r} must be {wording}, not {found[name].simpleString()}: cast it"
            )
    switch = samples["switch"].cast("boolean") if "switch" in found else functions.lit(False)
    return samples.select(
        samples["stream"].cast("string").alias("stream"),
        samples["i"].isNotNull().alias("has_i"),
        functions.coalesce(samples["i"].cast("long"), functions.lit(0)).alias("i"),
        samples["y"].cast("double").alias("y"),
        functions.coalesce(switch, functions.lit(False)).alias("switch"),
        *(_known_column(samples, name).alias(f"known{k}") for k, name in enumerate(known_inputs)),
    )


def _known_column(samples: DataFrame, name: str) -> Column:
    if name not in samples.columns:
        raise ValueError(f"samples has no column for the known input {name!r}")
    column, kind = samples["`" + name.replace("`", "``") + "`"], samples.schema[name].dataType
    if not isinstance(kind, types.NumericType | types.BooleanType | types.StringType):
        raise ValueError(
            f"the column {name!r} must be a number, a boolean or a string, not"
            f" {kind.simpleString()}: cast it"
        )
    return column if isinstance(kind, types.StringType) else column.cast("double")


@dataclass(frozen=True)
class _Job:
    """What an executor does with one stream's rows."""

    output: Output
    options: dict[str, Any]
    idle_timeout: float | None = None
    restarts: bool = True

    @property
    def columns(self) -> dict[str, str]:
        has_effects = self.output == "estimates" and self.options.get("known_inputs")
        effects = _EFFECT_COLUMNS if has_effects else {}
        return {"stream": "string", "i": "long", **_COLUMNS[self.output], **effects}

    @property
    def schema(self) -> str:
        return ", ".join(f"`{name}` {kind}" for name, kind in self.columns.items())

    def run_whole(self, key: tuple[Any, ...], rows: pd.DataFrame) -> pd.DataFrame:
        return self._run(self._new_stream(key[0]), key[0], rows)

    def resume(
        self, key: Any, chunks: Iterable[pd.DataFrame], state: GroupState
    ) -> Iterator[pd.DataFrame]:
        if state.hasTimedOut:
            state.remove()
            return
        if state.exists:
            stream = Stream.loads(state.get[0], basis=self.options.get("basis"))
            if stream.model.known_inputs != self.options.get("known_inputs", ()):
                _log.warn(f"stream {key[0]!r} starts afresh, since `known_inputs` has changed")
                stream = self._new_stream(key[0])
        else:
            stream = self._new_stream(key[0])
        results = self._run(stream, key[0], pd.concat(chunks))
        if stream.started:
            state.update((stream.dumps(),))
            if self.idle_timeout:
                state.setTimeoutDuration(math.ceil(self.idle_timeout * 1000))
        if len(results):
            yield results

    def _new_stream(self, name: object) -> Stream:
        return Stream(str(name), OnlineBlindIdentifier(**self.options))

    def _run(self, stream: Stream, name: object, rows: pd.DataFrame) -> pd.DataFrame:
        # Sorted on every column, so that a task that runs again chooses the same of two repeats.
        names = stream.model.known_inputs
        known = [f"known{k}" for k in range(len(names))]
        order = ["i", "y", "switch", *known]
        rows = rows.sort_values(order, ascending=[column != "switch" for column in order])
        run = None if self.restarts else 0
        key = name if isinstance(name, str) else None
        results: list[_Row] = []
        columns = (rows[column].tolist() for column in ("has_i", *order))
        for has_i, i, y, switch, *values in zip(*columns, strict=True):
            try:
                _check_row(key, i if has_i else None)
                row = row_in(dict(zip(names, values, strict=True)), names)
                stream.accept(Message((y,), i, switch=switch, run=run, known=[row] if row else ()))
            except Refused as reason:
                _log.warn(f"refused a row of stream {key!r}: {reason}")
                if self.output == "levels":
                    results.append((key, i if has_i else None, None, None, "refused"))
            else:
                results += self._learn(stream, i)
        return pd.DataFrame(results, columns=list(self.columns), dtype=object)

    def _learn(self, stream: Stream, i: int) -> Iterator[_Row]:
        is_new, seq = False, stream.seq
        while stream.spans:
            is_new |= stream.advance()
            if self.output == "estimates" and stream.seq != seq and (body := stream.estimate()):
                seq = stream.seq
                yield (
                    stream.name,
                    i,
                    *(body[name] for name in _COLUMNS["estimates"]),
                    *_effects(body["effects"]),
                )
        for event in stream.pop_news():
            if self.output == "events" and isinstance(event, EventBody):
                yield (stream.name, event.i, event.step, event.step_std, event.detected)
        if is_new and self.output == "levels":
            model = stream.model
            yield (stream.name, i, model.level, model.level_std, model.status)


def _effects(effects: dict[str, dict[str, Any]]) -> list[list[Any]]:
    """Returns the values of `_EFFECT_COLUMNS`, or none for a stream with no known inputs."""
    fields = ([each[key] for each in effects.values()] for key in list(_EFFECT_COLUMNS)[1:])
    return [list(effects), *fields] if effects else []


def _check_row(stream: str | None, i: int | None) -> None:
    if stream is None:
        raise Refused("its stream is null")
    if i is None or not 0 <= i <= MAX_INDEX:
        raise Refused(f"i must be from 0 to {MAX_INDEX}, not {'null' if i is None else i}")
