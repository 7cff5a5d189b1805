"""Divides a meter's reading among its loads, so that the parts add up to it."""

import numpy as np

from ..linalg import Floats


def split_reading(y: Floats, powers: Floats) -> Floats:
    """Returns (loads + 1, N): each load's part of the readings `y`, and then the remainder.

    `powers` is (loads, N), with a load's size while it is on and 0 while it is off. Where they
    add up to more than the reading, all are scaled down to it.
    """
    total = powers.sum(axis=0)
    factor = np.minimum(y.clip(0) / np.where(total > 0, total, 1.0), 1.0)
    parts = np.where(powers > 0, powers * factor, 0.0)
    remainder = y - parts.sum(axis=0)
    return np.vstack((parts, np.where(y > 0, remainder.clip(0), remainder)))
