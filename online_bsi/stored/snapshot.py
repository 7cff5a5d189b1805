"""From an identifier's state to bytes, and back from those of any format."""

from typing import Any, cast

from ..assembly import Assembly
from ..basis import BasisFunction, Sinusoids, basis_rows
from ..filtering.beam import Beam, SavedBeam
from . import codec, migrations
from .codec import SnapshotError


def dumps(assembly: Assembly) -> bytes:
    window = assembly.state.window
    sinusoids = window.basis if isinstance(window.basis, Sinusoids) else None
    record = {
        "assembly": assembly,
        "basis_width": window.width,
        "frequencies": sinusoids.frequencies if sinusoids else None,
        "sines_only": sinusoids.sines_only if sinusoids else False,
    }
    return codec.pack(record, codec.MODEL)


def loads(data: bytes, basis: BasisFunction | None) -> Assembly:
    version, record = codec.unpack(data, codec.MODEL)
    plain = record["assembly"] if version == 3 else migrations.in_format_3(record, version)
    assembly = codec.built(Assembly, plain)
    window, tracker = assembly.state.window, assembly.state.tracker
    window.basis, window.width = _basis(record, basis), record["basis_width"]
    if tracker:
        system = tracker.system
        tracker.beam = Beam.restored(system.model, system.prior, cast(SavedBeam, tracker.beam))
    if version < 3:
        migrations.complete(assembly, record, version)
    return assembly


def _basis(record: dict[str, Any], given: BasisFunction | None) -> BasisFunction | None:
    if record["frequencies"] is not None:
        return Sinusoids(record["frequencies"], record["sines_only"])
    if not (stored := record["basis_width"]):
        return None
    if given is None:
        raise SnapshotError("the snapshot's basis is a function: pass it again as basis=")
    if (width := basis_rows(given, 0, 1).shape[1]) != stored:
        raise SnapshotError(f"the snapshot's basis has {stored} columns, and this one has {width}")
    return given
