"""Loads the compiled code, or compiles it, before the first sample has to wait for that."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import event

from .changes.stretching import stretched_fits
from .filtering.beam import decode
from .filtering.response import free_responses, section
from .filtering.series import Series
from .known.responses import WIDTH, step_response
from .learning.poles.objective import Problem
from .learning.poles.parameters import Hyperparameters, Setting
from .learning.poles.scoring import maximise
from .loads.batch import disaggregate


class _FirstCompilation(event.Listener):
    """Calls `announce` when numba first starts to compile, and never again."""

    def __init__(self, announce: Callable[[], object]) -> None:
        self.waiting = [announce]

    def on_start(self, _: Any) -> None:
        while self.waiting:
            self.waiting.pop()()

    def on_end(self, _: Any) -> None:
        pass


def prepare(on_compiling: Callable[[], object] = lambda: None) -> None:
    """Runs every kernel once. `on_compiling` is called, once, if the cache lacks any."""
    problem = Problem(Series.with_switches(np.zeros(2), []), Setting(2, 2.0, 1.0))
    with event.install_listener("numba:compile", _FirstCompilation(on_compiling)):
        section(1.0, 1.0)
        stretched_fits(np.ones(1), 0.0, np.ones((1, 1)), np.ones(1))
        step_response(np.zeros(WIDTH), 1)
        pulses = np.arange(80) % 20 // 10
        disaggregate(pulses)
        candidate = maximise(problem, Hyperparameters.at_prior_mean(1), problem.series.marks, 1)
        decode(candidate.model, candidate.path_prior, problem.series)
        candidate.filter().smoothed()
        candidate.filter().whitened(np.zeros((2, 1)))
        free_responses(candidate.model, 1)
