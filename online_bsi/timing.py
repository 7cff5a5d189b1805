"""The little that the core knows of time. It counts in samples, and takes them as evenly spaced."""

import math
import numbers
import warnings
from datetime import timedelta
from typing import Any

import numpy as np

Period = float | timedelta | np.timedelta64
_JITTER = 0.5  # of the usual step; a step that differs by more is a gap or a repeat


def seconds(period: Period) -> Any:
    """Returns a `timedelta` as seconds, and anything else as it is."""
    if isinstance(period, np.timedelta64):
        return float(period / np.timedelta64(1, "s"))
    return period / timedelta(seconds=1) if isinstance(period, timedelta) else period


def checked_period(period: Period) -> float:
    number = seconds(period)
    if not (isinstance(number, numbers.Real) and 0 < float(number) < math.inf):
        raise ValueError(f"period must be a positive number, got {period}")
    return float(number)


def warn_if_uneven(values: Any, name: str, stacklevel: int) -> None:
    """Warns if `values` is a pandas Series whose index of times or numbers is not evenly rising."""
    index = getattr(values, "index", None)
    if index is None or not hasattr(index, "dtype"):
        return
    if index.dtype.kind in "iuf":
        ticks = index.to_numpy(float, na_value=np.nan)
    elif (ticks := getattr(index, "asi8", None)) is None:  # stamps, as integers
        return
    steps = np.diff(ticks).astype(float)
    usual = np.median(steps) if len(steps) else 1.0
    if len(odd := np.flatnonzero(~(np.abs(steps - usual) < _JITTER * usual))):
        before, after = index[odd[0]], index[odd[0] + 1]
        warnings.warn(
            f"the index of {name} is not evenly rising: it goes from {before} to {after}. The "
            "values are taken as evenly spaced, in their order. To follow the index, use "
            "online_bsi.adapters.frames; to ignore it, pass the Series' .to_numpy().",
            stacklevel=stacklevel + 1,
        )
