"""A frame, with its switches and other series, on an even grid of time."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..files.clock import find_clock
from ..files.dates import find_zone
from ..files.markers import Input, Markers, Signal
from ..files.options import Advice, FileError, ReadOptions, count, ignore, log_note
from ..files.recording import Recording, recording_of
from ..files.spelling import is_stamp, split_stamp
from ..files.time_units import Scale
from .grid import Grid, as_datetime, in_zone
from .tables import Source, as_polars, is_pandas, is_series

_READERS = {field.name for field in fields(ReadOptions)}
_FLAG = re.compile(r"--(no-)?([a-z][a-z-]*)(?: (none|\d[\d.]*\d|\d|dmy|mdy|ymd)\b)?")
_RENAMED = {"known_input": "known_inputs", "state": "states"}
_ROUNDING = 1e-6  # of a period, by which a stamp may pass its sample and still be at it


@dataclass(frozen=True)
class Read:
    y: NDArray[np.float64]
    unit: str | None
    switches: tuple[int, ...] | None
    states: dict[str, NDArray[np.float64]]
    inputs: dict[str, Input]
    grid: Grid
    other_options: dict[str, Any]  # those that are not the reader's


def read_frame(
    data: Any, options: dict[str, Any], switches: Any = None, states: Any = None, inputs: Any = None
) -> Read:
    """Logs what is skipped or assumed, and raises `ValueError` for what would need a guess."""
    try:
        return _read(data, options, switches, states, inputs)
    except FileError as error:
        raise ValueError(_in_python(str(error))) from None


def _read(data: Any, given: dict[str, Any], switches: Any, states: Any, inputs: Any) -> Read:
    source = Source.of(data)
    options = _options(source, {key: given[key] for key in _READERS & {*given}}, is_series(data))
    if isinstance(switches, str):
        options, switches = replace(options, switch_on=switches), None
    elif _is_flags(switches) and is_pandas(switches) and not switches.index.equals(source.index):
        switches = switches.index[switches.fillna(False)]
    if switches is not None and _is_mask(switches := _listed(switches), len(source)):
        source, name = source.plus("switches", switches)
        options, switches = replace(options, switch_at=name), None
    source, own_states = _gathered(source, states, options)
    source, own_inputs = _gathered(source, inputs, options)

    state_columns, input_columns = (
        [place for place in each.values() if isinstance(place, str)]
        for each in (own_states, own_inputs)
    )
    recording = recording_of(source.table(), options, _note, state_columns, input_columns)
    grid = _grid(source, recording, options)
    in_states, in_inputs = iter(recording.states.values()), iter(recording.inputs.values())
    return Read(
        recording.y,
        recording.unit,
        recording.switches if switches is None else _samples_at(switches, grid),
        {
            name: next(in_states) if isinstance(at, str) else at.on(grid).state(name)[1]
            for name, at in own_states.items()
        },
        {
            name: next(in_inputs) if isinstance(at, str) else at.on(grid).input(name)[1]
            for name, at in own_inputs.items()
        },
        grid,
        {key: value for key, value in given.items() if key not in _READERS},
    )


def _options(source: Source, given: dict[str, Any], is_one_series: bool) -> ReadOptions:
    """Completes the caller's options with a Series' own name, and with an index of times."""
    if is_one_series:
        given["y"] = next(iter(source.columns))
    for key in ("y", "time", "since", "until"):
        given[key] = None if given.get(key) is None else str(given[key])
    options = _with_time(source, ReadOptions(**given))
    if zone := next(iter(source.zones.values()), None):  # a bound is in the data's own zone
        for key in ("since", "until"):
            with suppress(ValueError):  # the reader then says what is wrong with it
                moment = in_zone(as_datetime(given[key] or ""), zone)
                bound: dict[str, Any] = {key: moment.isoformat()}
                options = replace(options, **bound)
    return options


def _with_time(source: Source, options: ReadOptions) -> ReadOptions:
    """An index of stamps comes before any column, and one of numbers after a time column."""
    if options.time is not None or source.index_name is None:
        return options
    table = source.table()
    index = table.require(source.index_name, "--time")
    if index.data.dtype.is_temporal() or index.mostly(is_stamp):
        return replace(options, time=index.name)
    known = [table.find(options.y or "") or index, index]
    if not index.data.dtype.is_numeric() or find_clock(table, known, options, ignore):
        return options
    if source.index.name is None and not (options.period and index.data.dtype.is_integer()):
        options = replace(options, time_unit=options.time_unit or "s")  # keeps the numbers as given
    return replace(options, time=index.name)


@dataclass(frozen=True)
class _Timed:
    """A column with times of its own."""

    signal: Signal
    zoned: bool

    def on(self, grid: Grid) -> Markers:
        clock, column = self.signal.clock, self.signal.column
        assert clock is not None
        dated = clock.kind == "unix"
        typed = clock.column.data.dtype.is_temporal()
        if dated != grid.scale.dated or (typed and dated and self.zoned != bool(grid.zone)):
            raise ValueError(
                f"the times of {column} are not of the same kind as the data's: both must be "
                "dates, with a time zone or without, or neither"
            )
        t = grid.t / grid.scale.unit if grid.counts else grid.t
        return Markers(self.signal.table, self.signal, t, ReadOptions(), _note)


def _gathered(
    source: Source, given: Any, options: ReadOptions
) -> tuple[Source, dict[str, str | _Timed]]:
    """Returns for each name its column, added to the source if need be, or its own timed signal."""
    given = [given] if isinstance(given, str) else () if given is None else given
    if isinstance(given, list | tuple):
        return source, {str(name): str(name) for name in given}
    places: dict[str, str | _Timed] = {}
    for name, each in given.items() if isinstance(given, Mapping) else [(None, given)]:
        if name is None or is_pandas(each):
            each = each if name is None else each.rename(name)
            source, more = _from_frame(source, Source.of(each), options)
            places |= more
        else:
            source, places[str(name)] = source.plus(str(name), each)
    return source, places


def _from_frame(
    source: Source, other: Source, options: ReadOptions
) -> tuple[Source, dict[str, str | _Timed]]:
    time = options.time if options.time in other.columns.keys() - {other.index_name} else None
    table, own = other.table(), _with_time(other, ReadOptions(time=time, timezone=options.timezone))
    aligned = other.index is not None and other.index.equals(source.index) and time is None
    clock = None if aligned else find_clock(table, [], own, _note)
    places: dict[str, str | _Timed] = {}
    for column in table.columns:
        if column.name == other.index_name or (clock and column in clock.sources):
            continue
        if clock:
            signal = Signal(table, column, clock).sorted(own, _note)
            places[column.name] = _Timed(signal, bool(other.zones or options.timezone))
        else:
            source, places[column.name] = source.plus(column.name, column.data)
    return source, places


def _listed(switches: Any) -> Any:
    if not hasattr(switches, "__iter__"):
        raise TypeError(f"switches must be stamps, a mask or a column's name, not {switches!r:.40}")
    return switches if hasattr(switches, "dtype") else list(switches)


def _is_flags(values: Any) -> bool:
    if isinstance(values, list):
        return bool(values) and all(isinstance(flag, bool | np.bool_) for flag in values)
    return str(getattr(values, "dtype", "")).lower().startswith("bool")


def _is_mask(switches: Any, rows: int) -> bool:
    if _is_flags(switches):
        return True
    if len(switches) != rows or rows < 3:
        return False
    column = as_polars(switches)
    return column.dtype.is_numeric() and set(column.drop_nulls().unique()) <= {0, 1}


def _samples_at(stamps: Any, grid: Grid) -> tuple[int, ...]:
    """Each switch goes to the first sample at or after it."""
    t = np.array([grid.seconds_at(stamp) for stamp in stamps], float)
    slack = max(_ROUNDING * grid.step, 2 * float(np.spacing(np.abs(grid.t).max())))
    samples = np.searchsorted(grid.t, t - slack)
    if outside := np.count_nonzero((t < grid.t[0] - slack) | (samples == len(grid.t))):
        _note(f"Left out {count(int(outside), 'switch stamp')} outside the data's times.")
    return tuple(np.unique(samples[(samples > 0) & (samples < len(grid.t))]).tolist())


def _grid(source: Source, recording: Recording, options: ReadOptions) -> Grid:
    name, period = recording.time_name, recording.period
    column = source.table().find(name) if name else None
    dtype = column.data.dtype if column else None
    kind: Literal["dates", "durations", "numbers"] = "dates" if recording.zone else "durations"
    if recording.t is None or (recording.scale and dtype is not None and dtype.is_numeric()):
        kind = "numbers"
    scale = recording.scale if kind == "numbers" and recording.t is not None else None
    scale = scale or Scale(dated=kind == "dates")
    zone = None
    if kind == "dates":
        clock = split_stamp(column.sample[0])[1] if column else None
        stated = options.timezone or (clock and clock["zone"])
        zone = source.zones.get(name or "") or (find_zone(options.timezone) if stated else None)
    unnamed = name is not None and name == source.index_name and source.index.name is None
    counts = unnamed and dtype is not None and dtype.is_integer() and not scale.dated
    typed = recording.t is not None and dtype != pl.String
    return Grid(
        t=np.arange(len(recording.y), dtype=float) if recording.t is None else recording.t,
        step=period or 1.0,
        period=options.period if counts else period,
        kind=kind,
        scale=scale,
        counts=counts,
        zone=zone,
        name=None if unnamed else name,
        given=column.data.drop_nulls().sort() if column and typed else pl.Series(),
        in_seconds=getattr(source.index, "unit", None) == "s",
        library="polars" if source.index is None else "pandas",
    )


def _note(text: str) -> None:
    log_note(Advice(_in_python(text)) if isinstance(text, Advice) else _in_python(text))


def _in_python(message: str) -> str:
    """Spells the command line's flags as keyword arguments."""

    def keyword(match: re.Match[str]) -> str:
        name, value = match[2].replace("-", "_"), match[3]
        if name in ("hold", "cumulative"):
            return f"{name}={not match[1]}"
        value = repr(value) if value and value.isalpha() else value or ""
        return f"{_RENAMED.get(name, name)}={value}"

    return re.sub(r"\b([Tt]he) file\b", r"\1 frame", _FLAG.sub(keyword, message))
