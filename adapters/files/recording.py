"""The reader's entry: a file's bytes in, evenly spaced samples and their switches out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import sampling, series, totals
from .clock import Clock, find_clock
from .dates import find_zone
from .formats import read_table
from .markers import Input, Markers, Signal
from .options import FileError, Note, ReadOptions
from .order import within_bounds
from .spelling import is_number
from .table import Column, Rows, Table, taken
from .time_units import Scale
from .values import note_blanks, read_output, stated_unit, unit_of

__all__ = ["Input", "Recording", "read_recording", "recording_of"]


@dataclass(frozen=True)
class Recording:
    y: NDArray[np.float64]  # NaN where a sample is missing
    switches: tuple[int, ...] | None  # None if nothing marks them
    t: NDArray[np.float64] | None = None  # seconds
    period: float | None = None
    zone: tzinfo | None = None  # set if `t` is Unix time: the zone to show it in
    y_name: str = "y"
    time_name: str | None = None
    unit: str | None = None  # of a power or an energy
    states: dict[str, NDArray[np.float64]] = field(default_factory=dict)  # 1, 0 or NaN
    inputs: dict[str, Input] = field(default_factory=dict)
    scale: Scale | None = None  # from the time column's numbers to `t`, if it held numbers
    y_unit: str | None = None  # of any kind, where the file states one

    def moment(self, i: int) -> datetime:
        assert self.t is not None
        return datetime.fromtimestamp(self.t[i], self.zone)

    def moments(self) -> NDArray[Any] | None:
        """The times for a picture's axis: dates if the file had them, or else seconds."""
        if self.t is None or self.zone is None:
            return self.t
        return np.array([self.moment(i) for i in range(len(self.t))])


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
    held = [data]  # so that the bytes can go as soon as they have been split
    del data
    return recording_of(read_table(held.pop(), options, note), options, note, states, inputs)


def recording_of(
    whole: Table,
    options: ReadOptions,
    note: Note,
    states: Sequence[str] = (),
    inputs: Sequence[str] = (),
) -> Recording:
    """Puts a table's rows on an even grid of time."""
    _check(options)
    unbounded = _find_output(whole, options, [*states, *inputs], note).sorted(options, note)
    signal, y = _read_values(unbounded, options, note)
    clock, period, read = signal.clock, options.period or whole.period, signal.column
    stretch = 1.0  # from the clock's own seconds to the recording's; only an index needs another
    if clock is None:
        seconds = t = np.arange(len(y), dtype=np.float64) * (period or 1.0)
        placed, scale = y, None
    else:
        signal, sampled, y = _one_row_for_each_time(signal, clock, y, options, note)
        clock, read = clock.rows(sampled), read.rows(sampled)
        if options.hold is None and not options.cumulative:
            options = replace(options, hold=sampling.reports_on_change(clock, y, note))
        if clock.kind == "index":  # --period is then the time from one row to the next
            samples = sampling.place(clock, replace(options, period=None), note)
            stretch = period / samples.period if period else 1.0
            scale = Scale(stretch)
        else:
            samples = sampling.place(clock, options, note)
            period, scale = samples.period, clock.scale
        seconds, t = clock.seconds, samples.t
        placed = np.where(samples.rows < 0, math.nan, y[samples.rows])
    unit = unit_of(signal.column, signal.table)
    if options.cumulative:  # per hour, so that kWh become kW; per row if there are no times
        placed = totals.rates(read, seconds, y, t, bool(options.hold), note)
        placed *= 3600 / stretch if period else 1
        unit = unit[:-1] if unit and unit.endswith("h") else None

    # A state or an input from before --since still holds.
    held = Markers(whole, unbounded if options.since else signal, t, options, note)
    return Recording(
        y=placed,
        switches=Markers(whole, signal, t, options, note).switches(),
        t=(t if stretch == 1 else t * stretch) if period else None,
        period=period,
        zone=find_zone(options.timezone) if clock and clock.kind == "unix" else None,
        y_name=signal.column.name,
        time_name=clock.column.name if clock else None,
        unit=unit,
        states=dict(map(held.state, states)),
        inputs=dict(map(held.input, inputs)),
        scale=scale,
        y_unit=unit if options.cumulative else stated_unit(signal.column, signal.table),
    )


def _read_values(
    signal: Signal, options: ReadOptions, note: Note
) -> tuple[Signal, NDArray[np.float64]]:
    """Returns the rows within --since and --until that are samples, and their values."""
    if signal.clock:
        signal = signal.rows(within_bounds(signal.clock, options))
    y = read_output(signal.column, signal.table, options, note)
    rows = totals.without_sum(signal.column, y, note)
    signal, y = signal.rows(rows), taken(y, rows)
    if not (signal.table.is_log and signal.clock):
        note_blanks(signal.column, y, note)
    if options.cumulative is None:
        totals.note_if_cumulative(signal.column, y, note)
    return signal, y


def _one_row_for_each_time(
    signal: Signal, clock: Clock, y: NDArray[np.float64], options: ReadOptions, note: Note
) -> tuple[Signal, Rows, NDArray[np.float64]]:
    """Returns the signal without its repeats, the rows that are samples, and their values.

    The signal keeps the rows with no reading, since they may mark a switch.
    """
    kept = np.flatnonzero(signal.column.filled) if signal.table.is_log else np.arange(len(y))
    kept = taken(kept, sampling.without_repeats(clock.rows(kept), taken(y, kept), options, note))
    kept = taken(kept, sampling.without_events(clock.rows(kept), taken(y, kept), note))
    telling = np.isnan(y)
    telling[kept] = True
    return signal.rows(np.flatnonzero(telling)), kept, taken(y, kept)


def _check(options: ReadOptions) -> None:
    if options.period is not None and not 0 < options.period < math.inf:
        raise FileError(f"--period must be a positive number of seconds, not {options.period}")
    if options.switch_on is not None and options.switch_at is not None:
        raise FileError("pass --switch-on or --switch-at, not both")
    find_zone(options.timezone)


def _find_output(table: Table, options: ReadOptions, states: Sequence[str], note: Note) -> Signal:
    for wanted in options.series:
        table = series.require_series(table, wanted)
    column = None
    if options.y is not None:
        table, column = series.column_or_series(table, options.y, "--y")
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
    return Signal(table, column, clock)


def _only_output(table: Table, claimed: list[Column]) -> Column:
    numeric = [c for c in table.columns if c not in claimed and c.mostly(is_number)]
    if column := numeric[0] if len(numeric) == 1 else series.value_column(table):
        return column
    if not numeric and table.unread:
        raise FileError(f"no column holds numbers: {table.why_unread()}")
    raise FileError(f"name the sensor's column with --y. {table.describe()}")
