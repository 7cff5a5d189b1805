import dataclasses

import numpy as np

from benchmarks.recordings import read
from online_bsi import OnlineBlindIdentifier
from tests.shared_data import shared_file


def recording(name):
    """y, the true input, and its switches."""
    return read(shared_file(f"recordings/{name}.csv"))


def learned(y, switches=(), **options):
    model = OnlineBlindIdentifier(**options)
    model.learn_many(y, [at for at in switches if at < len(y)])
    return model


def follow(y, switches=(), model=None, **options):
    """The model, and its level and level_std after each sample."""
    model, marked, readings = model or OnlineBlindIdentifier(**options), set(switches), []
    for i, value in enumerate(y):
        model.learn_one(value, {"switch": i in marked})
        readings.append((model.level, model.level_std))
    return model, *np.array(readings, dtype=float).T


def assert_finite(estimate):
    fields = dataclasses.asdict(estimate)
    del fields["y"]  # missing samples stay missing
    for name, value in (fields | fields["theta"]).items():
        if isinstance(value, float | np.ndarray):
            assert np.isfinite(value).all(), name
    assert all(np.isfinite([e.step, e.step_std]).all() for e in estimate.events)
