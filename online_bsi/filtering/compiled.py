"""How the inner loops are compiled. docs/architecture.md gives the gain from each option."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "fastmath": {"contract"},  # The other fast-math flags would drop the tests for NaN.
    "_nrt": False,  # A kernel then cannot allocate, and pays for no reference counts.
}
# numba's cache notices a change to a kernel's own file only, and not to the steps that it calls.
_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def kernel(function: _F) -> _F:
    """Compiles a function that Python calls. It is cached on disk, if there is a place."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(_F, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:
        return cast(_F, numba.njit(function, **_OPTIONS))


def step(function: _F) -> _F:
    """Compiles a function that only compiled code calls."""
    return cast(_F, _internal(function))


def inlined(function: _F) -> _F:
    """Compiles a step of the innermost loop, into each of its callers."""
    return cast(_F, _internal(function, forceinline=True))


def _internal(function: Callable[..., Any], **options: bool) -> Any:
    return numba.njit(
        function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS, **options
    )
