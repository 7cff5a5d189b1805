"""Other columns and series on the samples' grid: switches, states and known inputs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import series
from .clock import Clock, find_clock
from .options import FileError, Note, ReadOptions
from .order import in_time_order
from .switches import on_and_off, switch_rows
from .table import Column, Rows, Table
from .values import read_input, stated_unit


@dataclass(frozen=True)
class Input:
    """Another column or series, with the value that it last had at each sample."""

    values: NDArray[Any]  # floats, NaN where unknown; or words as objects, None where unknown
    unit: str | None = None


@dataclass(frozen=True)
class Signal:
    """A column and its clock, in the rows of one series."""

    table: Table
    column: Column
    clock: Clock | None

    def rows(self, chosen: Rows) -> "Signal":
        table = self.table.rows(chosen)
        clock = self.clock and self.clock.rows(chosen)
        return Signal(table, table.columns[self.column.number - 1], clock)

    def sorted(self, options: ReadOptions, note: Note) -> "Signal":
        if self.clock is None:
            return self
        clock, rows = in_time_order(self.clock, self.column, options, note)
        return Signal(self.table, self.column, clock).rows(rows)


@dataclass(frozen=True)
class Markers:
    """Each row of another column goes to the first sample at or after it."""

    whole: Table
    output: Signal
    t: NDArray[np.float64]
    options: ReadOptions
    note: Note

    def switches(self) -> tuple[int, ...] | None:
        options = self.options
        flag = "--switch-on" if options.switch_at is None else "--switch-at"
        wanted = options.switch_on if options.switch_at is None else options.switch_at
        if wanted is None:
            return None
        marker = self._find(wanted, flag)
        at = self._samples(marker, switch_rows(marker.column, options, len(self.t), self.note))
        return tuple(np.unique(at[(at > 0) & (at < len(self.t))]).tolist())

    def state(self, wanted: str) -> tuple[str, NDArray[np.float64]]:
        marker = self._find(wanted, "--state")
        given = on_and_off(marker.column, self.options, self.note)
        return self._name(wanted, marker), self._held(marker, given)

    def input(self, wanted: str) -> tuple[str, Input]:
        marker = self._find(wanted, "input")
        given = read_input(marker.column, marker.table, self.options, self.note)
        unit = stated_unit(marker.column, marker.table)
        return self._name(wanted, marker), Input(self._held(marker, given), unit)

    def _name(self, wanted: str, marker: Signal) -> str:
        return marker.column.name if self.whole.find(wanted) else wanted

    def _held(self, marker: Signal, given: NDArray[Any]) -> NDArray[Any]:
        """Returns the latest value at each sample. NaN, or None among words, is no value."""
        words = given.dtype == object
        known = np.flatnonzero(given.astype(bool) if words else ~np.isnan(given))
        latest = np.searchsorted(self._samples(marker, known), np.arange(len(self.t)), "right")
        unknown = np.array([None if words else np.nan])
        return np.asarray(np.append(unknown, given[known])[latest])

    def _samples(self, marker: Signal, rows: Rows) -> Rows:
        return np.searchsorted(self.t, marker.clock.seconds[rows]) if marker.clock else rows

    def _find(self, wanted: str, flag: str) -> Signal:
        output, options, note = self.output, self.options, self.note
        column = output.table.find(wanted)
        filled = self.whole.columns[column.number - 1].filled if column else None
        if column and (column.sample or filled is None or not filled.any() or not output.clock):
            return Signal(output.table, column, output.clock)
        table = self.whole
        if filled is not None:  # another entity's attribute
            table = table.rows(np.flatnonzero(filled.to_numpy()))
            series.check_one_series(table, None, [])
        table, column = series.column_or_series(table, wanted, flag)
        if (clock := find_clock(table, [column], options, note)) is None:
            raise FileError(f"{flag} names another series, which needs a time column (--time)")
        return Signal(table, column, clock).sorted(options, note)
