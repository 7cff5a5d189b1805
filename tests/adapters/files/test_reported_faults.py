"""Imitations of files that users of similar tools reported, each with its right value."""

import numpy as np
import pytest

from online_bsi.adapters.files import FileError
from tests.shared_data import shared_file

from .support import read


def read_fault(name, **options):
    return read(shared_file(f"faults/{name}").read_bytes(), **options)


@pytest.mark.parametrize(
    ("name", "y", "switch_on", "period", "missing"),
    [
        ("logger_restart.csv", "temp", "relay", 1, 0),
        ("timer_wraps.csv", "temp", "relay", 0.1, 0),
        ("cell_left_out.csv", "temp", None, 60, 29),
        ("time_in_ps.csv", None, None, 50e-12, 0),
        ("time_in_10ms.csv", None, None, 0.01, 0),
        ("time_named_by_unit.csv", None, None, 2e-6, 0),
        ("epoch_1904.csv", None, None, 0.5, 0),
        ("dotted_hours_minutes.csv", "Temp", None, 60, 0),
        ("ms_column_800.csv", "Temp", None, 0.8, 0),
        ("ms_column_100.csv", "Temp", None, 0.1, 0),
        ("dotted_seconds.csv", "Temp", None, 5, 0),
        ("dashed_seconds.csv", "Temp", None, 5, 0),
        ("zone_name_and_offset.csv", "temp", None, 60, 0),
        ("clock_past_midnight.xlsx", "temp", None, 60, 0),
        ("time_of_day_10hz.parquet", "temp", None, 0.1, 0),
        ("stray_nul.txt", "2", None, 3, 0),
        ("header_longer_than_rows.csv", "temp", "heater", 1, 0),
        ("four_header_rows.csv", "TI-101", None, 60, 29),
        ("lines_of_events.txt", "2", None, 1, 0),
        ("name_equals_value.log", "temp", "pwm", 1, 0),
        ("csv_in_one_column.xlsx", "temp", None, 60, 0),
    ],
)
def test_the_samples_and_their_period(name, y, switch_on, period, missing):
    recording, _ = read_fault(name, y=y, switch_on=switch_on)
    assert (len(recording.y), np.isnan(recording.y).sum()) == (240, missing)
    assert recording.period == pytest.approx(period, rel=1e-6, abs=0)
    assert 19.8 < np.nanmin(recording.y) < np.nanmax(recording.y) < 25.2
    assert switch_on is None or len(recording.switches) == 5


def test_labviews_epoch():
    assert f"{read_fault('epoch_1904.csv')[0].moment(0):%F}" == "2026-03-14"


@pytest.mark.parametrize(
    ("name", "options", "kwh", "said"),
    [
        ("total_leaps_and_stays.csv", {"cumulative": True}, 4.2, "line 102"),
        ("total_under_column.csv", {"period": 60}, 4.2, "line 242"),
        ("plug_reports_on_change.csv", {}, 0.4, "only on change"),
    ],
)
def test_the_energy(name, options, kwh, said):
    recording, notes = read_fault(name, **options)
    kilowatts = recording.y / (1 if recording.unit == "kW" else 1000)
    assert np.nansum(kilowatts) * recording.period / 3600 == pytest.approx(kwh, rel=0.01)
    assert said in notes


@pytest.mark.parametrize(
    ("name", "y", "message"),
    [
        ("rows_wider_than_header.csv", "solar", "3 names, but the rows have 5 fields"),
        ("column_of_lists.parquet", "temp", "holds lists"),
    ],
)
def test_a_refusal_names_the_true_cause(name, y, message):
    with pytest.raises(FileError, match=message):
        read_fault(name, y=y)
