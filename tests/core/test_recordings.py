"""Measured recordings, with their switches given. docs/benchmarks.md defines the scores."""

import numpy as np
import pytest

from benchmarks.recordings import figures, halfway_errors, live_fit, recordings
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


def test_subfolders_are_searched_only_on_request(tmp_path):
    (tmp_path / "plants").mkdir()
    for name in ("tank", "heater_sine", "plants/kettle"):
        (tmp_path / f"{name}.csv").touch()
    assert [path.stem for path in recordings(tmp_path, [])] == ["tank"]
    assert [path.stem for path in recordings(tmp_path, [], subfolders=True)] == ["kettle", "tank"]


def test_a_live_fit_is_undefined_where_the_input_has_stopped_changing():
    u = np.repeat([0.0, 1.0, 0.0], [10, 10, 30])
    assert np.isnan(live_fit(u, u))
    assert live_fit(u[::-1], u[::-1]) == pytest.approx(1)


def test_halfway_errors_are_unaligned_and_leave_out_a_level_that_does_not_settle():
    rise, ramp = 30 - 20 * 0.8 ** np.arange(1, 101), np.linspace(30, 0, 100)
    y = np.concatenate((np.full(10, 10.0), rise, ramp))
    errors = halfway_errors(y, [10, 110], level=np.full(len(y), 32.0))
    np.testing.assert_allclose(errors, [[0.1, 0.8**4]], rtol=1e-5)
