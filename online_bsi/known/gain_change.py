"""Tests whether a known input's gain has changed within a record.

The innovations are regressed on the effect's whitened part, before and after the likeliest instant.
Real plants scatter from step to step, so each side is cut into blocks, and all must agree.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Floats, Ints
from .fit import KnownFit

_BLOCKS = 3  # on each side, with equal information
_LEAST_RATIO = 1.3  # of the gains; a nonlinear plant's differ by less from one time to another
_LEAST_GAP = 3.0  # between the sides, in units of the blocks' own scatter
_ALARM = 25.0  # nats
_FEWEST_CHANGES = 4  # of the input on each side, so that both rises and falls are seen twice


class GainChange(NamedTuple):
    name: str  # the effect's
    ratio: float  # the new gain over the old
    since: int  # the index at which it may have begun


def gain_change(fit: KnownFit, first: int) -> GainChange | None:
    """`first` is the stream index of the record's first row."""
    regression, solution = fit.regression, fit.solution
    filter_ = regression.filter(fit.noise, solution.explained)
    whitened = regression.whitened(filter_, regression.parts(solution.responses))
    moves = np.diff(regression.inputs, prepend=regression.inputs[:, :1]) != 0
    for effect, moved in enumerate(moves[:, regression.start :]):
        if found := _split(whitened[:, effect], whitened[:, -1], np.flatnonzero(moved)):
            return GainChange(regression.names[effect], found[0], first + found[1])
    return None


def _split(part: Floats, innovations: Floats, changes: Ints) -> tuple[float, int] | None:
    """Returns the ratio of the gains and the first row of the later one, if they clearly differ."""
    rows = changes[_FEWEST_CHANGES : 1 - _FEWEST_CHANGES]
    information = np.append(0.0, np.cumsum(part * part))
    score = np.append(0.0, np.cumsum(part * (part + innovations)))
    if not len(rows) or information[-1] < 2 * _ALARM:
        return None
    early, late = information[rows] + 1e-9, information[-1] - information[rows] + 1e-9
    differences = (score[-1] - score[rows]) / late - score[rows] / early
    nats = 0.5 * differences**2 / (1 / early + 1 / late)
    best = int(nats.argmax())
    if nats[best] < _ALARM:
        return None

    edges = np.interp(
        np.arange(2 * _BLOCKS + 1), [0, _BLOCKS, 2 * _BLOCKS], [0, early[best], information[-1]]
    )
    old, new = (np.diff(np.interp(edges, information, score)) / np.diff(edges)).reshape(2, _BLOCKS)
    scatter = np.sqrt((old.var(ddof=1) + new.var(ddof=1)) / 2)
    ratio = float(new.mean() / old.mean())
    is_clear = abs(new.mean() - old.mean()) > _LEAST_GAP * scatter and old.min() > 0
    if is_clear and not 1 / _LEAST_RATIO < ratio < _LEAST_RATIO:
        return ratio, int(rows[best])
    return None
