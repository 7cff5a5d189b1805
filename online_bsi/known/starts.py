"""Where a cold fit of the known inputs starts: each one's best of a grid, given the others'."""

import math
from dataclasses import replace

import numpy as np

from ..learning.poles.objective import Candidate
from ..linalg import Floats, Ints
from .prior import SHAPE_MEANS, SHAPE_STDS
from .regression import Regression
from .responses import SCALED_GAIN, SHAPE, TIME, Responses

_TIMES = 7  # from a sample to the record's length
_SWEEPS = 3  # over the inputs


def grid_start(regression: Regression, noise: Candidate) -> Responses:
    unfitted, length = regression.unfitted, len(regression.record.y)
    times, count = np.geomspace(1.0, length, _TIMES), len(unfitted.values)
    shapes = _shapes(times, regression.record.subspace.n)
    effects = np.arange(count).repeat(len(shapes))
    values = unfitted.values[effects]
    values[:, SHAPE] = np.tile(shapes, (count, 1))
    values[:, SCALED_GAIN] = regression.excitation.scaled_gain_stds(np.exp(shapes[:, TIME])).ravel()

    # Each column has its prior's size. Decays stand in for a start in mid-transient.
    outputs = regression.parts(unfitted.variants(effects, values))
    decays = 3 * regression.record.units.scale * np.exp(-np.arange(length) / times[:, None])
    filter_ = regression.filter(noise, np.zeros(length))
    whitened = regression.whitened(filter_, np.vstack((outputs, decays)))
    gram = whitened.T @ whitened
    gram[:-1, :-1] += np.eye(len(gram) - 1)

    always, chosen = [*range(len(outputs), len(outputs) + _TIMES)], dict[int, int]()
    unusual = np.sum(((shapes - SHAPE_MEANS) / SHAPE_STDS) ** 2, axis=1)
    for effect in [*range(count)] * min(count, _SWEEPS):
        chosen.pop(effect, None)
        own = np.flatnonzero(effects == effect)
        chosen[effect] = own[
            (_added_evidence(gram, [*always, *chosen.values()], own) - unusual).argmax()
        ]
    picked = [chosen[effect] for effect in range(count)]
    used, values = picked + always, values[picked]
    values[:, SCALED_GAIN] *= np.linalg.solve(gram[np.ix_(used, used)], gram[used, -1])[:count]
    return replace(unfitted, values=values)


def _shapes(times: Floats, n: int) -> Floats:
    """Returns rows of a log time, a log ringing and a delay."""
    longest = max(n - 2, 0)
    shapes = [
        (time, ringing, min(share * (time**0.6 + 0.5), longest))
        for time in times.tolist()
        for ringing, share in ((0.02, 0.0), (0.2, 0.0), (0.05, 0.5), (0.05, 1.5))
    ]
    # Any response may have a long dead time, as in a pipe.
    shapes += [(3.0, 0.05, longest * k / 8) for k in range(1, 9)]
    shapes += [(30.0, 0.05, longest * k / 3) for k in range(1, 4)]
    return np.array([(math.log(time), math.log(ringing), delay) for time, ringing, delay in shapes])


def _added_evidence(gram: Floats, used: list[int], candidates: Ints) -> Floats:
    """Returns twice the evidence that each candidate column would add to those `used`."""
    columns = np.append(candidates, -1)
    cross, inner = gram[used][:, columns], gram[used][:, used]
    left = gram[np.ix_(columns, columns)] - cross.T @ np.linalg.solve(inner, cross)
    own = left.diagonal()[:-1].clip(1.0)
    return np.asarray(left[:-1, -1] ** 2 / own - np.log(own))
