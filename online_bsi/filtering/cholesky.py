"""A solver for kernels, which cannot call LAPACK. It is for a few dozen unknowns at most."""

import math

from numba import uint64

from ..linalg import Floats
from .compiled import step


@step
def solve_in_place(matrix: Floats, x: Floats) -> None:
    """Sets `x ← matrix⁻¹ x`, or NaN unless that is definite. It overwrites the lower triangle."""
    size = uint64(len(x))
    for i in range(size):
        for j in range(i + uint64(1)):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = rest * matrix[j, j] if j < i else 1 / math.sqrt(rest)
        for k in range(i):
            x[i] -= matrix[i, k] * x[k]
        x[i] *= matrix[i, i]
    for last in range(len(x) - 1, -1, -1):
        x[last] *= matrix[last, last]
        for k in range(last):
            x[k] -= matrix[last, k] * x[last]
