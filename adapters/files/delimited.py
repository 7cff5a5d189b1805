"""Delimited text as rows of cells: its delimiter, its quotes and its comments."""

import math
import re
from dataclasses import replace

import numpy as np
import polars as pl

from .grid import Grid, Row, Shape, spread
from .layout import LONGEST_TITLE, Head, Layout, find_layout, header_rows
from .options import FileError, Note, count, quote
from .source import check_columns, check_rows
from .spelling import CLOCK, NINES, is_blank, is_date, is_value, tidy

_SPACES = " "
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": _SPACES}
_COMMENT, _SHEET_ERROR = r"^\s*(?:#|%|//)", r"^\s*#(?:[A-Z/0]+[!?]|N/A|NV)"
_MARKUP = r'(?i)^\s*(?:```\w*|"?sep=.?"?|[-=|+: ]{4,})\s*$'
_QUOTED = r'"(?:[^"]|"")*"'
_SPACED_FIELD = r'"[^"]*"|\S+(?: [AP]M\b| [(\[][^)\]]*[)\]])?'
_LONGEST_CELL = 1000  # lines
_LONGEST_LINE = 500  # characters of a line that show its delimiter
_MOST_SERIES, _SHORTEST_SERIES = 8, 100  # rows, and fields, in a file that has a series on each row


def lines_of(data: bytes) -> pl.Series:
    if data[:1] in (b"", b"\n"):  # polars would skip blank lines at the start
        data = b" " + data
    frame = pl.read_csv(data, has_header=False, separator="\0", quote_char=None, infer_schema=False)
    return frame.to_series().fill_null("")


def read_lines(lines: pl.Series, delimiter: str | None, note: Note) -> Layout:
    top = lines.head(LONGEST_TITLE)
    places = _not_by_a_digit(lines)
    odd = lines.gather(places)
    comments = odd.str.contains(_COMMENT) & ~odd.str.contains(_SHEET_ERROR)
    if (asides := comments | odd.str.contains(_MARKUP)).any():
        lines = lines.clone().scatter(places.filter(asides), "")
    if delimiter is None:
        filled = (lines != "").arg_true()
        sample = lines.gather(filled.gather(spread(len(filled))))
        delimiter = _find_delimiter(sample.str.head(_LONGEST_LINE))
    grid = _split(lines, delimiter := _check_delimiter(delimiter))
    if 0 < len(grid.lines) <= _MOST_SERIES and grid.widths.min() >= _SHORTEST_SERIES:
        return _read_sideways(grid, delimiter, note)
    head = Head.of(grid)
    header = header_rows(head.above, head.shape) or _commented_header(top, head, delimiter)
    if delimiter == _SPACES and head.above:
        header, spaced = _spaced_header(lines, head, grid)
        head, grid = (head if spaced is grid else Head.of(spaced)), spaced
    return find_layout(grid, head, delimiter, note, header)


def _read_sideways(grid: Grid, delimiter: str, note: Note) -> Layout:
    """Reads a few long rows as columns, since MATLAB and numpy save row vectors that way."""
    if np.ptp(grid.widths):
        check_columns(int(grid.widths.max()))
        raise FileError(
            f"the file's few rows have from {grid.widths.min():,} to {grid.widths.max():,} "
            "fields. If each is a series, give them all one length."
        )
    check_rows(int(grid.widths[0]), "samples")
    note(f"The file has only {count(len(grid.lines), 'long row')}, so each was read as a column.")
    turned = Grid.of(pl.concat_list(list(grid.cells)).pipe(pl.select).to_series())
    return find_layout(turned, Head.of(turned), delimiter, note)


def _not_by_a_digit(lines: pl.Series) -> pl.Series:
    """Only a line that starts otherwise can be empty, or an aside. This is far quicker to see."""
    return ((lines < "0") | (lines >= ":")).arg_true()


def _check_delimiter(given: str) -> str:
    delimiter = _DELIMITER_NAMES.get(given.lower(), given)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise FileError(f"--delimiter takes one character, 'tab' or 'space', not {quote(given)}")
    return delimiter


def _split(lines: pl.Series, delimiter: str) -> Grid:
    mark = pl.escape_regex(delimiter)
    # In a file of one column, `""` is how a missing sample is written.
    odd = lines.gather(places := _not_by_a_digit(lines))
    empty = ~odd.str.contains(rf'[^\s"{mark}]') & (odd != '""')
    filled = pl.repeat(True, len(lines), eager=True).scatter(places.filter(empty), False)
    if delimiter == _SPACES:
        return Grid.of(_unquoted(lines.str.extract_all(_SPACED_FIELD)), filled)
    if delimiter.isascii() and not lines.str.contains('"', literal=True).any():
        return Grid.of(lines, filled, delimiter)
    lines = _with_whole_cells(lines, mark)
    cells = (delimiter + lines).str.extract_all(rf"{mark}(?: *{_QUOTED})?[^{mark}]*")
    return Grid.of(_unquoted(cells.list.eval(pl.element().str.slice(1))), filled & (lines != ""))


def _unquoted(cells: pl.Series) -> pl.Series:
    cell = pl.element().str.strip_chars()
    inside = cell.str.strip_prefix('"').str.strip_suffix('"').str.replace_all('""', '"')
    return cells.list.eval(pl.when(cell.str.starts_with('"')).then(inside).otherwise(cell))


def _with_whole_cells(lines: pl.Series, mark: str) -> pl.Series:
    """A quoted cell may span lines. It moves to its first, and leaves the others blank."""
    whole = rf'(?: *{_QUOTED}(?:[^"{mark}][^{mark}]*)?| *(?:[^ "{mark}][^{mark}]*)?)'
    opens = rf'^(?:{whole}{mark})* *"(?:[^"]|"")*$'
    moved: dict[int, str] = {}
    for first in lines.str.contains(opens).arg_true():
        if first in moved:
            continue
        text = lines[first]
        for place in range(first + 1, min(first + _LONGEST_CELL, len(lines))):
            text, moved[place] = f"{text}\n{lines[place]}", ""
            if text.count('"') % 2 == 0 or is_value(re.split(r"[,;\t|]", lines[place])[0]):
                break
        if text.count('"') % 2:
            raise FileError(f"line {first + 1} opens a quote that is not closed. Mend it.")
        moved[first] = text
    return (
        lines.clone().scatter(sorted(moved), [moved[k] for k in sorted(moved)]) if moved else lines
    )


def _find_delimiter(lines: pl.Series) -> str:
    """Returns the one that leaves the most digits in cells that read as numbers or dates."""

    def score(delimiter: str) -> int:
        if not lines.str.contains(
            "\\s" if delimiter == _SPACES else pl.escape_regex(delimiter)
        ).any():
            return 0
        try:
            rows = _split(lines, delimiter).rows()
        except FileError:  # reported when the file is split in earnest
            rows = [Row(0, line.split(delimiter)) for line in lines]
        if Shape.of(rows).width < 2:
            return 0
        values = (cell for row in rows for cell in row.cells if is_value(cell))
        return "".join(values).translate(NINES).count("9")

    commas = score(",")
    for delimiter in "\t;|":  # these seldom occur by chance, unlike commas and spaces
        if score(delimiter) > commas / 2:
            return delimiter
    filled = [line.strip() for line in lines if line.strip()]
    if filled and "," not in filled[0] and not is_value(filled[0]):
        rest = filled[1:]
        if all(re.fullmatch(r"-?\d+(,\d+)?", line) or is_blank(line) for line in rest):
            return ";"  # one named column, perhaps with decimal commas
    return _SPACES if score(_SPACES) > 1.2 * commas else ","


def _commented_header(top: pl.Series, head: Head, delimiter: str) -> list[Row]:
    """numpy and gnuplot write the names as a comment."""
    # Any sentence has words enough, so where spaces delimit, their number must be right.
    most = head.shape.width if delimiter == _SPACES or head.shape.width == 1 else math.inf
    header: list[Row] = []
    for line in (head.first.line - 1, head.first.line - 2):  # names, perhaps above their units
        if not (0 < line <= len(top) and (comment := re.match(_COMMENT, top[line - 1]))):
            break
        text = top[line - 1][comment.end() :]
        rows = _split(pl.Series([text if text.count('"') % 2 == 0 else ""]), delimiter).rows()
        if not (rows and head.shape.width <= len(rows[0].cells) <= most):
            break
        header.insert(0, replace(rows[0], line=line))
    return header_rows(header, head.shape)


def _spaced_header(lines: pl.Series, head: Head, grid: Grid) -> tuple[list[Row], Grid]:
    """Where spaces delimit, they may also stand inside a name, or between a date and its time."""
    cells, above = head.first.cells, head.above[-1]
    text = lines[above.line - 1]
    dates = [
        k for k in range(len(cells) - 1) if is_date(cells[k]) and CLOCK.fullmatch(cells[k + 1])
    ]
    for names in (above.cells, re.split(r"\s{2,}", text.strip())):
        header = [Row(above.line, [tidy(name) for name in names])]
        if len(names) == head.shape.width:
            return header, grid
        if dates and len(names) == len(cells) - 1:
            each, place = pl.first().list, dates[0]
            stamp = pl.first().list.slice(place, 2).list.join(" ")
            joined = pl.concat_list(each.head(place), stamp, each.slice(place + 2))
            rows = grid.cells.to_frame().select(joined).to_series()
            return header, replace(grid, source=rows, widths=rows.list.len().to_numpy())
    return [], grid
