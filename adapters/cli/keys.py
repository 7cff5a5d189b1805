"""The CURVE flags of the commands that talk to a daemon."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .reading import fail

if TYPE_CHECKING:
    from ..zeromq.curve import ClientKeys

CurveKey = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="This client's secret key.", rich_help_panel="CURVE"),
]
ServerKey = Annotated[
    str | None,
    typer.Option(metavar="KEY", help="The daemon's public key or file.", rich_help_panel="CURVE"),
]


def client_keys(curve_key: Path | None, server_key: str | None) -> "ClientKeys | None":
    if curve_key is None and server_key is None:
        return None
    if curve_key is None or server_key is None:
        fail("CURVE needs both --curve-key and --server-key")
    from ..daemon.settings import SettingsError
    from ..zeromq.curve import ClientKeys, public_key, secret_key

    try:
        return ClientKeys(secret_key(curve_key), public_key(server_key))
    except SettingsError as error:
        fail(str(error))
