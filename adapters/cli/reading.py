"""The flags that say how to read a file, shared by `fit`, `loads` and `replay`."""

import dataclasses
import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn, get_type_hints

import typer

from ..files.options import Advice, FileError, ReadOptions
from ..text import printable

if TYPE_CHECKING:
    from ..files.recording import Recording

_FOR_A_PROGRAM = ContextVar("for_a_program", default=False)  # the command was given --json

FileArgument = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="CSV, a log, JSON, a workbook, Parquet, .mat or a ZIP of one; - is standard input.",
    ),
]


def _flag(panel: str, metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel)


_FLAGS = {
    "y": _flag("Columns", "COLUMN", "The sensor's column, by name or number, or its entity."),
    "switch_on": _flag("Columns", "COLUMN", "A column or entity whose changes are the switches."),
    "switch_at": _flag("Columns", "COLUMN", "A column that is true or 1 at each switch."),
    "series": _flag(
        "Columns", "NAME", "Keep one series: NAME or COLUMN=VALUE.", "--series", "--entity"
    ),
    "cumulative": _flag("Columns", None, "The column is a meter's total: use its rate per hour."),
    "time": _flag("Time", "COLUMN", "The time column, several joined as DATE+TIME, or none."),
    "period": _flag("Time", "SECONDS", "The time between samples, if the file does not show it."),
    "hold": _flag("Time", None, "Fill gaps with the last value: the sensor reports on change."),
    "since": _flag("Time", "TIME", "Leave out the rows before this time."),
    "until": _flag("Time", "TIME", "Leave out the rows at or after this time."),
    "date_order": _flag("Time", None, "How to read 01/02/2026."),
    "timezone": _flag("Time", "ZONE", "The zone of times that name none, as in Europe/Berlin."),
    "time_unit": _flag("Time", None, "The unit of a time column of numbers."),
    "missing": _flag("Format", "TEXT", "A cell that means no reading, such as -999."),
    "decimal": _flag("Format", None, "The decimal mark."),
    "delimiter": _flag("Format", "CHAR", "One character, tab or space."),
    "encoding": _flag("Format", "NAME", "The text encoding, as in cp1250."),
    "sheet": _flag("Format", "NAME", "A workbook's sheet, or a file in a ZIP archive."),
}


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer one flag for each field of the command's `reading: ReadOptions`."""
    hints = get_type_hints(ReadOptions)
    lists = {name for name, hint in hints.items() if hint == tuple[str, ...]}
    flags = [
        inspect.Parameter(
            field.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None if field.name in lists else field.default,
            annotation=Annotated[
                list[str] | None if field.name in lists else hints[field.name], _FLAGS[field.name]
            ],
        )
        for field in dataclasses.fields(ReadOptions)
    ]

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        fields = {name: _as_typed(given.pop(name)) for name in hints}
        fields |= {name: tuple(fields[name] or ()) for name in lists}
        _FOR_A_PROGRAM.set(bool(given.get("json")))
        command(reading=ReadOptions(**fields), **given)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    expanded.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    expanded.__annotations__ = {p.name: p.annotation for p in [*own, *flags]}
    return expanded


def _as_typed(value: Any) -> Any:
    """Under an ASCII locale, a name typed in UTF-8 arrives as escaped bytes."""
    if isinstance(value, list):
        return [_as_typed(item) for item in value]
    if isinstance(value, str):
        return value.encode(errors="surrogateescape").decode(errors="surrogateescape")
    return value


def load_file(path: Path) -> bytes:
    """Exits if it cannot be read, or is too large."""
    from ..files.source import load

    try:
        return load(None if str(path) == "-" else path)
    except OSError as error:
        fail(f"cannot read {path}: {error.strerror}")
    except FileError as error:
        fail(str(error))


def read_data(
    data: bytes, options: ReadOptions, states: Sequence[str] = (), inputs: Sequence[str] = ()
) -> "Recording":
    """The recording, with the reader's notes on standard error. Exits if it cannot be read."""
    from ..files.recording import read_recording

    try:
        return read_recording(data, options, note, states, inputs)
    except FileError as error:
        fail(str(error))


def parse_frequencies(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(w) for w in text.split(",")]
    except ValueError:
        fail(f"--frequencies takes numbers with commas between them, not {text!r}")


def note(text: str) -> None:
    if not (isinstance(text, Advice) and _FOR_A_PROGRAM.get()):
        print(f"note: {printable(text)}", file=sys.stderr)


def fail(text: str) -> NoReturn:
    print("error:", "\n".join(map(printable, text.split("\n"))), file=sys.stderr)
    raise typer.Exit(1)
