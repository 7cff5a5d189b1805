"""A record reduced to the weighted sums that EM reads."""

import math
from dataclasses import dataclass

import numpy as np

from ..linalg import Floats, lagged
from .kernel import to_taps
from .subspaces import Subspace

NOISE_FLOOR = 1e-10  # of the signal's variance: below it, rounding outweighs the residual


@dataclass(frozen=True)
class Structure:
    """Which terms `y[t] = Σ a[i] y[t-1-i] + (h ∗ u)[t] + constant + e[t]` has.

    The Gaussian block of coefficients is `[increments of h; a; constant]`. With no lags, no
    constant and the levels not integrated out, this is the paper's model.
    """

    n: int
    lags: int
    constant: bool
    integrate_levels: bool

    @property
    def size(self) -> int:
        return self.n + self.lags + self.constant

    @property
    def lag_slice(self) -> slice:
        return slice(self.n, self.n + self.lags)


@dataclass(frozen=True)
class Rows:
    """The samples as they are fitted."""

    y: Floats  # zero where missing
    history: Floats  # `lags` values, then y with its holes and spikes filled: the lags' source
    weights: Floats
    count: int  # of rows with any weight
    penalty: float  # the nats that the weights below one cost
    quantum: float  # the smallest change between samples: the sensor's resolution
    least_variance: float  # of the noise


class Regression:
    def __init__(self, structure: Structure, subspace: Subspace, rows: Rows) -> None:
        # The range of `1 - Σa`. No slower decay could show in these rows.
        self.leaks = (1 / len(rows.y), math.inf)
        self.structure, self.subspace, self.rows = structure, subspace, rows
        lags = structure.lags
        # (N, q): the regressors that are measured, then y
        self.measured = np.ones((len(rows.y), lags + structure.constant + 1))
        self.measured[:, -1] = rows.y
        if lags:
            self.measured[:, :lags] = lagged(rows.history[:-1], lags)
        weighted = self.measured * rows.weights[:, None]
        self.measured_gram = weighted.T @ self.measured
        # (p, n q): each column of H, at each lag, against each of those
        self.cross = subspace.correlate(weighted).reshape(subspace.band.size, -1)
        self.sums = subspace.row_sums(rows.weights)

    def forcing(self, coefficients: Floats, x: Floats) -> Floats:
        """`h ∗ u + constant` on every row."""
        taps = to_taps(coefficients[: self.structure.n])
        constant = coefficients[-1] if self.structure.constant else 0.0
        return np.asarray(np.convolve(self.subspace.expand(x), taps, "valid") + constant)
