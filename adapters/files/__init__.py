"""The file reader behind `online-bsi fit` and `online-bsi replay`.

bytes -> `formats` -> `table` -> `series`, `clock`, `values` -> `order`, `sampling` -> `recording`.
What is ambiguous is judged on a few cells, in Python. polars then does the same to all of them.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .options import FileError, ReadOptions, log_note

if TYPE_CHECKING:
    from .recording import Recording

__all__ = ["FileError", "read"]


def read(
    path: str | os.PathLike[str], *, known_inputs: Sequence[str] = (), **options: Any
) -> "Recording":
    """A file's `y`, `switches`, `t` and `period`. The options are the flags in docs/files.md.

    The columns named in `known_inputs` come back in `inputs`, with a value for each sample.
    What is skipped or assumed is logged as a warning, and what would need a guess raises.
    """
    from .source import load

    held = [load(Path(path))]  # so that the reader can let go of it
    from .recording import read_recording  # slow to import, and `--help` comes through here

    return read_recording(
        held.pop(),
        ReadOptions(**options),
        log_note,
        inputs=[known_inputs] if isinstance(known_inputs, str) else known_inputs,
    )
