"""A disaggregator's snapshot, format 1: its ledger, around the identifier's own snapshot."""

from msgspec import Struct

from ..linalg import Floats
from ..loads import ledger
from . import codec
from .mapping import mapped


class Account(Struct):
    name: str
    named: bool
    on_since: int | None
    known: bool
    total: float
    published_until: int


class Toggle(Struct, array_like=True):
    first: int
    last: int
    changes: dict[str, int]
    far: tuple[float, float]
    near: tuple[float, float]


class Size(Struct, array_like=True):
    value: float
    std: float


class Found(Struct):
    examples: Floats
    id: str


class Run(Struct, array_like=True):
    load: str
    start: int
    end: int
    size: float


class Ledger(Struct):
    accounts: dict[str, Account]
    other_total: float
    booked_until: int
    toggles: list[Toggle]
    measured_until: int
    sizes: dict[str, Size]
    found: list[Found]
    edges: Floats
    begin: int
    first_level: float
    last_final: int
    unlearned: int
    decoded_at: int
    tentative: list[int]
    runs: list[Run]


class Snapshot(Struct):
    ledger: Ledger
    identifier: bytes


def dumps(books: ledger.Ledger, identifier: bytes) -> bytes:
    return codec.pack(Snapshot(mapped(Ledger, books), identifier), codec.METER)


def loads(data: bytes) -> tuple[ledger.Ledger, bytes]:
    record = codec.unpack(data, {1: Snapshot}, codec.METER)
    return mapped(ledger.Ledger, record.ledger), record.identifier
