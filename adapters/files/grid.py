"""Rows of cells before they are known to be a table, and what its rows of data look like."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .spelling import is_blank, is_stamp, is_value, tidy
from .table import Lines, Rows, batches_of, tidied

_SAMPLE_ROWS, _SAMPLE_CELLS = 400, 40_000  # at most, to judge a file's layout by
_SAMPLE_PLACES = 8  # along the file


def spread(length: int, width: int = 1) -> Rows:
    """Returns the rows to judge a file by: a few stretches, from its start to its end."""
    size = min(_SAMPLE_ROWS, max(_SAMPLE_CELLS // width, 2 * _SAMPLE_PLACES)) // _SAMPLE_PLACES
    if length <= size * _SAMPLE_PLACES:
        return np.arange(length)
    starts = np.linspace(0, length - size, _SAMPLE_PLACES).astype(np.intp)
    return (starts[:, None] + np.arange(size)).ravel()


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
    """The usual width of the rows of data, and the places at which they hold numbers or times."""

    width: int
    value_places: list[int]
    stamped: bool = False  # the first of those places holds a date or a time

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Shape":
        body = [row for row in rows if any(map(is_value, row.cells))]
        body = body[len(body) // 3 :]  # well below any title
        if not body:
            return cls(0, [])
        width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        columns = zip(*(row.cells for row in body if len(row.cells) == width), strict=True)
        filled = [[cell for cell in column if not is_blank(cell)] for column in columns]
        places = [p for p, cells in enumerate(filled) if sum(map(is_value, cells)) > len(cells) / 2]
        return cls(width, places, bool(places) and is_stamp(filled[places[0]][-1]))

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
        """True if it has no value where the data has its first, and few where it has the others."""
        cells = self.values(row)
        few = sum(map(is_value, cells)) < len(cells) / 2 or _are_numbered(cells[1:])
        labelled = (
            self.stamped and bool(cells) and cells[0][:1].isalpha() and not is_blank(cells[0])
        )
        return not cells or (not is_value(cells[0]) and (few or labelled))


def _are_numbered(cells: list[str]) -> bool:
    """True for headings that are the numbers of channels, or years."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 6]
    rising = numbers == sorted(set(numbers)) and len(numbers) == sum(map(is_value, cells))
    return rising and (len(numbers) > 1 or numbers in ([0], [1]))


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything: lists of cells, or lines that a `delimiter` plainly splits."""

    source: pl.Series
    lines: Lines
    widths: Lines  # the number of cells in each row
    delimiter: str = ""

    @classmethod
    def of(cls, source: pl.Series, filled: pl.Series | None = None, delimiter: str = "") -> Self:
        filled = source.list.join("").str.strip_chars() != "" if filled is None else filled
        source = source.filter(filled)
        if delimiter:
            widths = source.str.count_matches(delimiter, literal=True) + 1
        else:
            widths = source.list.len()
        return cls(source, (filled.arg_true() + 1).to_numpy(), widths.to_numpy(), delimiter)

    def __getitem__(self, part: slice | Rows) -> "Grid":
        return Grid(self.source[part], self.lines[part], self.widths[part], self.delimiter)

    @property
    def cells(self) -> pl.Series:
        return self.source.str.split(self.delimiter) if self.delimiter else self.source

    def rows(self) -> list[Row]:
        pairs = zip(self.lines.tolist(), self.cells.to_list(), strict=True)
        return [Row(line, [tidy(cell) for cell in cells]) for line, cells in pairs]

    def sample(self) -> list[Row]:
        return self[spread(len(self.lines), int(self.widths.max(initial=1)))].rows()

    def texts(self) -> pl.Series:
        return self.source if self.delimiter else self.source.list.join("\t")

    def starts_with_text(self) -> NDArray[np.bool_]:
        first = self.source if self.delimiter else self.source.list.first()
        return np.asarray(((first < "0") | (first >= ":")).fill_null(False).to_numpy(), bool)

    @property
    def usual_width(self) -> int:
        return int(
            self.widths[0] if np.ptp(self.widths) == 0 else np.bincount(self.widths).argmax()
        )

    def packed(self) -> list[bytes] | pl.Series:
        """Returns the rows for `columns_of`. Plain lines become bytes, which take less memory."""
        if not self.delimiter:
            return self.source
        return [batch.str.join("\n").cast(pl.Binary).item() for batch in batches_of(self.source)]


def columns_of(rows: list[bytes] | pl.Series, width: int, delimiter: str) -> list[pl.Series]:
    """Splits packed rows into columns of tidy cells, and empties the list as it goes."""
    if isinstance(rows, pl.Series):
        return [tidied(rows.list.get(k, null_on_oob=True)) for k in range(width)]
    batches = [_parsed(rows.pop(0), width, delimiter) for _ in range(len(rows))]
    return [pl.concat(column) for column in zip(*batches, strict=True)]


def _parsed(lines: bytes, width: int, mark: str) -> list[pl.Series]:
    text = b"%b\n%b\n" % (mark.join(map(str, range(width))).encode(), lines)
    frame = pl.read_csv(
        text, separator=mark, quote_char=None, infer_schema=False, truncate_ragged_lines=True
    )
    # Padding is a space or a tab beside the end of a cell.
    codes = np.frombuffer(text, np.uint8)
    spaces = np.flatnonzero(((codes == ord(" ")) | (codes == ord("\t"))) & (codes != ord(mark)))
    beside = codes[np.append(spaces - 1, spaces + 1)]
    padded = np.any((beside == ord(mark)) | (beside == ord("\n")))
    return [
        tidied(cells) if padded or not text.isascii() else cells.fill_null("") for cells in frame
    ]
