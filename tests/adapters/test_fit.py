"""`online-bsi fit`, as a user runs it."""

import csv
import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from typer.testing import CliRunner

from online_bsi import Sinusoids, identify
from online_bsi.adapters.cli.app import app
from online_bsi.simulation import reference_feed
from tests.shared_data import shared_file

FEED = reference_feed(700)
START = datetime(2026, 3, 14, 8, tzinfo=UTC)
COLUMNS = ("--y", "temp", "--switch-on", "heater")


def recording_text(name="Temp"):
    rows = (
        f"{START + timedelta(seconds=10 * i):%Y-%m-%d %H:%M:%S},{y},{u}\n"
        for i, (y, u) in enumerate(zip(FEED.y, FEED.u, strict=True))
    )
    return f"time,{name},Heater\n" + "".join(rows)


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "oven.csv"
    path.write_text(recording_text())
    return path


@pytest.fixture(scope="module")
def expected():
    return identify(FEED.y, FEED.switches)


def fit(*arguments, **options):
    return CliRunner().invoke(app, ["fit", *map(str, arguments)], catch_exceptions=False, **options)


def test_json_is_the_estimate_body_of_identify(file, expected):
    result = fit(file, *COLUMNS, "--json")
    body = json.loads(result.stdout)
    assert (result.exit_code, result.stderr) == (0, "")
    assert (body["v"], body["t"], body["period"]) == (1, START.timestamp(), 10)
    assert (body["g"], body["u"]) == (expected.g.tolist(), expected.u.tolist())
    assert body["switches"] == FEED.switches


def test_standard_input_in_any_encoding(expected):
    text = "Oven\n" + recording_text().replace(",", ";").replace(".", ",")
    result = fit("-", *COLUMNS, "--json", input=text.encode("utf-16"))
    assert json.loads(result.stdout)["u"] == expected.u.tolist()
    assert "note: Skipped 1 line" in result.stderr


def test_the_summary_gives_the_response_in_seconds_and_each_level(file, expected):
    summary = fit(file, *COLUMNS).stdout
    assert re.search(r"Status +ok", summary)
    assert re.search(rf"Delay +{10 * expected.delay} s", summary)
    assert re.search(rf"Settling time .*\({expected.settling_time} samples\)", summary)
    assert re.search(r"Noise +0\.0[45]", summary)
    levels = re.findall(r"^ *(\d+) +2026-03-14 \S+ +\d+ +([\d.]+) ± ", summary, re.MULTILINE)
    assert [int(i) for i, _ in levels] == [0, *FEED.switches]
    for i, level in levels:
        assert float(level) == pytest.approx(expected.u[int(i)], abs=0.01)


def test_results_are_saved(file, tmp_path, expected):
    samples, levels = tmp_path / "samples.csv", tmp_path / "levels.csv"
    assert fit(file, *COLUMNS, "--csv", samples, "--levels", levels).exit_code == 0
    rows = list(csv.DictReader(samples.read_text().splitlines()))
    assert [float(row["u"]) for row in rows] == expected.u.tolist()
    assert [int(row["i"]) for row in rows if row["switch"] == "1"] == FEED.switches
    assert rows[1]["t"] == "2026-03-14T08:00:10+00:00"
    rows = list(csv.DictReader(levels.read_text().splitlines()))
    assert [float(row["step"]) for row in rows[1:]] == [event.step for event in expected.events]
    assert sum(int(row["samples"]) for row in rows) == len(FEED.y)


def test_a_columns_name_stays_text(tmp_path):
    pytest.importorskip("matplotlib")
    file, picture, results = (tmp_path / name for name in ("in.csv", "out.png", "out.csv"))
    file.write_text(recording_text("=[/red]$\\x{$\x1b[2J"))
    result = fit(file, "--y", 2, "--switch-on", 3, "--plot", picture, "--csv", results)
    assert "=[/red]$\\x{$\\x1b[2J" in result.stdout
    assert "=" not in results.read_text()
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_without_a_switch_column_they_are_detected(file):
    body = json.loads(fit(file, "--y", "temp", "--json").stdout)
    assert body["switches"] == list(identify(FEED.y).switches)


def test_model_options_reach_identify(file):
    options = ("--y", "temp", "--n", 20, "--method", "paper", "--frequencies", "0.02,0.05")
    expected = identify(FEED.y, n=20, method="paper", basis=Sinusoids([0.02, 0.05]))
    assert json.loads(fit(file, *options, "--json").stdout)["g"] == expected.g.tolist()
    assert "x[3] = " in fit(file, *options).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "cannot read absent.csv: No such file"),
        (["."], "cannot read .: Is a directory"),
        (["oven.csv", "--y", "tmp"], "Did you mean 'Temp'"),
        (["oven.csv", *COLUMNS, "--until", "2026-03-14 08:00:30"], "cannot fit Temp: .*samples"),
        (["oven.csv", *COLUMNS, "--csv", "oven.csv"], "the file being read"),
        (["oven.csv", *COLUMNS, "--csv", "a", "--levels", "a"], "two results"),
        (["oven.csv", *COLUMNS, "--csv", "no/a.csv"], "no folder no"),
        (["oven.csv", *COLUMNS, "--period", "0"], "--period must be a positive"),
        (["oven.csv", *COLUMNS, "--frequencies", "fast"], "--frequencies takes numbers"),
    ],
)
def test_a_mistake_is_named_and_harms_nothing(file, monkeypatch, arguments, message):
    monkeypatch.chdir(file.parent)
    result = fit(*arguments)
    assert (result.exit_code, result.stdout) == (1, "")
    assert re.search(f"error: .*{message}", result.stderr)
    assert file.read_text() == recording_text()


def test_a_measured_recording_gives_what_identify_gives():
    path = shared_file("recordings/hair_dryer.csv")
    _, y, u = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    body = json.loads(fit(path, "--y", "y", "--switch-on", "u", "--json").stdout)
    assert body["u"] == identify(y, np.flatnonzero(np.diff(u)) + 1).u.tolist()


def test_the_summary_names_a_glitch_and_counts_it_in_the_misfit(file):
    file.write_text(recording_text().replace(f",{FEED.y[300]},", ",-127,"))
    summary = fit(file, *COLUMNS).stdout
    assert "1 set aside; the first is -127, at sample 300" in summary
    assert float(re.search(r"off by ([\d.]+)", summary)[1]) > 5
    assert float(re.search(r"Without them, it is off by ([\d.]+)", summary)[1]) < 0.06


def test_the_summary_gives_the_dynamics_in_the_files_units(file):
    file.write_text(recording_text())
    summary = fit(file, *COLUMNS, "--time", "none", "--period", "60").stdout
    time, std = map(float, re.search(r"63% time +([\d.]+) ± ([\d.]+) min", summary).groups())
    assert time == pytest.approx(np.argmax(FEED.g.cumsum() > 0.632) + 0.5, abs=0.5 + 2 * std)
    assert ("Time constant" in summary, "extrapolated" in summary) == (True, False)
