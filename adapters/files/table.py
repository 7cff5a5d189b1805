"""A file's cells as text, by column, and how a user names a column."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

from .options import FileError, quote
from .spelling import is_blank, tidy


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1
    headings: tuple[str, ...]  # its name, then what other header rows say: a unit, a group
    cells: Sequence[str]
    lines: Sequence[int]  # where each cell stands in the file

    @property
    def name(self) -> str:
        return self.headings[0] if self.headings else f"column {self.number}"

    def __str__(self) -> str:
        return f"column {quote(self.name)}" if self.headings else self.name

    def cite(self, row: int) -> str:
        return f"line {self.lines[row]}: {quote(self.cells[row])} in {self}"

    def sample(self) -> list[str]:
        """Some hundreds of its values, from all along the file."""
        filled = [cell for cell in self.cells if cell]
        return [cell for cell in filled[:: len(filled) // 200 + 1] if not is_blank(cell)]

    def mostly(self, looks_like: Callable[[str], object]) -> bool:
        sample = self.sample()
        return sum(bool(looks_like(cell)) for cell in sample) > len(sample) / 2


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    delimiter: str = ""

    def rows(self, chosen: Sequence[int]) -> "Table":
        lines = [self.columns[0].lines[row] for row in chosen]
        columns = [
            replace(column, cells=[column.cells[row] for row in chosen], lines=lines)
            for column in self.columns
        ]
        return replace(self, columns=columns)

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
