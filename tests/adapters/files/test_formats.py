"""However a table was saved, it reads the same; and what cannot be read says why."""

import gzip
import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online_bsi.adapters.files.options import FileError

from .support import read, table

Y = [round(20 + 3 * np.sin(k / 3), 2) for k in range(30)]
U = [k // 10 % 2 for k in range(30)]
ROWS = [(2 * k, y, u) for k, (y, u) in enumerate(zip(Y, U, strict=True))]
HEADER = ("Time (s)", "Temp (°C)", "Heater")
CLEAN = table(HEADER, ROWS)
LINES = CLEAN.splitlines(keepends=True)
RECORDS = [{"t": t, "sensor": {"temp": y}, "heater": bool(u)} for t, y, u in ROWS]


def with_states(off, on):
    return table(HEADER, [(t, y, on if u else off) for t, y, u in ROWS])


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "a stray byte": CLEAN.encode().replace(b"Time (s)", b"Time (s\xff)"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "NUL padding": CLEAN + "\0" * 50,
    **{f"delimiter {d!r}": table(HEADER, ROWS, d) for d in (";", "\t", "|", " ", "   ", ", ")},
    **{f"decimal comma {d!r}": table(HEADER, ROWS, d).replace(".", ",") for d in ";\t "},
    "quoted decimal comma": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "three decimals": table(HEADER, [(t, f"{y:.3f}", u) for t, y, u in ROWS], ";").replace(
        ".", ","
    ),
    "units in cells": table(HEADER, [(t, f"{y} °C", u) for t, y, u in ROWS]),
    "title": "Run 7, bench 2\nExported,2026-01-31\n\n" + CLEAN,
    "padded title": "Run 7,,\n" + CLEAN,
    "sep line": "sep=;\n" + table(HEADER, ROWS, ";"),
    "commented header": "# " + table(HEADER, ROWS, " "),
    "units row": "Time,Temp,Heater\ns,°C,%\n" + table((), ROWS),
    "groups row": ",Bench,\n" + CLEAN,
    "blank rows": "\n".join(LINES) + ",,\n \n",
    "totals": CLEAN + "Total,612.5,10\n",
    "two files joined": "".join([*LINES[:12], LINES[0], *LINES[12:]]),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "capitals": CLEAN.upper(),
    "markdown": table(HEADER, [("---",) * 3, *ROWS], " | "),
    "newest first": table(HEADER, ROWS[::-1]),
    "ON/OFF": with_states("OFF", "ON"),
    "true/false": with_states("false", "True"),
    "words": with_states("idle", "heating"),
    "mixed spellings": CLEAN.replace(",0\n", ",off\n", 3).replace(",1\n", ",1.0\n", 3),
    "unknown state": CLEAN.replace(f"{Y[14]},1", f"{Y[14]},unavailable"),
    "JSON Lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "JSON array": json.dumps(RECORDS, indent=2),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_recording(form):
    recording, _ = read(SAME[form], y="temp", switch_on="heater")
    assert recording.y.tolist() == Y
    assert recording.switches == (10, 20)
    assert recording.period == 2
    assert recording.t.tolist() == list(range(0, 60, 2))


def test_a_clean_file_needs_no_note():
    assert read(CLEAN, y="temp", switch_on="heater")[1] == ""


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("cp1252", "cp1252.*--encoding"),
        ("title", "2 lines above the table"),
        ("totals", "line 32: 'Total"),
        ("two files joined", "header, from line 13"),
        ("newest first", "newest row is first"),
        ("unknown state", "line 16: 'unavailable'"),
    ],
)
def test_what_is_skipped_or_assumed_is_said(form, said):
    assert re.search(said, read(SAME[form], y="temp", switch_on="heater")[1])


def test_names_in_another_script_are_decoded():
    text = table(("Время", "Температура воздуха в комнате", "Нагреватель включен"), ROWS, ";")
    recording, _ = read(text.encode("cp1251"), y="температура воздуха в комнате")
    assert recording.y.tolist() == Y


@pytest.mark.parametrize("delimiter", [",", ";", "   "])
def test_without_a_header_columns_go_by_number(delimiter):
    recording, _ = read(table((), ROWS, delimiter), y="2", switch_on="3")
    assert (recording.y.tolist(), recording.switches, recording.period) == (Y, (10, 20), 2)


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(str, Y)),
        "\n".join(map(str, ["power", *Y])),
        "\n".join(map(str, ["power", *Y])).replace(".", ","),
    ],
)
def test_a_single_column_needs_no_name(text):
    recording, _ = read(text)
    assert (recording.y.tolist(), recording.switches, recording.t) == (Y, None, None)


@pytest.mark.parametrize("row", [0, 7, 29])
@pytest.mark.parametrize("blank", ["", "unavailable", "unknown", "NaN", "#N/A", "inf", "-999.0"])
def test_a_blank_is_a_missing_sample_in_its_place(blank, row):
    rows = [(t, blank if k == row else y, u) for k, (t, y, u) in enumerate(ROWS)]
    recording, notes = read(table(HEADER, rows), y="temp", missing=("-999",))
    np.testing.assert_array_equal(recording.y, np.where(np.arange(30) == row, np.nan, Y))
    assert f"line {row + 2}" in notes


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234.5", "987", "2,000"], {}, [1234.5, 987, 2000]),
        (["1.234,5", "987", "2.000"], {}, [1234.5, 987, 2000]),
        (["1 234,5", "−3", "1'000"], {}, [1234.5, -3, 1000]),
        (["1,5E+03", "2", "+3"], {}, [1500, 2, 3]),
        (["1,234", "987", "2,000"], {"decimal": "."}, [1234, 987, 2000]),
        (["1,234", "987", "2,000"], {"decimal": ","}, [1.234, 987, 2]),
    ],
)
def test_spellings_of_numbers(cells, options, expected):
    recording, _ = read(table(("t", "y"), enumerate(cells), ";"), y="y", **options)
    assert recording.y.tolist() == expected


def test_flags_mark_switches_where_they_are_set():
    text = "".join(json.dumps({"y": y} | ({"switch": True} if y > 22.9 else {})) + "\n" for y in Y)
    assert read(text, switch_at="switch")[0].switches == (4, 5, 23, 24)
    assert "--switch-at" in read(text, switch_on="switch")[1]
    assert "--switch-on" not in read(text, switch_at="switch")[1]


def test_a_state_taken_for_flags_is_pointed_out():
    text = table(["y", "relay"], ((i % 7, "ON" if i // 20 % 2 else "OFF") for i in range(80)))
    assert "use --switch-on" in read(text, switch_at="relay")[1]


def with_line(number, text):
    return "".join([*LINES[: number - 1], text + "\n", *LINES[number:]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (LINES[0], {}, "no rows of numbers"),
        (b"PK\x03\x04...", {}, "Excel"),
        (bytes(range(256)), {}, "binary"),
        (CLEAN, {"encoding": "klingon"}, "--encoding"),
        (CLEAN, {"y": None}, "--y.*1 'Time \\(s\\)', 2 'Temp"),
        (CLEAN, {"y": "Heter"}, "Did you mean 'Heater'"),
        (CLEAN, {"switch_on": "fan"}, "--switch-on: there is no column 'fan'"),
        (CLEAN.replace("Heater", "Temp (°F)"), {}, "could be 2 .*, 3 .*number"),
        (with_line(2, "0,ERR,0"), {}, "line 2: 'ERR'.*--missing 'ERR'"),
        (with_line(9, "14,ERR,0"), {}, "line 9: 'ERR'.*--missing 'ERR'"),
        (with_line(9, "14,21,5,0"), {}, "line 9 has 4 fields"),
        (with_line(9, '14,"21.5,0'), {}, "line 9 opens a quote"),
        (with_line(9, "14,21.5 kW,0"), {}, "line 9.*not in the same unit"),
        (with_line(9, '14,"21,5",0'), {}, "line 9.*--decimal"),
        (table(HEADER, [*ROWS[:5], (10, 0), *ROWS[6:]], " "), {}, "line 7 has 2 fields"),
        ("t;temp\n0;987\n1;1,234\n2;995\n", {}, "line 3.*thousands.*--decimal"),
        ('{"temp": 1}\n{"temp": \n', {}, "line 2 is not valid JSON"),
        ('{"temp": 1}\n' + '{"a":' * 5000, {}, "line 2 is nested"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_cannot_be_read_is_named(content, options, message):
    with pytest.raises(FileError, match=message):
        read(content, **{"y": "temp"} | options)


def test_a_files_text_cannot_steer_the_terminal():
    with pytest.raises(FileError) as caught:
        read(with_line(9, "14,\x1b[2Jgone,0"), y="temp")
    assert str(caught.value).isprintable()


CELLS = ["", "1", "2.5", "1,5", "-3", "1e999", "on", "t", "y", "time", "name", '"', "#", "nan", "{"]
CELLS += ["2026-01-31", "01/02/2026", "10:00", "99:99", "2026-01-31T08:00:00Z", "0000-01-01 1:1"]


@settings(max_examples=400, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=8),
    st.sampled_from(",;\t "),
    st.fixed_dictionaries(
        {},
        optional={
            "y": st.sampled_from(["1", "2", "y"]),
            "switch_on": st.sampled_from(["2", "3"]),
            "time": st.sampled_from(["1", "1+2", "none"]),
            "timezone": st.just("Europe/Berlin"),
            "cumulative": st.booleans(),
            "since": st.sampled_from(["1", "2026-01-01"]),
        },
    ),
)
@pytest.mark.filterwarnings("error")
def test_any_table_is_read_or_refused(rows, delimiter, options):
    try:
        recording, _ = read(table((), rows, delimiter), **options)
    except FileError:
        return
    assert len(recording.y)
    assert not np.isinf(recording.y).any()
