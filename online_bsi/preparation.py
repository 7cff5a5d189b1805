"""Loads the compiled code, or compiles it, before the first sample has to wait for that."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import event

from .changes.stretching import fitted
from .loads.edges import NO_EDGES
from .loads.pairing import Signature, best_path
from .poles.likelihood import volatile_cost
from .poles.parameters import PRIOR_MEAN, Hyperparameters, Setting, section
from .poles.scoring import Problem, climb
from .statespace.beam import decode
from .statespace.model import RESTART
from .statespace.response import free_responses
from .statespace.smoother import Series


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], object]) -> None:
        self.waiting = [announce]

    def on_start(self, _: Any) -> None:
        while self.waiting:
            self.waiting.pop()()

    def on_end(self, _: Any) -> None:
        pass


def prepare(on_compiling: Callable[[], object] = lambda: None) -> None:
    """`on_compiling` is called, once, if the cache does not have it all."""
    problem = Problem(Series(np.zeros(2), np.array([RESTART | 1, 0])), Setting(2, 2.0, 1.0))
    with event.install_listener("numba:compile", _FirstCompilation(on_compiling)):
        section(1.0, 1.0)
        fitted(np.ones(1), 0.0, np.ones((1, 1)), np.ones(1))
        best_path(Signature(*[(0.0, 1.0)] * 5), NO_EDGES, np.zeros(1), np.zeros(0, bool), 0, 1)
        hyper = Hyperparameters(PRIOR_MEAN, 1).with_classes(1)
        candidate = climb(problem, hyper, problem.series.marks, max_iter=1)
        decode(candidate.model, candidate.chain, problem.series)
        candidate.bank().smoothed()
        free_responses(candidate.model, 1)
        volatile_cost(np.ones(1), 1.0, 1.0, 1.0, 1.0)
        candidate.bank().whitened(np.zeros((2, 1)))
