"""`online-bsi fit`: identify a whole file."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ..files.options import ReadOptions
from ..text import printable
from .progress import progress_bar
from .reading import FileArgument, fail, note, parse_frequencies, read_file, with_read_options

if TYPE_CHECKING:
    from online_bsi import Estimate

    from ..files.recording import Recording


def _result(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Results")


def _model(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Model")


@with_read_options
def fit(
    file: FileArgument,
    *,
    reading: ReadOptions,
    json: Annotated[bool, _result("Print the estimate as JSON, not a summary.", "--json")] = False,
    plot: Annotated[Path | None, _result("Save a picture.", metavar="PNG")] = None,
    csv: Annotated[Path | None, _result("Save the results for each sample.", metavar="CSV")] = None,
    levels: Annotated[Path | None, _result("Save the table of levels.", metavar="CSV")] = None,
    n: Annotated[int, _model("Taps of the impulse response.")] = 50,
    method: Annotated[Literal["auto", "paper"], _model("paper: its model alone.")] = "auto",
    at_rest: Annotated[bool, _model("All was zero before the first sample.", "--at-rest")] = False,
    min_step: Annotated[float, _model("The smallest step to detect, in y's units.")] = 0.0,
    frequencies: Annotated[
        str | None, _model("The input is sinusoids, in radians per sample.", metavar="W1,W2")
    ] = None,
) -> None:
    """Find the hidden input and the response in a recorded file.

    Without --switch-on, the switches are detected.
    """
    from online_bsi import Sinusoids, identify

    from ..compiling import prepare
    from ..streams.bodies import encode, estimate_body
    from . import results

    check_outputs(file, [path for path in (plot, csv, levels) if path])
    check_plot(plot)
    radians = parse_frequencies(frequencies)
    recording = read_file(file, reading)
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
            )
    except ValueError as error:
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
        sys.stdout.write(encode(estimate_body(estimate, t=start, period=recording.period)).decode())
        sys.stdout.write("\n")
    else:
        results.print_summary(estimate, recording)


def can_plot() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def check_plot(plot: Path | None) -> None:
    if plot and not can_plot():
        fail("--plot needs matplotlib: `pip install matplotlib`, or the `plot` extra")


def save_picture(
    path: Path, estimate: "Estimate", recording: "Recording", truth: Any = None
) -> None:
    import matplotlib
    from matplotlib import pyplot

    matplotlib.use("agg")
    figure = estimate.plot(t=recording.moments(), truth=truth)
    # A column's name is text, even if it holds dollar signs.
    figure.axes[0].set_ylabel(printable(recording.y_name)[:40], parse_math=False)
    with saving(path):
        figure.savefig(path, dpi=110, format=path.suffix[1:].lower() or "png")
    pyplot.close(figure)


@contextmanager
def saving(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        fail(f"cannot write {path}: {getattr(error, 'strerror', None) or error}")
    note(f"Saved {path}")


def check_outputs(source: Path | None, outputs: list[Path]) -> None:
    """Before the fit, which may be long."""
    for place, path in enumerate(outputs):
        if not path.parent.is_dir():
            fail(f"cannot write {path}: there is no folder {path.parent}")
        if source and source.exists() and path.exists() and path.samefile(source):
            fail(f"{path} is the file being read; choose another name for the results")
        if path.resolve() in [other.resolve() for other in outputs[:place]]:
            fail(f"{path} is named for two results; give each its own file")
