"""The smoothed input over a stretch of a window, with the system held fixed."""

import math

import numpy as np

from ..inference.runs import Edge
from ..linalg import Floats, total
from ..reporting.system import System
from ..statespace.beam import decode
from ..statespace.levels import by_sample, segments
from ..statespace.model import RESTART
from ..statespace.precedent import Precedent
from ..statespace.smoother import Bank, Series
from .window import Window


class Stretch:
    def __init__(
        self,
        system: System,
        window: Window,
        start: int,
        end: int,
        first_step: int,
        earlier: tuple[Precedent, int] | None = None,
    ) -> None:
        """Steps can be read from `first_step` on.

        `earlier` is the precedent and the end of another stretch, under the same system.
        """
        self.system, self.start = system, start
        self.starts = np.array([start, *window.switches_between(start, end), end]) - start
        marks = np.zeros(end - start, np.int64)
        marks[self.starts[:-1]], marks[0] = 1, 1 | RESTART
        series = Series(system.output.standardised(window.between(start, end)), marks)
        chain, known = system.chain, marks[:0]
        if chain.watchful:  # the switches have been searched for
            chain = chain._replace(switch_cost=math.inf)
        elif earlier:
            known = earlier[0].known(marks, end - earlier[1])
        path = decode(system.model, chain, series, known)[0]
        self.precedent = Precedent.of(path, marks)
        bank = Bank.of(system.model, series, path)
        smoothed = bank.smoothed(variances_from=first_step - start)
        self.u = by_sample(smoothed, len(marks))
        self.marked = segments(smoothed, self.starts[:-1], len(marks))
        innovations, variances = smoothed.innovations
        self.misfit = total(bank.seen * innovations**2 / variances) / max(total(bank.seen), 1)

    def levels(self) -> Floats:
        """One for the stretch's start, and one for each switch in it."""
        return self.system.input.centre + self.system.input.scale * self.marked.levels[:, 0]

    def step(self, at: int) -> tuple[float, float]:
        """The settled step at a switch, and its standard deviation.

        Medians pass over what a jump, or a switch that nobody marked, adds on either side.
        """
        place = int(np.searchsorted(self.starts, at - self.start))
        before, now, after = self.starts[place - 1 : place + 2].tolist()
        step = _middle(self.u[now:after]) - _middle(self.u[before:now])
        variance = self.marked.step_variances[place] + self.system.variance.step * step * step
        return self.system.input.scale * step, self.system.input.scale * math.sqrt(variance)


class Runs:
    """The same steps, for a prompt sensor."""

    misfit = 1.0

    def __init__(self, window: Window, end: int, least: float) -> None:
        self.window, self.least = window, least
        self.edges = [window.first, *window.switches_between(window.first, end), end]

    def step(self, at: int) -> tuple[float, float]:
        place, reach = self.edges.index(at), 2 * self.window.n
        before, after = self.edges[place - 1], self.edges[place + 1]
        y = self.window.between(before, after)
        edge = Edge.of(y, 0, at - before, len(y), reach, self.least)
        if math.isfinite(edge.step + edge.std):
            return edge.step, edge.std
        present = self.window.between(self.window.first, self.window.end)
        return 0.0, float(np.nanmax(present, initial=0.0) - np.nanmin(present, initial=0.0))


def _middle(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])
