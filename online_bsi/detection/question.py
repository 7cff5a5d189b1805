"""What a detector is asked, and how a long record is put to it piece by piece."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..inference.record import within
from ..inference.screening import interpolated
from ..linalg import Floats

CHUNK, _OVERLAP = 1000, 250
FEWEST_TO_ASK = 10  # samples


@dataclass(frozen=True)
class Question:
    """Which instants from `earliest` on go with the `fixed` ones? `y[0]` has the index `first`."""

    y: Floats
    first: int
    fixed: list[int]
    earliest: int

    @property
    def end(self) -> int:
        return self.first + len(self.y)

    @property
    def answerable(self) -> bool:
        return bool(np.count_nonzero(~np.isnan(self.y)) >= FEWEST_TO_ASK)

    def filled(self) -> tuple[Floats, Floats]:
        """The samples with no holes, and weights that are zero in the holes."""
        missing = np.isnan(self.y)
        return interpolated(self.y, missing), 1.0 - missing

    def part(self, start: int, end: int, earliest: int, found: list[int]) -> "Question":
        fixed = sorted({*within(self.fixed, start, end), *within(found, start, end)})
        return Question(self.y[start - self.first : end - self.first], start, fixed, earliest)


def in_chunks(
    question: Question,
    answer: Callable[[Question], list[int]],
    progress: Callable[[float], None] = lambda done: None,
) -> list[int]:
    """So that the cost is in proportion to the length. Each chunk sees beyond what it settles."""
    found: list[int] = []
    start = question.earliest
    while start < question.end:
        first = max(start - _OVERLAP, question.first)
        stop = min(first + CHUNK, question.end)
        settled = stop if stop == question.end else stop - _OVERLAP
        # An instant near the boundary may come out on either side of it, so it is asked again.
        part = question.part(first, stop, max(start - 20, question.earliest), found)
        if part.answerable:
            found = found[:-20] + sorted(found[-20:] + [at for at in answer(part) if at < settled])
        start = settled
        progress((start - question.first) / len(question.y))
    return found
