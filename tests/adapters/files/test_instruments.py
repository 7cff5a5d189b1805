"""Imitations of instruments' and utilities' ways with times and units."""

import numpy as np
import pytest

from .support import read

Y = [20 + k % 7 for k in range(100)]
MIDNIGHT = 1_741_910_400  # of 2025-03-14


def clock(units):
    return f"{units // 60:02}:{units % 60:02}"


def twelve_hours(minutes):
    return f"{(minutes // 60 - 1) % 12 + 1}:{minutes % 60:02}:00,{'AP'[minutes >= 720]}M"


@pytest.mark.parametrize(
    ("header", "stamp", "period", "start"),
    [
        ("Time (mm:ss)", lambda k: clock(50 * k), 50, 0),
        ("Time", lambda k: f"{clock(k // 2)}.{5 * (k % 2)}", 0.5, 0),
        ("Time (m)", str, 60, 0),
        ("Run 1: Time (min)", lambda k: k / 2, 30, 0),
        ("Date,Time", lambda k: f"2025-03-14,{clock(k)}-{clock(k + 1)}", 60, MIDNIGHT),
        ("MTU", lambda k: f"14.03.2025 {clock(k)} - 14.03.2025 {clock(k + 1)}", 60, MIDNIGHT),
        ("Time", lambda k: f"03/14/2025 00:{clock(k // 2)}:{500 * (k % 2):03}", 0.5, MIDNIGHT),
        ("Date,Time,AM/PM", lambda k: f"2025-03-14,{twelve_hours(10 * k)}", 600, MIDNIGHT),
        ("Date,Hour", lambda k: f"2025-03-{14 + k // 24},{k % 24}", 3600, MIDNIGHT),
        (
            "Date,Time",
            lambda k: f"{f'2025-03-{14 + k // 24}' * (k % 24 == 0)},{k % 24}:00",
            3600,
            MIDNIGHT,
        ),
        ("Time,A,Time", lambda k: f"{k},1,{k / 10}", 0.1, 0),
    ],
)
def test_a_time_base_is_read(header, stamp, period, start):
    text = f"{header},v\n" + "".join(f"{stamp(k)},{y}\n" for k, y in enumerate(Y))
    recording, _ = read(text, y="v")
    assert recording.y.tolist() == Y
    assert (recording.period, recording.t[0]) == (pytest.approx(period), start)


def test_two_fields_from_zero_get_a_note_and_a_flag():
    text = "Time,v\n" + "".join(f"{clock(k)},{y}\n" for k, y in enumerate(Y))
    recording, notes = read(text)
    assert (recording.period, "--time-unit min" in notes) == (60, True)
    assert read(text, time_unit="min", since="01:10")[0].y.tolist() == Y[70:]


@pytest.mark.parametrize(
    ("head", "row", "y"),
    [
        ("X,CH1,Start,Increment,\nSequence,Volt,-1.2e-04,2.0e-07\n", "{k},{y},", "CH1"),
        ("X,CH1,CH2,\nSecond,Volt,Volt,\n", "{t},{y},0.1,", "CH1"),
        ("Sample Interval,2.0e-07,,-2e-07,20,\n", ",,,{t},{y},", "5"),
    ],
)
def test_an_oscilloscopes_period(head, row, y):
    rows = (row.format(k=k, t=k * 2e-7, y=value) + "\n" for k, value in enumerate(Y))
    recording, _ = read(head + "".join(rows), y=y)
    assert (recording.y.tolist()[-100:], recording.period) == (Y, pytest.approx(2e-7))


def test_serial_numbers_among_the_headings_are_no_data():
    head = ";2100514862;2100514862\n;Total yield;Power\n;Counter;Analog\ndd.MM.yyyy HH:mm;kWh;kW\n"
    rows = (f"14.03.2025 {clock(5 * k)};7585,1;{y},5\n" for k, y in enumerate(Y))
    recording, _ = read(head + "".join(rows), y="Power")
    assert (recording.y[0], len(recording.y), recording.unit) == (20.5, 100, "kW")


def test_a_column_of_units_may_change_its_prefix():
    rows = (f"{k},{y / 1000},kW\n" if k % 9 else f"{k},{y},W\n" for k, y in enumerate(Y))
    recording, notes = read("t,Value,Unit\n" + "".join(rows))
    assert (recording.y.tolist(), recording.unit) == (pytest.approx(Y), "W")
    assert "line 3" in notes


@pytest.mark.parametrize(("heading", "unit"), [("Mains (kWatts)", "kW"), ("Watts", "W")])
def test_watts_may_be_spelt_out(heading, unit):
    assert read(f"t,{heading}\n0,1\n1,2\n2,3\n")[0].unit == unit


def test_an_overload_is_missing_and_a_likely_sentinel_gets_a_note():
    cells = [*Y[:10], "+9.9E+37", *Y[10:20], -9999, *Y[20:]]
    recording, notes = read("t,v\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(cells)))
    assert (np.isnan(recording.y[10]), recording.y[21]) == (True, -9999)
    assert "--missing -9999" in notes


def test_the_end_of_a_register_gets_a_note_with_all_its_digits():
    cells = [*Y, 2**32 - 1, *Y]
    assert "--missing 4294967295." in read("v\n" + "".join(f"{cell}\n" for cell in cells))[1]


def test_a_zone_in_the_header_gets_a_note():
    text = "Time (America/New_York),v\n" + "".join(f"2025-03-14 {clock(k)},1\n" for k in range(9))
    assert "--timezone" in read(text)[1]
    assert read(text, timezone="America/New_York")[1] == ""
