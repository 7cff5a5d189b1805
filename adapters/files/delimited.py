"""Delimited text as a table: find the delimiter, the header and where the data starts and ends."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from .options import FileError, count, quote
from .spelling import CLOCK, is_blank, is_date, is_stamp, is_value, tidy
from .table import Column, Table

_SPACES = " "
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": _SPACES}
_SAMPLE_ROWS = 400
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|NV)|%|//)")
_MARKUP = re.compile(r'\s*(?:```\w*|"?sep=.?"?|[-=|+: ]{4,})\s*$', re.IGNORECASE)
_SPACED_FIELD = re.compile(r'"([^"]*)"|(\S+(?: [AP]M\b| [(\[][^)\]]*[)\]])?)')
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|average|mean|min|max):?", re.I)
_UNIT = re.compile(r"[(\[].*[)\]]|.{0,2}|.*[°%/].*|sec|min|ppm|kwh|degc|lux|units?|text", re.I)


@dataclass(frozen=True, slots=True)
class _Row:
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """Its width without the empty cells at its end."""
        return max((place for place, cell in enumerate(self.cells, 1) if cell), default=0)


@dataclass(frozen=True)
class _Shape:
    """What the rows of data look like, learned from rows well below any title."""

    width: int
    value_places: list[int]

    @classmethod
    def of(cls, rows: Sequence[_Row]) -> "_Shape":
        body = [row for row in rows[:_SAMPLE_ROWS] if any(map(is_value, row.cells))]
        body = body[len(body) // 3 :]
        if not body:
            return cls(0, [])
        width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        columns = zip(*(row.cells for row in body if len(row.cells) == width), strict=True)
        filled = [[cell for cell in column if not is_blank(cell)] for column in columns]
        places = [p for p, cells in enumerate(filled) if sum(map(is_value, cells)) > len(cells) / 2]
        return cls(width, places)

    def values(self, row: _Row) -> list[str]:
        return [row.cells[place] for place in self.value_places if place < len(row.cells)]

    def is_data(self, row: _Row) -> bool:
        cells = self.values(row)
        return (
            len(cells) == len(self.value_places)
            and all(is_value(cell) or is_blank(cell) for cell in cells)
            and any(cells)
        )

    def is_words(self, row: _Row) -> bool:
        """Words, or no value at all, where the data has its first value and most of the others."""
        cells = self.values(row)
        return not cells or (not is_value(cells[0]) and sum(map(is_value, cells)) < len(cells) / 2)


def read_delimited(
    lines: Sequence[str], delimiter: str | None, note: Callable[[str], None]
) -> Table:
    delimiter = _find_delimiter(lines) if delimiter is None else _check_delimiter(delimiter)
    rows = list(_split(lines, delimiter))
    shape = _Shape.of(rows)
    if not shape.value_places:
        raise FileError("the file has no rows of numbers" if rows else "the file is empty")
    start = next((place for place, row in enumerate(rows) if shape.is_data(row)), 0)
    while start and _is_damaged_data(rows[start - 1], shape):
        start -= 1
    above, body = rows[:start], rows[start:]

    header = _header_rows(above, shape) or _commented_header(lines, body[0], delimiter, shape)
    if delimiter == _SPACES and above:
        header, body = _spaced_header(lines, above[-1].line, body, shape)
    if title := [row for row in above if row.line not in {row.line for row in header}]:
        text = quote(lines[title[0].line - 1].strip())
        note(f"Skipped {count(len(title), 'line')} above the table, from {text}.")
    body = _without_footer(_without_repeated_header(body, header, note), shape, note)
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    width = max([usual, *(row.filled for row in header)])
    _square(body, width, delimiter, note)

    numbers = [row.line for row in body]
    if width == 1 and (skipped := numbers[-1] - numbers[0] + 1 - len(numbers)):
        note(f"Skipped {count(skipped, 'blank line')} among the values; NaN marks a missing one.")
    columns = [
        Column(
            place + 1,
            tuple(row.cells[place] for row in header if any(row.cells[place : place + 1])),
            [row.cells[place] for row in body],
            numbers,
        )
        for place in range(width)
    ]
    return Table(columns, delimiter)


def _check_delimiter(given: str) -> str:
    delimiter = _DELIMITER_NAMES.get(given.lower(), given)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise FileError(f"--delimiter takes one character, 'tab' or 'space', not {quote(given)}")
    return delimiter


def _split(lines: Sequence[str], delimiter: str) -> Iterator[_Row]:
    """The rows that hold anything. A quoted cell may span lines."""
    kept = ("" if _COMMENT.match(line) or _MARKUP.match(line) else line for line in lines)
    if delimiter == _SPACES:
        for number, line in enumerate(kept, 1):
            if cells := [tidy(a or b) for a, b in _SPACED_FIELD.findall(line)]:
                yield _Row(number, cells)
        return
    reader = csv.reader(kept, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for raw in reader:
            cells = [tidy(cell) for cell in raw]
            if reader.line_num > number and _swallows_rows(lines, number, reader.line_num):
                raise csv.Error
            # In a file of one column, `""` is how a missing sample is written.
            if any(cells) or lines[number - 1] == '""':
                yield _Row(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        raise FileError(f"line {number} opens a quote that is not closed. Mend it.") from None


def _swallows_rows(lines: Sequence[str], first: int, last: int) -> bool:
    inside = lines[first : last - 1]
    unbalanced = sum(line.count('"') for line in lines[first - 1 : last]) % 2 == 1
    return unbalanced or any(is_value(re.split(r"[,;\t|]", line)[0]) for line in inside)


def _find_delimiter(lines: Sequence[str]) -> str:
    """The one that leaves the most digits in cells that read as numbers or dates."""

    def score(delimiter: str) -> int:
        rows: list[_Row] = []
        try:
            rows.extend(islice(_split(lines, delimiter), _SAMPLE_ROWS))
        except FileError:  # reported when the file is split in earnest
            rows = [_Row(0, line.split(delimiter)) for line in lines[:_SAMPLE_ROWS]]
        if _Shape.of(rows).width < 2:
            return 0
        values = (cell for row in rows for cell in row.cells if is_value(cell))
        return sum(character.isdigit() for cell in values for character in cell)

    commas = score(",")
    for delimiter in "\t;|":  # these seldom occur by chance, unlike commas and spaces
        if score(delimiter) > commas / 2:
            return delimiter
    filled = [line.strip() for line in lines[:_SAMPLE_ROWS] if line.strip()]
    if filled and "," not in filled[0] and not is_value(filled[0]):
        rest = filled[1:]
        if all(re.fullmatch(r"-?\d+(,\d+)?", line) or is_blank(line) for line in rest):
            return ";"  # one named column, perhaps with decimal commas
    return _SPACES if score(_SPACES) > 1.2 * commas else ","


def _is_damaged_data(row: _Row, shape: _Shape) -> bool:
    return len(row.cells) >= shape.value_places[-1] + 1 and not shape.is_words(row)


def _header_rows(above: Sequence[_Row], shape: _Shape) -> list[_Row]:
    """The row of names, then any rows of units or groups beside it."""
    block: list[_Row] = []
    for row in reversed(above[-3:]):
        if not shape.is_words(row) or (block and row.line != block[-1].line - 1):
            break
        block.append(row)
    block = [row for row in block if len(row.cells) > shape.value_places[-1]]

    def merit(row: _Row) -> tuple[int, float]:
        names = set(row.cells) - {""}
        return len(names), -sum(bool(_UNIT.fullmatch(name)) for name in names) / len(names or "-")

    block.sort(key=merit, reverse=True)
    # A title that a spreadsheet padded with delimiters fills one cell only.
    return [row for row in block if merit(row)[0] > 1 or (row is block[0] and shape.width <= 2)]


def _commented_header(
    lines: Sequence[str], first: _Row, delimiter: str, shape: _Shape
) -> list[_Row]:
    """numpy and gnuplot write the names as a comment."""
    if first.line < 2 or not (comment := _COMMENT.match(lines[first.line - 2])):
        return []
    rows = _split([lines[first.line - 2][comment.end() :]], delimiter)
    return [
        _Row(first.line - 1, row.cells)
        for row in rows
        if len(row.cells) == shape.width and shape.is_words(row)
    ]


def _spaced_header(
    lines: Sequence[str], line: int, body: list[_Row], shape: _Shape
) -> tuple[list[_Row], list[_Row]]:
    """Where spaces delimit, they may also stand inside a name, or between a date and its time."""
    text = lines[line - 1].strip()
    for names in (next(_split([text], _SPACES)).cells, re.split(r"\s{2,}", text)):
        header = [_Row(line, [tidy(name) for name in names])]
        if len(names) == shape.width:
            return header, body
        if len(names) == len(_join_stamp(body[0]).cells):
            return header, [_join_stamp(row) for row in body]
    return [], body


def _join_stamp(row: _Row) -> _Row:
    cells = row.cells
    for place in range(len(cells) - 1):
        if is_date(cells[place]) and CLOCK.fullmatch(cells[place + 1]):
            stamp = " ".join(cells[place : place + 2])
            return _Row(row.line, [*cells[:place], stamp, *cells[place + 2 :]])
    return row


def _without_repeated_header(
    body: list[_Row], header: Sequence[_Row], note: Callable[[str], None]
) -> list[_Row]:
    headings = [row.cells for row in header]
    if repeats := [row.line for row in body if row.cells in headings]:
        note(f"Skipped {count(len(repeats), 'repeat')} of the header, from line {repeats[0]}.")
    return [row for row in body if row.cells not in headings]


def _without_footer(body: list[_Row], shape: _Shape, note: Callable[[str], None]) -> list[_Row]:
    def is_footer(row: _Row) -> bool:
        first = next((cell for cell in row.cells if cell), "")
        if _SUMMARY.fullmatch(first):
            return not any(map(is_stamp, row.cells)) and first not in body[0].cells
        return not is_blank(first) and not any(map(is_value, row.cells)) and shape.width > 1

    end = len(body)
    while end > max(1, len(body) - 10) and is_footer(body[end - 1]):
        end -= 1
    if footer := body[end:]:
        text = quote(" ".join(footer[0].cells).strip())
        lines = count(len(footer), "line")
        note(f"Skipped {lines} below the table, from line {footer[0].line}: {text}.")
    return body[:end]


def _square(body: list[_Row], width: int, delimiter: str, note: Callable[[str], None]) -> None:
    """Pad short rows in place, and refuse a row whose cells cannot be told apart."""
    short = []
    for row in body:
        if len(row.cells) == width:
            continue
        # With spaces, nothing shows which cell is the absent one, unless the file was cut off.
        unplaced = delimiter == _SPACES and row is not body[-1]
        if row.filled > width or unplaced:
            raise FileError(
                f"line {row.line} has {count(len(row.cells), 'field')} where the table has "
                f"{width}. Mend the line, or pass --delimiter if it is not {delimiter!r}."
            )
        if len(row.cells) < width:
            short.append(row.line)
            row.cells.extend([""] * (width - len(row.cells)))
    if short:
        note(
            f"{count(len(short), 'row')} had fewer than {width} fields, from line {short[0]}; "
            "the absent ones at the end count as empty."
        )
