"""Loads the compiled code, or compiles it, before the first sample has to wait for that."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import event

from .beam import decode
from .model import RESTART, Chain, LevelProcess, Model, Noise, Poles
from .smoother import Bank, Series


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
    model = Model(np.ones(1), Poles(), Noise(1.0), LevelProcess(1.0, 0.0, 0.0, 1.0, np.ones(1)))
    series = Series(np.zeros(2), np.array([RESTART | 1, 0]))
    with event.install_listener("numba:compile", _FirstCompilation(on_compiling)):
        bank = Bank(model, series, decode(model, Chain(np.zeros((1, 1)), 0.5), series)[0])
        bank.smoothed()
        bank.whitened(np.zeros((2, 1)))
