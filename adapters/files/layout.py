"""Finds the table in rows of cells: its header, and where its data starts and ends."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import polars as pl

from . import misfits
from .grid import Grid, Row, Shape, columns_of
from .options import FileError, Note, count, quote
from .source import check_columns
from .spelling import is_blank, is_stamp, is_value
from .table import Column, Lines, Table

LONGEST_TITLE = 5000  # lines
_LONGEST_HEADER, _LONGEST_FOOTER = 10, 10  # rows
_USUAL_HEADER = 3  # rows; one further up must be as wide as the table
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|average|mean|min|max):?", re.I)
_UNIT = re.compile(r"[(\[].*[)\]]|.{0,2}|.*[°%/].*|sec|min|ppm|kwh|degc|lux|units?|text", re.I)


@dataclass(frozen=True)
class Head:
    """The top of a grid: the rows above its data, and the first row of that."""

    above: list[Row]
    first: Row
    shape: Shape

    @classmethod
    def of(cls, grid: Grid) -> Self:
        if not len(grid.lines):
            raise FileError("the file is empty")
        check_columns(int(grid.widths.max()))
        shape = Shape.of(grid.sample())
        if not shape.value_places:
            raise FileError("the file has no rows of numbers")
        for length in (20, LONGEST_TITLE):
            rows = grid[:length].rows()
            # Serial numbers among the headings have no first value, and words below them.
            starts = (
                place
                for place, (row, below) in enumerate(pairwise([*rows, rows[-1]]))
                if shape.is_data(row)
                and (shape.values(row)[0] or not shape.is_words(below) or shape.is_data(below))
            )
            if (start := next(starts, length)) < length - 1:
                break
        start = start if start < len(rows) else 0
        if rows[start].cells == ["", *map(str, range(shape.width - 1))] and len(rows) > start + 1:
            start += 1  # how pandas heads columns that have no names
        while start and _is_damaged_data(rows[start - 1], shape):
            start -= 1
        return cls(rows[:start], rows[start], shape)


@dataclass(frozen=True)
class Layout:
    """A table that has been found but not yet split, so that the file's lines can go first."""

    header: list[Row]
    rows: list[bytes] | pl.Series
    lines: Lines
    widths: Lines
    width: int
    delimiter: str
    unnamed: str

    def table(self, note: Note, counted_in: str = "line") -> Table:
        cells = columns_of(self.rows, self.width, self.delimiter)
        cells = misfits.without_shifted_cells(cells, self.lines, self.widths, note)
        columns = [
            Column(k + 1, _headings(self.header, k), each, self.lines, counted_in)
            for k, each in enumerate(cells)
        ]
        return Table(columns, self.delimiter, unnamed=self.unnamed)


def find_layout(
    grid: Grid, head: Head, delimiter: str, note: Note, header: list[Row] | None = None
) -> Layout:
    header = header_rows(head.above, head.shape) if header is None else header
    unnamed = "The file has no header" if header else _why_unnamed(head, delimiter)
    if title := [row for row in head.above if row.line not in {row.line for row in header}]:
        text = quote(delimiter.join(title[0].cells).strip(delimiter))
        note(f"Skipped {count(len(title), 'line')} above the table, from {text}.")
    body = _without_footer(grid[len(head.above) :], head, note)
    if head.shape.width == 1 and (blank := int(np.ptp(body.lines)) + 1 - len(body.lines)):
        note(f"Skipped {count(blank, 'blank line')} among the values. Write NaN for a missing one.")
    body = misfits.without_asides(body, head.shape, header, note)
    if not len(body.lines):
        raise FileError("the file has no rows of numbers")
    width = max([body.usual_width, *(row.filled for row in header)])
    misfits.check_long_rows(body, width, delimiter)
    return Layout(header, body.packed(), body.lines, body.widths, width, delimiter, unnamed)


def _headings(header: Sequence[Row], place: int) -> tuple[str, ...]:
    return tuple(name for row in header for name in row.cells[place : place + 1] if name)


def _why_unnamed(head: Head, delimiter: str) -> str:
    """Says why no row is the header. It refuses rows that decimal commas have made too wide."""
    row, width = head.above[-1] if head.above else None, head.shape.width
    if row is None or not 1 < row.filled < width or any(map(is_value, row.cells)):
        return "The file has no header"
    cause = f"line {row.line} has {row.filled} names, but the rows have {width} fields"
    numbers = [cell for cell in head.shape.values(head.first) if not is_stamp(cell)]
    could_split = min(row.filled, len(numbers) // 2) >= width - row.filled
    if delimiter == "," and could_split and not any("." in cell for cell in numbers):
        raise FileError(
            f"{cause}, as decimal commas without quotes would give. Export the file with "
            "decimal points or semicolons, or give every column a name."
        )
    return cause.capitalize()


def _is_damaged_data(row: Row, shape: Shape) -> bool:
    return len(row.cells) >= shape.value_places[-1] + 1 and not shape.is_words(row)


def header_rows(above: Sequence[Row], shape: Shape) -> list[Row]:
    """Returns the row of names, then any rows of units or groups beside it."""
    block: list[Row] = []
    for row in reversed(above[-_LONGEST_HEADER:]):
        if not shape.is_words(row) or (block and row.line != block[-1].line - 1):
            break
        # Two columns are as wide as a title's `name,value` lines.
        named = shape.width <= 2 and any(all(each.cells) for each in block)
        if len(block) >= _USUAL_HEADER and (named or len(row.cells) != shape.width):
            break
        block.append(row)
    block = [row for row in block if len(row.cells) > shape.value_places[-1]]

    def merit(row: Row) -> tuple[int, float]:
        names = set(row.cells) - {""}
        unlikely = sum(bool(_UNIT.fullmatch(name)) or is_value(name) for name in names)
        return len(names), -unlikely / len(names or "-")

    block.sort(key=merit, reverse=True)
    if not block or (merit(block[0])[0] <= 1 and shape.width > 2):
        return []
    # A title that a spreadsheet padded with delimiters fills one cell only, and comes first.
    return [row for row in block if merit(row)[0] > 1 or row.line >= block[0].line]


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
