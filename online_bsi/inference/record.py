"""What one fit is given: samples, the input's subspace, and the units it works in."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg import Bools, Floats, Ints
from .subspaces import Columns, Steps, Subspace

FEWEST_SAMPLES = 20
_SMALLEST_SCALE = 1e-100


@dataclass(frozen=True)
class Record:
    y: Floats  # NaN where missing
    subspace: Subspace
    context: Bools  # samples whose taps reach back to an input that is not known
    at_rest: bool
    joints: tuple[int, ...] = ()  # samples that do not follow on from the one before

    @property
    def usable(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.y) & ~self.context))


class Units(NamedTuple):
    """`y = centre + scale * standardised`. Fitting in these makes every tolerance unit-free."""

    centre: float
    scale: float

    def standardised(self, y: Floats) -> Floats:
        """Cut off where a sample is so far out that its square would swamp all the rest."""
        reach = 1e8 * self.scale
        return np.asarray((y - self.centre).clip(-reach, reach) / self.scale)

    @staticmethod
    def of(y: Floats, at_rest: bool) -> "Units":
        """From quantiles, so that one wild sample does not set the scale."""
        ordered = np.sort(y[~np.isnan(y)])
        centre = 0.0 if at_rest else float(ordered[len(ordered) // 2])
        for trimmed in (1 + len(ordered) // 50, 0):
            body = ordered[trimmed : len(ordered) - trimmed] - centre
            peak = float(np.abs(body).max(initial=0.0))
            if peak > _SMALLEST_SCALE:
                return Units(centre, peak * math.sqrt(np.mean((body / peak) ** 2)))
        return Units(centre, abs(centre) if abs(centre) > _SMALLEST_SCALE else 1.0)


def within(instants: list[int], start: int, end: int) -> list[int]:
    """Those after `start` and before `end`, of a sorted list."""
    return instants[bisect_right(instants, start) : bisect_left(instants, end)]


def near(switches: Ints, length: int, before: int, after: int) -> Bools:
    """Which of `length` rows lie from `before` a switch up to `after` it."""
    opened = np.bincount(np.clip(switches - before, 0, length), minlength=length + 1)
    closed = np.bincount(np.clip(switches + after, 0, length), minlength=length + 1)
    return np.cumsum(opened - closed)[:length] > 0


def step_subspace(
    switches: Sequence[int],
    length: int,
    n: int,
    at_rest: bool,
    from_start: bool,
    joints: Sequence[int] = (),
) -> Steps:
    """A record that is not at rest often starts as its input changes.

    The level before it therefore gets a hidden column of its own.
    """
    hidden = int(from_start and not at_rest and n > 1)
    first = [0] if at_rest else [1 - n, 0][: 1 + hidden]
    return Steps(np.array([*first, *switches, length], dtype=np.int64), n, hidden, joints)


def matrix_subspace(rows: Floats, n: int, at_rest: bool, before: Floats | None = None) -> Columns:
    """`before` holds the `n - 1` rows that precede `rows`, where they are known.

    Where they are not, hidden columns of doubling length stand for the unknown input.
    """
    if at_rest or n == 1:
        before = np.zeros((n - 1, rows.shape[1]))
    if before is not None:
        return Columns(np.vstack((before, rows)), n)
    octave = np.log2(np.arange(n - 1, 0, -1)).astype(int)
    hidden = int(octave[0]) + 1
    matrix = np.zeros((n - 1 + len(rows), hidden + rows.shape[1]))
    matrix[np.arange(n - 1), octave] = 1.0
    matrix[n - 1 :, hidden:] = rows
    return Columns(matrix, n, hidden)


def whole_record(y: Floats, input: list[int] | Subspace, n: int, at_rest: bool) -> Record:
    """`input` is the switches, or another subspace."""
    if isinstance(input, list):
        input = step_subspace(input, len(y), n, at_rest, True)
    return Record(y, input, np.zeros(len(y), bool), at_rest)
