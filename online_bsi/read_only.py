"""A base for results that hold arrays."""

from dataclasses import fields
from typing import Any

import numpy as np


class ReadOnlyArrays:
    """The identifier keeps its own estimate, so a caller must not be able to write into it."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __eq__(self, other: object) -> bool:
        names = [field.name for field in fields(self)]  # type: ignore[arg-type]
        return type(other) is type(self) and all(
            np.array_equal(mine, theirs, equal_nan=True)
            if isinstance(mine, np.ndarray) and isinstance(theirs, np.ndarray)
            else type(mine) is type(theirs) and mine == theirs
            for mine, theirs in ((getattr(self, name), getattr(other, name)) for name in names)
        )
