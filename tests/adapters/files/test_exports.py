"""Imitations of what loggers, meters and services export, and the limits of size."""

import gzip
import io
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import polars as pl
import pytest

from online_bsi.adapters.files import FileError, source
from online_bsi.adapters.files.options import ReadOptions
from online_bsi.adapters.files.recording import read_recording

from .support import read, workbook

N, START = 60, datetime(2026, 3, 4, 23, 30)
TIMES = [START + timedelta(minutes=k) for k in range(N)]
UNIX = [int(t.replace(tzinfo=UTC).timestamp()) for t in TIMES]
RELAY = [k // 20 % 2 for k in range(N)]
Y = [round(0.1 + 0.5 * on + 0.001 * (k % 7), 3) for k, on in enumerate(RELAY)]
ROWS = list(zip(TIMES, Y, RELAY, strict=True))


def csv(header, rows, delimiter=","):
    return "\n".join([header, *(delimiter.join(map(str, row)) for row in rows)])


def parquet():
    frame = pl.DataFrame({"time": TIMES, "a": [{"y": y, "relay": bool(on)} for _, y, on in ROWS]})
    frame.write_parquet(data := io.BytesIO())
    return data.getvalue()


def labview(block):
    head = "Channels\t2\t\nSamples\t30\t30\nDelta_X\t6,0E+1\t6,0E+1\n***End_of_Header***\t\n"
    parts = (ROWS[k : k + block] for k in range(0, N, block))
    bodies = (
        csv("X_Value\ty\trelay\tComment", [("", *row[1:]) for row in part], "\t") for part in parts
    )
    blocks = "\n\n".join(head + body.replace(".", ",") for body in bodies)
    return "LabVIEW Measurement\t\nWriter_Version\t2\n***End_of_Header***\t\n\n" + blocks


RECORDS = [{"time": t.isoformat(), "y": y, "relay": on} for t, y, on in ROWS]
TABLE = [("time", "y", "relay"), *ROWS]
FORMS = {
    "decimal commas under 1": csv("time;y;relay", ROWS, ";").replace(".", ","),
    "the date's order in the header": csv(
        "Time (DD/MM/YYYY hh:mm),y,relay", [(f"{t:%d/%m/%Y %H:%M}", y, on) for t, y, on in ROWS]
    ),
    "mixed prefixes": csv(
        "time,y,relay", [(t, f"{y} W" if on else f"{1000 * y:g} mW", on) for t, y, on in ROWS]
    ),
    "a spaced sign": csv("time,y,relay", [(t, f"+ {y}", on) for t, y, on in ROWS]),
    "a note over two lines": csv("time,y,relay,note", [(*row, '"a,\nb ""c"""') for row in ROWS]),
    "LabVIEW": labview(N),
    "LabVIEW in blocks": labview(30),
    "records in an object": json.dumps({"ok": True, "errors": [], "data": {"items": RECORDS}}),
    "columns in an object": json.dumps({"hourly": {"time": UNIX, "y": Y, "relay": RELAY}}),
    "rows under their names": json.dumps(
        {
            "series": [
                {"columns": ["time", "y", "relay"], "values": [[*r.values()] for r in RECORDS]}
            ]
        }
    ),
    "a workbook": workbook(About=[["Exported by a logger"]], Data=[["Kiln 2"], [], *TABLE]),
    "a workbook with dates and times": workbook(
        Data=[("Date", "Time", "y", "relay"), *((t.date(), t.time(), y, on) for t, y, on in ROWS)]
    ),
    "Parquet": parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_recording(form):
    recording, _ = read(FORMS[form], y="y", switch_on="relay")
    assert recording.y == pytest.approx(Y)
    assert (recording.switches, recording.period) == ((20, 40), 60)


def test_names_and_values_as_arduino_prints_them():
    text = "booting\n" + "".join(f"temp:{y}\trelay:{on}\n" for _, y, on in ROWS)
    recording, notes = read(text, y="temp", switch_on="relay")
    assert (recording.y.tolist(), recording.switches) == (Y, (20, 40))
    assert "from line 1" in notes


def test_a_number_that_is_a_name_is_taken_as_one_and_says_so():
    rows = [(f"{k}E-04", -y, y) for k, y in enumerate(Y)]
    recording, notes = read(csv("x-axis,1,2\nsecond,Volt,Volt", rows), y="2")
    assert (recording.y.tolist(), recording.period) == (Y, 1e-4)
    assert "a name, not a position" in notes


def test_rows_that_log_an_event_take_no_slot_but_can_mark_a_switch():
    presses = [(TIMES[k] - timedelta(seconds=7), "", "pressed") for k in (5, 6, 30)]
    rows = sorted([*((t, y, "") for t, y, _ in ROWS), *presses], key=lambda row: row[0])
    recording, _ = read(csv("time,y,button", rows), y="y", switch_at="button")
    assert (recording.y.tolist(), recording.period, recording.switches) == (Y, 60, (5, 6, 30))


@pytest.mark.parametrize(
    ("kept", "options", "missing"),
    [
        ([*range(20), *range(35, N)], {"hold": True}, 1),
        ([*range(20), *range(35, N)], {}, 17),
        (range(0, N, 2), {"period": 60}, 1),
        (range(0, N, 2), {"period": 60, "hold": True}, 1),
    ],
)
def test_a_meters_total_gives_its_mean_rate_across_a_gap(kept, options, missing):
    text = csv("time,kWh", [(TIMES[k], 5000 + k / 30) for k in kept])
    recording, _ = read(text, cumulative=True, **options)
    assert (np.isnan(recording.y).sum(), recording.unit) == (missing, "kW")
    assert recording.y[~np.isnan(recording.y)] == pytest.approx(2)


def test_the_switch_may_be_another_entitys_attribute_that_logs_only_changes():
    sensor = [("sensor.hall", y, t, "") for t, y, _ in ROWS]
    climate = [
        ("climate.hall", "heat", TIMES[k], ("idle", "heating")[RELAY[k]]) for k in (0, 20, 40)
    ]
    text = csv("entity_id,state,last_changed,hvac_action", climate + sensor)
    recording, notes = read(text, y="sensor.hall", switch_on="hvac_action")
    assert (recording.switches, notes) == ((20, 40), "")


def test_a_switch_column_that_is_a_noisy_measurement_gets_a_note():
    rows = [(t, y, 100 * on + (k % 5 == 0)) for k, (t, y, on) in enumerate(ROWS)]
    assert "measurement's noise" in read(csv("time,y,amps", rows), y="y", switch_on="amps")[1]


def test_series_are_told_apart_by_an_id_and_not_by_a_measurement():
    rows = [(ean, t, y + ean % 2, ean % 2 * y) for ean in (8701, 8702) for t, y, _ in ROWS]
    with pytest.raises(FileError, match="--series ean=8701"):
        read(csv("ean,time,usage,export", rows), y="usage")


def test_home_assistants_and_prometheuss_answers():
    points = [{"state": str(y), "last_changed": t.isoformat()} for t, y, _ in ROWS]
    history = [[{"entity_id": name} | points[0], *points[1:]] for name in ("sensor.a", "sensor.b")]
    assert read(json.dumps(history), y="sensor.b")[0].y.tolist() == Y
    values = [[t, str(y)] for t, y in zip(UNIX, Y, strict=True)]
    result = [{"metric": {"__name__": name}, "values": values} for name in ("up", "temp")]
    recording, _ = read(json.dumps({"data": {"result": result}}), y="temp")
    assert (recording.y.tolist(), recording.period) == (Y, 60)


def test_a_workbook_with_two_tables_asks_for_the_sheet():
    data = workbook(One=TABLE, Two=[*TABLE[:30], (TIMES[29], "ERR", 0)])
    with pytest.raises(FileError, match="--sheet: 'One', 'Two'"):
        read(data, y="y")
    assert read(data, y="y", sheet="1")[0].y.tolist() == Y
    with pytest.raises(FileError, match="row 31: 'ERR'"):
        read(data, y="y", sheet="two")


def test_states_hold_from_the_first_sample_at_or_after_them():
    lamp = [("light.a", word, TIMES[k]) for k, word in ((3, "off"), (9, "on"), (12, "unavailable"))]
    text = csv("entity_id,state,last_changed", [("sensor.p", y, t) for t, y, _ in ROWS] + lamp)
    recording = read_recording(text.encode(), ReadOptions(y="sensor.p"), print, ["light.a"])
    assert np.array_equal(recording.states["light.a"], [np.nan] * 3 + [0] * 6 + [1] * 51, True)
    later = ReadOptions(y="sensor.p", since=TIMES[30].isoformat())
    assert read_recording(text.encode(), later, print, ["light.a"]).states["light.a"].min() == 1


@pytest.mark.parametrize("wrong", [0, 9e9])
def test_a_total_that_leaps_and_returns_adds_nothing(wrong):
    rows = [(t, wrong if k == 30 else 5000 + k / 30) for k, t in enumerate(TIMES)]
    recording, notes = read(csv("time,kWh", rows), cumulative=True, hold=True)
    assert recording.y[1:] == pytest.approx(2)
    assert "leaps and returns" in notes


def test_no_json_array_is_dropped_in_silence():
    with pytest.raises(FileError, match="'power' has 59 items"):
        read(json.dumps({"time": UNIX, "power": Y[1:], "volts": Y}))
    with pytest.raises(FileError, match="several series"):
        read(json.dumps({"a": RECORDS[:40], "b": [{"more": 1} | r for r in RECORDS[40:]]}), y="y")
    halved = json.dumps({"tags": ["a", "\ud83d"], "note": "\ud83d", "items": RECORDS})
    assert read(halved, y="y")[0].y.tolist() == Y


def test_a_period_is_the_time_between_the_counts_of_an_index():
    recording, _ = read(
        csv("i,y,relay", [(k, *ROWS[k][1:]) for k in range(N)]), switch_on="relay", period=5
    )
    assert (recording.y.tolist(), recording.t[-1], recording.switches) == (Y, 295, (20, 40))


@pytest.mark.parametrize(
    ("header", "more", "unit"),
    [
        ("main (kW) L1", (), "kW"),
        ("Phase A", (), None),
        ("power_kw", (), "kW"),
        ("state,attributes.unit_of_measurement", ("kW",), "kW"),
    ],
)
def test_the_unit_of_a_power_is_found(header, more, unit):
    assert read(csv(f"time,{header}", [(t, y, *more) for t, y, _ in ROWS]))[0].unit == unit


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gzip.compress(b"1\n" * 21_000_000, 1), "20,000,000 rows"),
        (lambda: b'{"a":' * 70 + b"1" + b"}" * 70, "the limit is 64"),
        (lambda: b"[" * 100_000 + b"]" * 100_000, "the limit is 64"),
        (far_cell, "limit of 1 GiB"),
        (lambda: parquet()[:-20], "Parquet file is damaged"),
        (lambda: workbook(Data=TABLE)[:-40], "workbook that is damaged"),
    ],
)
def test_what_is_too_large_or_damaged_is_refused(make, message):
    with pytest.raises(FileError, match=message):
        read(make())


def test_the_unpacked_size_is_limited(monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(FileError, match="unpacked"):
        read(gzip.compress(b"1" * 1001))
