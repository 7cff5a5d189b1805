"""One time from any source, and clocks that start again."""

import io
from datetime import UTC, datetime, time, timedelta

import numpy as np
import polars as pl
import pytest

from online_bsi.adapters.files import FileError

from .support import read, table, workbook

N = 150
Y = [20 + k * 7 % 11 + k / 1000 for k in range(N)]
START = datetime(2026, 3, 14, 23, 30, tzinfo=UTC)


def log(header, stamps, delimiter=";"):
    return table((header, "y"), zip(stamps, Y, strict=True), delimiter)


def moments(period):
    return [START + timedelta(seconds=period * k) for k in range(N)]


def assert_read(content, period, start=None, **options):
    recording, notes = read(content, **{"y": "y"} | options)
    assert recording.y.tolist() == Y
    assert recording.period == pytest.approx(period, rel=1e-4)
    if start is not None:
        assert recording.t[0] == pytest.approx(start, abs=1e-3)
    return notes


@pytest.mark.parametrize(
    ("header", "period"),
    [
        ("Time (ps)", 2e-12),
        ("Time (10ms)", 0.02),
        ("time [100 µs]", 2e-4),
        ("Time (1/100 s)", 0.02),
        ("t (x0.1 s)", 0.2),
        ("Time (10^-3 s)", 2e-3),
        ("time_10ms", 0.02),
        ("[s]", 2),
        ("ms", 2e-3),
        ("Czas [min]", 120),
        ("Zeit in Minuten", 120),
    ],
)
@pytest.mark.parametrize("options", [{}, {"time": "1"}])
def test_a_unit_or_a_multiple_of_one(header, period, options):
    assert assert_read(log(header, range(0, 2 * N, 2)), period, **options) == ""


def test_a_unit_that_is_not_known_gets_a_note_and_a_depth_is_no_time():
    assert "'ticks'" in assert_read(log("Time (ticks)", range(N)), 1)
    assert read(log("Depth (m)", range(N)), y="y")[0].period is None


@pytest.mark.parametrize(
    ("count", "said"),
    [
        (lambda t: t + 2_082_844_800, "1904"),
        (lambda t: int(t + 62_135_596_800) * 10**7, ".NET"),
        (lambda t: int(t + 11_644_473_600) * 10**7, "1601"),
        (lambda t: t / 86400 + 719_529, "MATLAB"),
        (lambda t: t / 86400 + 2_440_587.5, "Julian"),
    ],
)
def test_an_epoch_is_known_by_its_size(count, said):
    text = log("time", [count(m.timestamp()) for m in moments(60)])
    assert said in assert_read(text, 60, START.timestamp())
    assert read(text, since="2026-03-14 23:59:30")[0].y.tolist() == Y[30:]


def test_an_epoch_in_the_header():
    assert_read(log("hours since 2026-03-14 23:30", range(N)), 3600, START.timestamp())


@pytest.mark.parametrize(
    ("header", "spelling", "period"),
    [
        ("Date;Time", "%d.%m.%Y;%H.%M", 60),
        ("Date;Time", "%d.%m.%Y;%H,%M", 900),
        ("Date;Time", "%d.%m.%Y;%H.%M.%S", 5),
        ("Date;Time", "%d.%m.%Y;%H.%M.%S", 3600),
        ("Date;Time", "%Y-%m-%d;%H-%M-%S.%f", 0.25),
        ("Date;Time", "%Y-%m-%d;%H%M", 600),
        ("Date;Time", "%Y%m%d;%H%M%S", 20),
        ("Date;Time", "%Y-%m-%d 00:00:00;%H:%M:%S", 60),
        ("Date;Time", "%Y-%m-%d;%Hh%M", 60),
        ("Date;Hour;Minute", "%Y-%m-%d;%H;%M", 60),
        ("Year;Month;Day;Hour;Minute;Second", "%Y;%m;%d;%H;%M;%S", 5),
        ("YY;MM;DD;hh;mm", "%y;%m;%d;%H;%M", 3600),
        ("Year;DOY;Time", "%Y;%j;%H%M", 1800),
        ("Time", "%Y-%m-%d_%H-%M-%S", 5),
        ("Time", "%Y-%m-%d-%H-%M", 60),
        ("Time", "%Y-%m-%d-%H-%M-%S-%f", 0.25),
        ("Date;Time", "%Y-%m-%d;%H %M %S", 5),
        ("Time", "%d.%m.%Y %H.%M.%S", 5),
        ("Time", "%d.%m.%Y %H.%M", 60),
        ("Time", "%Y%m%d-%H%M%S", 5),
        ("Time", "%Y%m%d %H:%M", 60),
        ("Time", "%Y:%m:%d %H:%M:%S", 5),
        ("Time", "%Y年%m月%d日 %H:%M", 60),
        ("Time", "%d/%b/%Y:%H:%M:%S +0000", 5),
        ("Time", "[%Y-%m-%d %H:%M:%S]", 5),
    ],
)
def test_dates_and_times_with_any_separator_in_any_columns(header, spelling, period):
    text = log(header, [m.strftime(spelling) for m in moments(period)])
    assert_read(text, period, START.timestamp())


@pytest.mark.parametrize(
    ("spelling", "period"),
    [("%H-%M-%S", 20), ("%H_%M_%S", 20), ("%H.%M", 60), ("%H%M%S", 20), ("%Hh%Mm%Ss", 20)],
)
def test_a_time_of_day_alone_passes_midnight(spelling, period):
    assert_read(log("time", [m.strftime(spelling) for m in moments(period)]), period, 84600)


def test_hours_minutes_and_seconds_without_a_date():
    assert_read(log("h;m;s", [f"{m:%H;%M;%S}" for m in moments(5)]), 5, 84600)


def test_dates_with_short_years_are_no_times_of_day():
    days = [f"{START + timedelta(days=k):%d.%m.%y}" for k in range(N)]
    assert_read(log("date", days), 86400)


@pytest.mark.parametrize("period", [0.1, 0.8, 1.5])
@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("Date;Time;ms", lambda m: f"{m:%Y-%m-%d;%H:%M:%S};{m.microsecond // 1000}"),
        ("Time;100 ms", lambda m: f"{m:%Y-%m-%d %H:%M:%S};{m.microsecond // 100_000}"),
        ("Time;usec", lambda m: f"{m:%Y-%m-%d %H:%M:%S};{m.microsecond}"),
        ("stamp.sec;stamp.nanosec", lambda m: f"{int(m.timestamp())};{m.microsecond * 1000}"),
    ],
)
def test_fractions_of_a_second_in_a_column_of_their_own(header, stamp, period):
    assert_read(log(header, map(stamp, moments(period))), period, START.timestamp(), y=None)


def test_a_measurement_in_milliseconds_is_no_part_of_the_time():
    text = log("time;ms", [f"{k};{k * 37 % 900}" for k in range(N)])
    assert read(text, y="y")[0].t.tolist() == list(range(N))


def test_unnamed_columns_add_up_when_asked():
    rows = [(*m.timetuple()[:5], y) for m, y in zip(moments(60), Y, strict=True)]
    assert_read(table((), rows, " "), 60, START.timestamp(), y="6", time="1+2+3+4+5")


@pytest.mark.parametrize("unit", [1, 3600, 86400])
def test_a_number_beside_a_date_may_count_from_midnight(unit):
    stamps = [f"{m:%Y-%m-%d};{m.timestamp() % 86400 / unit}" for m in moments(90)]
    assert_read(log("date;time", stamps), 90, START.timestamp())


def test_a_date_that_is_written_once_passes_midnight():
    stamps = [f"{'' if k else '2026-03-14'};{m:%H:%M}" for k, m in enumerate(moments(60))]
    assert "midnight" in assert_read(log("date;time", stamps), 60, START.timestamp())


@pytest.mark.parametrize(
    "zone", [" CET+0100", " Europe/Berlin", "+01:00[Europe/Berlin]", " UTC+1", " GMT+0100 (CET)"]
)
def test_a_zone_by_name(zone):
    stamps = [f"{m + timedelta(hours=1):%Y-%m-%d %H:%M:%S}{zone}" for m in moments(60)]
    assert_read(log("time", stamps), 60, START.timestamp())


def test_an_ambiguous_zone_needs_the_flag():
    text = log("time", [f"{m + timedelta(hours=5.5):%Y-%m-%d %H:%M} IST" for m in moments(60)])
    with pytest.raises(FileError, match="'IST' is unknown or ambiguous, and needs --timezone"):
        read(text)
    assert_read(text, 60, START.timestamp(), timezone="Asia/Kolkata")


def test_durations_of_days():
    spans = [f"{k // 24} days {k % 24:02}:00:00" for k in range(N)]
    assert_read(log("elapsed", spans), 3600, 0)


@pytest.mark.parametrize(
    ("times", "start"),
    [
        ([m.time() for m in moments(0.1)], 84600),
        ([m - START for m in moments(0.1)], 0),
        (pl.Series(moments(0.1)).dt.convert_time_zone("Asia/Tokyo"), START.timestamp()),
    ],
)
def test_parquets_times_keep_their_fractions(times, start):
    pl.DataFrame({"when": times, "y": Y}).write_parquet(data := io.BytesIO())
    assert_read(data.getvalue(), 0.1, start)


def test_a_workbooks_time_of_day_runs_on_past_midnight():
    times = [
        time(23, 30 + k) if k < 30 else datetime(1900, 1, 1) + timedelta(minutes=k - 30)
        for k in range(N)
    ]
    assert_read(workbook(Data=[("clock", "y"), *zip(times, Y, strict=True)]), 60, 84600)


def stamped(seconds):
    return [f"{START + timedelta(seconds=s):%Y-%m-%d %H:%M:%S}" for s in seconds]


@pytest.mark.parametrize(
    ("header", "stamps", "period"),
    [
        ("millis", [*range(3, 90_000, 1000), *range(517, 60_000, 1000)], 1),
        ("t", [*range(90), *range(60)], 1),
        ("t", [*range(500, 590), *range(60)], 1),
        ("time_us", [(2**32 + (k - 90) * 100_000) % 2**32 for k in range(N)], 0.1),
        ("time", [f"0:{k // 60:02}:{k % 60:02}" for k in (*range(90), *range(60))], 1),
        ("time", stamped([*range(0, 900, 10), *range(0, 600, 10)]), 10),
        ("time", stamped([*range(0, 900, 10), *range(703, 1303, 10)]), 10),
        ("time", [f"2026-03-14 {k // 60 % 12 + 1}:{k % 60:02}" for k in range(630, 780)], 60),
        ("time", [*stamped(range(90)), *(f"1970-01-01 00:00:{k:02}" for k in range(60))], 1),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_a_clock_that_starts_again_is_a_new_run_in_file_order(header, stamps, period, direction):
    text = table((header, "y"), list(zip(stamps, Y, strict=True))[::direction])
    line = 92 if direction == 1 else 61
    assert f"restarts or wraps 1 time, first at line {line}" in assert_read(text, period)


def test_a_clock_that_wraps_often():
    assert "wraps 14 times" in assert_read(log("t", [k % 10 for k in range(N)]), 1, time="t")


def test_a_clock_that_is_set_again_returns_to_the_true_time():
    stamps = stamped(range(N))
    stamps[50:70] = [f"2000-01-01 00:00:{k:02}" for k in range(20)]
    assert_read(log("time", stamps), 1, START.timestamp())


@pytest.mark.parametrize(
    "order",
    [
        [*range(90), *range(70, N)],
        [*range(90, N), *range(90)],
        [*range(40), *range(60, N), *range(40, 60)],
        [*range(40), *range(41, 50), 40, *range(50, N)],
        np.random.default_rng(0).permutation(N),
    ],
    ids=["overlap", "halves swapped", "a gap filled later", "a late row", "shuffled"],
)
def test_parts_of_one_run_are_still_sorted(order):
    assert "restarts" not in assert_read(table(("time", "y"), [(k, Y[k]) for k in order]), 1)
