"""A table's cells by column, and how a user names a column."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .options import FileError, quote
from .source import check_columns
from .spelling import BLANKS, NINES, is_blank, tidy

Rows = NDArray[np.intp]
Lines = NDArray[np.integer[Any]]
_SAMPLE, _BATCH = 200, 50_000  # cells


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1
    headings: tuple[str, ...]  # its name, then what other header rows say: a unit, a group
    data: pl.Series  # text with no null; or numbers or times, where the source has types
    lines: Lines  # where each cell stands in the file
    counted_in: str = "line"

    @property
    def name(self) -> str:
        return self.headings[0] if self.headings else f"column {self.number}"

    def __str__(self) -> str:
        return f"column {quote(self.name)}" if self.headings else self.name

    def __len__(self) -> int:
        return len(self.data)

    def __bool__(self) -> bool:
        return True

    @cached_property
    def cells(self) -> pl.Series:
        """Its values as text, with no null."""
        return _as_text(self.data)

    def cell(self, row: int | np.intp) -> str:
        return str(_as_text(self.data.slice(int(row), 1))[0])

    def head(self, rows: int) -> list[str]:
        return _as_text(self.data.head(rows)).to_list()

    def where(self, row: int | np.intp) -> str:
        return f"{self.counted_in} {self.lines[row]}"

    def cite(self, row: int | np.intp) -> str:
        return f"{self.where(row)}: {quote(self.cell(row))} in {self}"

    def rows(self, chosen: Rows) -> "Column":
        if (lines := taken(self.lines, chosen)) is self.lines:
            return self
        return replace(self, data=self.data.gather(chosen), lines=lines)

    @property
    def filled(self) -> pl.Series:
        return self.data != "" if self.data.dtype == pl.String else self.data.is_not_null()

    @property
    def varies(self) -> bool:
        return bool(self.data.ne_missing(self.data.head(1)).any())

    @cached_property
    def sample(self) -> list[str]:
        """Some hundreds of its values, from all along the file."""
        filled = self.data.filter(self.filled)
        cells = _as_text(filled.gather_every(len(filled) // _SAMPLE + 1)).to_list()
        return [cell for cell in cells if not is_blank(cell)]

    def mostly(self, looks_like: Callable[[str], object]) -> bool:
        return sum(bool(looks_like(cell)) for cell in self.sample) > len(self.sample) / 2

    def blanks(self, missing: Iterable[str] = ()) -> pl.Series:
        return self.cells.str.to_lowercase().is_in([*BLANKS, *(text.lower() for text in missing)])


def _as_text(data: pl.Series) -> pl.Series:
    if data.dtype == pl.String:
        return data
    if data.dtype == pl.Duration:
        data = seconds_in(data)
    elif data.dtype == pl.Time:
        data = data.dt.to_string("%H:%M:%S%.f")
    elif isinstance(data.dtype, pl.Datetime):
        data = data.dt.to_string("%Y-%m-%d %H:%M:%S%.f" + ("%:z" if data.dtype.time_zone else ""))
    return data.cast(pl.String).fill_null("")


def seconds_in(times: pl.Series) -> pl.Series:
    """Returns typed times as seconds: since 1970 for dates, and since midnight for times of day."""
    if times.dtype == pl.Date:
        times = times.cast(pl.Datetime("ms"))
    per_second = {"ms": 10**3, "us": 10**6, "ns": 10**9}[getattr(times.dtype, "time_unit", "ns")]
    ticks = times.to_physical()
    return ticks // per_second + ticks % per_second / per_second


def batches_of(cells: pl.Series) -> Iterator[pl.Series]:
    """Yields the cells a part at a time, which needs little memory."""
    return (cells.slice(start, _BATCH) for start in range(0, len(cells), _BATCH))


def taken(values: NDArray[Any], chosen: Rows) -> NDArray[Any]:
    """Returns `values[chosen]`, with no copy if all are chosen in order. No row is chosen twice."""
    return (
        values
        if len(chosen) == len(values) and np.all(chosen[1:] > chosen[:-1])
        else values[chosen]
    )


def tidied(cells: pl.Series) -> pl.Series:
    """`spelling.tidy`, for a column."""
    cells = cells.fill_null("")
    if cells.str.len_bytes().sum() != cells.str.len_chars().sum():
        cells = cells.str.normalize("NFKC").str.replace_many({"−": "-", "\u200b": ""})
    return cells.str.strip_chars()


def shapes(cells: pl.Series) -> pl.Series:
    """Each cell with all its digits the same. A column has few shapes, and each is read one way."""
    parts = []
    for batch in batches_of(cells):
        joined = batch.str.join("\0").item().translate(NINES) + "\0"
        first = joined[: joined.index("\0")]
        if joined == (first + "\0") * len(batch):
            parts.append(pl.repeat(first, len(batch), eager=True))
        else:
            parts.append(pl.Series([joined[:-1]]).str.split("\0")[0])
    return pl.concat([part.alias("") for part in parts])


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    delimiter: str = ""
    period: float | None = None  # if the file states it
    unread: Mapping[str, str] = field(default_factory=dict)  # why these names are no columns
    is_log: bool = False  # a row without the sensor's field is then no sample
    unnamed: str = "The file has no header"  # why, if the columns have no names

    @staticmethod
    def of(named: Mapping[str, pl.Series], lines: Rows, counted_in: str = "line") -> "Table":
        """Numbers and times keep their types, and structures give columns with dotted names."""
        columns, unread, waiting = list[Column](), {}, list(named.items())[::-1]
        while waiting:
            check_columns(len(columns) + len(waiting))
            name, data = waiting.pop()
            if data.dtype == pl.Struct:
                waiting += [(f"{name}.{part.name}", part) for part in data.struct.unnest()][::-1]
            elif (cells := _readable(data)) is None:
                kind = "lists" if data.dtype.is_nested() else "binary data or objects"
                unread[name] = f"holds {kind}, where a row needs one value"
            else:
                columns.append(Column(len(columns) + 1, (tidy(name),), cells, lines, counted_in))
        table = Table(columns, unread=unread)
        if not (columns and len(lines)):
            raise FileError("the file is empty" if columns or not unread else table.why_unread())
        return table

    def why_unread(self, wanted: str | None = None) -> str:
        """Says why a name, or else any name, is no column. It is empty if there is none such."""
        names = [name for name in self.unread if wanted is None or letters(name) == letters(wanted)]
        return "; ".join(f"{quote(name)} {self.unread[name]}" for name in names[:3])

    def rows(self, chosen: Rows) -> "Table":
        return replace(self, columns=[column.rows(chosen) for column in self.columns])

    def find(self, wanted: str) -> Column | None:
        """By exact name, by number, or by a name that differs in case, spacing or unit."""
        wanted = tidy(wanted)
        tests: list[Callable[[Column], bool]] = [
            lambda column: column.name == wanted,
            lambda column: str(column.number) == wanted,
            lambda column: column.name.casefold() == wanted.casefold(),
            lambda column: letters(wanted) in map(letters, column.headings),
            lambda column: letters(wanted) in map(bare_name, column.headings),
            lambda column: letters(wanted) == letters(column.name.rpartition(".")[2]),
        ]
        for test in tests if letters(wanted) else tests[:1]:  # no letters would match any column
            found = [column for column in self.columns if test(column)]
            if len(found) > 1:
                raise FileError(
                    f"{quote(wanted)} could be {_list(found)}. Choose the column by its number."
                )
            if found:
                return found[0]
        return None

    def require(self, wanted: str, flag: str) -> Column:
        if column := self.find(wanted):
            return column
        if cause := self.why_unread(wanted):
            raise FileError(f"{flag}: {cause}. {self.describe()}")
        names = {column.name.casefold(): column.name for column in self.columns}
        folded = wanted.casefold()
        close = [name for name in names if folded in name] or get_close_matches(folded, names, 1)
        hint = f" Did you mean {quote(names[close[0]])}?" if close else ""
        raise FileError(f"{flag}: there is no column {quote(wanted)}.{hint} {self.describe()}")

    def describe(self) -> str:
        if any(column.headings for column in self.columns):
            return f"The columns are {_list(self.columns)}."
        first = ", ".join(f"{c.number} ({quote(c.cell(0))})" for c in self.columns[:40])
        return f"{self.unnamed}, so the columns go by number: {first}."


def _readable(data: pl.Series) -> pl.Series | None:
    if data.dtype.is_numeric() or data.dtype.is_temporal():
        return data
    if data.dtype.is_nested() or data.dtype in (pl.Binary, pl.Object):
        return None
    try:
        return tidied(data.cast(pl.String))
    except pl.exceptions.PolarsError:  # another library's own type
        return None


def letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", name).casefold()


def bare_name(name: str) -> str:
    """The letters of a name, less a unit in brackets."""
    return letters(re.sub(r"\(.*?\)|\[.*?\]", "", name))


def _list(columns: Sequence[Column]) -> str:
    named = [f"{column.number} {quote(column.name)}" for column in columns if column.headings]
    return ", ".join(named[:40]) + (", ..." if len(named) > 40 else "")
