"""Fits a reference step response to some samples, stretched in time by each factor of a grid."""

import math
from typing import NamedTuple

import numpy as np

from ..filtering.cholesky import solve_in_place
from ..filtering.compiled import kernel
from ..linalg import Floats, total

GRID = np.linspace(-1.5, 1.5, 13)  # logarithms of the stretch
_RIDGE = 2e-3  # a typical noise over a typical step, squared


class Fits(NamedTuple):
    """Each field has a row for each stretch."""

    errors: Floats
    sizes: Floats  # of the steps
    squares: Floats  # of the errors, with the ridge's share


def stretched_fits(steps: Floats, dead_time: float, ages: Floats, y: Floats) -> Fits:
    """Fits a constant and each step's size. `ages` (switches, rows) count from each switch."""
    count = len(ages)
    fits = Fits(np.empty((len(GRID), len(y))), np.empty((len(GRID), count)), np.empty(len(GRID)))
    work = np.empty(ages.shape), np.empty((count, count))
    _regress(steps, dead_time, ages, y - total(y) / len(y), *work, *fits)
    return fits


@kernel
def _regress(
    steps: Floats,
    dead_time: float,
    ages: Floats,
    y: Floats,
    curves: Floats,
    gram: Floats,
    errors: Floats,
    sizes: Floats,
    squares: Floats,
) -> None:
    for place in range(len(GRID)):
        rate, size, error = math.exp(-GRID[place]), sizes[place], errors[place]
        for i in range(len(ages)):
            curve, mean, size[i] = curves[i], 0.0, 0.0
            for t in range(len(y)):
                age = min(ages[i, t], dead_time) + max(ages[i, t] - dead_time, 0.0) * rate
                age = min(max(age, 0.0), float(len(steps)))
                whole = min(int(age), len(steps) - 1)
                before = steps[whole - 1] if whole else 0.0
                curve[t] = before + (age - whole) * (steps[whole] - before)
                mean += curve[t] / len(y)
            for t in range(len(y)):
                curve[t] -= mean
                size[i] += curve[t] * y[t]
            for j in range(i + 1):
                product = _RIDGE * (i == j)
                for t in range(len(y)):
                    product += curve[t] * curves[j, t]
                gram[i, j] = product
        solve_in_place(gram, size)
        square = 0.0
        for i in range(len(ages)):
            square += _RIDGE * size[i] * size[i]
        for t in range(len(y)):
            left = y[t]
            for i in range(len(ages)):
                left -= size[i] * curves[i, t]
            error[t], square = left, square + left * left
        squares[place] = square
