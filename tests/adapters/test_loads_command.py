"""`online-bsi loads`, on a simulated home."""

import csv
import json
import os
import subprocess
import warnings

import numpy as np
import pytest
from typer.testing import CliRunner

from online_bsi.adapters.cli.app import app
from tests.adapters.support import COMMAND
from tests.adapters.test_operation import HOME, LAMP
from tests.test_examples import EXAMPLES
from tests.test_examples import run as run_example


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


def with_plugs(tmp_path, *flags, days=1, header="t,main (W),plug (kW),pv (W),a>b"):
    """HOME with the lamp on a plug, and simulated solar panels that report their output."""
    period, solar = days * 86_400 / len(HOME), np.round(200 * np.sin(np.arange(len(HOME)) / 1274))
    rows = (
        f"{1_700_000_000 + period * i:.1f},{y - pv},{0.02 * on},{pv},{int(on)}"
        for i, (y, on, pv) in enumerate(zip(HOME, LAMP, solar, strict=True))
    )
    (path := tmp_path / "home.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    return CliRunner().invoke(app, ["loads", str(path), "--y", "main", *map(str, flags)])


def test_a_plugs_power_is_a_state_and_solar_panels_are_taken_out_and_all_is_priced(tmp_path):
    flags = "--state", "plug>10", "--meter=-pv", "--price", 0.5
    body = json.loads(with_plugs(tmp_path, *flags, "--json", days=2).stdout)
    solar, lamp, fridge = body["loads"].values()
    assert (lamp["watts"], fridge["watts"]) == pytest.approx((20, 80), rel=0.05)
    assert (solar["metered"], lamp["last_ran"]) == (True, np.flatnonzero(LAMP)[-1])
    assert solar["kwh_per_day"] == pytest.approx(-0.2 * 24 * 2 / np.pi, rel=0.01)
    assert lamp["cost"] == pytest.approx(lamp["kwh"] / 2) == lamp["kwh_per_day"]
    assert lamp["share"] + fridge["share"] + body["other"]["share"] == pytest.approx(1)
    assert body["always_on"]["watts"] == pytest.approx(40, abs=3)
    table = with_plugs(tmp_path, *flags).stdout
    assert all(words in table for words in ("always on", "Cost", "A day"))


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--state", "a>b"], 0, "a>b"),
        (["--state", "plug>lots"], 1, "needs a number of watts"),
        (["--state", "plug>500"], 0, "never above 500 W"),
        (["--state", "plug>10", "--meter", "plug"], 1, "given twice"),
        (["--meter", "pv"], 0, "--meter=-COLUMN"),
        (["--price", "-1"], 1, "cost of a kWh"),
    ],
)
def test_a_doubtful_flag_is_explained(tmp_path, flags, status, words):
    result = with_plugs(tmp_path, *flags)
    assert (result.exit_code, words in result.output) == (status, True)


def test_a_meter_that_looks_like_kw_is_not_silently_read_as_w(tmp_path):
    assert "looks like kW" in run(tmp_path, header="t,power,lamp").stderr
    assert "looks like kW" not in run(tmp_path, "--unit", "W", header="t,power,lamp").stderr
    assert "looks like kW" not in with_plugs(tmp_path, header="t,main,plug,pv,lamp").stderr


def test_a_weeks_picture_has_each_days_energy_and_one_day_in_detail(tmp_path, monkeypatch):
    from online_bsi.adapters.cli import load_picture

    figures = []
    monkeypatch.setattr(load_picture, "save_figure", lambda path, figure: figures.append(figure))
    result = with_plugs(tmp_path, "--meter=-pv", "--json", "--plot", tmp_path / "a.png", days=7)
    days, detail = figures[0].axes
    kwh = sum(bar.get_height() for bar in days.patches)
    assert (len(days.containers[0]), kwh) == (8, pytest.approx(json.loads(result.stdout)["kwh"]))
    assert np.diff(detail.get_xlim()) == pytest.approx(1, abs=0.01)


def test_the_guides_table_is_what_its_commands_print(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    (path := tmp_path / "house.csv").write_text(run_example("simulated_home.py"), encoding="utf-8")
    flags = ["--y", "main", "--state", "washer>20", "--meter=-solar", "--price", "0.30"]
    printed = CliRunner().invoke(app, ["loads", str(path), *flags]).stdout
    guide = (EXAMPLES.parent / "docs" / "loads.md").read_text(encoding="utf-8")
    assert " ".join(guide.split("```text")[1].split("```")[0].split()) in " ".join(printed.split())
