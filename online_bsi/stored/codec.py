"""Records as bytes: a magic line, a version byte, a CRC-32 and then MessagePack. Never pickle.

A dataclass is stored as a map of its fields, and a named tuple as a list.
"""

import dataclasses
import inspect
import zlib
from array import array
from functools import cache
from types import UnionType
from typing import Any, NamedTuple, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import msgspec
import numpy as np

from ..filtering.beam import Beam, SavedBeam

_DTYPES = ("<f8", "<i8", "|i1")
_LARGEST_ARRAY = 10**8
_T = TypeVar("_T")


class SnapshotError(ValueError):
    """The bytes are not a snapshot that this release can open. The text says why."""


class Format(NamedTuple):
    magic: bytes
    version: int  # the one that is written; every earlier one is read
    of: str


MODEL = Format(b"online-bsi model\n", 3, "OnlineBlindIdentifier")
METER = Format(b"online-bsi meter\n", 2, "OnlineDisaggregator")


def pack(record: object, format: Format) -> bytes:
    payload = msgspec.msgpack.encode(record, enc_hook=_encoded)
    return format.magic + bytes([format.version]) + zlib.crc32(payload).to_bytes(4) + payload


def unpack(data: bytes, format: Format) -> tuple[int, Any]:
    """Returns the version, and the record as plain dicts and lists."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"a snapshot is bytes, got {type(data).__name__}")
    data, (magic, version, of) = bytes(data), format
    header, payload = data[len(magic) : len(magic) + 5], data[len(magic) + 5 :]
    if not data.startswith(magic) or not payload:
        raise SnapshotError(f"not a snapshot of an {of}, or cut short")
    if not 1 <= header[0] <= version:
        age = "a newer release wrote it" if header[0] > version else "it is damaged"
        raise SnapshotError(
            f"the snapshot has format version {header[0]}, and this release reads up to"
            f" {version}: {age}"
        )
    if zlib.crc32(payload).to_bytes(4) != header[1:]:
        raise SnapshotError("the snapshot is damaged: its checksum is wrong")
    try:
        return header[0], msgspec.msgpack.decode(payload)
    except msgspec.DecodeError as error:
        raise SnapshotError(f"the snapshot is damaged: {error}") from None


def built(kind: type[_T], plain: Any) -> _T:
    """Builds a record from plain dicts and lists, by the types of its fields."""
    try:
        return cast(_T, _built(kind, plain))
    except (ValueError, TypeError, LookupError, AttributeError, StopIteration) as error:
        raise SnapshotError(f"the snapshot is damaged: {error!r}") from None


def _built(hint: Any, plain: Any) -> Any:
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if plain is None:
        return None
    if origin in (Union, UnionType):  # Every union is of one type and None.
        return _built(arguments[0], plain)
    if inspect.isabstract(origin):  # It is the subclass that has the stored fields.
        kinds = origin.__subclasses__()
        return _built(next(kind for kind in kinds if set(plain) <= set(_fields(kind))), plain)
    if origin is np.ndarray:
        return decoded_array(plain)
    if origin is array:
        return array("d", decoded_array(plain).tobytes())
    if origin is bytearray:
        return bytearray(plain)
    if origin in (list, tuple):
        return origin(_built(arguments[0], item) for item in plain)
    if origin is dict:
        return {key: _built(arguments[1], item) for key, item in plain.items()}
    kind = SavedBeam if origin is Beam else origin  # `snapshot` restores it, given its system.
    if not (fields := _fields(kind)):
        return plain
    named = plain if isinstance(plain, dict) else dict(zip(fields, plain, strict=False))
    return kind(**{name: _built(fields[name], value) for name, value in named.items()})


@cache
def _fields(kind: Any) -> dict[str, Any]:
    """Returns the types of a record's fields, and nothing for what is not a record."""
    is_record = dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")
    return get_type_hints(kind) if is_record else {}


def _encoded(value: object) -> Any:
    """An array is `[dtype, shape, values, run lengths or None]`, since an input is long runs."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Beam):
        return value.saved()
    values = np.asarray(value)
    if values.dtype.hasobject:
        raise TypeError(f"cannot store a {type(value).__name__}")
    flat = values.astype(values.dtype.newbyteorder("<"), copy=False).ravel()
    if len(flat) > 64 and flat.itemsize == 8:
        bits = flat.view(np.int64)
        changes = np.flatnonzero(bits[1:] != bits[:-1]) + 1
        if len(changes) < len(flat) // 4:
            runs = np.diff(changes, prepend=0, append=len(flat)).tolist()
            return [flat.dtype.str, values.shape, flat[np.append(0, changes)].tobytes(), runs]
    return [flat.dtype.str, values.shape, flat.tobytes(), None]


def decoded_array(stored: Any) -> Any:
    if isinstance(stored, np.ndarray):  # A migration has made it.
        return stored
    dtype, shape, data, runs = stored
    if dtype not in _DTYPES or (runs and sum(runs) > _LARGEST_ARRAY):
        raise ValueError("an array is malformed")
    values = np.frombuffer(data, dtype).astype(dtype[1:])
    return (values if runs is None else np.repeat(values, runs)).reshape(shape)
