"""The file reader behind `online-bsi fit` and `online-bsi replay`.

bytes -> `text` -> `delimited` or `json_lines` -> `table` -> `series`, `clock`, `values`
-> `sampling` -> `recording`.
"""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .options import FileError, ReadOptions

if TYPE_CHECKING:
    from .recording import Recording

__all__ = ["FileError", "read"]


def read(path: str | os.PathLike[str], **options: Any) -> "Recording":
    """A file's `y`, `switches`, `t` and `period`. The options are the flags in docs/files.md.

    What is skipped or assumed is logged as a warning, and what would need a guess raises.
    """
    from ..text import printable
    from .recording import read_recording  # slow to import, and `--help` comes through here

    log = logging.getLogger(__name__)
    return read_recording(
        Path(path).read_bytes(),
        ReadOptions(**options),
        lambda note: log.warning("%s", printable(note)),
    )
