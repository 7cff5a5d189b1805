"""`online-bsi loads`, on a simulated home."""

import csv
import json
import os
import subprocess
import warnings

import pytest
from typer.testing import CliRunner

from online_bsi.adapters.cli.app import app
from tests.adapters.support import COMMAND
from tests.adapters.test_operation import HOME, LAMP


def run(tmp_path, *flags, header="t,power (kW),=灯 $", timed=True):
    rows = (
        f"{f'{10 * i},' * timed}{y / 1000},{'on' if on else 'off'}"
        for i, (y, on) in enumerate(zip(HOME, LAMP, strict=True))
    )
    (path := tmp_path / "home.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    return CliRunner().invoke(app, ["loads", str(path), *map(str, flags)])


def test_it_gives_watts_hours_and_kwh_that_add_up(tmp_path):
    body = json.loads(run(tmp_path, "--state", "=灯 $", "--json").stdout)
    lamp, fridge = body["loads"].values()
    assert (lamp["watts"], fridge["watts"]) == pytest.approx((20, 80), rel=0.05)
    assert (lamp["runs"], lamp["hours"]) == (8, pytest.approx(LAMP.sum() / 360))
    assert lamp["kwh"] + fridge["kwh"] + body["other"]["kwh"] == pytest.approx(HOME.sum() / 360e3)


def test_names_stay_text_in_the_csv_and_the_picture(tmp_path):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        result = run(
            tmp_path,
            "--state",
            "3",
            "--csv",
            tmp_path / "runs.csv",
            "--plot",
            tmp_path / "parts.png",
        )
    assert result.exit_code == 0
    with (tmp_path / "runs.csv").open(encoding="utf-8") as file:
        assert {row["load"] for row in csv.DictReader(file)} == {"'=灯 $", "load1"}
    assert (tmp_path / "parts.png").stat().st_size > 10_000


def test_with_no_times_it_asks_for_the_period_and_states_no_energy(tmp_path):
    result = run(tmp_path, header="power,lamp", timed=False)
    assert ("--period" in result.stderr, "kWh" in result.stdout, "Share" in result.stdout) == (
        True,
        False,
        True,
    )
    assert "kWh" in run(tmp_path, "--period", 10, header="power,lamp", timed=False).stdout


def test_energy_is_not_taken_for_power(tmp_path):
    result = run(tmp_path, header="t,total (kWh),lamp")
    assert (result.exit_code, "--cumulative" in result.stderr) == (1, True)


def test_the_demo_runs_on_a_console_that_lacks_its_characters(tmp_path):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [*COMMAND, "demo"], cwd=tmp_path, env=environment, capture_output=True, check=True
    )
    assert b"?" not in done.stdout


def test_a_state_that_is_never_off_gets_a_note(tmp_path):
    assert "never off" in run(tmp_path, "--y", "2", "--state", "2").stderr
    assert "never off" not in run(tmp_path, "--state", "3").stderr


def test_the_energy_of_each_row_adds_up(tmp_path):
    result = run(tmp_path, "--no-cumulative", "--json", header="t,used (kWh),lamp")
    assert json.loads(result.stdout)["kwh"] == pytest.approx(HOME.sum() / 1000)
