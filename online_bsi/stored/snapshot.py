"""From an identifier's state to bytes, and back from those of any format."""

import numpy as np

from ..basis import BasisFunction, Sinusoids, basis_rows
from ..learning import WarmStart
from ..online.state import State
from ..online.tracker import Tracker
from ..online.window import Window
from ..reporting.system import System
from ..statespace.beam import Beam
from ..statespace.pool import DEAD, SCORE
from . import codec, format1, records
from .codec import SnapshotError
from .mapping import mapped

_FORMATS: dict[int, type[records.Common]] = {1: format1.Snapshot, 2: records.Snapshot}


def dumps(state: State) -> bytes:
    basis = state.window.basis
    sinusoids = basis if isinstance(basis, Sinusoids) else None
    record = mapped(
        records.Snapshot,
        state,
        basis_width=state.window.width,
        frequencies=sinusoids.frequencies if sinusoids else None,
        sines_only=sinusoids.sines_only if sinusoids else False,
        tracker=_tracker_record(state.tracker) if state.tracker else None,
    )
    return codec.pack(record)


def loads(data: bytes, basis: BasisFunction | None) -> State:
    record = codec.unpack(data, _FORMATS)
    window = mapped(Window, record.window)
    window.basis, window.width = _basis(record, basis), record.basis_width
    if isinstance(record, format1.Snapshot):
        return format1.migrated(record, window)
    assert isinstance(record, records.Snapshot)
    return mapped(
        State,
        record,
        window=window,
        warm=mapped(WarmStart, record.warm) if record.warm else None,
        tracker=_tracker(record.tracker, window) if record.tracker else None,
    )


def _basis(record: records.Common, given: BasisFunction | None) -> BasisFunction | None:
    if record.frequencies is not None:
        return Sinusoids(record.frequencies, record.sines_only)
    if not record.basis_width:
        return None
    if given is None:
        raise SnapshotError("the snapshot's basis is a function: pass it again as basis=")
    if (width := basis_rows(given, 0, 1).shape[1]) != record.basis_width:
        raise SnapshotError(
            f"the snapshot's basis has {record.basis_width} columns, and this one has {width}"
        )
    return given


def _tracker_record(tracker: Tracker) -> records.Tracker:
    beam = tracker.beam
    places = np.flatnonzero(beam.pool.weights[:, SCORE] > DEAD)
    alive = {name: array[places] for name, array in beam.pool._asdict().items()}
    hypotheses = records.Hypotheses(places=places, summary=beam.summary, **alive)
    return mapped(records.Tracker, tracker, hypotheses=hypotheses)


def _tracker(record: records.Tracker, window: Window) -> Tracker:
    system, stored = mapped(System, record.system), record.hypotheses
    width = stored.starts.shape[1] or len(record.column_scale) + system.baseline
    beam = Beam(system.model, system.chain, width)
    beam.pool.weights[:, SCORE], beam.summary[:] = DEAD, stored.summary
    for name, array in beam.pool._asdict().items():
        array[stored.places] = getattr(stored, name)
    return mapped(Tracker, record, system=system, beam=beam).located(window)
