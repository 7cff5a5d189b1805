"""A file's cells as text, by column, and how a user names a column."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .options import FileError, quote
from .spelling import BLANKS, is_blank, tidy

Rows = NDArray[np.intp]
_SAMPLE, _BATCH = 200, 100_000  # cells
_NINES = str.maketrans("012345678", "9" * 9)


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1
    headings: tuple[str, ...]  # its name, then what other header rows say: a unit, a group
    cells: pl.Series  # text, with no null
    lines: Rows  # where each cell stands in the file
    counted_in: str = "line"

    @property
    def name(self) -> str:
        return self.headings[0] if self.headings else f"column {self.number}"

    def __str__(self) -> str:
        return f"column {quote(self.name)}" if self.headings else self.name

    def cite(self, row: int | np.intp) -> str:
        return f"{self.counted_in} {self.lines[row]}: {quote(self.cells[int(row)])} in {self}"

    def rows(self, chosen: Rows) -> "Column":
        if (lines := taken(self.lines, chosen)) is self.lines:
            return self
        return replace(self, cells=self.cells.gather(chosen), lines=lines)

    @cached_property
    def sample(self) -> list[str]:
        """Some hundreds of its values, from all along the file."""
        filled = self.cells.filter(self.cells != "")
        return [
            cell for cell in filled.gather_every(len(filled) // _SAMPLE + 1) if not is_blank(cell)
        ]

    def mostly(self, looks_like: Callable[[str], object]) -> bool:
        return sum(bool(looks_like(cell)) for cell in self.sample) > len(self.sample) / 2

    def blanks(self, missing: Iterable[str] = ()) -> pl.Series:
        return self.cells.str.to_lowercase().is_in([*BLANKS, *(text.lower() for text in missing)])


def batches_of(cells: pl.Series) -> Iterator[pl.Series]:
    """Work on a part at a time needs little memory."""
    return (cells.slice(start, _BATCH) for start in range(0, len(cells), _BATCH))


def taken(values: NDArray[Any], chosen: Rows) -> NDArray[Any]:
    """With no copy, if all are chosen in order. `chosen` has no repeats."""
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
        joined = batch.str.join("\0").item().translate(_NINES) + "\0"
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

    @staticmethod
    def of(named: dict[str, pl.Series], lines: Rows, counted_in: str = "line") -> "Table":
        pairs = enumerate(named.items(), 1)
        return Table(
            [
                Column(k, (tidy(name),), tidied(cells), lines, counted_in)
                for k, (name, cells) in pairs
            ]
        )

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
        names = {column.name.casefold(): column.name for column in self.columns}
        folded = wanted.casefold()
        close = [name for name in names if folded in name] or get_close_matches(folded, names, 1)
        hint = f" Did you mean {quote(names[close[0]])}?" if close else ""
        raise FileError(f"{flag}: there is no column {quote(wanted)}.{hint} {self.describe()}")

    def describe(self) -> str:
        if any(column.headings for column in self.columns):
            return f"The columns are {_list(self.columns)}."
        first = ", ".join(f"{c.number} ({quote(c.cells[0])})" for c in self.columns[:40])
        return f"The file has no header, so its columns go by number: {first}."


def letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", name).casefold()


def bare_name(name: str) -> str:
    """The letters of a name, less a unit in brackets."""
    return letters(re.sub(r"\(.*?\)|\[.*?\]", "", name))


def _list(columns: Sequence[Column]) -> str:
    named = [f"{column.number} {quote(column.name)}" for column in columns if column.headings]
    return ", ".join(named[:40]) + (", ..." if len(named) > 40 else "")
