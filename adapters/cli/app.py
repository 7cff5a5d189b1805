"""The `online-bsi` command. Each subcommand imports what is heavy only when it runs."""

import io
import sys
import warnings
from typing import Annotated

import typer

from . import demo, fit, loads, replay, restore, send, serve, watch

_POLARS_WARNING = "Missing required CPU features"
_OLD_PROCESSOR = (
    "error: this processor lacks instructions, such as AVX2, that the file reader's usual build"
    " needs.\nInstall the build that does without them: pip install 'polars[rtcompat]'"
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they can print local variables, and so a password
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    fit.fit,
    loads.loads,
    serve.serve,
    replay.replay,
    watch.watch,
    send.send,
    restore.restore,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"online-bsi {version('online-bsi')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """A sensor's hidden input and its response, from the output alone."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack a character of ours
        sys.stdout.reconfigure(errors="replace")
    # polars gives this warning just before it loads code that would die of SIGILL.
    warnings.filterwarnings("error", _POLARS_WARNING, RuntimeWarning)
    try:
        app(prog_name="online-bsi")
    except RuntimeWarning as warning:
        if not str(warning).startswith(_POLARS_WARNING):
            raise
        sys.exit(_OLD_PROCESSOR)
