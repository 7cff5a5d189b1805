"""Brings back a checkpoint that was set aside."""

from contextlib import closing
from pathlib import Path

from online_bsi import SnapshotError

from ..streams.snapshot import unpack
from ..streams.stream import Stream
from .checkpoints import Checkpoints
from .settings import SettingsError


def set_aside_files(directory: Path) -> list[tuple[Path, str | None]]:
    """Returns each, oldest first, with its stream's name, or None if it cannot be read."""
    files: list[tuple[Path, str | None]] = []
    found = [*directory.glob("*.stream.*"), *directory.glob("*.previous.*")]
    for file in sorted(found, key=lambda file: file.stat().st_mtime):
        try:
            files.append((file, unpack(file.read_bytes()).name))
        except (OSError, SnapshotError):
            files.append((file, None))
    return files


def bring_back(directory: Path, file: Path) -> str:
    """Makes `file` its stream's checkpoint, and says what was done. Raises `SettingsError`."""
    with closing(Checkpoints(directory, lambda name: None)) as checkpoints:
        try:
            stream = Stream.loads(file.read_bytes())
        except (OSError, SnapshotError) as error:
            raise SettingsError(f"cannot read {file}: {error}") from None
        others = [each for each, name in set_aside_files(directory) if name == stream.name]
        newer = others[others.index(file) + 1 :]
        try:
            for later in (
                *(Stream.loads(each.read_bytes()) for each in newer),
                checkpoints.revive(stream.name),
            ):
                if later:
                    stream.keep_totals_of(later)
        except ValueError as error:
            raise SettingsError(f"cannot bring back {file.name}: {error}") from None
        kept = checkpoints.set_aside(stream.name, "replaced")
        if not checkpoints.save(stream):
            raise SettingsError(f"cannot write to {directory}{kept}")
    return f"Brought back the stream {stream.name!r}." + (
        kept and f" The checkpoint that it had is set aside{kept}."
    )
