"""A record reduced to the weighted sums that EM reads."""

from dataclasses import dataclass

import numpy as np

from ..linalg import Floats
from .kernel import to_taps
from .subspaces import Subspace


@dataclass(frozen=True)
class Structure:
    """Says which terms of `y[t] = (g ∗ u)[t] + constant + e[t]` a model has.

    The Gaussian block of coefficients is `[increments of g; constant]`. With no constant, and the
    levels not integrated out, this is the paper's model.
    """

    n: int
    constant: bool
    integrate_levels: bool

    @property
    def size(self) -> int:
        return self.n + self.constant


@dataclass(frozen=True)
class Rows:
    """The samples as they are fitted."""

    y: Floats  # interpolated where missing
    weights: Floats
    count: int  # of rows with any weight
    penalty: float  # the nats that the weights below one cost
    least_variance: float  # of the noise


class Regression:
    """Holds the sums over rows that do not change from one EM step to the next."""

    def __init__(self, structure: Structure, subspace: Subspace, rows: Rows) -> None:
        self.structure, self.subspace, self.rows = structure, subspace, rows
        # (N, q): a column of ones if there is a constant, and then y.
        self.measured = np.ones((len(rows.y), structure.constant + 1))
        self.measured[:, -1] = rows.y
        weighted = self.measured * rows.weights[:, None]
        self.measured_gram = weighted.T @ self.measured
        # (p, n q): the product of each column of H, at each lag, with each of those.
        self.cross = subspace.correlate(weighted).reshape(subspace.band.size, -1)
        self.sums = subspace.row_sums(rows.weights)

    def output(self, coefficients: Floats, x: Floats) -> Floats:
        """Returns `g ∗ u + constant` on every row."""
        taps = to_taps(coefficients[: self.structure.n])
        constant = coefficients[-1] if self.structure.constant else 0.0
        return np.asarray(np.convolve(self.subspace.expand(x), taps, "valid") + constant)
