"""A `Model` as one vector of numbers, which is how the compiled code takes it.

The vector holds the fields of `Poles`, `Noise` and `LevelProcess` in order, and then the tap sums.
"""

import math

import numpy as np

from ..linalg import Floats
from .compiled import inlined, step
from .model import LevelProcess, Model, Noise, Poles

_NOISE = len(Poles._fields)  # where the noise's fields begin
_LEVELS = _NOISE + len(Noise._fields)
_ARRAYS = _LEVELS + len(LevelProcess._fields) - 1


class Models:
    """Several packed models with the same number of classes and of taps, in a column each."""

    def __init__(self, count: int, classes: int, taps: int) -> None:
        self.packed, self.classes, self.taps = (
            np.empty((_ARRAYS + classes + taps, count)),
            classes,
            taps,
        )

    @staticmethod
    def of(*models: Model) -> "Models":
        found = Models(len(models), models[0].classes, len(models[0].tap_sums))
        found.packed.T[:] = [pack(model) for model in models]
        return found

    def __len__(self) -> int:
        return int(self.packed.shape[1])

    def __getitem__(self, place: int) -> Model:
        v, arrays = self.packed[:_ARRAYS, place].tolist(), self.packed[_ARRAYS:, place].copy()
        levels = LevelProcess._make([*v[_LEVELS:], arrays[: self.classes]])
        return Model(arrays[self.classes :], Poles(*v[:_NOISE]), Noise(*v[_NOISE:_LEVELS]), levels)

    @property
    def tap_sums(self) -> Floats:
        """(taps, models)"""
        return self.packed[_ARRAYS + self.classes :]

    @property
    def have_unit_gain(self) -> bool:
        """True if the levels are in the output's units."""
        return self.classes > 0 and math.isclose(self.packed.item(-1, 0), 1.0)


def pack(model: Model) -> Floats:
    scalars = (*model.poles, *model.noise, *model.levels[:-1])
    return np.concatenate((scalars, model.levels.class_variances, model.tap_sums))


@inlined
def unpacked(v: Floats, classes: int) -> Model:
    """Returns the model in `v`, whose arrays are views of it."""
    return Model(
        v[_ARRAYS + classes :],
        Poles(v[0], v[1], v[2], v[3], v[4]),
        Noise(v[5], v[6], v[7], v[8], v[9], v[10], v[11], v[12], v[13], v[14]),
        LevelProcess(v[15], v[16], v[17], v[18], v[_ARRAYS : _ARRAYS + classes]),
    )


@step
def store(poles: Poles, noise: Noise, levels: LevelProcess, v: Floats) -> None:
    """Writes all but a model's arrays into `v`. Those are written through `unpacked(v)`."""
    for k in range(len(poles)):
        v[k] = poles[k]
    for k in range(len(noise)):
        v[_NOISE + k] = noise[k]
    v[_LEVELS], v[_LEVELS + 1] = levels.variance, levels.drift
    v[_LEVELS + 2], v[_LEVELS + 3] = levels.correlation, levels.mean_variance
