"""Divides a meter's reading among its loads, so that the parts add up to it."""

import numpy as np

from ..linalg import Floats


def scaled_to_fit(powers: Floats, y: Floats) -> Floats:
    """Returns the `powers`, (loads, N), scaled down wherever they add up to more than `y`.

    Where `y` is missing, so is each load that is on.
    """
    total = powers.sum(axis=0)
    factor = np.minimum(y.clip(0) / np.where(total > 0, total, 1.0), 1.0)
    return np.where(powers > 0, powers * factor, 0.0)


def split_record(y: Floats, named: Floats, found: Floats) -> Floats:
    """Returns (loads + 1, N): the named loads' parts, the found ones' in what is left, the rest."""
    named = scaled_to_fit(named, y)
    found = scaled_to_fit(found, y - named.sum(axis=0))
    rest = y - named.sum(axis=0) - found.sum(axis=0)
    return np.vstack((named, found, np.where(y > 0, rest.clip(0), rest)))


def split_reading(
    y: float, named: dict[str, float], found: dict[str, float]
) -> tuple[dict[str, float], float]:
    """Does the same for one reading, and the loads that are on. Returns the parts and the rest."""
    total = sum(named.values()) + sum(found.values())
    if total <= y:
        return named | found, y - total
    parts: dict[str, float] = {}
    for powers in (named, found):
        total = sum(powers.values())
        taken = min(total, max(y, 0.0))
        parts |= {key: taken and power / total * taken for key, power in powers.items()}
        y -= taken
    return parts, y
