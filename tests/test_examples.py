import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from online_bsi.simulation import appliance

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("from_file", [False, True])
def test_the_appliance_monitor_adds_up_the_energy(tmp_path, from_file):
    fridge, path = appliance(7200), tmp_path / "fridge.csv"
    path.write_text("t;watts\n" + "".join(f"{2 * i};{y:.1f}\n" for i, y in enumerate(fridge.y)))
    log = run("appliance_monitor.py", *[path] * from_file)
    energy = fridge.u.sum() * (1 + from_file) / 3600
    assert float(re.search(r"load1: ([\d.]+) Wh", log)[1]) == pytest.approx(energy, rel=0.02)
    assert ("simulated" in log) != from_file


def test_room_occupancy_counts_the_people():
    rows = [line.split() for line in run("room_occupancy.py").splitlines()[9:]]
    assert np.median([abs(float(row[3]) - float(row[5])) for row in rows]) < 0.2


def test_the_known_inputs_guide_closes_a_calm_loop_and_gives_a_preheat_time(tmp_path):
    pytest.importorskip("matplotlib")
    log = run("known_inputs.py", tmp_path)
    assert int(re.search(r"overshoots by (\d+)%", log)[1]) < 5
    assert 60 < int(re.search(r"needs (\d+) minutes", log)[1]) < 180
    assert len((tmp_path / "oven.csv").read_text(encoding="utf-8").splitlines()) == 1501
