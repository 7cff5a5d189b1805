import dataclasses

import numpy as np

from online_bsi import OnlineBlindIdentifier
from tests.shared_data import shared_file

RECORDINGS = [
    "heater_steps",
    "heater_disturbed",
    "heater_pulses",
    "lamp_plate",
    "hair_dryer",
    "dc_motor",
    "buck_converter",
    "room_co2",
]


def recording(name):
    """y, the true input, and its switches."""
    _, y, u = np.genfromtxt(shared_file(f"recordings/{name}.csv"), delimiter=",", skip_header=1).T
    return y, u, (np.flatnonzero(np.diff(u)) + 1).tolist()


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
