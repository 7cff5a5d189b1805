"""Finds the table in rows of cells: its header, and where its data starts and ends."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .options import FileError, Note, count, quote
from .spelling import is_blank, is_stamp, is_value, tidy
from .table import Column, Rows, Table, batches_of, tidied

SAMPLE_ROWS = 400
_LONGEST_FOOTER = 10
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|average|mean|min|max):?", re.I)
_UNIT = re.compile(r"[(\[].*[)\]]|.{0,2}|.*[°%/].*|sec|min|ppm|kwh|degc|lux|units?|text", re.I)


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """Its width without the empty cells at its end."""
        return max((place for place, cell in enumerate(self.cells, 1) if cell), default=0)


@dataclass(frozen=True)
class Shape:
    """What the rows of data look like, learned from rows well below any title."""

    width: int
    value_places: list[int]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Shape":
        body = [row for row in rows[:SAMPLE_ROWS] if any(map(is_value, row.cells))]
        body = body[len(body) // 3 :]
        if not body:
            return cls(0, [])
        width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        columns = zip(*(row.cells for row in body if len(row.cells) == width), strict=True)
        filled = [[cell for cell in column if not is_blank(cell)] for column in columns]
        places = [p for p, cells in enumerate(filled) if sum(map(is_value, cells)) > len(cells) / 2]
        return cls(width, places)

    def values(self, row: Row) -> list[str]:
        return [row.cells[place] for place in self.value_places if place < len(row.cells)]

    def is_data(self, row: Row) -> bool:
        cells = self.values(row)
        return (
            len(cells) == len(self.value_places)
            and all(is_value(cell) or is_blank(cell) for cell in cells)
            and any(cells)
        )

    def is_words(self, row: Row) -> bool:
        """Words, or no value at all, where the data has its first value and most of the others."""
        cells = self.values(row)
        few = sum(map(is_value, cells)) < len(cells) / 2 or _are_numbered(cells[1:])
        return not cells or (not is_value(cells[0]) and few)


def _are_numbered(cells: list[str]) -> bool:
    """Channels, or years."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 6]
    rising = numbers == sorted(set(numbers)) and len(numbers) == sum(map(is_value, cells))
    return rising and (len(numbers) > 1 or numbers in ([0], [1]))


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything: lists of cells, or lines that a `delimiter` plainly splits."""

    source: pl.Series
    lines: Rows
    delimiter: str = ""

    @classmethod
    def of(cls, source: pl.Series, filled: pl.Series | None = None, delimiter: str = "") -> Self:
        filled = source.list.join("").str.strip_chars() != "" if filled is None else filled
        return cls(source.filter(filled), np.flatnonzero(filled.to_numpy()) + 1, delimiter)

    def __getitem__(self, part: slice | Rows) -> "Grid":
        return Grid(self.source[part], self.lines[part], self.delimiter)

    @property
    def cells(self) -> pl.Series:
        return self.source.str.split(self.delimiter) if self.delimiter else self.source

    def rows(self) -> list[Row]:
        pairs = zip(self.lines.tolist(), self.cells.to_list(), strict=True)
        return [Row(line, [tidy(cell) for cell in cells]) for line, cells in pairs]

    def widths(self) -> Rows:
        if self.delimiter:
            return (self.source.str.count_matches(self.delimiter, literal=True) + 1).to_numpy()
        return self.source.list.len().to_numpy()

    def columns(self, width: int) -> list[pl.Series]:
        if not self.delimiter:
            return [tidied(self.source.list.get(k, null_on_oob=True)) for k in range(width)]
        batches = (self._parsed(batch, width) for batch in batches_of(self.source))
        return [pl.concat(column) for column in zip(*batches, strict=True)]

    def _parsed(self, lines: pl.Series, width: int) -> list[pl.Series]:
        mark = self.delimiter
        text = mark.join(map(str, range(width))) + "\n" + lines.str.join("\n").item() + "\n"
        frame = pl.read_csv(
            text.encode(),
            separator=mark,
            quote_char=None,
            infer_schema=False,
            truncate_ragged_lines=True,
        )
        padding = [
            pair
            for space in " \t"
            if space != mark
            for end in (mark, "\n")
            for pair in (space + end, end + space)
        ]
        tidy_already = text.isascii() and not pl.Series([text]).str.contains_any(padding).item()
        return [cells.fill_null("") if tidy_already else tidied(cells) for cells in frame]


@dataclass(frozen=True)
class Head:
    """The top of a grid: the rows above its data, and the first row of that."""

    above: list[Row]
    first: Row
    shape: Shape

    @classmethod
    def of(cls, grid: Grid) -> Self:
        rows = grid[:SAMPLE_ROWS].rows()
        shape = Shape.of(rows)
        if not shape.value_places:
            raise FileError("the file has no rows of numbers" if rows else "the file is empty")
        # Serial numbers among the headings have no first value, and words below them.
        starts = (
            place
            for place, (row, below) in enumerate(pairwise([*rows, rows[-1]]))
            if shape.is_data(row)
            and (shape.values(row)[0] or not shape.is_words(below) or shape.is_data(below))
        )
        start = next(starts, 0)
        if rows[start].cells == ["", *map(str, range(shape.width - 1))] and len(rows) > start + 1:
            start += 1  # how pandas heads columns that have no names
        while start and _is_damaged_data(rows[start - 1], shape):
            start -= 1
        return cls(rows[:start], rows[start], shape)


def find_table(grid: Grid, delimiter: str, note: Note, header: list[Row] | None = None) -> Table:
    head = Head.of(grid)
    header = header_rows(head.above, head.shape) if header is None else header
    if title := [row for row in head.above if row.line not in {row.line for row in header}]:
        text = quote(delimiter.join(title[0].cells).strip(delimiter))
        note(f"Skipped {count(len(title), 'line')} above the table, from {text}.")
    body = _without_footer(grid[len(head.above) :], head, note)
    widths = body.widths()
    width = max([int(np.bincount(widths).argmax()), *(row.filled for row in header)])
    cells, lines = body.columns(width), body.lines
    repeats = _repeats_of(header, body, cells, note)
    _check_widths(body, np.where(repeats, width, widths), width, delimiter, note)
    columns = [
        Column(
            k + 1, tuple(row.cells[k] for row in header if any(row.cells[k : k + 1])), each, lines
        )
        for k, each in enumerate(cells)
    ]
    if width == 1 and (skipped := int(lines[-1] - lines[0]) + 1 - len(lines)):
        note(f"Skipped {count(skipped, 'blank line')} among the values; NaN marks a missing one.")
    table = Table(columns, delimiter)
    return table.rows(np.flatnonzero(~repeats)) if repeats.any() else table


def _is_damaged_data(row: Row, shape: Shape) -> bool:
    return len(row.cells) >= shape.value_places[-1] + 1 and not shape.is_words(row)


def header_rows(above: Sequence[Row], shape: Shape) -> list[Row]:
    """The row of names, then any rows of units or groups beside it."""
    block: list[Row] = []
    for row in reversed(above[-3:]):
        if not shape.is_words(row) or (block and row.line != block[-1].line - 1):
            break
        block.append(row)
    block = [row for row in block if len(row.cells) > shape.value_places[-1]]

    def merit(row: Row) -> tuple[int, float]:
        names = set(row.cells) - {""}
        return len(names), -sum(bool(_UNIT.fullmatch(name)) for name in names) / len(names or "-")

    block.sort(key=merit, reverse=True)
    # A title that a spreadsheet padded with delimiters fills one cell only.
    return [row for row in block if merit(row)[0] > 1 or (row is block[0] and shape.width <= 2)]


def _repeats_of(
    header: Sequence[Row], body: Grid, columns: list[pl.Series], note: Note
) -> NDArray[np.bool_]:
    headings, repeats = [row.cells for row in header], np.zeros(len(body.lines), bool)
    for cells in headings:
        place = next((place for place, cell in enumerate(cells) if cell), 0)
        alike = np.flatnonzero((columns[place] == cells[place]).to_numpy())
        repeats[alike] = [row.cells in headings for row in body[alike].rows()]
    if len(lines := body.lines[repeats]):
        note(f"Skipped {count(len(lines), 'repeat')} of the header, from line {lines[0]}.")
    return repeats


def _without_footer(body: Grid, head: Head, note: Note) -> Grid:
    def is_footer(row: Row) -> bool:
        first = next((cell for cell in row.cells if cell), "")
        if _SUMMARY.fullmatch(first):
            return not any(map(is_stamp, row.cells)) and first not in head.first.cells
        return not is_blank(first) and not any(map(is_value, row.cells)) and head.shape.width > 1

    last, footer = body[max(1, len(body.lines) - _LONGEST_FOOTER) :].rows(), list[Row]()
    while last and is_footer(last[-1]):
        footer.insert(0, last.pop())
    if footer:
        text = quote(" ".join(footer[0].cells).strip())
        lines = count(len(footer), "line")
        note(f"Skipped {lines} below the table, from line {footer[0].line}: {text}.")
    return body[: len(body.lines) - len(footer)]


def _check_widths(body: Grid, widths: Rows, width: int, delimiter: str, note: Note) -> None:
    """Refuse a row whose cells cannot be told apart."""
    wrong = widths > width
    beyond = body[np.flatnonzero(wrong)].cells.list.slice(width)
    wrong[wrong] = (beyond.list.join("").str.strip_chars() != "").to_numpy()
    # With spaces, nothing shows which cell is the absent one, unless the file was cut off.
    wrong[:-1] |= (widths != width)[:-1] & (delimiter == " ")
    if wrong.any():
        raise FileError(
            f"line {body.lines[wrong][0]} has {count(int(widths[wrong][0]), 'field')} "
            f"where the table has {width}. Mend the line, or pass --delimiter if it is not "
            f"{delimiter!r}."
        )
    if len(short := body.lines[widths < width]):
        note(
            f"{count(len(short), 'row')} had fewer than {width} fields, from line {short[0]}; "
            "the absent ones at the end count as empty."
        )
