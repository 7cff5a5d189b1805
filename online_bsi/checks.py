"""Turns callers' arguments into arrays of our own, or says what is wrong with them."""

import math
import numbers
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from .linalg import Floats
from .timing import warn_if_uneven

LARGEST_SAMPLE = 1e100  # leaves room to square it, and to multiply that
LARGEST_INDEX = 2**62  # leaves room to add to it in 64 bits


def sample(value: object, name: str = "y") -> float:
    """Returns one sample as a float, or NaN if it is missing, infinite or too large to square."""
    if value is None or type(value).__name__ == "NAType":  # pandas is not a dependency
        return math.nan
    if not isinstance(value, numbers.Real | Decimal | np.bool_):
        raise TypeError(
            f"{name} must be a number or None, got {type(value).__name__} {value!r:.40}"
        )
    try:
        number = float(value)
    except OverflowError:
        return math.nan
    return number if abs(number) <= LARGEST_SAMPLE else math.nan


def switch_in(x: Any) -> bool:
    """Returns the feature "switch" of a dict or a row. None and NaN count as false."""
    if x is None:
        return False
    if not hasattr(x, "get"):
        raise TypeError(f'features must be a dict such as {{"switch": True}}, got {x!r:.40}')
    value = x.get("switch")
    if isinstance(value, str | bytes):
        raise TypeError(f'"switch" must be true or false, not the text {value!r:.40}')
    number = sample(value, '"switch"')
    return number != 0 and not math.isnan(number)


def real_array(values: Any, name: str) -> Floats:
    """Returns a new float array, with NaN for None and for masked entries."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, real_array(values.data, name))
    if isinstance(values, Iterable) and not hasattr(values, "__len__"):
        values = list(values)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a regular array of numbers: {error}") from error
    if array.dtype.kind in "biuf":
        return array.astype(np.float64)
    items = np.asarray(values, dtype=object) if array.dtype.kind in "OUS" else array
    floats = [sample(item, f"{name}[{index}]") for index, item in enumerate(items.flat)]
    return np.array(floats, dtype=np.float64).reshape(array.shape)


def samples(values: Any, name: str = "y") -> Floats:
    """Returns a new one-dimensional array, with NaN wherever `sample` would give it."""
    array = real_array(values, name)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
    warn_if_uneven(values, name, stacklevel=3)
    array[~(np.abs(array) <= LARGEST_SAMPLE)] = np.nan
    return array


def whole_number(value: object, name: str, least: int = 0) -> int:
    """Returns an int from `least` to `LARGEST_INDEX`. A whole float will do, but a bool not."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, got {type(value).__name__} {value!r:.40}")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be an integer, got {value}")
    number = int(math.floor(value))  # noqa: RUF046 (a numpy integer floors to its own type)
    if not least <= number <= LARGEST_INDEX:
        bound = f"at least {least}" if number < least else "at most 2**62"
        raise ValueError(f"{name} must be {bound}, got {number}")
    return number


def instants(values: object, length: int, where: str) -> list[int]:
    """Returns switch indices, sorted and without repeats. They must lie in `length` samples."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise TypeError(f"switches must be a sequence of indices, got {values!r:.40}")
    listed = list(values)
    if len(listed) == length > 2 and all(np.ndim(v) == 0 and v in (0, 1) for v in listed):
        raise ValueError("switches must be indices, not a flag for each sample: use np.flatnonzero")
    found = sorted({whole_number(value, "a switch", -LARGEST_INDEX) for value in listed})
    for index in found[:1] + found[-1:]:
        if not 0 <= index < length:
            raise ValueError(f"switch {index} is outside the {where} of {length} samples")
    return found
