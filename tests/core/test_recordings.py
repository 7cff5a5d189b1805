"""Measured recordings, with their switches given. docs/benchmarks.md defines the scores."""

import numpy as np

from benchmarks.recordings import figures, recordings
from tests.shared_data import shared_file

from .support import recording


def test_measured_recordings():
    names = [path.stem for path in recordings(shared_file("recordings"), [])]
    table = [figures(*recording(name)) for name in names]
    column = {key: np.array([row[key] for row in table]) for key in table[0]}
    assert column["batch"].mean() >= 0.79
    assert column["live"].mean() >= 0.62
    assert np.sum(column["batch"] < column["one lag"] - 0.1) <= 1
    assert np.sum(column["live"] < column["y, live"] - 0.1) <= 1
    assert not column["wild"].any()
    assert np.sum(column["agreement"] >= 0.85) >= 20
