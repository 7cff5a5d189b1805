"""The prompt form, for a sensor that answers within a sample: `y = u + noise`.

Each level has its own noise, so it is the mean of its segment. Detection chooses this form.
"""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..filtering.model import LevelProcess, Model, Noise, PathPrior, Poles
from ..filtering.system import System
from ..linalg import Bools, Floats, mean_square
from ..paper.kernel import LOG_DECAY_RANGE
from ..paper.record import NOISE_FLOOR, Record
from ..segments import Edge, Segment
from ..signals import interpolated
from .fit import Fit, Posterior, Uncertain


class PromptFit(Fit):
    def __init__(self, record: Record, min_step: float) -> None:
        """A deviation under `min_step`, in the record's own units, is never an outlier."""
        super().__init__(record, n_iter=1, converged=True)
        self._min_step = min_step / record.units.scale
        self._edges = [*record.subspace.starts.tolist(), len(record.y)]
        self._segments = [
            Segment.of(record.z[start:end], self._min_step) for start, end in pairwise(self._edges)
        ]
        levels = np.array([segment.level for segment in self._segments])
        self._levels = interpolated(levels, np.isnan(levels))
        self._input = record.subspace.input(self._levels)

    @property
    def evidence(self) -> float:
        return -0.5 * self.record.usable * (math.log(2 * math.pi * self.noise_variance) + 1)

    @property
    def bayes_factor(self) -> float:
        """Here the model with no input is a single level."""
        spread = mean_square(self._input - self._input.mean(), self.weights)
        count = float(self.weights.sum())
        gain = count * math.log1p(spread / self.noise_variance)
        return 0.5 * (gain - len(self._levels) * math.log(count))

    @cached_property
    def residual(self) -> Floats:
        return np.nan_to_num(self.record.z - self._input)

    @cached_property
    def outliers(self) -> Bools:
        return np.concatenate([segment.outliers for segment in self._segments])

    @cached_property
    def noise_variance(self) -> float:
        return max(mean_square(self.residual, self.weights), NOISE_FLOOR)

    @property
    def leaves_white_noise(self) -> bool:
        return False  # Its noise differs from level to level, and includes any inrush.

    @cached_property
    def posterior(self) -> Posterior:
        x, n = self._levels, self.record.subspace.n
        # A level with no sample could be any, and one with a few is no surer than the noise.
        variances = np.nan_to_num([each.variance for each in self._segments], nan=1 + x.var())
        variances = np.maximum(variances, self.noise_variance / np.diff(self._edges) ** 2)
        # A load may drift during a run, so a step is measured from the samples near it.
        steps, step_variances = np.diff(x), variances[1:] + variances[:-1]
        for place in range(len(steps)):
            before, at, after = self._edges[place : place + 3]
            edge = Edge.of(self.record.z, before, at, after, 2 * n, self._min_step)
            if math.isfinite(edge.step):
                steps[place] = edge.step
                step_variances[place] = max(edge.std**2, step_variances[place])
        return Posterior(
            g=Uncertain.known(np.eye(1, n)[0]),
            gain=Uncertain.known(1.0),
            constant=Uncertain.known(0.0),
            x=Uncertain.known(x),
            x_band=variances[:, None],
            steps=steps,
            step_variances=step_variances,
            y_fit=self._input,
            beta=math.exp(LOG_DECAY_RANGE[0]),
            kernel_scale=1.0,
            denominator=np.zeros(0),
        )

    @property
    def system(self) -> System:
        levels = LevelProcess(2.0, 0.0, 0.0, 1.0, np.ones(1))
        model = Model(np.ones(1), Poles(), Noise(self.noise_variance), levels)
        return System(model, PathPrior(novelty=1.0), self.record.units)
