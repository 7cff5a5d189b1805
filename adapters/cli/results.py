"""What `fit` shows and saves: the summary, and the CSV files. No cell starts with a user's text."""

import csv
import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from online_bsi import Estimate

from ..files.options import count, duration
from ..files.recording import Recording
from ..text import printable
from .effects import print_effects
from .figures import STATUS_STYLES, time_with_error, with_error

_LEVELS_SHOWN = 30
_EXTRAPOLATED = (
    "The output was not seen to settle, so the levels are extrapolated and their error bars are "
    "wider. To measure them, hold one level until the output settles."
)


@dataclass(frozen=True)
class _Level:
    """The input from one switch to the next."""

    i: int
    t: str | None
    samples: int
    level: float
    level_std: float
    step: float | None
    step_std: float | None


def print_summary(estimate: Estimate, recording: Recording) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold", no_wrap=True)
    status = Text(estimate.status, STATUS_STYLES[estimate.status])
    facts.add_row("Status", Text.assemble(status, estimate.reason and f": {estimate.reason}"))
    if estimate.extrapolated and (estimate.switches or not estimate.effects):
        facts.add_row("Caution", Text(_EXTRAPOLATED, STATUS_STYLES["uncertain"]))
    facts.add_row("Samples", Text(describe_samples(recording)))
    if is_stepwise := _is_stepwise(estimate):
        origin = "detected" if recording.switches is None else "given"
        facts.add_row("Switches", f"{len(estimate.switches):,} {origin}")
    if is_stepwise or not estimate.effects:
        _add_times(facts, estimate, recording)
    misfit = math.sqrt(np.nanmean((estimate.y - estimate.y_fit) ** 2))
    noise = f"{math.sqrt(estimate.theta.sigma2):.3g} (standard deviation)"
    facts.add_row("Noise", f"{noise}; the fit is off by {misfit:.3g} (rms)")
    if estimate.outliers:
        first = estimate.outliers[0]
        where = f"the first is {estimate.y[first]:g}, at sample {first}"
        rest = math.sqrt(np.nanmean(np.delete(estimate.y - estimate.y_fit, estimate.outliers) ** 2))
        aside = f"{len(estimate.outliers):,} set aside; {where}"
        facts.add_row("Outliers", f"{aside}\nWithout them, it is off by {rest:.3g}")
    if estimate.normalization == "norm":
        facts.add_row("Scale", f"g has unit norm, and y's baseline is {estimate.offset:.6g}")
    console.print(facts)
    console.print()
    if is_stepwise:
        _print_levels(console, _levels(estimate, recording), estimate.normalization == "gain")
    elif not estimate.effects:
        for number, (x, std) in enumerate(zip(estimate.theta.x, estimate.x_std, strict=True)):
            console.print(f"x[{number}] = {with_error(x, std)}")
    if estimate.effects:
        if is_stepwise:
            console.print()
        print_effects(console, estimate, recording)


def _add_times(facts: Table, estimate: Estimate, recording: Recording) -> None:
    """Adds the rows about the hidden input's response."""
    facts.add_row("Delay", _lag(estimate.delay, recording) + ", until the response first shows")
    if times := estimate.dynamics:
        longest = max(np.diff([0, *estimate.switches, len(estimate.u)]))
        since = "from the sample before a switch"
        if any(event.detected for event in estimate.events):
            since = "to measure the true one, pass --switch-on"
        for name, value, std, remark in (
            ("Time constant", times.time_constant, times.time_constant_std, ""),
            ("Dead time", times.dead_time, times.dead_time_std, f" ({since})"),
            ("63% time", times.response_time, times.response_time_std, ""),
        ):
            beyond = "any level" if value <= len(estimate.u) else "the record"
            caveat = f": longer than {beyond}, so it is extrapolated" * bool(value > longest)
            typical = max(value, 1.0) if remark else times.response_time
            figure = time_with_error(value, std, typical, recording.period)
            facts.add_row(name, figure + remark + caveat)
    cut = " or more: the response was cut short" if estimate.truncated else ""
    if estimate.settling_time > len(estimate.u) and not cut:
        cut = ": longer than the record, so it is extrapolated"
    facts.add_row("Settling time", _lag(estimate.settling_time, recording) + cut)


def write_samples(path: Path, estimate: Estimate, recording: Recording) -> None:
    indices = range(len(estimate.u))
    numbers = (array.tolist() for array in (estimate.y, estimate.y_fit, estimate.u, estimate.u_std))
    switch = np.isin(indices, estimate.switches).astype(int).tolist()
    parts = {f"part of {name}": effect.part.tolist() for name, effect in estimate.effects.items()}
    rows = zip(
        indices, times_of(recording, indices), *numbers, switch, *parts.values(), strict=True
    )
    write_csv(path, ["i", "t", "y", "y_fit", "u", "u_std", "switch", *parts], rows)


def write_levels(path: Path, estimate: Estimate, recording: Recording) -> None:
    if not _is_stepwise(estimate):
        kind = "a hidden input with no switches" if estimate.effects else "an input of sinusoids"
        raise ValueError(f"{kind} has no levels")
    names = [field.name for field in fields(_Level)]
    write_csv(path, names, map(astuple, _levels(estimate, recording)))


def write_csv(path: Path, names: list[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(names)
        writer.writerows(
            [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in row]
            for row in rows
        )


def _is_stepwise(estimate: Estimate) -> bool:
    return bool(estimate.switches) or bool(np.ptp(estimate.u) == 0 and not estimate.effects)


def _levels(estimate: Estimate, recording: Recording) -> list[_Level]:
    starts = [0, *estimate.switches]
    ends = [*estimate.switches, len(estimate.u)]
    events = {event.index: event for event in estimate.events}
    return [
        _Level(
            start,
            time,
            end - start,
            float(estimate.u[start]),
            float(estimate.u_std[start]),
            events[start].step if start in events else None,
            events[start].step_std if start in events else None,
        )
        for start, end, time in zip(starts, ends, times_of(recording, starts), strict=True)
    ]


def times_of(recording: Recording, indices: Sequence[int]) -> list[str | None]:
    if recording.t is None or recording.period is None:
        return [None] * len(indices)
    if recording.zone is None:
        return [f"{recording.t[i]:.10g}" for i in indices]
    precision = "seconds" if recording.period >= 1 else "microseconds"
    return [recording.moment(i).isoformat(timespec=precision) for i in indices]


def _print_levels(console: Console, levels: list[_Level], settles: bool) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    timed = levels[0].t is not None
    time_heading = "Time" if "T" in (levels[0].t or "") else "Time (s)"
    for heading in ("Sample", *[time_heading] * timed, "Length", "Level", "Step"):
        table.add_column(heading, justify="right", overflow="fold")
    for level in levels[:_LEVELS_SHOWN]:
        table.add_row(
            str(level.i),
            *[(level.t or "").replace("T", " ").removesuffix("+00:00")] * timed,
            str(level.samples),
            with_error(level.level, level.level_std),
            "" if level.step is None else with_error(level.step, level.step_std or 0.0, "+"),
        )
    console.print(table)
    if len(levels) > _LEVELS_SHOWN:
        console.print(f"... and {len(levels) - _LEVELS_SHOWN:,} more; --levels saves them all.")
    meaning = "A level is the value that y would settle to" if settles else "Levels have no unit"
    console.print(f"\n{meaning}; ± is one standard deviation.", style="dim")


def describe_samples(recording: Recording) -> str:
    text = f"{len(recording.y):,} of {printable(recording.y_name)}"
    if missing := int(np.isnan(recording.y).sum()):
        text += f" ({missing:,} missing)"
    if recording.period:
        text += f", every {duration(recording.period)}"
    if recording.time_name is None:
        return f"{text}, one for each row (no time column)"
    return f"{text}, by {printable(recording.time_name)}"


def _lag(samples: int, recording: Recording) -> str:
    text = count(samples, "sample")
    return f"{duration(samples * recording.period)} ({text})" if recording.period else text
