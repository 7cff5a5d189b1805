"""Shares a meter's reading among its loads, so that the parts add up to it."""

import numpy as np

from ..linalg import Floats


def shares(y: Floats, claims: Floats) -> Floats:
    """(loads + 1, N), with what is left over last. Claims that exceed the reading shrink to it."""
    claimed = claims.sum(axis=0)
    factor = np.minimum(y.clip(0) / np.where(claimed > 0, claimed, 1.0), 1.0)
    parts = np.where(claims > 0, claims * factor, 0.0)
    rest = y - parts.sum(axis=0)
    return np.vstack((parts, np.where(y > 0, rest.clip(0), rest)))
