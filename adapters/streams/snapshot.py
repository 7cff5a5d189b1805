"""A stream as bytes, format 1: a magic line, a version byte, a CRC-32 and then MessagePack."""

import zlib

import msgspec

from online_bsi import SnapshotError

from .known import Row, Target
from .messages import Message
from .timeline import Span, Timeline
from .totals import Totals

_MAGIC = b"online-bsi stream\n"
_FORMAT_VERSION = 1


class Anchor(msgspec.Struct):
    """From the model's index `first` on, the producer's index is the model's plus `shift`."""

    first: int
    shift: int
    run: str | int | None


class Snapshot(msgspec.Struct):
    name: str
    model: bytes
    timeline: Timeline
    anchors: list[Anchor]
    earlier_refits: int
    spans: list[Span]
    backlog: list[Message]
    relay: str | None
    disaggregates: bool = False
    states: dict[str, bool] = {}
    meters: dict[str, float] = {}
    since: float | None = None
    known: Row = {}
    target: Target | None = None
    totals: Totals | None = None
    former_meter: bytes | None = None


def pack(snapshot: Snapshot) -> bytes:
    payload = msgspec.msgpack.encode(snapshot)
    return _MAGIC + bytes([_FORMAT_VERSION]) + zlib.crc32(payload).to_bytes(4) + payload


def unpack(data: bytes) -> Snapshot:
    header, payload = data[len(_MAGIC) : len(_MAGIC) + 5], data[len(_MAGIC) + 5 :]
    if not data.startswith(_MAGIC) or not payload:
        raise SnapshotError("not a stream's snapshot")
    if header[0] != _FORMAT_VERSION:
        raise SnapshotError(
            f"the snapshot has format {header[0]}, and this release reads {_FORMAT_VERSION}"
        )
    if zlib.crc32(payload).to_bytes(4) != header[1:]:
        raise SnapshotError("the snapshot is damaged: its checksum is wrong")
    try:
        return msgspec.msgpack.decode(payload, type=Snapshot)
    except msgspec.DecodeError as error:
        raise SnapshotError(f"the snapshot is damaged: {error}") from None
