"""MATLAB files, ZIP archives, columns that are no numbers, and the limit of width."""

import gzip
import io
import json
import zipfile

import numpy as np
import polars as pl
import pytest
from scipy.io import savemat

from online_bsi.adapters.files import FileError, source

from .support import read, table, workbook

T = np.arange(120) / 2
U = np.arange(120) // 40 % 2
Y = 20 + 5 * U + np.arange(120) % 7 / 8
CSV = table(("t", "y", "u"), zip(T, Y, U, strict=True))


def matlab(variables, **options):
    savemat(data := io.BytesIO(), variables, **options)
    return data.getvalue()


def zipped(**files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def parquet(columns):
    pl.DataFrame(columns).write_parquet(data := io.BytesIO())
    return data.getvalue()


SIMULINK = {"out": {"time": T, "signals": {"values": np.c_[Y, U], "label": "tank"}}}
FORMS = {
    "vectors": (matlab({"t": T, "y": Y, "u": U, "note": "run 7"}, do_compression=True), {}),
    "version 4": (matlab({"t": T, "y": Y, "u": U}, format="4"), {}),
    "a period": (matlab({"y": Y, "u": U.astype(bool), "Ts": 0.5}, oned_as="column"), {}),
    "a rate, and longer vectors": (matlab({"y": Y, "u": U, "fs": 2, "val": np.ones(500)}), {}),
    "a matrix": (matlab({"data": np.c_[T, Y, U]}), {"y": "2", "switch_on": "3"}),
    "a matrix of rows": (matlab({"ans": np.c_[T, Y, U].T}), {"y": "2", "switch_on": "3"}),
    "a structure": (
        matlab(SIMULINK),
        {"y": "out.signals.values.1", "switch_on": "out.signals.values.2"},
    ),
    "a row for each series": (table((), [("t", *T), ("y", *Y), ("u", *U)]), {}),
    "zip": (zipped(**{"run/a.csv": CSV, "README.txt": "x", "__MACOSX/._a.csv": "x"}), {}),
    "zip of several": (zipped(**{"a.csv": "1", "run/b.csv": CSV}), {"sheet": "b.csv"}),
    "zip of gzip": (zipped(a=gzip.compress(CSV.encode())), {}),
    "zip of a MATLAB file": (zipped(a=matlab({"t": T, "y": Y, "u": U})), {}),
    "zip of a workbook": (
        zipped(a=workbook(Data=[("t", "y", "u"), *np.c_[T, Y, U].tolist()])),
        {"sheet": "Data"},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_recording(form):
    content, options = FORMS[form]
    recording, _ = read(content, **{"y": "y", "switch_on": "u"} | options)
    assert recording.y.tolist() == Y.tolist()
    assert (recording.switches, recording.period) == ((40, 80), 0.5)


WIDE = {f"c{k}": [1, 2] for k in range(2001)}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: zipped(a=CSV, b=CSV), "several files. Choose one with --sheet: 'a', 'b'"),
        (lambda: zipped(README="x"), "holds no table"),
        (lambda: zipped(a=CSV).replace(zipped(a=CSV)[60:70], b"0" * 10), "archive is damaged"),
        (lambda: matlab({"y": Y})[:200], "MATLAB file is damaged"),
        (lambda: matlab({"y": 1.0}), "no vector of numbers"),
        (lambda: matlab({"y": Y * 1j, "t": T}), "'y' is complex"),
        (lambda: b"MATLAB 7.3 MAT-file".ljust(126) + b"IM", "option -v7"),
        (lambda: parquet({"t": [1], "y": [[1.0, 2.0]]}), "'y' holds lists"),
        (lambda: '{"t": 1, "y": [1, 2]}\n{"t": 2, "y": [3, 4]}', "'y' holds lists"),
        (lambda: table((), [range(2001)] * 30), "2,001 columns, over the limit of 2,000"),
        (lambda: parquet(WIDE), "2,001 columns"),
        (lambda: json.dumps(WIDE), "2,001 columns"),
        (lambda: matlab({"y": np.zeros((2001, 2001), np.int8)}), "2,001 columns"),
    ],
)
def test_a_refusal_gives_the_cause(make, message):
    with pytest.raises(FileError, match=message):
        read(make(), y="y")


@pytest.mark.parametrize(
    "data",
    [zipped(a="1\n" * 9000), matlab({"y": np.zeros(9000)}, do_compression=True)],
    ids=["zip", "MATLAB"],
)
def test_the_unpacked_size_is_limited(data, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(FileError, match="unpacked"):
        read(data)
