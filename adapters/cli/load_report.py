"""What `loads` shows and saves. Every size is in watts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from online_bsi import Disaggregation

from ..files.recording import Recording
from ..streams.bodies import encode
from ..text import printable
from .figures import with_error
from .outputs import save_figure, saving, set_name
from .results import describe_samples, times_of, write_csv

_BINS, _MOST_DRAWN = 1200, 9


@dataclass(frozen=True)
class LoadReport:
    result: Disaggregation
    recording: Recording

    def _hours(self, samples: float) -> float | None:
        return self.recording.period and samples * self.recording.period / 3600

    def _kwh(self, total: float) -> float | None:
        return self._hours(total / 1000)

    def _rows(self) -> dict[str, dict[str, Any]]:
        rows, whole = {}, float(np.nansum(self.recording.y))
        for name, part in self.result.parts.items():
            total = float(np.nansum(part))
            rows[name] = {"kwh": self._kwh(total), "share": total / whole if whole else None}
            if load := self.result.loads.get(name):
                lengths = [run.end - run.start for run in self.result.runs if run.load == name]
                rows[name] |= {"watts": load.size, "watts_std": load.size_std, "named": load.named}
                rows[name] |= {
                    "shows": load.shows,
                    "runs": len(lengths),
                    "hours": self._hours(sum(lengths)),
                }
        return rows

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
        rows, total = self._rows(), self._kwh(float(np.nansum(self.recording.y)))
        other, period = rows.pop("other"), self.recording.period
        body = {"v": 1, "period": period, "kwh": total, "loads": rows, "other": other}
        print(encode(body | {"runs": self._runs()}).decode())

    def print_table(self) -> None:
        console, timed = (
            Console(highlight=False, markup=False, emoji=False),
            bool(self.recording.period),
        )
        table = Table("Load", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for heading in ("Watts", "Runs", *("Hours", "kWh") * timed, "Share"):
            table.add_column(heading, justify="right")
        for name, row in self._rows().items():
            watts = runs = hours = ""
            if "watts" in row:
                watts = (
                    with_error(row["watts"], row["watts_std"]) if row["shows"] else "shows nothing"
                )
                runs, hours = f"{row['runs']:,}", f"{row['hours'] or 0:.2f}"
            used = (hours, f"{row['kwh'] or 0:.3f}") * timed
            table.add_row(Text(printable(name)), watts, runs, *used, f"{row['share'] or 0:.1%}")
        total = self._kwh(float(np.nansum(self.recording.y)))
        console.print(
            describe_samples(self.recording) + (f": {total:.3f} kWh" if total else ""), "\n"
        )
        console.print(table)
        console.print(
            "\n± is one standard deviation; other is all that no load explains.", style="dim"
        )

    def write_runs(self, path: Path) -> None:
        names = ["load", "start", "end", "t", "watts", "hours", "kwh"]
        # A spreadsheet would take a name such as =A1 for a formula.
        rows = [
            [("'" * (run["load"][0] in "=+-@\t\r")) + run["load"], *[*run.values()][1:]]
            for run in self._runs()
        ]
        with saving(path):
            write_csv(path, names, rows)

    def draw(self, path: Path) -> None:
        import matplotlib
        from matplotlib import pyplot
        from matplotlib.dates import ConciseDateFormatter

        matplotlib.use("agg")
        recording, loads = self.recording, self.result.loads
        names = sorted(loads, key=lambda name: -loads[name].total)[:_MOST_DRAWN]
        names.sort(key=lambda name: loads[name].size)
        parts = [self.result.parts[name] for name in names]
        starts = np.arange(0, len(recording.y), -(-len(recording.y) // _BINS))
        counts = np.add.reduceat(~np.isnan(recording.y), starts, dtype=float).clip(1)
        means = [
            np.add.reduceat(np.nan_to_num(each), starts) / counts
            for each in (recording.y - sum(parts), *parts)
        ]

        figure, axes = pyplot.subplots(figsize=(11, 5), layout="constrained")
        x: Any = starts
        if recording.t is not None:
            x = (
                [recording.moment(i) for i in starts.tolist()]
                if recording.zone
                else recording.t[starts] / 3600
            )
        colours = ["#c4c9cf", *(f"C{k}" for k in (0, 1, 2, 3, 4, 5, 6, 8, 9))]
        areas = axes.stackplot(x, means, colors=colours, step="post", linewidth=0)
        if recording.zone:
            dates: Any = ConciseDateFormatter
            axes.xaxis.set_major_formatter(dates(axes.xaxis.get_major_locator(), tz=recording.zone))
        axes.set(
            ylabel="W",
            xlabel="" if recording.zone else "time (h)" if recording.period else "sample",
        )
        axes.margins(x=0)
        axes.spines[["top", "right"]].set_visible(False)
        legend = figure.legend(
            areas[::-1], ["load"] * len(areas), loc="outside right upper", frameon=False
        )
        labels = ["other", *(f"{name}, {loads[name].size:,.0f} W" for name in names)][::-1]
        for number, (text, label) in enumerate(zip(legend.get_texts(), labels, strict=True), 1):
            set_name(text, label, f"part {number}")
        save_figure(path, figure)
