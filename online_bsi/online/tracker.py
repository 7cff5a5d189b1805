"""The input now: a Kalman filter on the levels, with the system held fixed between refits."""

import copy
import math
from collections.abc import Container
from dataclasses import dataclass, field, replace
from operator import mul
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.blas import dger

from ..inference.screening import TAIL, THRESHOLD
from ..linalg import Bools, Floats, all_pole_filter, lagged
from ..reporting.system import Belief, System
from .window import Window

_WILD = THRESHOLD**2
_WILDEST = 1e50  # standardised; keeps every product finite
_LEEWAY = 1 + 1e-9  # no update may shrink a variance so far that rounding turns it negative
_LONGEST_SPIKE = 3  # more wild samples than this in a row are a change


class Reading(NamedTuple):
    level: float | None
    level_std: float | None
    surprise: float  # the sample's distance from its prediction, in standard deviations


@dataclass
class Tracker:
    system: System
    position: int  # of the next sample
    state: Floats
    """`[[P, x], [xᵀ, unused]]`, so that one product predicts and one rank-1 update corrects."""
    history: list[float]  # the lags, newest first
    starts: list[int]  # of the levels in x; empty under a basis
    wild_run: int = 0  # signed
    missing_run: int = 0
    surprise: float = 0.0
    column_scale: Floats = field(default_factory=lambda: np.zeros(0))
    recent: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # rows of H, newest first

    def __post_init__(self) -> None:
        system = self.system
        self.state = np.array(self.state, order="F")
        self.fixed = (
            system.units.centre,
            1 / system.units.scale,
            system.constant,
            system.sigma2,
            (1.5 * system.quantum) ** 2,
            system.a.tolist(),
        )
        self._tabulate()

    @classmethod
    def after_fit(
        cls, system: System, belief: Belief, window: Window, active: Bools, scales: Floats
    ) -> Self:
        """`active` and `scales` say which of a basis's columns the fit had, and at what size."""
        history, end = belief.history[::-1][: len(system.a)].tolist(), window.end
        if window.basis is None:
            starts = [window.first, *window.switches_between(window.first, end)][-len(belief.x) :]
            count = len(starts)
            state = _augmented(belief.x[-count:], belief.covariance[-count:, -count:])
            return cls(system, end, state, history, starts)
        x, covariance = np.zeros(window.width), np.eye(window.width) * system.prior.variance
        x[active], covariance[np.ix_(active, active)] = belief.x, belief.covariance
        column_scale = np.ones(window.width)
        column_scale[active] = scales[-len(belief.x) :]
        recent = np.zeros((window.n, window.width))
        rows = window.rows(max(end - window.n, 0), end)[::-1]
        recent[: len(rows)] = rows / column_scale
        state = _augmented(x, covariance)
        return cls(system, end, state, history, [], column_scale=column_scale, recent=recent)

    def afresh(self, position: int) -> "Tracker":
        """The same system, knowing nothing of the input or the lags at `position`."""
        prior, count = self.system.prior, len(self.column_scale) or 1
        state = _augmented(np.full(count, prior.mean), np.eye(count) * 4 * prior.variance)
        return replace(
            self,
            position=position,
            state=state,
            history=list(self.history),
            starts=[position] if self.starts else [],
            wild_run=0,
            missing_run=_LONGEST_SPIKE,
        )

    def level(self) -> float:
        state = self.state
        x = state.item(-2, -1) if self.starts else float(self.recent[0] @ state[:-1, -1])
        return self.system.base + self.system.units.scale * x

    def level_std(self) -> float:
        state, system = self.state, self.system
        if self.starts:
            variance = state.item(-2, -2)
        else:
            variance = float(self.recent[0] @ state[:-1, :-1] @ self.recent[0])
        return system.units.scale * math.sqrt(max(variance, 0.0) + system.level_doubt)

    def follow(self, window: Window) -> None:
        """Catch up with the window."""
        if self.position < window.first:  # only in a gap that has emptied it
            self.position = window.first
        for y in window.values[self.position - window.first :]:
            self.step(y, self.position in window.marked, window)

    def peek(self, y: float, switch: bool, window: Window) -> Reading:
        ahead = self._copy()
        ahead.step(y, switch or self.position in window.marked, window)
        return Reading(ahead.level(), ahead.level_std(), abs(ahead.surprise))

    def step(self, y: float, switch: bool, window: Window) -> None:
        centre, shrink, constant, sigma2, least_wild, a = self.fixed
        if self.starts:
            if switch:
                self._open_level()
            age = self.position - self.starts[-1]
            regressors = self.table[age] if age < window.n else self.settled
        else:
            regressors = self._shift_in(window.rows(self.position, self.position + 1)[0])
        self.position += 1
        if y != y:
            self._coast(regressors, window)
            return

        spread = regressors.dot(self.state)
        z = (y - centre) * shrink
        if not -_WILDEST < z < _WILDEST:
            z = math.copysign(_WILDEST, z)
        error = z - spread.item(-1) - constant
        if a:
            error -= sum(map(mul, a, self.history))
        explained = float(spread.dot(regressors))
        variance = sigma2 + explained * _LEEWAY if explained > 0 else sigma2
        square = error * error
        self.surprise = error / math.sqrt(variance)
        if self.missing_run:
            lost, self.missing_run = self.missing_run >= _LONGEST_SPIKE, 0
            if lost and a:  # The lags were guessed: this sample tells of them, not of the level.
                self.surprise = 0.0
                self._shift_lags(z, error)
                return
        if square > _WILD * variance and square > least_wild:
            self._doubt_sample(z, error, regressors, spread, window)
            return
        self.wild_run = 0
        spread[-1] = -error
        dger(-1 / variance, spread, spread, 1, 1, self.state, 1, 1, 1)
        if a:
            self.history.pop()
            self.history.insert(0, z)

    def _coast(self, regressors: Floats, window: Window) -> None:
        self.surprise = 0.0
        if self.missing_run < window.size:
            self.missing_run += 1
            if a := self.fixed[-1]:
                forcing = float(regressors.dot(self.state[:, -1])) + self.system.constant
                self.history = [forcing + sum(map(mul, a, self.history)), *self.history[:-1]]

    def _doubt_sample(
        self, z: float, error: float, regressors: Floats, spread: Floats, window: Window
    ) -> None:
        """A wild sample counts as under a Student t. A run of them is a change nobody marked."""
        sign = 1 if error > 0 else -1
        self.wild_run = sign + (self.wild_run if self.wild_run * sign > 0 else 0)
        run = abs(self.wild_run)
        if run < _LONGEST_SPIKE:
            self._stand_in(z, z - error)
            spread[-1] = -error
            dger(-TAIL / (error * error), spread, spread, 1, 1, self.state, 1, 1, 1)
            return
        if self.history:
            error += self._take_in_run(z, window, restore=run == _LONGEST_SPIKE) - z
        widening = self.system.prior.variance
        if run > _LONGEST_SPIKE:
            widening += error * error / max(float(regressors @ regressors), 1e-6)
        free = np.arange(len(self.state) - 1)[-1 if self.starts else 0 :]
        self.state[free, free] += widening

    def _stand_in(self, z: float, predicted: float) -> None:
        """Kept near the samples: a wrong level would feed on lags that it had made up."""
        if self.history:
            last, before = self.history[:2]
            reach = 2 * abs(last - before) + self.system.limit
            self._shift_lags(min(max(predicted, min(z, last) - reach), max(z, last) + reach), 0.0)

    def _take_in_run(self, z: float, window: Window, restore: bool) -> float:
        """A run is a change, so its own samples are the lags. Returns `z`, unless it is a spike."""
        start = max(self.position - _LONGEST_SPIKE, window.first)
        before = self.system.units.standardised(window.between(start, self.position - 1))
        run = np.append(z, before[::-1])
        if len(run) == 3 and not np.isnan(run).any():
            low, middle, high = np.sort(run)
            run[np.abs(run - middle) > 8 * min(high - middle, middle - low) + 1] = middle
        lags = np.array([run[0], *self.history[:-1]])
        if restore:  # The stand-ins give way, and older lags move by the run's first jump.
            jumps = np.nan_to_num(run - lags[: len(run)])
            lags[: len(run)] += jumps
            lags[len(run) :] += jumps[-1]
        self.history = lags.tolist()
        return float(run[0])

    def _shift_lags(self, newest: float, shift: float) -> None:
        if self.history:
            self.history = [newest, *(value + shift for value in self.history[:-1])]

    def _open_level(self) -> None:
        """Append a level under the prior, and retire those that can no longer show."""
        horizon = self.position - len(self.system.taps) + 1
        retired = sum(start <= horizon for start in self.starts[1:])
        self.starts = [*self.starts[retired:], self.position]
        self.state = _with_next_level(self.state[retired:, retired:], self.system)
        self._tabulate()

    def _tabulate(self) -> None:
        if self.starts:
            n = len(self.system.taps)
            self.table = np.zeros((n, len(self.state)))
            times = np.arange(self.starts[-1], self.starts[-1] + n)
            self.table[:, :-1] = self.system.responses(np.array(self.starts), times)
            self.settled = self.table[-1]

    def _shift_in(self, row: Floats) -> Floats:
        self.recent = np.vstack((row / self.column_scale, self.recent[:-1]))
        return np.append(self.system.taps @ self.recent, 0.0)

    def _copy(self) -> Self:
        other = copy.copy(self)
        other.state, other.history = self.state.copy(order="F"), list(self.history)
        return other

    def forecast(
        self, horizon: int, switches: Container[int], window: Window
    ) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of the next outputs."""
        system, state = self.system, self.state
        times = np.arange(self.position, self.position + horizon)
        if self.starts:
            coming = [at for at in times.tolist() if at in switches or at in window.marked]
            for _ in coming:
                state = _with_next_level(state, system)
            design = system.responses(np.array([*self.starts, *coming]), times)
        else:
            ahead = window.rows(self.position, self.position + horizon) / self.column_scale
            rows = np.vstack((self.recent[-2::-1] if window.n > 1 else ahead[:0], ahead))
            design = np.column_stack([lagged(column, window.n) @ system.taps for column in rows.T])
        forcing = design @ state[:-1, -1] + system.constant
        mean = all_pole_filter(system.a, forcing, np.array(self.history[::-1]))
        filtered = all_pole_filter(system.a, np.column_stack((np.eye(1, horizon)[0], design)))
        noise, reach = filtered[:, 0], filtered[:, 1:]
        variance = np.maximum(np.einsum("ij,ij->i", reach @ state[:-1, :-1], reach), 0.0)
        variance += system.sigma2 * np.cumsum(noise**2)
        units = system.units
        return units.centre + units.scale * mean, units.scale * np.sqrt(variance)


def _augmented(x: Floats, covariance: Floats) -> Floats:
    state = np.zeros((len(x) + 1, len(x) + 1))
    state[:-1, :-1], state[:-1, -1], state[-1, :-1] = covariance, x, x
    return state


def _with_next_level(state: Floats, system: System) -> Floats:
    prior, last = system.prior, len(state) - 2
    order = [*range(last + 1), last, last + 1]
    grown = np.asfortranarray(state.take(order, axis=0).take(order, axis=1))
    grown[-2] *= prior.correlation
    grown[:, -2] *= prior.correlation
    grown[-2, -2] += (1 - prior.correlation**2) * prior.variance
    grown[-1, -2] = grown[-2, -1] = grown[-2, -1] + (1 - prior.correlation) * prior.mean
    grown[-1, -1] = 0.0
    return grown
