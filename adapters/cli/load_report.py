"""What `loads` shows and saves. Every size is in watts."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from online_bsi import Disaggregation
from online_bsi.linalg import Floats

from ..files.options import time_unit
from ..files.recording import Recording
from ..streams.bodies import encode
from ..text import printable
from .figures import with_error
from .outputs import saving
from .results import describe_samples, times_of, write_csv


@dataclass(frozen=True)
class LoadReport:
    result: Disaggregation
    recording: Recording
    price: float | None = None  # of a kWh

    def _hours(self, samples: float) -> float | None:
        return self.recording.period and samples * self.recording.period / 3600

    def _kwh(self, total: float) -> float | None:
        return self._hours(total / 1000)

    @cached_property
    def _readings(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.recording.y)))

    @cached_property
    def _drawn(self) -> float:
        """The sum of the readings, with what the home's own generators supplied."""
        generated = sum(min(load.total, 0.0) for load in self.result.loads.values())
        return float(np.nansum(self.recording.y)) - generated

    def _use(self, part: Floats) -> dict[str, Any]:
        """Returns a part's energy. That of a day is over the time that has readings."""
        total = float(np.nansum(part))
        kwh = self._kwh(total)
        return {
            "kwh": kwh,
            "share": total / self._drawn if self._drawn else None,
            "kwh_per_day": None if kwh is None else 24 * total / 1000 / self._readings,
            "cost": None if kwh is None or self.price is None else kwh * self.price,
        }

    def _rows(self) -> dict[str, dict[str, Any]]:
        rows = {name: self._use(part) for name, part in self.result.parts.items()}
        for name, load in self.result.loads.items():
            lengths = [run.end - run.start for run in self.result.runs if run.load == name]
            last = load.last_ran
            rows[name] |= {
                "watts": load.size,
                "watts_std": load.size_std,
                "named": load.named,
                "shows": load.shows,
                "runs": len(lengths),
                "hours": self._hours(sum(lengths)),
                "metered": load.metered,
                "kind": load.kind,
                "last_ran": last,
                "last_ran_t": None if last is None else times_of(self.recording, [last])[0],
            }
        return rows

    def _floor(self) -> dict[str, Any]:
        floor = self.result.always_on
        return self._use(floor) | {"watts": float(np.nanmean(floor))}

    def _runs(self) -> list[dict[str, Any]]:
        runs = self.result.runs
        return [
            {"load": run.load, "start": run.start, "end": run.end, "t": t, "watts": run.size}
            | {"hours": self._hours(run.end - run.start)}
            | {"kwh": self._kwh(float(np.nansum(self.result.parts[run.load][run.start : run.end])))}
            for run, t in zip(
                runs, times_of(self.recording, [run.start for run in runs]), strict=True
            )
        ]

    def print_json(self) -> None:
        rows, whole = self._rows(), self._use(self.recording.y)
        other, period = rows.pop("other"), self.recording.period
        body = {"v": 1, "period": period, "kwh": whole["kwh"], "loads": rows, "other": other}
        body |= {"always_on": self._floor()} | {key: whole[key] for key in ("kwh_per_day", "cost")}
        print(encode(body | {"runs": self._runs()}).decode())

    def print_table(self) -> None:
        rows, whole = self._rows(), self._use(self.recording.y)
        formats = {"runs": ("Runs", ",")}
        if self.recording.period:
            formats |= {"hours": ("Hours", ",.1f"), "kwh": ("kWh", ",.3f")}
            formats["kwh_per_day"] = ("A day", ".2f")
        formats["share"] = ("Share", ".1%")
        if whole["cost"] is not None:
            formats["cost"] = ("Cost", ",.2f")

        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False)
        table.add_column("Load", overflow="fold")
        for heading in ("Watts", *(heading for heading, _ in formats.values()), "Idle"):
            table.add_column(heading, justify="right", no_wrap=True)
        for name, row in [*rows.items(), ("  always on", self._floor())]:
            if row.get("metered"):
                row["runs"] = row["hours"] = None
            numbers = (
                "" if row.get(key) is None else f"{row[key]:{spec}}"
                for key, (_, spec) in formats.items()
            )
            table.add_row(Text(printable(name)), _watts(row), *numbers, self._idle(row))

        console = Console(highlight=False, markup=False, emoji=False)
        totals = (
            [f": {whole['kwh']:,.3f} kWh, or {whole['kwh_per_day']:.2f} a day"]
            if whole["kwh"]
            else []
        )
        if whole["cost"]:
            totals.append(f", costing {whole['cost']:,.2f}")
        console.print(describe_samples(self.recording) + "".join(totals), "\n")
        console.print(table, "")
        for name, row in rows.items():
            if row.get("kind"):
                console.print(f"{printable(name)} may be a {row['kind']}.")
        console.print(
            "± is one standard deviation; other is all that no load explains. Idle is the time "
            "from a load's last run to the end of the file.",
            style="dim",
        )

    def _idle(self, row: dict[str, Any]) -> str:
        if row.get("last_ran") is None:
            return ""
        samples, period = len(self.recording.y) - 1 - row["last_ran"], self.recording.period
        if not samples:
            return "on"
        if not period:
            return f"{samples:,}"
        unit, size = time_unit(samples * period)
        return f"{samples * period / size:.0f} {unit}"

    def write_runs(self, path: Path) -> None:
        names = ["load", "start", "end", "t", "watts", "hours", "kwh"]
        # A spreadsheet would take a name such as =A1 for a formula.
        rows = [
            [("'" * (run["load"][0] in "=+-@\t\r")) + run["load"], *[*run.values()][1:]]
            for run in self._runs()
        ]
        with saving(path):
            write_csv(path, names, rows)


def _watts(row: dict[str, Any]) -> str:
    if "watts" not in row:
        return ""
    if "watts_std" not in row or row["metered"]:
        return f"{row['watts']:.0f}"
    return with_error(row["watts"], row["watts_std"]) if row["shows"] else "shows nothing"
