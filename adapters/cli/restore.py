"""`online-bsi restore`: bring back a checkpoint that was set aside."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from ..text import printable
from .reading import fail


def restore(
    state: Annotated[Path, typer.Argument(metavar="DIR", help="The daemon's --state.")],
    which: Annotated[
        str | None,
        typer.Argument(
            metavar="[STREAM or FILE]",
            help="The checkpoint to restore: a file, or a stream's name for its latest one.",
        ),
    ] = None,
) -> None:
    """List the checkpoints that were set aside, or bring one back. Stop the daemon first."""
    from ..daemon.restoring import bring_back, set_aside_files
    from ..daemon.settings import SettingsError

    if not state.is_dir():
        fail(f"there is no folder {state}")
    files = set_aside_files(state)
    if which is None:
        for file, name in files:
            written = datetime.fromtimestamp(file.stat().st_mtime).isoformat(" ", "seconds")
            print(f"{written}  {file.name}  {printable(name or '(unreadable)')}")
        if not files:
            print("No checkpoint is set aside.")
        return
    matches = [file for file, name in files if which == name or Path(which).name == file.name]
    if not matches:
        fail(f"nothing called {which!r} is set aside in {state}; leave the name out for a list")
    try:
        print(printable(bring_back(state, matches[-1])))
    except SettingsError as error:
        fail(str(error))
