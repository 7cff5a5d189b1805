"""Keeps compiled kernels on disk. Whatever goes wrong with a file is only a cache miss.

numba's own cache lets errors in loading and saving through, hands damaged code to LLVM, and reads
only from a folder that it could also write to.
"""

import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs


class DiskCache(NullCache):  # type: ignore[misc]
    """One kernel's code: a file for each signature and processor, which opens with a checksum.

    The checksum covers the sources and the compiler too, so a stale file fails it as a damaged
    one does, and is replaced.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source = Path(inspect.getfile(function))
        self._name = f"{self._source.stem}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for path in self._paths(signature, context.codegen()):
            with suppress(Exception):
                checksum, _, code = path.read_bytes().partition(b"\n")
                if checksum == self._checksum(code):
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # Such code holds this process's addresses.
            return
        code = dumps(result._reduce())
        for path in self._paths(signature, result.codegen):
            with suppress(OSError):
                _write_whole(path, self._checksum(code) + b"\n" + code)
                return

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        """Returns the places for the file, in numba's order of preference."""
        package = self._source.parent
        subfolder = f"{package.name}_{_digest(package)}"
        folders = [package / "__pycache__", Path(AppDirs("numba", False).user_cache_dir, subfolder)]
        if numba.config.CACHE_DIR:
            folders.insert(0, Path(numba.config.CACHE_DIR, subfolder))
        variant = _digest((signature, codegen.magic_tuple(), sys.implementation.cache_tag))
        return [folder / f"{self._name}.{variant}.nbc" for folder in folders]

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(_origin(self._source) + code).hexdigest().encode()


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


@cache
def _origin(source: Path) -> bytes:
    """Returns a hash of the compiler's version, a kernel's file, and the steps that it may call."""
    origin = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__}".encode())
    for path in (source, *sorted(Path(__file__).parent.glob("*.py"))):
        origin.update(path.read_bytes())
    return origin.digest()


def _write_whole(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex[:16]}")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
