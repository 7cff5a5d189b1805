"""A file's bytes, unpacked. What is too large is refused before it is held in memory."""

import gzip
import io
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from .options import FileError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 2000
MAX_BYTES = 2**30
CHUNK = 2**22  # bytes
WORKBOOK_STARTS, PARQUET_START = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), b"PAR1"


def load(path: Path | None) -> bytes:
    """None is standard input. A regular file is measured before it is read."""
    if path is None or not path.is_file():
        with sys.stdin.buffer if path is None else path.open("rb") as stream:
            return unpacked(b"".join(_within_limits(stream.read)))
    check_size(path.stat().st_size)
    return unpacked(path.read_bytes())


def unpacked(data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        if not data.startswith((*WORKBOOK_STARTS, PARQUET_START, b"MATLAB ")):
            check_rows(_line_ends(data) - 1)
        return data
    try:
        for _ in _within_limits(gzip.GzipFile(fileobj=io.BytesIO(data)).read):
            pass
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"the gzip archive is damaged: {error}") from None


def _within_limits(read: Callable[[int], bytes]) -> Iterator[bytes]:
    size = rows = 0
    while chunk := read(CHUNK):
        size, rows = size + len(chunk), rows + _line_ends(chunk)
        check_size(size)
        check_rows(rows - 1)
        yield chunk


def _line_ends(data: bytes) -> int:
    return data.count(b"\n") or data.count(b"\r")


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise FileError(f"unpacked, the file is over the limit of {MAX_BYTES >> 30} GiB. Split it.")


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise FileError(
            f"the file has {columns:,} columns, over the limit of {MAX_COLUMNS:,}. "
            "Save only those that you need, with a row for each sample."
        )


def check_rows(rows: int, what: str = "rows") -> None:
    if rows > MAX_ROWS:
        raise FileError(f"the file is over the limit of {MAX_ROWS:,} {what}. Split it.")
