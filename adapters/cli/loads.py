"""`online-bsi loads`: what ran in a power meter's file, and what it used."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from ..files.options import ReadOptions
from .outputs import check_outputs, check_plot, result_flag
from .progress import progress_bar
from .reading import FileArgument, fail, load_file, note, with_read_options


@with_read_options
def loads(
    file: FileArgument,
    *,
    reading: ReadOptions,
    state: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN",
            help="A column or entity that says when a load is on, or 'COLUMN>WATTS' for a plug's"
            " power; repeatable.",
        ),
    ] = None,
    meter: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN",
            help="A load's own meter, which is negative while it generates; repeatable."
            " --meter=-COLUMN reverses its sign.",
        ),
    ] = None,
    price: Annotated[
        float | None, typer.Option(metavar="PER_KWH", help="Give each load's cost, at this price.")
    ] = None,
    unit: Annotated[
        Literal["W", "kW"] | None, typer.Option(help="The meter's unit, if the file has none. (W)")
    ] = None,
    min_step: Annotated[float, typer.Option(help="The smallest step to detect.")] = 0.0,
    json: Annotated[bool, result_flag("Print JSON, not a table.", "--json")] = False,
    csv: Annotated[Path | None, result_flag("Save a row for each run.", metavar="CSV")] = None,
    plot: Annotated[
        Path | None,
        result_flag(
            "Save a chart of each load's power; for a long file, daily energy too.", metavar="PNG"
        ),
    ] = None,
) -> None:
    """Split a power meter's file into its loads: watts, runs, hours and kWh."""
    if reading.switch_on is not None or reading.switch_at is not None:
        fail("loads finds the switches itself. Name a load's on and off column with --state.")
    if price is not None and not 0 <= price < math.inf:
        fail(f"--price is the cost of a kWh, such as 0.30, and not {price:g}")
    check_outputs(file, [path for path in (plot, csv) if path])
    check_plot(plot)
    data = load_file(file)

    from .load_columns import read_columns

    columns = read_columns(data, reading, state or [], meter or [], unit)
    recording = columns.recording
    del data

    from online_bsi import disaggregate

    from ..compiling import prepare
    from .load_report import LoadReport

    if recording.period is None:
        note("The file has no times. Pass --period SECONDS to get hours and kWh.")
    prepare(note)
    try:
        with progress_bar("Disaggregating") as progress:
            result = disaggregate(
                recording.y,
                recording.states,
                meters=columns.meters,
                min_step=min_step * columns.factor,
                progress=progress,
            )
    except ValueError as error:
        fail(f"cannot split {recording.y_name}: {error}")

    report = LoadReport(result, recording, price)
    if csv:
        report.write_runs(csv)
    if plot:
        from .load_picture import draw_loads

        draw_loads(plot, result, recording)
    report.print_json() if json else report.print_table()
