"""The streams' pasts, in memory and under `state`. A file that fails costs only its history."""

import hashlib
import logging
import os
import time
import zlib
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

import msgspec

from ..text import ThrottledLog
from .past import Past

SAVE_SECONDS = 900.0  # A file is written this seldom, to spare an SD card.
_FOLDER = "history"


class Archive:
    def __init__(
        self, state: str | os.PathLike[str] | None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._folder = None if state is None else Path(state, _FOLDER)
        self._clock = clock
        self._pasts: dict[str, Past] = {}
        self._due: dict[str, float] = {}  # when each changed past is to be saved, earliest first
        self._log = ThrottledLog(logging.getLogger(__name__))

    def read(self, name: str) -> Past:
        if name not in self._pasts:
            self._pasts[name] = self._load(name)
        return self._pasts[name]

    def edit(self, name: str) -> Past:
        """Returns a past that the caller will change."""
        if name not in self._due:
            self._due[name] = self._clock() + SAVE_SECONDS
        return self.read(name)

    def reset(self, name: str) -> None:
        self._pasts[name] = self.edit(name).after_reset()

    def remove(self, name: str) -> None:
        self._pasts.pop(name, None)
        self._due.pop(name, None)
        if path := self._path(name):
            with suppress(OSError):
                path.unlink()

    def keep_only(self, names: Collection[str]) -> None:
        """Unloads the other streams' pasts. Their files wait for them to return."""
        for name in self._pasts.keys() - names:
            self._save(name)
            del self._pasts[name]

    def save_next(self) -> None:
        """Saves one past at most, so that the samples come first."""
        name = next(iter(self._due), None)
        if name is not None and self._due[name] <= self._clock():
            self._save(name)

    def close(self) -> None:
        self.keep_only(())

    def _path(self, name: str) -> Path | None:
        digest = hashlib.sha256(name.encode()).hexdigest()[:24]
        return self._folder and self._folder / f"{digest}.history"

    def _load(self, name: str) -> Past:
        try:
            if path := self._path(name):
                return msgspec.msgpack.decode(zlib.decompress(path.read_bytes()), type=Past)
        except FileNotFoundError:
            pass
        except (OSError, zlib.error, msgspec.DecodeError) as error:
            self._log.warn(f"cannot read the page's history of stream {name!r}: {error}")
        return Past()

    def _save(self, name: str) -> None:
        if self._due.pop(name, None) is None or (path := self._path(name)) is None:
            return
        partial = path.with_suffix(".partial")
        try:
            data = zlib.compress(msgspec.msgpack.encode(self._pasts[name]), 1)
            path.parent.mkdir(exist_ok=True)
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except (OSError, OverflowError) as error:  # MessagePack cannot hold a very large `run`.
            self._log.warn(f"cannot save the page's history of stream {name!r}: {error}")
            with suppress(OSError):
                partial.unlink()
