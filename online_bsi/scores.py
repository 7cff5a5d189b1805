"""How close an estimate is to the truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike


def fit_score(
    estimate: ArrayLike, truth: ArrayLike, align: Literal["none", "scale", "affine"] = "none"
) -> float:
    """`1 - ‖estimate - truth‖ / ‖truth - mean(truth)‖`: 1 is exact, 0 is no better than the mean.

    `align` first fits a gain, or a gain and an offset, to the estimate. The shorter of the two
    is padded with zeros, which suits impulse responses.

    >>> fit_score([2, 4, 6], [1, 2, 3], align="scale")
    1.0
    """
    if align not in ("none", "scale", "affine"):
        raise ValueError(f"align must be 'none', 'scale' or 'affine', got {align!r}")
    guess, true = np.asarray(estimate, dtype=float), np.asarray(truth, dtype=float)
    length = max(len(guess), len(true))
    guess, true = np.pad(guess, (0, length - len(guess))), np.pad(true, (0, length - len(true)))
    if align == "affine":
        guess, true = guess - guess.mean(), true - true.mean()
    if align != "none" and guess.any():
        guess = guess * (guess @ true) / (guess @ guess)
    return float(1 - np.linalg.norm(guess - true) / np.linalg.norm(true - true.mean()))


@dataclass(frozen=True)
class EventScore:
    precision: float
    recall: float
    f1: float


def event_score(found: Sequence[int], truth: Sequence[int], within: int = 4) -> EventScore:
    """Match found and true instants one to one, each pair at most `within` samples apart.

    >>> event_score([10, 52, 90], [11, 50]).recall
    1.0
    """
    unused, matched = sorted(found, reverse=True), 0
    for instant in sorted(truth):
        while unused and unused[-1] < instant - within:
            unused.pop()
        if unused and unused[-1] <= instant + within:
            unused.pop()
            matched += 1
    return EventScore(
        matched / max(len(found), 1),
        matched / max(len(truth), 1),
        2 * matched / max(len(found) + len(truth), 1),
    )
