"""The file reader beside pandas, each as a whole process, on a simulated log.

python benchmarks/files.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

TURNS = 5
OURS = "from online_bsi.adapters.files import read; read({!r}, y='value', switch_on='relay')"
THEIRS = "import pandas; pandas.read_csv({!r}, parse_dates=['time'])"
PEAK = "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


def write(path, rows):
    relay = np.arange(rows) // 500 % 2
    value = (20 + 5 * relay + np.random.default_rng(0).normal(0, 0.1, rows)).round(3)
    times = pd.date_range("2026-01-01", periods=rows, freq="s")
    pd.DataFrame({"time": times, "value": value, "relay": relay}).to_csv(path, index=False)
    return str(path)


def cost(code):
    """Seconds, and peak MB."""
    began = time.perf_counter()
    kilobytes = int(subprocess.check_output([sys.executable, "-c", code + PEAK]))
    return time.perf_counter() - began, kilobytes / 1e3


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        tenth, whole = (write(Path(folder, f"{rows}.csv"), rows) for rows in (100_000, 1_000_000))
        codes = OURS.format(whole), THEIRS.format(whole), OURS.format(tenth)
        ours, theirs, small = np.median([[*map(cost, codes)] for _ in range(TURNS)], axis=0)
    for what, unit, *found in zip(
        ("time", "memory"), ("s", "MB"), ours, theirs, small, strict=True
    ):
        print(
            f"a million rows, {what}: {found[0]:.3g} {unit}, {found[0] / found[1]:.2f} × pandas,"
            f" {found[0] / found[2]:.1f} × a tenth of them"
        )
