"""A MATLAB file's vectors of one length, as a table. scipy reads it."""

import io
import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .options import FileError, Note, count, quote
from .source import CHUNK, check_columns, check_rows, check_size
from .table import Table, letters

_HEADER, _COMPRESSED = 128, 15  # bytes; and the type of an element
_PERIODS = {"ts", "dt", "tinterval", "sampletime", "samplingtime", "period"}
_RATES = {"fs", "samplerate", "samplingrate"}
_DEEPEST = 16  # structures within structures


def looks_like_matlab(data: bytes) -> bool:
    """Version 4 has no signature, but starts with five small integers."""
    if data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI"):
        return True
    for order, first_kind in (("<", 0), (">", 1000)):
        kind, _, _, imaginary, name = struct.unpack(f"{order}5I", data[:20].ljust(20, b"\xff"))
        if 0 <= kind - first_kind < 53 and imaginary < 2 and 0 < name < 256:
            return True
    return False


def read_matlab(data: bytes, y: str | None, note: Note) -> Table:
    """The table has the vectors that are as long as `y`, or else as the one with most like it."""
    vectors, scalars, unread = {}, {}, {}
    for name, array in _arrays(_loaded(data), "", 0):
        if array is None:
            unread[name] = (
                "is a MATLAB object, such as a table or a timeseries, so save its data as arrays"
            )
        elif array.dtype.kind == "c" or array.ndim > 2:
            unread[name] = "is complex, or has more than two dimensions"
        elif array.size == 1:
            scalars[name] = float(array.item())
        elif array.ndim == 1:
            vectors[name] = array
        else:  # time runs along the longer side
            check_columns(len(vectors) + min(array.shape))
            series = array if array.shape[0] < array.shape[1] else array.T
            vectors |= {f"{name}.{k}": each for k, each in enumerate(series, 1)}
    if not vectors:
        cause = Table([], unread=unread).why_unread()
        raise FileError("the MATLAB file has no vector of numbers" + (cause and f": {cause}"))
    length = _length(vectors, y or "")
    check_rows(length)
    others = [name for name, each in vectors.items() if len(each) != length]
    if others:
        note(
            f"Read the vectors of {length:,} values, and left out {len(others):,} of other "
            f"lengths, such as {quote(others[0])}."
        )
    for name in others:
        unread[name] = f"has {count(len(vectors.pop(name)), 'value')}, and the others {length:,}"
    named = {name: pl.Series(each.astype(np.float64)) for name, each in vectors.items()}
    table = Table.of(named, np.arange(1, length + 1), "row")
    stems, _, numbers = zip(*(name.rpartition(".") for name in vectors), strict=True)
    if len(set(stems)) == 1 and all(map(str.isdecimal, numbers)):  # like a file with no header
        table = replace(table, columns=[replace(c, headings=()) for c in table.columns])
    unnamed = "The file holds one matrix"
    return replace(table, period=_period(scalars, note), unread=unread, unnamed=unnamed)


def _loaded(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7"):
        raise FileError("MATLAB's format 7.3 is not read. Save the file again with the option -v7.")
    try:
        _check_unpacked_size(data)
        with warnings.catch_warnings(action="ignore"):
            file: Any = io.BytesIO(data)
            return dict(loadmat(file, squeeze_me=True))
    except FileError:
        raise
    except Exception as error:  # scipy raises a dozen kinds, by where the damage is
        raise FileError(f"the MATLAB file is damaged: {error}") from None


def _check_unpacked_size(data: bytes) -> None:
    order, place, size = "<" if data[126:128] == b"IM" else ">", _HEADER, 0
    while data.startswith(b"MATLAB ") and place + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}2I", data, place)
        rest, stream = data[place + 8 : place + 8 + length], zlib.decompressobj()
        while kind == _COMPRESSED and rest and not stream.eof:
            check_size(size := size + len(stream.decompress(rest, CHUNK)))
            rest = stream.unconsumed_tail
        place += 8 + length


def _arrays(value: Any, name: str, depth: int) -> Iterator[tuple[str, NDArray[Any] | None]]:
    """Yields the numeric arrays within a value under dotted names, and None for each object."""
    parts: dict[str, Any] = {}
    if isinstance(value, dict):
        parts = {key: item for key, item in value.items() if not key.startswith("__")}
    elif type(value).__name__ == "MatlabOpaque":
        own = value.flat[0][0]  # scipy keeps the variable's name here
        yield (own.decode(errors="replace") if name == "None" else name), None
    elif (array := np.asarray(value)).dtype.names:
        parts = {key: array[key] for key in array.dtype.names}
    elif array.dtype.kind in "biufc" and array.size:
        yield name, array
    elif array.dtype == object and array.ndim == 0 and isinstance(value, np.ndarray):
        yield from _arrays(array.item(), name, depth)
    elif array.dtype == object and array.ndim:
        if all(isinstance(item, int | float) for item in array.flat):
            yield name, array.astype(np.float64)
        else:
            parts = {str(k): item for k, item in enumerate(array.flat, 1)}
    for key, item in parts.items() if depth < _DEEPEST else ():
        yield from _arrays(item, f"{name}.{key}" if name else key, depth + 1)


def _length(vectors: dict[str, NDArray[Any]], y: str) -> int:
    sizes = Counter[int]()
    for name, each in vectors.items():
        sizes[len(each)] += len(each)
        if not y.isdecimal() and letters(y) in (letters(name), letters(name.rpartition(".")[2])):
            return len(each)
    return sizes.most_common(1)[0][0]


def _period(scalars: dict[str, float], note: Note) -> float | None:
    for name, value in scalars.items():
        key = letters(name.rpartition(".")[2])
        if key in _PERIODS | _RATES and 1e-100 < value < 1e100:
            unit = "seconds between samples" if key in _PERIODS else "samples a second"
            note(f"Took {quote(name)} as {value:g} {unit}. A time column or --period overrides it.")
            return value if key in _PERIODS else 1 / value
    return None
