"""`online-bsi loads`: what ran in a power meter's file, and what it used."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from ..files.options import ReadOptions
from .outputs import check_outputs, check_plot, result_flag
from .progress import progress_bar
from .reading import FileArgument, fail, load_file, note, read_data, with_read_options


@with_read_options
def loads(
    file: FileArgument,
    *,
    reading: ReadOptions,
    state: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN", help="A column or entity that says when a load is on; repeatable."
        ),
    ] = None,
    unit: Annotated[
        Literal["W", "kW"] | None, typer.Option(help="The meter's, if the file does not say. (W)")
    ] = None,
    min_step: Annotated[float, typer.Option(help="The smallest step to detect.")] = 0.0,
    json: Annotated[bool, result_flag("Print JSON, not a table.", "--json")] = False,
    csv: Annotated[Path | None, result_flag("Save a row for each run.", metavar="CSV")] = None,
    plot: Annotated[Path | None, result_flag("Save the parts, stacked.", metavar="PNG")] = None,
) -> None:
    """Split a power meter's file into its loads: watts, runs, hours and kWh."""
    if reading.switch_on is not None or reading.switch_at is not None:
        fail("loads finds the switches itself. Name a load's on and off column with --state.")
    check_outputs(file, [path for path in (plot, csv) if path])
    check_plot(plot)
    recording = read_data(load_file(file), reading, state or ())

    from online_bsi import disaggregate

    from ..compiling import prepare
    from ..streams.energy import watts_in
    from .load_report import LoadReport

    if reading.cumulative and not (unit or recording.unit):
        fail("say whether the total is in Wh or kWh: pass --unit W or --unit kW")
    if reading.cumulative is False and recording.period and (recording.unit or "").endswith("h"):
        rate = recording.y * 3600 / recording.period
        recording = replace(recording, y=rate, unit=(recording.unit or "")[:-1])
    if (factor := watts_in(unit or recording.unit)) is None:
        fail(
            f"the column is in {recording.unit}, not a power. Pass --cumulative for a meter's "
            "total, or --no-cumulative for the energy of each row, which needs times."
        )
    if unit is None and recording.unit is None:
        note("The file names no unit, so it is read as W (--unit).")
    elif unit and recording.unit not in (None, unit):
        note(f"The file says {recording.unit}, but it is read as {unit}, as --unit says.")
    if recording.period is None:
        note("The file has no times. Pass --period SECONDS to get hours and kWh.")
    recording = replace(recording, y=recording.y * factor)
    prepare(note)
    try:
        with progress_bar("Disaggregating") as progress:
            result = disaggregate(
                recording.y, recording.states, min_step=min_step * factor, progress=progress
            )
    except ValueError as error:
        fail(f"cannot split {recording.y_name}: {error}")

    report = LoadReport(result, recording)
    if csv:
        report.write_runs(csv)
    if plot:
        report.draw(plot)
    report.print_json() if json else report.print_table()
