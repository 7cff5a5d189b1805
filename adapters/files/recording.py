"""The reader's entry: a file's bytes in, evenly spaced samples and their switches out."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import sampling, series
from .clock import Clock, find_clock
from .dates import find_zone
from .delimited import read_delimited
from .json_lines import looks_like_json, read_json
from .options import FileError, ReadOptions, count, quote
from .spelling import is_number
from .table import Column, Table
from .text import decode_lines
from .values import note_blanks, read_numbers, read_states


@dataclass(frozen=True)
class Recording:
    y: NDArray[np.float64]  # NaN where a sample is missing
    switches: tuple[int, ...] | None  # None if nothing marks them
    t: NDArray[np.float64] | None = None  # seconds
    period: float | None = None
    zone: tzinfo | None = None  # set if `t` is Unix time: the zone to show it in
    y_name: str = "y"
    time_name: str | None = None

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

    def rows(self, chosen: list[int]) -> "_Signal":
        table = self.table.rows(chosen)
        clock = self.clock and self.clock.rows(chosen)
        return _Signal(table, table.columns[self.column.number - 1], clock)


def read_recording(data: bytes, options: ReadOptions, note: Callable[[str], None]) -> Recording:
    """Read a table of measurements, however it was saved.

    Whatever is skipped, dropped or assumed is told to `note`, a sentence at a time, and whatever
    would need a guess raises a `FileError`.
    """
    _check(options)
    lines = decode_lines(data, options.encoding, note)
    whole = (
        read_json(lines)
        if looks_like_json(lines)
        else read_delimited(lines, options.delimiter, note)
    )
    signal = _find_output(whole, options, note)
    if signal.clock:
        signal = signal.rows(sampling.in_time_order(signal.clock, options, note))
    y = read_numbers(signal.column, signal.table, options, note)
    note_blanks(signal.column, y, note)
    if options.cumulative is None:
        _note_cumulative(signal.column, y, note)

    if signal.clock:
        kept = sampling.without_repeats(signal.clock, y, options, note)
        signal, y = signal.rows(kept), y[kept]
    if clock := signal.clock:
        samples = sampling.place(clock, options, note)
        y = np.where(samples.rows < 0, math.nan, y[samples.rows])
        t, period = samples.t, samples.period if clock.kind != "index" else options.period
    else:
        t, period = np.arange(len(y), dtype=np.float64) * (options.period or 1.0), options.period
    if options.cumulative:
        y = _rate(y, t if period else None, note)

    return Recording(
        y,
        _find_switches(whole, signal, t, options, note),
        t if period else None,
        period,
        find_zone(options.timezone) if clock and clock.kind == "unix" else None,
        signal.column.name,
        clock.column.name if clock else None,
    )


def _check(options: ReadOptions) -> None:
    if options.period is not None and not 0 < options.period < math.inf:
        raise FileError(f"--period must be a positive number of seconds, not {options.period}")
    if options.switch_on is not None and options.switch_at is not None:
        raise FileError("pass --switch-on or --switch-at, not both")
    find_zone(options.timezone)


def _find_output(table: Table, options: ReadOptions, note: Callable[[str], None]) -> _Signal:
    for wanted in options.series:
        table = series.require_series(table, wanted)
    column = None
    if options.y is not None:
        table, column = _column_or_series(table, options.y, "--y")
    marker = table.find(options.switch_on or options.switch_at or "")
    taken = [known for known in (column, marker) if known]
    clock = find_clock(table, taken, options, note)
    if clock is None and (options.since or options.until or options.hold):
        raise FileError("--since, --until and --hold need a time column. Name it with --time.")
    taken += clock.sources if clock else []
    column = column or _only_output(table, taken)
    series.check_one_series(table, clock, [*taken, column])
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


def _only_output(table: Table, taken: list[Column]) -> Column:
    numeric = [c for c in table.columns if c not in taken and c.mostly(is_number)]
    if column := numeric[0] if len(numeric) == 1 else series.value_column(table):
        return column
    raise FileError(f"name the sensor's column with --y. {table.describe()}")


def _note_cumulative(column: Column, y: NDArray[np.float64], note: Callable[[str], None]) -> None:
    known = np.flatnonzero(~np.isnan(y))
    changes = np.diff(y[known])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if rises >= 20 and falls <= rises / 50:
        note(
            f"The values hardly ever fall, from {column.cite(known[0])} to "
            f"{quote(column.cells[known[-1]])}, like a cumulative meter's reading. Pass "
            "--cumulative to use its rate, or --no-cumulative if it is not one."
        )


def _rate(
    y: NDArray[np.float64], t: NDArray[np.float64] | None, note: Callable[[str], None]
) -> NDArray[np.float64]:
    """Per hour, so that kWh become kW; per row if there are no times."""
    rate = np.diff(y, prepend=math.nan)
    if t is not None:
        rate *= 3600 / np.diff(t, prepend=math.nan)
    if resets := int((rate < 0).sum()):
        note(f"The meter's reading fell {count(resets, 'time')}; those samples are missing.")
    return np.where(rate < 0, math.nan, rate)


def _find_switches(
    whole: Table,
    output: _Signal,
    t: NDArray[np.float64],
    options: ReadOptions,
    note: Callable[[str], None],
) -> tuple[int, ...] | None:
    """Each switch goes to the first sample taken at or after it."""
    flag = "--switch-on" if options.switch_at is None else "--switch-at"
    wanted = options.switch_on if options.switch_at is None else options.switch_at
    if wanted is None:
        return None
    if column := output.table.find(wanted):
        marker = _Signal(output.table, column, output.clock)
    else:
        table, column = _column_or_series(whole, wanted, flag)
        if (clock := find_clock(table, [column], options, note)) is None:
            raise FileError(f"{flag} names another series, which needs a time column (--time)")
        marker = _Signal(table, column, clock).rows(sampling.in_time_order(clock, options, note))

    states = read_states(marker.column, options)
    known = [row for row, state in enumerate(states) if state is not None]
    if options.switch_at is not None:
        rows = [row for row in known if states[row] != 0]
        if sum(row == last + 1 for last, row in pairwise(rows)) > 0.8 * len(rows):
            note(
                f"The flag in {marker.column} stays on for many rows, and each is taken as a "
                "switch. If it is a state, whose changes are the switches, use --switch-on."
            )
    else:
        rows = [row for last, row in pairwise(known) if states[row] != states[last]]
        _note_odd_states(marker.column, known, rows, note)
    at = np.searchsorted(t, marker.clock.seconds[rows]) if marker.clock else np.array(rows)
    return tuple(sorted({int(index) for index in at if 0 < index < len(t)}))


def _note_odd_states(
    column: Column, known: list[int], changes: list[int], note: Callable[[str], None]
) -> None:
    if blanks := sorted(set(range(len(column.cells))) - set(known)):
        note(
            f"{count(len(blanks), 'row')} without a switch state, first at "
            f"{column.cite(blanks[0])}; the state before holds."
        )
    pulses = changes and changes[1::2] == [row + 1 for row in changes[::2]]
    if not changes or (pulses and len(changes) < len(known) / 2):
        note(
            f"The state in {column} {'changes for single rows' if changes else 'never changes'}. "
            "If it flags the rows at which the input switches, use --switch-at."
        )
    elif len(changes) > len(known) / 2:
        note(f"The state in {column} changes on most rows, and each change is taken as a switch.")
