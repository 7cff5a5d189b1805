"""`online-bsi fit`: identify a whole file."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ..files.options import ReadOptions
from .outputs import check_outputs, check_plot, result_flag, save_picture, saving
from .progress import progress_bar
from .reading import (
    FileArgument,
    fail,
    load_file,
    note,
    parse_frequencies,
    read_data,
    with_read_options,
)


def _model(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Model")


@with_read_options
def fit(
    file: FileArgument,
    *,
    reading: ReadOptions,
    json: Annotated[
        bool, result_flag("Print the estimate as JSON, not a summary.", "--json")
    ] = False,
    plot: Annotated[Path | None, result_flag("Save a picture.", metavar="PNG")] = None,
    csv: Annotated[
        Path | None, result_flag("Save the results for each sample.", metavar="CSV")
    ] = None,
    levels: Annotated[Path | None, result_flag("Save the table of levels.", metavar="CSV")] = None,
    known_input: Annotated[
        list[str] | None,
        _model("Use this input's values, and give its gain; repeatable.", metavar="COLUMN"),
    ] = None,
    detect: Annotated[
        bool, _model("With --known-input, look for hidden switches too.", "--detect")
    ] = False,
    n: Annotated[int, _model("The number of impulse response coefficients.")] = 50,
    method: Annotated[
        Literal["auto", "paper"],
        _model("paper: use only the published method, with no extensions."),
    ] = "auto",
    at_rest: Annotated[
        bool, _model("Input and output were zero before the first sample.", "--at-rest")
    ] = False,
    min_step: Annotated[float, _model("The smallest step to detect, in y's units.")] = 0.0,
    frequencies: Annotated[
        str | None, _model("The input is sinusoids, in radians per sample.", metavar="W1,W2")
    ] = None,
) -> None:
    """Find the inputs' effects, the hidden input and the response in a recorded file.

    With no --known-input or --switch-on, the switches are detected.
    """
    check_outputs(file, [path for path in (plot, csv, levels) if path])
    check_plot(plot)
    radians = parse_frequencies(frequencies)
    recording = read_data(load_file(file), reading, inputs=known_input or ())

    from online_bsi import Sinusoids, identify

    from ..compiling import prepare
    from ..streams.bodies import encode, estimate_body
    from . import results
    from .json_times import json_times

    prepare(note)
    try:
        with progress_bar("Fitting") as progress:
            estimate = identify(
                recording.y,
                recording.switches,
                n=n,
                basis=None if radians is None else Sinusoids(radians),
                method=method,
                at_rest=at_rest,
                min_step=min_step,
                progress=progress,
                known_inputs={name: each.values for name, each in recording.inputs.items()},
                detect=detect or None,
            )
    except (TypeError, ValueError) as error:
        fail(f"cannot fit {recording.y_name}: {error}")

    # Files first: printing ends the program if its reader has gone, as `head` does.
    if csv:
        with saving(csv):
            results.write_samples(csv, estimate, recording)
    if levels:
        with saving(levels):
            results.write_levels(levels, estimate, recording)
    if plot:
        save_picture(plot, estimate, recording)
    if json:
        start = None if recording.t is None else float(recording.t[0])
        body = estimate_body(estimate, t=start, period=recording.period)
        sys.stdout.write(encode(body | json_times(estimate, recording.period)).decode())
        sys.stdout.write("\n")
    else:
        results.print_summary(estimate, recording)
