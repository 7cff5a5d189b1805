"""The reader's entry: a file's bytes in, evenly spaced samples and their switches out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import sampling, series
from .clock import Clock, find_clock
from .dates import find_zone
from .formats import read_table
from .options import FileError, Note, ReadOptions, quote
from .source import unpacked
from .spelling import is_number
from .switches import on_and_off, switch_rows
from .table import Column, Rows, Table, taken
from .values import note_blanks, read_input, read_output, stated_unit, unit_of


@dataclass(frozen=True)
class Input:
    """Another column or series, with the value that it last had at each sample."""

    values: NDArray[Any]  # floats, NaN where unknown; or words as objects, None where unknown
    unit: str | None = None


@dataclass(frozen=True)
class Recording:
    y: NDArray[np.float64]  # NaN where a sample is missing
    switches: tuple[int, ...] | None  # None if nothing marks them
    t: NDArray[np.float64] | None = None  # seconds
    period: float | None = None
    zone: tzinfo | None = None  # set if `t` is Unix time: the zone to show it in
    y_name: str = "y"
    time_name: str | None = None
    unit: str | None = None
    states: dict[str, NDArray[np.float64]] = field(default_factory=dict)  # 1, 0 or NaN
    inputs: dict[str, Input] = field(default_factory=dict)

    def moment(self, i: int) -> datetime:
        assert self.t is not None
        return datetime.fromtimestamp(self.t[i], self.zone)

    def moments(self) -> NDArray[Any] | None:
        """The times for a picture's axis: dates if the file had them, or else seconds."""
        if self.t is None or self.zone is None:
            return self.t
        return np.array([self.moment(i) for i in range(len(self.t))])


@dataclass(frozen=True)
class _Signal:
    """A column and its clock, in the rows of one series."""

    table: Table
    column: Column
    clock: Clock | None

    def rows(self, chosen: Rows) -> "_Signal":
        table = self.table.rows(chosen)
        clock = self.clock and self.clock.rows(chosen)
        return _Signal(table, table.columns[self.column.number - 1], clock)


def read_recording(
    data: bytes,
    options: ReadOptions,
    note: Note,
    states: Sequence[str] = (),
    inputs: Sequence[str] = (),
) -> Recording:
    """Read a table of measurements, however it was saved.

    `states` name on and off columns, and `inputs` name columns of numbers or words. Both come
    back in the order given, under the column's own name or the series' label.

    Whatever is skipped, dropped or assumed is told to `note`, a sentence at a time, and whatever
    would need a guess raises a `FileError`.
    """
    _check(options)
    whole = read_table(unpacked(data), options, note)
    del data
    signal = unbounded = _find_output(whole, options, [*states, *inputs], note)
    if signal.clock:
        signal = signal.rows(sampling.in_time_order(signal.clock, options, note))
    y = read_output(signal.column, signal.table, options, note)
    note_blanks(signal.column, y, note)
    if options.cumulative is None:
        _note_cumulative(signal.column, y, note)

    if clock := signal.clock:
        signal, clock, y = _one_row_for_each_time(signal, clock, y, options, note)
        counts = clock.kind == "index"  # --period is then the time from one index to the next
        samples = sampling.place(clock, replace(options, period=None) if counts else options, note)
        t, period = samples.t, (options.period or whole.period) if counts else samples.period
        seconds, placed = clock.seconds, np.where(samples.rows < 0, math.nan, y[samples.rows])
    else:
        period, placed = options.period or whole.period, y
        seconds = t = np.arange(len(y), dtype=np.float64) * (period or 1.0)
    stretch = period / samples.period if period and clock and clock.kind == "index" else 1.0
    unit = unit_of(signal.column, signal.table)
    if options.cumulative:  # per hour, so that kWh become kW; per row if there are no times
        placed = sampling.rates(seconds, y, t, options.hold, note) * (
            3600 / stretch if period else 1
        )
        unit = unit[:-1] if unit and unit.endswith("h") else None

    markers = held = _Markers(whole, signal, t, options, note)
    if unbounded.clock and options.since and (states or inputs):  # an earlier value still holds
        from_start = replace(options, since=None)
        rows = sampling.in_time_order(unbounded.clock, from_start, lambda _: None)
        held = _Markers(whole, unbounded.rows(rows), t, from_start, note)
    return Recording(
        placed,
        markers.switches(),
        (t if stretch == 1 else t * stretch) if period else None,
        period,
        find_zone(options.timezone) if clock and clock.kind == "unix" else None,
        signal.column.name,
        clock.column.name if clock else None,
        unit,
        dict(map(held.states, states)),
        dict(map(held.input, inputs)),
    )


def _one_row_for_each_time(
    signal: _Signal, clock: Clock, y: NDArray[np.float64], options: ReadOptions, note: Note
) -> tuple[_Signal, Clock, NDArray[np.float64]]:
    """The signal keeps the rows with no reading as well, since they may tell of a switch."""
    kept = sampling.without_repeats(clock, y, options, note)
    kept = taken(kept, sampling.without_events(clock.rows(kept), taken(y, kept), note))
    telling = np.isnan(y)
    telling[kept] = True
    return signal.rows(np.flatnonzero(telling)), clock.rows(kept), taken(y, kept)


def _check(options: ReadOptions) -> None:
    if options.period is not None and not 0 < options.period < math.inf:
        raise FileError(f"--period must be a positive number of seconds, not {options.period}")
    if options.switch_on is not None and options.switch_at is not None:
        raise FileError("pass --switch-on or --switch-at, not both")
    find_zone(options.timezone)


def _find_output(table: Table, options: ReadOptions, states: Sequence[str], note: Note) -> _Signal:
    for wanted in options.series:
        table = series.require_series(table, wanted)
    column = None
    if options.y is not None:
        table, column = _column_or_series(table, options.y, "--y")
        if options.y == column.name != str(column.number) and column.name.isdecimal():
            note(f"Took {options.y} as a name, not a position: it is column {column.number}.")
    markers = map(table.find, [options.switch_on or options.switch_at or "", *states])
    claimed = [known for known in (column, *markers) if known]
    clock = find_clock(table, claimed, options, note)
    if clock is None and (options.since or options.until or options.hold):
        raise FileError("--since, --until and --hold need a time column. Name it with --time.")
    claimed += clock.sources if clock else []
    column = column or _only_output(table, claimed)
    series.check_one_series(table, clock, [*claimed, column])
    return _Signal(table, column, clock)


def _column_or_series(table: Table, wanted: str, flag: str) -> tuple[Table, Column]:
    """In a long-form file a series stands where a wide one has a column."""
    if table.find(wanted) is None and series.value_column(table):
        rows = series.find_series(table, wanted)
        if rows and (column := series.value_column(rows)):
            return rows, column
    try:
        return table, table.require(wanted, flag)
    except FileError as error:
        raise FileError(f"{error}{series.list_series(table)}") from None


def _only_output(table: Table, claimed: list[Column]) -> Column:
    numeric = [c for c in table.columns if c not in claimed and c.mostly(is_number)]
    if column := numeric[0] if len(numeric) == 1 else series.value_column(table):
        return column
    raise FileError(f"name the sensor's column with --y. {table.describe()}")


def _note_cumulative(column: Column, y: NDArray[np.float64], note: Note) -> None:
    known = np.flatnonzero(~np.isnan(y))
    changes = np.diff(y[known])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if rises >= 20 and falls <= rises / 50:
        note(
            f"The values hardly ever fall, from {column.cite(known[0])} to "
            f"{quote(column.cells[int(known[-1])])}, like a cumulative meter's reading. Pass "
            "--cumulative to use its rate, or --no-cumulative if it is not one."
        )


@dataclass(frozen=True)
class _Markers:
    """Other columns and series. Each of their rows goes to the first sample at or after it."""

    whole: Table
    output: _Signal
    t: NDArray[np.float64]
    options: ReadOptions
    note: Note

    def switches(self) -> tuple[int, ...] | None:
        options = self.options
        flag = "--switch-on" if options.switch_at is None else "--switch-at"
        if (
            wanted := options.switch_on if options.switch_at is None else options.switch_at
        ) is None:
            return None
        marker = self._find(wanted, flag)
        at = self._samples(marker, switch_rows(marker.column, options, len(self.t), self.note))
        return tuple(np.unique(at[(at > 0) & (at < len(self.t))]).tolist())

    def states(self, wanted: str) -> tuple[str, NDArray[np.float64]]:
        marker = self._find(wanted, "--state")
        given = on_and_off(marker.column, self.options, self.note)
        return self._name(wanted, marker), self._held(marker, given)

    def input(self, wanted: str) -> tuple[str, Input]:
        marker = self._find(wanted, "input")
        given = read_input(marker.column, marker.table, self.options, self.note)
        unit = stated_unit(marker.column, marker.table)
        return self._name(wanted, marker), Input(self._held(marker, given), unit)

    def _name(self, wanted: str, marker: _Signal) -> str:
        return marker.column.name if self.whole.find(wanted) else wanted

    def _held(self, marker: _Signal, given: NDArray[Any]) -> NDArray[Any]:
        """The latest value at each sample. NaN among numbers, and None among words, is no value."""
        words = given.dtype == object
        known = np.flatnonzero(given.astype(bool) if words else ~np.isnan(given))
        latest = np.searchsorted(self._samples(marker, known), np.arange(len(self.t)), "right")
        unknown = np.array([None if words else np.nan])
        return np.asarray(np.append(unknown, given[known])[latest])

    def _samples(self, marker: _Signal, rows: Rows) -> Rows:
        return np.searchsorted(self.t, marker.clock.seconds[rows]) if marker.clock else rows

    def _find(self, wanted: str, flag: str) -> _Signal:
        output, options, note = self.output, self.options, self.note
        column = output.table.find(wanted)
        filled = self.whole.columns[column.number - 1].cells != "" if column else None
        if column and (column.sample or filled is None or not filled.any() or not output.clock):
            return _Signal(output.table, column, output.clock)
        table = self.whole
        if filled is not None:  # another entity's attribute
            table = table.rows(np.flatnonzero(filled.to_numpy()))
            series.check_one_series(table, None, [])
        table, column = _column_or_series(table, wanted, flag)
        if (clock := find_clock(table, [column], options, note)) is None:
            raise FileError(f"{flag} names another series, which needs a time column (--time)")
        return _Signal(table, column, clock).rows(sampling.in_time_order(clock, options, note))
