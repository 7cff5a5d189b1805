"""Runs the kernels as plain Python, with the arithmetic that they have when they are compiled."""

import builtins
import functools
import math
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

# `math` raises an error where compiled code gives NaN or an infinity, as numpy does.
_IEEE = {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt")}
# numba's casts to integers only spare the compiled code a test of sign, and are slow in Python.
_STAND_INS = {"math": SimpleNamespace(**vars(math) | _IEEE), "uint64": int, "int64": int, **_IEEE}


class _Globals(dict[str, Any]):
    """A module's names, apart from those that have a stand-in."""

    def __init__(self, module: dict[str, Any]) -> None:
        super().__init__({name: _STAND_INS[name] for name in module.keys() & _STAND_INS})
        self._module = module

    def __missing__(self, name: str) -> Any:
        return self._module[name] if name in self._module else vars(builtins)[name]


class _Integers(np.ndarray[Any, Any]):
    """Gives Python's integers, whose comparisons can be added and subtracted. numpy's cannot."""

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        return int(item) if isinstance(item, np.integer) else item


def interpreted_step(function: Callable[..., Any]) -> Callable[..., Any]:
    names = _Globals(function.__globals__)
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


def interpreted_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    step = interpreted_step(function)

    @functools.wraps(function)
    def kernel(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return step(*map(_as_compiled, arguments))

    return kernel


def _as_compiled(argument: Any) -> Any:
    if isinstance(argument, np.ndarray) and argument.dtype.kind == "i":
        return argument.view(_Integers)
    return np.float64(argument) if isinstance(argument, float) else argument
