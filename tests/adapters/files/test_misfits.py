"""Rows that do not fit the table, logs of named fields, and values that cannot be."""

import numpy as np
import pytest

from online_bsi.adapters.files import FileError

from .support import read, table, workbook

N = 60
RELAY = [k // 20 % 2 for k in range(N)]
Y = [round(20 + 5 * on + k % 7 / 10, 1) for k, on in enumerate(RELAY)]
ROWS = list(zip(range(N), Y, RELAY, strict=True))
HEADER = ("t", "temp", "relay")


def stamp(k):
    return f"2026-03-14 10:{k // 60:02}:{k % 60:02}"


def assert_read(content, period=1, **options):
    recording, notes = read(content, **{"y": "temp", "switch_on": "relay"} | options)
    assert (recording.y.tolist(), recording.switches) == (Y, (20, 40))
    assert recording.period == (period and pytest.approx(period))
    return notes


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize(
    "line",
    [("Sensor ready",), ("relay:", 40.0, 1), (20.5, "heater on"), ("WARN", "low", "battery", 3)],
)
def test_lines_of_text_among_the_rows_are_skipped(line, delimiter):
    text = table(HEADER, [*ROWS[:20], line, *ROWS[20:40], line, *ROWS[40:]], delimiter)
    if line[0] == 20.5 and delimiter == " ":  # as wide as a row, so it may be one
        with pytest.raises(FileError, match="line 22: 'heater'"):
            read(text, y="temp")
    else:
        assert "2 lines of text among the rows, from line 22" in assert_read(text)


def test_a_second_table_with_other_columns_is_not_read_on():
    text = table(HEADER, ROWS) + table(("temp", "t", "relay"), [(y, t, on) for t, y, on in ROWS])
    with pytest.raises(FileError, match="line 62"):
        read(text, y="temp")


def test_a_long_title_is_skipped():
    title = "".join(f"Setting {k} is {k * 1.5}\n" for k in range(600))
    rows = [(k, Y[k % N], 0) for k in range(2000)]
    assert read(title + table(HEADER, rows), y="temp")[0].y.tolist() == [y for _, y, _ in rows]


def test_many_header_rows():
    head = "t,temp,relay\n,TI-101,\n,OUTLET TEMP,\n,DEG C,\n,AVG,\n"
    assert assert_read(head + table((), ROWS)) == ""


def test_header_rows_may_hold_numbers_or_be_comments():
    rows = table((), [(stamp(k), y, on) for k, y, on in ROWS])
    assert assert_read("time,temp,relay\nMin,0,0\nMax,100,1\n" + rows) == ""
    assert_read("# t temp relay\n# s degC -\n" + table((), ROWS, " "))


@pytest.mark.parametrize("time", [int, stamp])
@pytest.mark.parametrize("short", [range(10, 15), range(3, 58)])
def test_a_row_with_a_cell_left_out_is_not_read_by_position(time, short):
    rows = [(time(t), *([] if t in short else [300]), y, 45) for t, y, _ in ROWS]
    recording, notes = read(table(("time", "voc", "temp", "rh"), rows), y="temp", period=1)
    np.testing.assert_equal(recording.y, [np.nan if k in short else Y[k] for k in range(N)])
    assert f"fewer than 4 fields, from line {short[0] + 2}" in notes


@pytest.mark.parametrize(
    "last",
    [lambda t: ["door opened"] * (t == 9), lambda t: [1] * (t == 25), lambda t: [900] * (t < 50)],
)
def test_rows_that_plainly_lack_only_their_last_cell_are_read(last):
    assert_read(table((*HEADER, "more"), [(*row, *last(row[0])) for row in ROWS]))


@pytest.mark.parametrize("comment", ["", "# "])
def test_a_header_with_more_names_than_the_rows_says_so(comment):
    notes = assert_read(comment + table((*HEADER, "setpoint", "error"), ROWS))
    assert "5 names, but the rows have 3 fields" in notes


def test_rows_wider_than_their_header_name_both_widths():
    text = table(HEADER, ROWS)
    for y in ("temp", "2"):
        with pytest.raises(FileError, match=r"3 names, but the rows have 4 fields.*decimal commas"):
            read(text.replace(".", ","), y=y)
    text = table(HEADER[1:], ROWS)
    with pytest.raises(FileError, match="2 names, but the rows have 3 fields"):
        read(text, y="temp")
    assert_read(text, y="2", switch_on="3")


def test_stray_nuls_are_skipped():
    assert "NUL bytes" in assert_read(table(HEADER, ROWS).replace("\n", "\n\0", 9))


def test_a_csv_file_pasted_into_one_column_of_a_sheet():
    lines = table(HEADER, ROWS).splitlines()
    assert "one cell" in assert_read(workbook(Data=[[line] for line in lines]))


@pytest.mark.parametrize(
    ("line", "period"),
    [
        ("Stats {k}.4: load=0.1 hotend: temp={y} relay={on}", 1),
        ("{stamp},123 INFO sensor 2: temp={y}, relay={word}", 1),
        ("[{stamp}] Temp: {y} °C | Relay: {word}", 1),
        ("Mar 14 {clock} pi logger[812]: temp={y}C relay={on}", 1),
        ("{clock}.250 -> temp:{y},relay:{on}", 1),
        ('time="{stamp}" level=info temp={y} relay={word}', 1),
        ("room,floor=a temp={y},relay={on}i 17734824{k:02}000000000", 1),
        ("t={k};temp={comma};relay={on}", 1),
        ("Temp (C) = {y}\nRelay = {on}", None),
    ],
)
def test_named_fields_are_columns(line, period):
    lines = [
        line.format(
            k=k,
            y=y,
            comma=str(y).replace(".", ","),
            on=on,
            word=("off", "on")[on],
            stamp=stamp(k),
            clock=stamp(k)[11:],
        )
        for k, y, on in ROWS
    ]
    text = "\n".join(["starting", "pin = 7", *lines[:30], "Lost 3 packets", *lines[30:]])
    assert "Skipped 3 lines" in assert_read(text, period)


def test_a_logs_settings_and_other_fields_are_no_samples():
    settings = "".join(f"[stepper]\npin = {k}\nstep = 0.1\n" for k in range(100))
    lines = (f"At {k}.1: temp={y} relay={on}\nAt {k}.5: sent={k}\n" for k, y, on in ROWS)
    assert "without a value" not in assert_read(settings + "".join(lines))


def test_a_name_that_a_line_repeats_goes_by_its_group():
    lines = (f"Stats {k}: bed: temp=60 pwm=0 tip: temp={y} pwm={on}\n" for k, y, on in ROWS)
    assert_read(text := "".join(lines), y="tip.temp", switch_on="tip.pwm")
    with pytest.raises(FileError, match=r"'temp' could be .*'bed.temp'.*'tip.temp'"):
        read(text, y="temp")


def test_a_table_with_fields_in_it_is_still_a_table():
    assert_read(table((*HEADER, "remark"), [(*row, "gain=2 temp=9") for row in ROWS]))
    text = "".join(f"{stamp(k)[11:]} Temp: {y} Relay: {on}\n" for k, y, on in ROWS)
    assert_read(text, y="3", switch_on="5")


@pytest.mark.parametrize("hold", [None, True])
def test_a_total_that_leaps_and_stays_adds_nothing(hold):
    rows = [(60 * k, 44 + k / 30 + 42949.67 * (k >= 30)) for k in range(N)]
    recording, notes = read(table(("t", "kWh"), rows), cumulative=True, hold=hold)
    assert np.flatnonzero(np.isnan(recording.y)).tolist() == [0, 30]
    assert np.nanmax(recording.y) == pytest.approx(2)
    assert "leaps by far more than could have been used 1 time, first at line 32" in notes


def test_a_kettle_beside_a_standby_load_is_no_leap():
    kilowatts = np.where((np.arange(N) >= 30) & (np.arange(N) < 33), 2, 0.001)
    text = table(("t", "kWh"), zip(range(0, 60 * N, 60), kilowatts.cumsum() / 60, strict=True))
    assert read(text, cumulative=True)[0].y[1:] == pytest.approx(kilowatts[1:])


@pytest.mark.parametrize(
    ("cells", "line"), [([*Y, sum(Y)], 62), ([*Y, sum(Y), np.mean(Y)], 62), ([sum(Y), *Y], 2)]
)
def test_a_columns_sum_is_no_sample(cells, line):
    recording, notes = read(table(("watts",), zip(cells)))
    assert recording.y.tolist() == Y
    assert f"Left out line {line}" in notes


def test_a_last_spike_that_is_no_sum_stays():
    assert read(table(("watts",), zip([*Y, 2000])))[0].y[-1] == 2000


def bursts(last):
    watts = [*(1000 + k % 5 for k in range(18)), last]
    return table(
        ("t", "W"), [(3600 * run + 10 * k, w) for run in range(4) for k, w in enumerate(watts)]
    )


def test_a_plug_that_falls_silent_at_rest_is_held():
    recording, notes = read(bursts(0))
    assert (np.isnan(recording.y).sum(), np.count_nonzero(recording.y)) == (0, 4 * 18)
    assert "--no-hold" in notes
    assert np.isnan(read(bursts(0), hold=False)[0].y[100])
    assert np.isnan(read(bursts(1001))[0].y[100])  # these gaps are outages
