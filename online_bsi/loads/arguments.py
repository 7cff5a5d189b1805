"""Checks the names, states and meter readings that a caller gives for its loads."""

from collections.abc import Collection
from typing import Any

import numpy as np

from .. import checks
from ..linalg import Floats
from .results import OTHER

MOST_NAMED = 64  # loads; it bounds the regression, and a stream's memory
LONGEST_NAME = 256  # characters


def checked_name(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"a load's name must be text, got {name!r:.40}")
    if not 0 < len(name) <= LONGEST_NAME or name == OTHER:
        raise ValueError(f'a load\'s name has 1 to {LONGEST_NAME} characters, and is not "{OTHER}"')
    return name


def checked_values(given: Any, kind: str) -> dict[str, float]:
    """Returns one number for each load that has one. `kind` is "state" or "meter"."""
    values = {}
    for name, value in _items(given, kind):
        if (number := checks.sample(value, f"the {kind} of {name!r}")) == number:
            values[name] = number
    return values


def checked_series(given: Any, kind: str, length: int) -> dict[str, Floats]:
    """Returns a series for each load, with NaN where nothing is given. A state is 1 or 0."""
    found = {}
    for name, values in _items(given, kind):
        what = f"the {kind} of {name!r}"
        if len(series := checks.samples(values, what)) != length:
            raise ValueError(f"{what} has {len(series)} values, for {length} samples")
        found[name] = np.sign(np.abs(series)) if kind == "state" else series
    return found


def _items(given: Any, kind: str) -> list[tuple[str, Any]]:
    if given is None:
        return []
    if not hasattr(given, "items"):
        raise TypeError(f'{kind}s must be a dict such as {{"lamp": ...}}, got {given!r:.40}')
    return [(checked_name(name), value) for name, value in given.items()]


def check_names(states: Collection[str], meters: Collection[str], known: Collection[str]) -> None:
    """Checks that these loads can be named, beside those that are `known` already."""
    if both := [name for name in meters if name in states]:
        raise ValueError(f"{both[0]!r} has both a state and a meter: give only its meter")
    if len({*states, *meters, *known}) > MOST_NAMED:
        raise ValueError(f"at most {MOST_NAMED} loads may be named")


def changes_of(series: Floats) -> list[tuple[int, float]]:
    """Returns the index and the value of the first number that is given, and of each change."""
    given = np.flatnonzero(~np.isnan(series))
    new = given[np.diff(series[given], prepend=np.nan) != 0]
    return list(zip(new.tolist(), series[new].tolist(), strict=True))


def held(series: Floats) -> Floats:
    """Returns the series with each number held until the next, and 0 before the first."""
    latest = np.maximum.accumulate(np.where(np.isnan(series), 0, np.arange(len(series))))
    return np.asarray(np.nan_to_num(series[latest]))
