"""The state directory: one file for each stream, replaced atomically, and the one before it."""

import errno
import hashlib
import itertools
import logging
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from online_bsi import SnapshotError

from ..streams.snapshot import unpack
from ..streams.stream import Stream
from ..text import ThrottledLog
from .settings import SettingsError

_CURRENT, _PREVIOUS, _PARTIAL = ".stream", ".previous", ".partial"


class Checkpoints:
    """Owns a directory until closed. Trouble with one file is a warning, never an exception."""

    def __init__(self, directory: Path, basis_for: Callable[[str], Any]) -> None:
        self._directory = directory
        self._retired = directory / "retired"
        self._basis_for = basis_for
        self._log = ThrottledLog(logging.getLogger(__name__))
        self._descriptor = _lock(directory)
        for partial in directory.glob("*" + _PARTIAL):
            with suppress(OSError):
                partial.unlink()

    def close(self) -> None:
        self.sync()
        os.close(self._descriptor)

    def path(self, name: str) -> Path:
        """Readable where the name allows; the hash keeps names apart on any file system."""
        readable = re.sub(r"[^A-Za-z0-9]+", "_", name)[:48]
        digest = hashlib.sha256(name.encode()).hexdigest()[:24]
        return self._directory / f"{readable}-{digest}{_CURRENT}"

    def save(self, stream: Stream) -> bool:
        path = self.path(stream.name)
        partial = path.with_suffix(_PARTIAL)
        try:
            data = stream.dumps()
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            with suppress(FileNotFoundError):
                path.replace(path.with_suffix(_PREVIOUS))
            partial.replace(path)
        except Exception as error:  # whatever it is, the other streams must be saved
            self._log.warn(f"cannot checkpoint stream {stream.name!r}: {error}")
            with suppress(OSError):
                partial.unlink()
            return False
        return True

    def sync(self) -> None:
        """Make the renames survive a power cut."""
        with suppress(OSError):  # not every file system can; the files are whole either way
            os.fsync(self._descriptor)

    def restore_all(self) -> Iterator[Stream]:
        files = [p for p in self._directory.iterdir() if p.suffix in (_CURRENT, _PREVIOUS)]
        for path in sorted({file.with_suffix(_CURRENT) for file in files}):
            if (stream := self._restore(path)) is not None:
                yield stream

    def retire(self, name: str) -> None:
        """Move a checkpoint to where it is not restored at start, but `revive` finds it."""
        path = self.path(name)
        try:
            self._retired.mkdir(exist_ok=True)
            previous = path.with_suffix(_PREVIOUS)
            (path if path.exists() else previous).replace(self._retired / path.name)
            previous.unlink(missing_ok=True)
        except OSError as error:
            self._log.warn(f"cannot retire the checkpoint of stream {name!r}: {error}")

    def has(self, name: str) -> bool:
        return any(
            (folder / self.path(name).name).exists() for folder in (self._directory, self._retired)
        )

    def revive(self, name: str) -> Stream | None:
        """A stream that has a checkpoint but is not in memory."""
        path = self.path(name)
        with suppress(OSError):
            if not path.exists():
                (self._retired / path.name).replace(path)
        return self._restore(path)

    def set_aside(self, name: str, label: str) -> str:
        """Put away a checkpoint that is not to be restored. Returns a remark for the log."""
        path = self.path(name)
        previous = path.with_suffix(_PREVIOUS)
        if not path.exists():
            return _set_aside(previous, label)
        with suppress(OSError):
            previous.unlink()
        return _set_aside(path, label)

    def copy_aside(self, name: str, label: str) -> str:
        """Like `set_aside`, but the checkpoint stays in force until another replaces it."""
        path = self.path(name)
        file = path if path.exists() else path.with_suffix(_PREVIOUS)
        try:
            return f"; kept as {Path(shutil.copy2(file, _free_name(file, label))).name}"
        except OSError:
            return ""

    def _restore(self, path: Path) -> Stream | None:
        for file in (path, path.with_suffix(_PREVIOUS)):
            try:
                data = file.read_bytes()
                name = unpack(data).name
                if self.path(name) != path:
                    raise SnapshotError(f"it holds stream {name!r}, whose file has another name")
                return Stream.loads(data, self._basis_for(name))
            except FileNotFoundError:
                continue
            except Exception as error:  # even from the caller's basis: it is this stream's alone
                kept = _set_aside(file, "unreadable")
                self._log.warn(f"cannot restore checkpoint {file}: {error}{kept}")
        return None


def _set_aside(file: Path, label: str) -> str:
    """Keep the next checkpoint from replacing a file that somebody may yet want."""
    try:
        return f"; kept as {file.rename(_free_name(file, label)).name}"
    except OSError:
        return ""


def _free_name(file: Path, label: str) -> Path:
    names = (file.with_name(f"{file.name}.{label}{k}") for k in itertools.count(1))
    return next(name for name in names if not name.exists())


def _lock(directory: Path) -> int:
    """Lock the directory itself: that needs no free space, and ends with the process."""
    try:
        import fcntl
    except ImportError:
        raise SettingsError("`state` needs a POSIX system, to lock its directory") from None
    try:
        directory.mkdir(parents=True, exist_ok=True)
        if not os.access(directory, os.W_OK | os.X_OK):
            raise PermissionError(errno.EACCES, "it is not writable")
        descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise SettingsError(f"cannot use {directory} for state: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        taken = isinstance(error, BlockingIOError)
        reason = "it is in use by another daemon" if taken else error.strerror
        raise SettingsError(f"cannot lock the state directory {directory}: {reason}") from None
    return descriptor
