"""How the inner loops are compiled. docs/architecture.md gives the gain from each option."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .disk_cache import DiskCache
from .interpreted import interpreted_kernel, interpreted_step

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "fastmath": {"contract"},  # The other fast-math flags would drop the tests for NaN.
    "_nrt": False,  # A kernel then cannot allocate, and pays for no reference counts.
}
INTERPRETED = bool(numba.config.DISABLE_JIT)
"""True under `NUMBA_DISABLE_JIT=1`, when the kernels run as plain Python."""


def kernel(function: _F) -> _F:
    """Compiles a function that Python calls. It is cached on disk, if there is a place."""
    if INTERPRETED:
        return cast(_F, interpreted_kernel(function))
    dispatcher = numba.njit(function, **_OPTIONS)
    dispatcher._cache = DiskCache(function)
    return cast(_F, dispatcher)


def step(function: _F) -> _F:
    """Compiles a function that only compiled code calls."""
    return cast(_F, _internal(function))


def inlined(function: _F) -> _F:
    """Compiles a step of the innermost loop, into each of its callers."""
    return cast(_F, _internal(function, forceinline=True))


def _internal(function: Callable[..., Any], **options: bool) -> Any:
    if INTERPRETED:
        return interpreted_step(function)
    return numba.njit(
        function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS, **options
    )
