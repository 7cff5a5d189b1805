"""The input's subspaces, `u = H x`, and the sums over rows that EM needs from each.

A subspace also covers the `n - 1` samples before the record, since they reach its first rows.
Unless the input there is known, it gets *hidden* columns, which are fitted and not published.
`U` is the Toeplitz matrix of `u`, in the coordinates of the kernel's increments.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Protocol

import numpy as np

from ..linalg import Band, Floats, Ints, lagged, lengths, norms
from .kernel import tap_map, through_steps


class RowSums(Protocol):
    """Computes `tr(Uᵀ W U M)` as a quadratic form in either factor, for row weights `W`."""

    def gram_of_levels(self, response_moment: Floats) -> Floats:
        """Returns Theorem 1's `A` (taken positive) as a band, from `M = P + ĝĝᵀ`."""

    def gram_of_response(self, level_moment: Floats) -> Floats:
        """Returns `E[Uᵀ W U]`, from the band of `E[x xᵀ]`."""


class Subspace(Protocol):
    n: int  # the number of taps
    band: Band  # the shape of A
    hidden: int  # the number of leading columns that are hidden
    stepwise: bool  # the columns are successive levels
    starts: Ints  # the first row of each level that is not hidden; empty for a basis
    basis: Floats  # the columns that are not hidden, from row `1 - n`; empty for levels
    periodic: bool  # the columns are sinusoids, which cannot show a static gain
    links: Floats  # 1 where a level follows on from the one before it
    degrees: Floats  # how many links each column has
    link_count: int
    column_scale: Floats  # the caller's columns divided by these

    @property
    def ones(self) -> Floats | None:
        """The x for which `H x` is 1 throughout the record, if there is one."""

    def input(self, x: Floats) -> Floats:
        """Returns `H x` on the record's rows. Hidden columns are left out of `x`."""

    def input_variance(self, band: Floats, root: Floats) -> Floats:
        """Returns the variance of `input(x)`, where x has the covariance `band + root rootᵀ`."""

    def expand(self, x: Floats) -> Floats:
        """Returns `H x` for all columns, from `n - 1` samples before the record to its end."""

    def correlate(self, columns: Floats) -> Floats:
        """Returns `T(H_j)ᵀ columns` for every column `j` of `H`, with the shape (p, n, q)."""

    def project(self, taps: Floats, columns: Floats) -> Floats:
        """Returns `(taps ∗ H_j)ᵀ columns` for every column `j` of `H`, with the shape (p, q)."""

    def row_sums(self, weights: Floats) -> RowSums: ...


_FROM_STEP, _TO_STEP = np.array([[0, 1, 1, 0], [0, 1, 0, 1]])[:, :, None, None]


class Steps:
    """A piecewise constant input: column `j` is 1 from `edges[j]` up to `edges[j + 1]`."""

    stepwise = True
    periodic = False
    basis = np.zeros((0, 0))

    def __init__(self, edges: Ints, n: int, hidden: int = 0, breaks: Sequence[int] = ()) -> None:
        """The levels that start at `breaks` do not follow on from those before them."""
        self.edges, self.n, self.hidden = edges, n, hidden
        self.starts = edges[hidden:-1].clip(0)
        self.lengths, p = edges[1:] - edges[:-1], len(edges) - 1
        columns = np.arange(p)
        last_overlap = np.minimum(np.searchsorted(edges, edges[1:] + n - 1) - 1, p - 1)
        self.band = Band(p, max(int((last_overlap - columns).max()), 1))
        linked = np.ones(p + 1)  # across each edge
        linked[: hidden + 1] = linked[-1] = 0.0
        if len(breaks):
            linked[np.searchsorted(edges, breaks)] = 0.0
        self.links, self.degrees = linked[1:-1], linked[:-1] + linked[1:]
        self.link_count = int(np.count_nonzero(linked))
        self.ones = self.column_scale = np.ones(p)

        # A column is a step up and a step down, so an entry of A is four terms in pairs of steps.
        j, k = columns[:, None], self.band.partner
        one, other = j + _FROM_STEP, k + _TO_STEP
        apart = np.minimum(np.abs(edges[other] - edges[one]), n)
        self.corners = np.maximum(one, other) * (n + 1) + apart

    @staticmethod
    def at(
        switches: Sequence[int], length: int, n: int, at_rest: bool, breaks: Sequence[int] = ()
    ) -> "Steps":
        """Returns the levels between `switches`, which include any `breaks` after row 0."""
        if at_rest:
            return Steps(np.array([0, *switches, length], np.int64), n, 0, breaks)
        if 0 in breaks or n == 1:
            return Steps(np.array([1 - n, *switches, length], np.int64), n, 0, breaks)
        # A recording often starts as its input changes, so the level before it is its own.
        return Steps(np.array([1 - n, 0, *switches, length], np.int64), n, 1, breaks)

    def input(self, x: Floats) -> Floats:
        return x.repeat(lengths(self.starts, self.edges.item(-1)))

    def input_variance(self, band: Floats, root: Floats) -> Floats:
        return self.input(band[:, 0] + norms(root) ** 2)

    def expand(self, x: Floats) -> Floats:
        return np.concatenate((np.zeros(self.edges[0] + self.n - 1), x.repeat(self.lengths)))

    def correlate(self, columns: Floats) -> Floats:
        totals = np.zeros((len(columns) + 1, columns.shape[1]))
        np.cumsum(columns, axis=0, out=totals[1:])
        at_edges = totals.take(self.edges[:, None] + np.arange(self.n), axis=0, mode="clip")
        return tap_map(self.n).T @ (at_edges[1:] - at_edges[:-1])

    def project(self, taps: Floats, columns: Floats) -> Floats:
        """Treats each level as if it acted at once, and then corrects for each edge's rise."""
        steps, rows = taps.cumsum(), self.edges[:, None] + np.arange(self.n)
        shortfall = (steps - steps[-1]) * ((rows >= 0) & (rows < len(columns)))
        rising = (shortfall[:, None] @ columns.take(rows, axis=0, mode="clip"))[:, 0]
        sums = np.add.reduceat(columns, self.edges[:-1].clip(0), axis=0)
        sums[: self.hidden] = 0.0
        return np.asarray(steps[-1] * sums + rising[:-1] - rising[1:])

    def row_sums(self, weights: Floats) -> RowSums:
        return _StepSums(self, weights)


@cache
def _age_pairs(n: int) -> Ints:
    """Returns the flat index of each pair of steps' ages, by their distance and the newer age."""
    ages = np.arange(n)
    return np.asarray(np.minimum(np.arange(n + 1)[:, None] + ages, n - 1) * n + ages)


class _StepSums:
    """A step's response is constant after `n` rows, so no sum here depends on the row count."""

    _SIGNS = np.array([1.0, 1.0, -1.0, -1.0])[:, None, None]

    def __init__(self, steps: Steps, weights: Floats) -> None:
        self.steps, n = steps, steps.n
        padded = np.concatenate((np.zeros(n - 1), weights, np.zeros(n)))
        rows = steps.edges[:, None] + np.arange(n - 1, 2 * n - 1)
        self.by_age = padded[rows]  # (p + 1, n): the weight of each row after each step
        self.by_age[:, -1] = np.cumsum(padded[::-1])[::-1][rows[:, -1]]
        self.signed = self._SIGNS * steps.band.multiplicity

    def gram_of_levels(self, response_moment: Floats) -> Floats:
        n = self.steps.n
        step_moment = through_steps(response_moment)
        terms = (self.by_age @ step_moment.take(_age_pairs(n)).T).take(self.steps.corners)
        return np.asarray(terms[0] + terms[1] - terms[2] - terms[3])

    def gram_of_response(self, level_moment: Floats) -> Floats:
        n, count = self.steps.n, len(self.by_age)
        terms = (self.signed * level_moment).ravel()
        by_pair = np.bincount(self.steps.corners.ravel(), terms, count * (n + 1))
        by_ages = by_pair.reshape(count, n + 1).T @ self.by_age
        half = np.bincount(_age_pairs(n).ravel(), by_ages.ravel(), n * n).reshape(n, n)
        return through_steps(0.5 * (half + half.T))


class Columns:
    """An input in any basis, which is held as a matrix of `n - 1 + N` rows."""

    stepwise = False
    starts = np.zeros(0, np.int64)

    def __init__(self, matrix: Floats, n: int, hidden: int = 0, periodic: bool = False) -> None:
        # One prior serves all columns, so they are brought to one size.
        peaks = np.abs(matrix).max(axis=0)
        self.column_scale = np.where(peaks > 0, peaks, 1.0)
        self.matrix, self.n, self.hidden = matrix / self.column_scale, n, hidden
        self.basis, self.periodic = self.matrix[:, hidden:], periodic
        p = matrix.shape[1]
        self.band = Band(p, max(p - 1, 1))
        self.links, self.degrees, self.link_count = np.zeros(p - 1), np.zeros(p), 0
        # (rows, p, n): each row of H with the n - 1 after it
        padded = np.concatenate((self.matrix, np.zeros((n - 1, p))))
        self.ahead = np.lib.stride_tricks.sliding_window_view(padded, n, axis=0)

    @staticmethod
    def of(
        rows: Floats, n: int, at_rest: bool, before: Floats | None = None, periodic: bool = False
    ) -> "Columns":
        """`before` holds the `n - 1` rows that precede `rows`, where they are known.

        Where they are not, hidden columns of doubling length stand for the unknown input.
        """
        if at_rest or n == 1:
            before = np.zeros((n - 1, rows.shape[1]))
        if before is not None:
            return Columns(np.vstack((before, rows)), n, 0, periodic)
        octave = np.log2(np.arange(n - 1, 0, -1)).astype(int)
        hidden = int(octave[0]) + 1
        matrix = np.zeros((n - 1 + len(rows), hidden + rows.shape[1]))
        matrix[np.arange(n - 1), octave] = 1.0
        matrix[n - 1 :, hidden:] = rows
        return Columns(matrix, n, hidden, periodic)

    def input(self, x: Floats) -> Floats:
        return self.basis[self.n - 1 :] @ x

    def input_variance(self, band: Floats, root: Floats) -> Floats:
        rows = self.basis[self.n - 1 :]
        covariance = Band.corner(band, len(band)) + root @ root.T
        return np.asarray(np.einsum("ij,ij->i", rows @ covariance, rows).clip(0.0))

    @cached_property
    def ones(self) -> Floats | None:
        rows = self.matrix[self.n - 1 :]
        x = np.asarray(np.linalg.lstsq(rows, np.ones(len(rows)))[0], dtype=np.float64)
        return x if np.abs(rows @ x - 1).max() < 1e-8 else None

    def expand(self, x: Floats) -> Floats:
        return self.matrix @ x

    def correlate(self, columns: Floats) -> Floats:
        n, rows = self.n, len(columns)
        by_lag = [self.matrix[n - 1 - lag :][:rows].T @ columns for lag in range(n)]
        return np.cumsum(np.stack(by_lag, axis=1), axis=1)

    def project(self, taps: Floats, columns: Floats) -> Floats:
        return np.asarray((self.ahead[: len(columns)] @ taps[::-1]).T @ columns)

    def row_sums(self, weights: Floats) -> RowSums:
        return _ColumnSums(self, weights)


class _ColumnSums:
    """`A = Hᵀ Q H`, where `Q` has `n` diagonals on each side and is held as those alone."""

    def __init__(self, columns: Columns, weights: Floats) -> None:
        self.columns, n = columns, columns.n
        padded = np.concatenate((np.zeros(n - 1), weights, np.zeros(n - 1)))
        self.by_lag = lagged(padded, n)[:, ::-1].copy()  # [s, a]: the row that sees u[s] at lag a
        lags = np.arange(n)
        nearer = lags[:, None] - lags
        self.pairs = lags[:, None] * n + np.maximum(nearer, 0)
        self.shares = (nearer >= 0) * np.where(lags == 0, 0.5, 1.0)

    def gram_of_levels(self, response_moment: Floats) -> Floats:
        columns, taps = self.columns, tap_map(self.columns.n)
        diagonals = self.by_lag @ ((taps @ response_moment @ taps.T).take(self.pairs) * self.shares)
        half = columns.matrix.T @ (columns.ahead @ diagonals[:, :, None])[:, :, 0]
        return np.take_along_axis(half + half.T, columns.band.partner, axis=1)

    def gram_of_response(self, level_moment: Floats) -> Floats:
        columns, n = self.columns, self.columns.n
        moment = Band.corner(level_moment, columns.band.size)
        diagonals = ((columns.matrix @ moment)[:, None, :] @ columns.ahead)[:, 0]
        terms = (self.by_lag.T @ diagonals) * self.shares
        half = np.bincount(self.pairs.ravel(), terms.ravel(), n * n).reshape(n, n)
        return np.asarray(tap_map(n).T @ (half + half.T) @ tap_map(n))
