"""Long-form files, where each row names its series: Home Assistant's, InfluxDB's."""

import shlex
from collections.abc import Sequence

import numpy as np
import polars as pl

from .clock import Clock
from .options import FileError, count, quote
from .spelling import is_value
from .table import Column, Table, letters

_KEY_NAMES = {"table", "field", "measurement", "statistic", "topic", "stream", "series", "name"}
_KEY_NAMES |= {"entity", "sensor", "device", "meter", "channel", "metric", "variable", "tag"}
_VALUE_NAMES = ("state", "value", "y", "payload", "reading", "mean")


def value_column(table: Table) -> Column | None:
    named = {letters(column.name): column for column in table.columns}
    return next((named[name] for name in _VALUE_NAMES if name in named), None)


def find_series(table: Table, wanted: str) -> Table | None:
    """The rows of the series `NAME` or `COLUMN=VALUE`, or None if there are none."""
    name, _, value = wanted.partition("=")
    if value and (column := table.find(name)):
        columns = [column]
    else:
        value = wanted
        columns = [c for c in table.columns if _is_key(c) or not c.mostly(is_value)]
    for folded in (False, True):
        for column in columns:
            cells = column.cells.str.to_lowercase() if folded else column.cells
            if (rows := cells == (value.lower() if folded else value)).any():
                return table.rows(np.flatnonzero(rows.to_numpy()))
    return None


def require_series(table: Table, wanted: str) -> Table:
    if rows := find_series(table, wanted):
        return rows
    raise FileError(f"--series: no row belongs to {quote(wanted)}.{list_series(table)}")


def column_or_series(table: Table, wanted: str, flag: str) -> tuple[Table, Column]:
    """In a long-form file a series stands where a wide one has a column."""
    if table.find(wanted) is None and value_column(table):
        rows = find_series(table, wanted)
        if rows and (column := value_column(rows)):
            return rows, column
    try:
        return table, table.require(wanted, flag)
    except FileError as error:
        raise FileError(f"{error}{list_series(table)}") from None


def list_series(table: Table) -> str:
    keys = [column for column in table.columns if _is_key(column)]
    return _listing(keys) if keys else ""


def check_one_series(table: Table, clock: Clock | None, taken: Sequence[Column]) -> None:
    others = [column for column in table.columns if column not in taken]
    labels = [column for column in others if _may_label(column)]
    keys = [column for column in labels if _is_key(column) and not _is_measurement(column)]
    if not keys and clock:
        names = [column for column in labels if not column.mostly(_is_fraction)]
        keys = [column for column in names if _explains_repeats(column, clock)]
    if keys:
        key = _best(keys)
        first, second = _labels(key).head(2)
        row = int((key.cells == second).to_numpy().argmax())
        raise FileError(
            f"the file holds several series: {key.cite(row)} follows "
            f"{quote(first)}. Choose one (an entity) with --series.{_listing(keys)}"
        )


def _may_label(column: Column) -> bool:
    if column.mostly(_is_fraction) and not _is_key(column):
        return False
    return 1 < len(_labels(column)) <= len(column) / 2


def _labels(column: Column) -> pl.Series:
    labels = column.cells.unique(maintain_order=True)
    return labels.filter(labels != "")


def _is_fraction(cell: str) -> bool:
    return is_value(cell) and not cell.isdecimal()


def _is_key(column: Column) -> bool:
    name = letters(column.name.removeprefix("metric."))
    return name.removesuffix("id") in _KEY_NAMES or name == "id"


def _is_measurement(column: Column) -> bool:
    """`sensor` or `meter` over numbers is a reading more often than a label."""
    name = letters(column.name)
    return column.mostly(is_value) and name != "table" and not name.endswith("id")


def _explains_repeats(column: Column, clock: Clock) -> bool:
    """Whether the rows go over the same times again, but not for any one label."""
    labels = _labels(column)
    if len(labels) ** 2 > len(column.cells):
        return False
    if not column.mostly(is_value) and _revisits(clock, column.cells):
        return True
    if np.all(clock.seconds[1:] > clock.seconds[:-1]):
        return False
    stamps = pl.Series(clock.seconds)
    repeats = len(stamps) - stamps.n_unique()
    left = len(stamps) - pl.DataFrame({"t": stamps, "label": column.cells}).n_unique()
    return repeats > 0.3 * len(stamps) and left < 0.02 * repeats


def _revisits(clock: Clock, labels: pl.Series) -> bool:
    """Labels that take turns row by row, or each start again from an earlier time."""
    changes, backwards = (labels[1:] != labels[:-1]).to_numpy(), np.diff(clock.seconds) < 0
    return bool(
        changes.sum() > 0.95 * len(labels) or (changes.any() and np.all(backwards == changes))
    )


def _best(keys: Sequence[Column]) -> Column:
    """The column that tells the most series apart, in words if possible."""
    return max(keys, key=lambda key: (len(_labels(key)), not key.mostly(is_value)))


def _listing(keys: Sequence[Column]) -> str:
    key = _best(keys)
    labels = _labels(key)
    sizes = key.cells.filter(key.cells != "").unique_counts()
    prefix = f"{key.name if key.headings else key.number}=" if key.mostly(is_value) else ""
    lines = [
        f"\n  --series {_for_shell(prefix + label)}  ({count(rows, 'row')})"
        for label, rows in sorted(zip(labels, sizes, strict=True), key=lambda pair: -pair[1])[:30]
    ]
    return "".join(lines) + (f"\n  and {len(labels) - 30} more" if len(labels) > 30 else "")


def _for_shell(text: str) -> str:
    return shlex.quote(text) if text.isprintable() else quote(text)
