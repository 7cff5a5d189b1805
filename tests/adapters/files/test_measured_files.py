"""Files as loggers and home servers really exported them."""

import re

import numpy as np
import pytest

from online_bsi.adapters.files.options import FileError, ReadOptions
from online_bsi.adapters.files.recording import read_recording
from tests.shared_data import shared_file

from .support import read


def read_shared(name, **options):
    return read(shared_file(name).read_bytes(), **options)


def known(y):
    return y[~np.isnan(y)]


def test_room_logger_has_its_gaps_as_missing_samples():
    name = "exports/room_logger.csv"
    recording, notes = read_shared(name, y="S5_CO2")
    rows = np.loadtxt(shared_file(name), delimiter=",", skiprows=1, usecols=14)
    np.testing.assert_array_equal(known(recording.y), rows)
    assert 30 < recording.period < 31
    assert len(recording.y) == pytest.approx(np.ptp(recording.t) / recording.period + 1, abs=2)
    assert "26 gaps" in notes


def test_heater_log_is_read_at_three_seconds():
    name = "exports/heater_log.txt"
    recording, notes = read_shared(name, y="Temperature 1")
    rows = np.loadtxt(shared_file(name), delimiter=",", skiprows=1, usecols=3)
    np.testing.assert_array_equal(recording.y, rows)
    assert (recording.period, notes) == (3, "")


def test_lamp_plate_columns_go_by_number():
    recording, _ = read_shared("exports/lamp_plate.dat", y="3", switch_on="2")
    np.testing.assert_array_equal(
        recording.y, np.loadtxt(shared_file("exports/lamp_plate.dat"))[:, 2]
    )
    assert (recording.period, len(recording.switches)) == (2, 5)


def test_home_assistant_names_the_mixed_rates_and_the_cumulative_reading():
    data = shared_file("exports/home_assistant.csv").read_bytes()
    entity, notes = "sensor.electricity_meter_feed_in_tariff_1", []
    with pytest.raises(FileError, match=r"mixed rates.*1 h.*--period 3600"):
        read_recording(data, ReadOptions(y=entity), notes.append)
    assert "--cumulative" in notes[0]
    recording, _ = read(data, y=entity, period=3600, cumulative=True, hold=True)
    assert 0.5 < np.quantile(known(recording.y), 0.95) < 5  # kilowatts from a roof


def test_shelly_is_sorted_and_its_repeats_dropped():
    recording, notes = read_shared("exports/shelly_3em.csv", y="Active energy Wh (A)")
    assert re.search(r"(?s)backwards 18 times.*4,320 rows with a repeated", notes)
    assert recording.period == 600
    assert (np.diff(recording.t) > 0).all()


def test_influxdb_series_are_listed_and_can_be_chosen():
    name = "exports/influxdb_annotated.csv"
    with pytest.raises(FileError, match=r"--series 10B4  \(193 rows\)"):
        read_shared(name, y="_value")
    assert len(read_shared(name, series=("10B4",), time="none")[0].y) == 193
    held, _ = read_shared(name, y="10B1", period=0.5, hold=True)
    assert (held.time_name, set(held.y)) == ("_time", {0, 1})


def test_the_fridge_is_read_as_it_stands():
    recording, notes = read_shared("appliances/fridge.csv", y="2")
    assert (recording.period, len(recording.y)) == (1, 86392)
    assert recording.moment(0).isoformat() == "2012-06-14T00:00:01+00:00"
    assert len(known(recording.y)) == 88895 - 7972
    assert "7,972 rows with a repeated" in notes


@pytest.mark.parametrize(
    "name",
    [
        *("heater_steps", "heater_disturbed", "heater_pulses", "heater_sine", "lamp_plate"),
        *("hair_dryer", "dc_motor", "buck_converter", "room_co2", "ventilated_room"),
    ],
)
def test_recordings_are_their_rows_or_the_gaps_are_named(name):
    path = shared_file(f"recordings/{name}.csv")
    _, y, u = np.genfromtxt(path, delimiter=",", skip_header=1, unpack=True)
    recording, notes = read(path.read_bytes(), y="y", switch_on="u")
    if "room" in name:
        np.testing.assert_array_equal(known(recording.y), known(y))
        assert re.search(r"gaps in time.*--time none", notes)
        recording, _ = read(path.read_bytes(), y="y", switch_on="u", time="none")
    np.testing.assert_array_equal(recording.y, y)
    assert recording.switches == tuple(np.flatnonzero(np.diff(u)) + 1)
