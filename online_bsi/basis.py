"""Inputs that follow a basis: known sinusoids, or the caller's own, evaluated and checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .linalg import Floats, Ints
from .paper.subspaces import Columns

BasisFunction = Callable[[int], ArrayLike]


@dataclass(frozen=True, init=False)
class Sinusoids:
    """An input made of known frequencies, in radians per sample.

    Each has two columns, `sin(ω (k + 1))` then `cos(ω (k + 1))` at index `k`.
    `sines_only` keeps the first alone, as the paper does.

    >>> Sinusoids([np.pi / 2])(0).round(3)
    array([1., 0.])
    """

    frequencies: tuple[float, ...]
    sines_only: bool

    def __init__(self, frequencies: Sequence[float] | Floats, sines_only: bool = False) -> None:
        values = np.atleast_1d(checks.real_array(frequencies, "frequencies"))
        if values.ndim != 1 or not len(values) or not np.all((values > 0) & (values < np.pi)):
            raise ValueError(
                "frequencies must be one or more numbers between 0 and π radians per sample"
                f" (exclusive), got {values.tolist()}"
            )
        if len(set(values.tolist())) < len(values):
            raise ValueError("a frequency is repeated, which makes the basis rank-deficient")
        object.__setattr__(self, "frequencies", tuple(values.tolist()))
        object.__setattr__(self, "sines_only", bool(sines_only))

    def __call__(self, index: int | Ints) -> Floats:
        """Returns the row of H at an index, or a row for each of several."""
        phases = np.multiply.outer(np.asarray(index) + 1.0, self.frequencies)
        if self.sines_only:
            return np.asarray(np.sin(phases))
        return np.stack((np.sin(phases), np.cos(phases)), axis=-1).reshape(*phases.shape[:-1], -1)


def basis_rows(basis: BasisFunction, start: int, end: int, width: int | None = None) -> Floats:
    """Returns the rows of H for the samples from `start` up to `end`."""
    if isinstance(basis, Sinusoids):
        return basis(np.arange(start, end))
    rows = []
    for index in range(start, end):
        row = np.atleast_1d(checks.real_array(basis(index), f"basis({index})"))
        width = len(row) if width is None else width
        if row.shape != (width,) or not width or not np.isfinite(row).all():
            raise ValueError(
                f"basis({index}) must give {width or 'one or more'} finite numbers, got {row!r:.80}"
            )
        rows.append(row)
    return np.array(rows).reshape(end - start, width or 0)


def rows_before(basis: object, start: int, n: int) -> Floats | None:
    """Returns the `n - 1` rows before `start`, which only sinusoids are sure to have."""
    return basis(np.arange(start - n + 1, start)) if isinstance(basis, Sinusoids) else None


def record_subspace(basis: Any, length: int, n: int, at_rest: bool) -> Columns:
    """Checks a caller's matrix or function, and returns it as a whole record's subspace."""
    rows = basis_rows(basis, 0, length) if callable(basis) else checks.real_array(basis, "basis")
    if rows.ndim == 1:
        rows = rows[:, None]
    if rows.ndim != 2 or len(rows) != length or not rows.size:
        raise ValueError(
            f"basis needs a row for each of the {length} samples, but has shape {rows.shape}"
        )
    if not np.isfinite(rows).all():
        raise ValueError("basis must be finite, but holds NaN or an infinity")
    peaks = np.abs(rows).max(axis=0)
    rank = np.linalg.matrix_rank(rows / np.where(peaks > 0, peaks, 1.0))
    if rank < rows.shape[1]:
        raise ValueError(
            f"basis is rank-deficient: its {rows.shape[1]} columns span only {rank} dimensions"
        )
    return Columns.of(rows, n, at_rest, rows_before(basis, 0, n), isinstance(basis, Sinusoids))
