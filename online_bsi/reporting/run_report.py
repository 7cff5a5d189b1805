"""What is published of a prompt sensor's fit."""

import math
from functools import cached_property

import numpy as np

from ..estimate import Theta
from ..inference.kernel import LOG_DECAY_RANGE
from ..inference.runs import Edge, RunFit
from .publish import Findings
from .response import Response


class RunReport:
    def __init__(self, fit: RunFit) -> None:
        self.fit, n = fit, fit.record.subspace.n
        certain = np.zeros(n)
        self.response = Response(np.eye(1, n)[0], certain, certain, "gain", 1.0, np.zeros(0), False)

    @cached_property
    def findings(self) -> Findings:
        fit, (centre, scale) = self.fit, self.fit.units
        edges, reach = fit.edges.tolist(), 2 * fit.record.subspace.n
        x, x_std = centre + scale * fit.levels, scale * np.sqrt(fit.variances)
        steps = np.column_stack((np.diff(x), np.hypot(x_std[1:], x_std[:-1])))
        for place in range(len(steps)):
            before, at, after = edges[place : place + 3]
            edge = Edge.of(fit.y, before, at, after, reach, fit.least_step / scale)
            if math.isfinite(edge.step):
                steps[place] = scale * edge.step, max(scale * edge.std, steps[place, 1])
        u = x.repeat(np.diff(edges))
        return Findings(
            self.response,
            Theta(x, fit.sigma2 * scale**2, math.exp(LOG_DECAY_RANGE[0]), 1.0, np.zeros(0)),
            x_std=x_std,
            steps=steps[:, 0],
            step_std=steps[:, 1],
            step_noise=steps[:, 1],
            u=u,
            u_std=x_std.repeat(np.diff(edges)),
            offset=0.0,
            y_fit=u,
            n_iter=1,
            converged=True,
        )
