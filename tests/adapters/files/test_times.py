"""Time columns, the grid, and files with several series."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from online_bsi.adapters.files.options import FileError

from .support import read, table

START = datetime(2026, 1, 31, 23, 50, tzinfo=UTC)
MOMENTS = [START + timedelta(seconds=30 * k) for k in range(40)]
Y = [float(k * 7 % 11) for k in range(40)]
BERLIN = ZoneInfo("Europe/Berlin")


def timed(times, values=None, name="time"):
    times = list(times)
    values = values or [float(k * 7 % 11) for k in range(len(times))]
    return table((name, "y"), zip(times, values, strict=True), ";")


def assert_is_the_reference(recording):
    assert recording.y.tolist() == Y
    assert recording.period == 30
    np.testing.assert_allclose(recording.t, [m.timestamp() for m in MOMENTS], rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%dT%H:%M:%S.%f000+00:00",
        "%Y-%m-%d %H:%M:%S,%f",
        "%Y/%m/%d %H:%M:%S UTC",
        "%Y-%m-%d_%H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y, %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%H:%M:%S %d.%m.%Y",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %I:%M:%S %p",
        "%a %b %d %H:%M:%S %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
    ],
)
def test_spellings_of_dates(spelling):
    assert_is_the_reference(read(timed(m.strftime(spelling) for m in MOMENTS))[0])


@pytest.mark.parametrize("zone", ["%z", " %Z", " %z %Z"])
def test_zones_are_honoured(zone):
    times = (m.astimezone(BERLIN).strftime(f"%Y-%m-%d %H:%M:%S{zone}") for m in MOMENTS)
    assert_is_the_reference(read(timed(times))[0])


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_unix_time_in_any_unit(scale):
    assert_is_the_reference(read(timed(int(m.timestamp()) * scale for m in MOMENTS))[0])


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [(("Date", "Time", "y"), ","), (("Date", "Time", "y"), " "), (("when", "y"), " "), ((), " ")],
)
def test_date_and_time_in_two_columns(header, delimiter):
    rows = [(f"{m:%d/%m/%Y}", f"{m:%H:%M:%S}", y) for m, y in zip(MOMENTS, Y, strict=True)]
    assert_is_the_reference(read(table(header, rows, delimiter))[0])


def test_times_of_day_pass_midnight():
    recording, notes = read(timed(f"{m:%H:%M:%S}" for m in MOMENTS))
    assert (recording.y.tolist(), recording.period) == (Y, 30)
    assert "line 22" in notes


@pytest.mark.parametrize(
    ("name", "period"), [("t", 5), ("time_ms", 0.005), ("Time [min]", 300), ("millis", 0.005)]
)
def test_the_unit_comes_from_the_header(name, period):
    assert read(timed(range(0, 200, 5), name=name))[0].period == pytest.approx(period)


def test_a_temperature_named_t_is_not_a_time():
    recording, _ = read(timed([20 + y / 10 for y in Y], name="T"), y="y")
    assert (recording.y.tolist(), recording.t) == (Y, None)


def test_day_or_month_first_is_asked_not_guessed():
    text = timed(f"0{day}/02/2026 {hour}:00" for day in (1, 2) for hour in range(24))
    with pytest.raises(FileError, match=r"line 2: '01/02/2026 0:00'.*--date-order dmy"):
        read(text)
    recording, _ = read(text, date_order="dmy")
    assert (len(recording.y), recording.moment(0)) == (48, datetime(2026, 2, 1, tzinfo=UTC))
    assert read(text, date_order="mdy")[0].moment(0) == datetime(2026, 1, 2, tzinfo=UTC)


@pytest.mark.parametrize("step", [600, 3600])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("day", [datetime(2026, 3, 28, 22), datetime(2026, 10, 24, 22)])
def test_a_zone_carries_local_times_over_a_clock_change(day, direction, step):
    moments = [day.replace(tzinfo=UTC) + timedelta(seconds=step * k) for k in range(40)]
    local = [f"{m.astimezone(BERLIN):%Y-%m-%d %H:%M}" for m in moments]
    recording, _ = read(timed(local[::direction], Y[::direction]), timezone="Europe/Berlin")
    assert recording.y.tolist() == Y
    assert recording.t.tolist() == [m.timestamp() for m in moments]


def test_a_repeated_hour_points_to_the_timezone_flag():
    moments = [
        datetime(2026, 10, 24, 22, tzinfo=UTC) + timedelta(minutes=10 * k) for k in range(40)
    ]
    _, notes = read(timed(f"{m.astimezone(BERLIN):%Y-%m-%d %H:%M}" for m in moments))
    assert re.search(r"(?s)--timezone.*6 rows with a repeated", notes)


def test_gaps_are_missing_or_held_and_switches_follow():
    text = table(("t", "y", "u"), [(t, t % 7, t > 10) for t in range(30) if t not in (10, 11)])
    recording, notes = read(text, switch_on="u")
    assert np.flatnonzero(np.isnan(recording.y)).tolist() == [10, 11]
    assert recording.switches == (12,)
    assert re.search(r"1 gap.*line 12.*2 of 30 samples are missing", notes)
    assert read(text, hold=True)[0].y[9:13].tolist() == [2, 2, 2, 5]
    assert read(text, switch_on="u", time="none")[0].switches == (10,)


@pytest.mark.parametrize(
    "clock",
    [
        lambda rng: np.arange(2000) + rng.uniform(-0.25, 0.25, 2000),
        lambda rng: np.cumsum(rng.uniform(0.85, 1.15, 2000)),
    ],
    ids=["jitter about a grid", "a logger that drifts"],
)
def test_jitter_loses_no_row(clock):
    recording, notes = read(timed(clock(np.random.default_rng(0)).round(3)))
    assert (len(recording.y), notes) == (2000, "")
    assert recording.period == pytest.approx(1, rel=0.01)


def test_rows_are_sorted_and_repeats_dropped():
    order = [*range(20, 40), *range(22)]
    recording, notes = read(timed([MOMENTS[k].isoformat() for k in order], [Y[k] for k in order]))
    assert_is_the_reference(recording)
    assert re.search(r"(?s)backwards 1 time, first at line 22.*2 rows with a repeated", notes)


MIXED = timed([*range(0, 1800, 60), *range(1800, 2100, 10)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MIXED, r"mixed rates.*60 s from line 2.*10 s from line 32.*--period 60"),
        (timed(np.cumsum(np.random.default_rng(0).exponential(9, 60))), r"irregular.*--hold"),
        (timed([*MOMENTS, START.replace(year=2099)]), r"line 42.*after line 41.*--until"),
        (timed(f"{m:%Y-%m-%d %H:%M}" for m in MOMENTS), r"line 3.*repeats a time.*--time none"),
        (timed([*MOMENTS[:9], "2026-02-30 00:00", *MOMENTS[9:]]), r"line 11.*not a date"),
        (timed([*MOMENTS, "2026-02-01 00:10"]), r"line 42.*no time zone.*--timezone"),
        (timed(f"le {k} janvier" for k in range(9)), r"line 2.*--time none"),
        (timed(46053 + k / 1440 for k in range(40)), r"line 2.*spreadsheet.*--time-unit d"),
        (timed(["13/01/2026", "01/14/2026"]), r"line 2.*day first.*line 3.*month first"),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_doubtful_times_name_the_line_and_the_flag(text, message):
    with pytest.raises(FileError, match=message):
        read(text)


def test_the_flags_settle_mixed_rates():
    slower, notes = read(MIXED, period=60)
    assert not np.isnan(slower.y).any()
    assert f"Dropped {60 - len(slower.y)} rows" in notes
    assert read(MIXED, since="1800")[0].period == 10
    assert read(MIXED, until="1800")[0].period == 60


def test_bounds_are_dates_where_the_times_are():
    for times in (MOMENTS, [m.timestamp() for m in MOMENTS]):
        assert read(timed(times), since="2026-02-01")[0].y.tolist() == Y[20:]
        with pytest.raises(FileError, match="--until 'soon'"):
            read(timed(times), until="soon")


def test_a_cumulative_meter_is_noticed_and_gives_its_rate():
    kilowatts = np.array(Y) + 1
    text = timed(MOMENTS, (5000 + np.cumsum(kilowatts) * 30 / 3600).tolist())
    assert re.search(r"line 2.*cumulative.*--cumulative", read(text)[1])
    assert read(text, cumulative=False)[1] == ""
    np.testing.assert_allclose(read(text, cumulative=True)[0].y, [np.nan, *kilowatts[1:]])


HISTORY = table(
    ("entity_id", "state", "last_changed"),
    [("sensor.room", y, m.isoformat()) for m, y in zip(MOMENTS, Y, strict=True)]
    + [
        ("switch.heater", state, (START + timedelta(seconds=after)).isoformat())
        for state, after in [("off", -50), ("on", 100), ("unavailable", 200), ("off", 600)]
    ],
)


def test_several_entities_are_listed():
    with pytest.raises(
        FileError, match=r"(?s)line 42.*--series sensor.room.*--series switch.heater"
    ):
        read(HISTORY, y="state")
    with pytest.raises(FileError, match=r"(?s)'sensor.hall'.*--series sensor.room"):
        read(HISTORY, series=("sensor.hall",))


@pytest.mark.parametrize(
    "choice",
    [{"y": "sensor.room"}, {"series": ("SENSOR.ROOM",)}, {"series": ("entity_id=sensor.room",)}],
)
def test_one_entity_is_the_sensor_and_another_the_switch(choice):
    recording, _ = read(HISTORY, switch_on="switch.heater", **choice)
    assert_is_the_reference(recording)
    assert recording.switches == (4, 20)


@pytest.mark.parametrize("labels", [("north", "south"), (7, 9)])
@pytest.mark.parametrize("interleaved", [True, False])
def test_series_are_noticed_under_any_heading(labels, interleaved):
    rows = [(t, label, y) for label in labels for t, y in enumerate(Y)]
    text = table(("t", "wing", "y"), sorted(rows) if interleaved else rows)
    with pytest.raises(FileError, match="several series"):
        read(text, y="y")
    assert read(text, y="y", series=(f"wing={labels[1]}",))[0].y.tolist() == Y


def test_a_column_of_modes_is_not_several_series():
    text = table(("t", "mode", "y"), [(t, "eco" if t < 9 else "day", y) for t, y in enumerate(Y)])
    assert read(text, y="y")[0].y.tolist() == Y


@pytest.mark.parametrize(("kilowatts", "coarse"), [(0.15, True), (5.0, False)])
def test_a_total_in_coarse_counts_gets_a_note(kilowatts, coarse):
    totals = np.cumsum(kilowatts * (np.arange(600) % 200 < 80)) * 5 / 3600
    text = "t,kWh\n" + "".join(f"{5 * i},{total:.3f}\n" for i, total in enumerate(totals))
    assert ("steps of 0.001" in read(text, cumulative=True)[1]) == coarse
