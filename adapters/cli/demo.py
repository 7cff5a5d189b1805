"""`online-bsi demo`: the whole chain, on a simulated sensor."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..compiling import prepare
from .figures import sparkline
from .outputs import can_plot, check_outputs, check_plot, save_picture
from .progress import progress_bar
from .reading import fail, note

if TYPE_CHECKING:
    from online_bsi.simulation import Simulation

    from .demonstration import Received

_SAMPLES = 5000
_LEVELS_SHOWN = 8


def demo(
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Where to save the picture. (demo.png)")
    ] = None,
    web: Annotated[bool, typer.Option("--web", help="Keep running, and serve a web page.")] = False,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The web page's address, with --web.")
    ] = "127.0.0.1:8080",
) -> None:
    """Run a producer, the daemon and a consumer on loopback, on a simulated sensor."""
    from online_bsi import OnlineBlindIdentifier
    from online_bsi.simulation import reference_feed

    from ..files.recording import Recording
    from .demonstration import run_chain

    if web:
        _keep_running(http)
        return
    check_plot(plot)
    picture = plot or Path("demo.png")
    check_outputs(None, [picture])
    prepare(note)
    feed = reference_feed(_SAMPLES)
    recording = Recording(feed.y, tuple(feed.switches), y_name="simulated sensor")
    print("A simulated sensor, slow and noisy, follows a hidden input.")
    print("The daemon is sent its samples, and when the input changed, but never by how much.\n")
    with progress_bar("Identifying", _SAMPLES) as progress:
        received = run_chain(recording, progress)
    _report(feed, received)

    if not can_plot():
        note("With the `plot` extra, the demo also saves a picture.")
        return
    # A body cannot draw itself, but the same samples give the same estimate in any process.
    model = OnlineBlindIdentifier()
    model.learn_many(feed.y, feed.switches)
    assert model.estimate is not None
    save_picture(picture, model.estimate, recording, truth=feed.u)


def _keep_running(address: str) -> None:
    from ..daemon.settings import SettingsError
    from .showroom import show

    try:
        prepare(note)
        show(address)
    except SettingsError as error:
        fail(str(error))
    except KeyboardInterrupt:
        pass


def _report(feed: "Simulation", received: "Received") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from online_bsi.scores import fit_score

    from .figures import with_error

    console = Console(highlight=False, markup=False)
    estimate, endpoints = received.estimate, received.endpoints
    start, u = estimate["start"], estimate["u"]
    window = slice(start, start + len(u))
    console.print(f"producer -> {endpoints.inputs[0]} -> daemon -> {endpoints.output} -> consumer")
    console.print(
        f"{len(received.levels):,} levels and {estimate['seq']} estimates; "
        f"the last has the status {estimate['status']}.\n"
    )

    columns = min(max(console.width - 14, 20), 100)
    curves = {"sensor": feed.y[window], "true input": feed.u[window], "estimate": u}
    shown = {name: list(curve[-8 * columns :: 8]) for name, curve in curves.items()}
    span = min(shown["true input"]), max(shown["true input"])
    for name, curve in shown.items():
        console.print(f"{name:<12}{sparkline(curve, span)}", crop=False)
    console.print()

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in ("From sample", "True input", "Estimate"):
        table.add_column(heading, justify="right")
    for at in estimate["switches"][-_LEVELS_SHOWN:]:
        level = with_error(u[at - start], estimate["u_std"][at - start])
        table.add_row(str(at), f"{feed.u[at]:.4f}", level)
    console.print(table)

    live = slice(_SAMPLES // 2, None)
    scores = {
        "the input u, over the last window": fit_score(u, feed.u[window]),
        "the impulse response g": fit_score(estimate["g"], feed.g),
        "the live level, sample by sample": fit_score(received.levels[live], feed.u[live]),
        "the sensor itself, for comparison": fit_score(feed.y[live], feed.u[live]),
    }
    console.print("\nFIT to the simulated truth, where 1 is exact:")
    for name, score in scores.items():
        console.print(f"  {score:.3f}  {name}")
