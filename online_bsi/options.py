"""The options that `identify` and the online identifier share, checked once."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import checks
from .learning.choice import Method

MOST_TAPS = 1000


@dataclass(frozen=True)
class Options:
    n: int
    method: Method
    at_rest: bool
    detect: bool
    min_step: float

    @staticmethod
    def checked(n: Any, method: Any, at_rest: Any, detect: Any, min_step: Any) -> "Options":
        n = checks.whole_number(n, "n", least=1)
        if n > MOST_TAPS:
            raise ValueError(f"n must be at most {MOST_TAPS}, got {n}; g can be longer than n")
        if method not in ("auto", "paper"):
            raise ValueError(f"method must be 'auto' or 'paper', got {method!r:.40}")
        for name, flag in (("at_rest", at_rest), ("detect", detect)):
            if not isinstance(flag, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, got {flag!r:.40}")
        step = checks.sample(min_step, "min_step")
        if not 0 <= step < math.inf:
            raise ValueError(f"min_step must be zero or a positive number, got {min_step!r:.40}")
        return Options(n, method, bool(at_rest), bool(detect), step)

    def check_known_inputs(self, basis: object) -> None:
        if self.method == "paper":
            raise ValueError('known_inputs need method="auto": the paper\'s model has none')
        if basis is not None:
            raise ValueError("pass known_inputs or a basis, not both")
