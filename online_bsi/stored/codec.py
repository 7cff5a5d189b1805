"""Records as bytes: a magic line, a version byte, a CRC-32 and then MessagePack. Never pickle."""

import zlib
from array import array
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

_DTYPES = ("<f8", "<i8", "|i1")
_LARGEST_ARRAY = 10**8
_T = TypeVar("_T")


class SnapshotError(ValueError):
    """The bytes are not a snapshot that this release can open. The text says why."""


class Format(NamedTuple):
    magic: bytes
    version: int  # the one that is written
    of: str


MODEL = Format(b"online-bsi model\n", 2, "OnlineBlindIdentifier")
METER = Format(b"online-bsi meter\n", 1, "OnlineDisaggregator")


def pack(record: object, format: Format = MODEL) -> bytes:
    payload = msgspec.msgpack.encode(record, enc_hook=_encode)
    return format.magic + bytes([format.version]) + zlib.crc32(payload).to_bytes(4) + payload


def unpack(data: bytes, kinds: Mapping[int, type[_T]], format: Format = MODEL) -> _T:
    """`kinds` has the record of each format version."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"a snapshot is bytes, got {type(data).__name__}")
    data, (magic, version, of) = bytes(data), format
    header, payload = data[len(magic) : len(magic) + 5], data[len(magic) + 5 :]
    if not data.startswith(magic) or not payload:
        raise SnapshotError(f"not a snapshot of an {of}, or cut short")
    if header[0] not in kinds:
        age = "a newer release wrote it" if header[0] > version else "it is damaged"
        raise SnapshotError(
            f"the snapshot has format version {header[0]}, and this release reads up to"
            f" {version}: {age}"
        )
    if zlib.crc32(payload).to_bytes(4) != header[1:]:
        raise SnapshotError("the snapshot is damaged: its checksum is wrong")
    try:
        return msgspec.msgpack.decode(payload, type=kinds[header[0]], dec_hook=_decode)
    except (ValueError, TypeError, IndexError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error}") from None


def _encode(value: object) -> Any:
    """An array is `[dtype, shape, values, run lengths or None]`: an input is mostly long runs."""
    if isinstance(value, np.generic):
        return value.item()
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


def _decode(kind: Any, stored: Any) -> Any:
    dtype, shape, data, runs = stored
    if dtype not in _DTYPES or (runs and sum(runs) > _LARGEST_ARRAY):
        raise ValueError("an array is malformed")
    values = np.frombuffer(data, dtype).astype(dtype[1:])
    values = (values if runs is None else np.repeat(values, runs)).reshape(shape)
    return array("d", values.tobytes()) if kind is array else values
