"""The best switching instants for a stretch, given the system: add, move and drop, exactly."""

from dataclasses import dataclass

import numpy as np

from ..linalg import Floats, Ints, inverse_and_logdet, inverse_root

SIGNIFICANT = 36.0  # a gain over the noise's variance: six standard deviations
SHORTEST_LEVEL = 3  # samples
_LENIENCE = 0.4
_CLOSED = 2  # more crowded than one neighbour makes a row


@dataclass(frozen=True)
class Bar:
    """What a switch must clear, in the system's standard units."""

    gain: float  # the fall in the sum of squares
    step: float
    mean_length: int  # of a level, at the least; it bounds the work
    lenient: int = 0  # the last rows, where a switch may be tried on less, and withdrawn later


@dataclass(frozen=True)
class _Options:
    """By how much each change would lower the sum of squares."""

    gains: Floats  # (rows): a step added there
    losses: Floats  # (chosen): negated, for that step dropped
    moves: Floats  # (chosen, rows): that step moved there
    sizes: Floats  # (chosen): of the steps themselves


class Segmentation:
    """Least squares on unit steps, one for each row, of which few are chosen.

    Every candidate's gain allows for all the chosen steps being fitted again, so the transient of
    one switch is never taken for another.
    """

    def __init__(
        self, y: Floats, first: int, weights: Floats, taps: Floats, nuisance: Floats
    ) -> None:
        """`nuisance` has a row for each shape that is fitted too, such as the constant."""
        self.first, self.size, self.weights = first, len(y), weights
        self.taps = taps[: len(y)]
        rising = np.cumsum(self.taps)
        self.signature = rising.take(np.arange(self.size), mode="clip")
        gram = (nuisance * weights) @ nuisance.T
        gram += np.diag(1e-9 * gram.diagonal() + 1e-100)
        self.nuisance = inverse_root(gram)[0] @ nuisance  # orthonormal under the weights
        self.shadows = np.array([self._against_steps(weights * row) for row in self.nuisance])
        self.y = self._without_nuisance(y)
        self.targets = self._against_steps(weights * self.y)
        energies = self._against_steps(weights, np.diff(rising**2, prepend=0.0))
        self.ridge = 1e-11 * energies[0] + 1e-200
        self.energies = energies - np.einsum("ij,ij->j", self.shadows, self.shadows)
        self.overlaps: dict[int, Floats] = {}

    def _without_nuisance(self, values: Floats) -> Floats:
        return np.asarray(values - self.nuisance @ (self.weights * values) @ self.nuisance)

    def _against_steps(self, values: Floats, taps: Floats | None = None) -> Floats:
        tails = np.concatenate((np.cumsum(values[::-1])[::-1], np.zeros(len(self.taps) - 1)))
        return np.correlate(tails, self.taps if taps is None else taps, "valid")

    def _step(self, row: int) -> Floats:
        return np.concatenate((np.zeros(row), self.signature[: self.size - row]))

    def _overlap(self, row: int) -> Floats:
        """Of the step at `row` with every other, once the nuisance is projected out."""
        if row not in self.overlaps:
            overlap = self._against_steps(self.weights * self._step(row))
            self.overlaps[row] = overlap - self.shadows[:, row] @ self.shadows
        return self.overlaps[row]

    def _solve(self, rows: list[int]) -> tuple[Floats, Floats]:
        """The chosen steps' overlaps with all, and the inverse of those among themselves."""
        if not rows:
            return np.zeros((0, self.size)), np.zeros((0, 0))
        cross = np.array([self._overlap(row) for row in rows])
        return cross, inverse_and_logdet(cross[:, rows] + self.ridge * np.eye(len(rows)))[0]

    def residual(self, instants: list[int]) -> Floats:
        rows = [at - self.first for at in instants]
        steps = self._solve(rows)[1] @ self.targets[rows]
        fit = sum(
            (step * self._step(row) for step, row in zip(steps, rows, strict=True)), 0 * self.y
        )
        return self._without_nuisance(self.y - fit)

    def improved(self, fixed: list[int], free: list[int], earliest: int, bar: Bar) -> list[int]:
        """The instants from `earliest` on that best go with `fixed`, starting from `free`."""
        held = [at - self.first for at in fixed]
        chosen = [at - self.first for at in free]
        closed = np.zeros(self.size, dtype=int)
        closed[: max(earliest - self.first, SHORTEST_LEVEL)] = _CLOSED
        closed[self.size - SHORTEST_LEVEL + 1 :] = _CLOSED
        needed = np.full(self.size, bar.gain)
        needed[max(self.size - bar.lenient, 0) :] *= _LENIENCE
        adding, most = True, self.size // bar.mean_length + 1
        for _ in range(4 * most + 20):
            options = self._options(held, chosen, closed)
            if chosen:
                which, target = divmod(int(options.moves.argmax()), self.size)
                if options.moves[which, target] > 1e-3 * bar.gain and target != chosen[which]:
                    chosen[which] = target
                    continue
                if (margins := options.losses / needed[chosen]).min() < 1 - 1e-6:
                    del chosen[int(margins.argmin())]
                    continue
            if adding and (options.gains > needed).any() and len(chosen) < most:
                chosen.append(int((options.gains * (options.gains > needed)).argmax()))
                continue
            # A step's size is known only once its neighbours are there, so small ones go last.
            adding = False
            if not chosen or options.sizes.min() >= bar.step:
                break
            del chosen[int(options.sizes.argmin())]
        return sorted(row + self.first for row in chosen)

    def _options(self, held: list[int], chosen: list[int], closed: Ints) -> _Options:
        rows, own = held + chosen, slice(len(held), None)
        cross, inverse = self._solve(rows)
        shares, steps = inverse @ cross, inverse @ self.targets[rows]
        pull = self.targets - steps @ cross  # of the residual on each candidate
        room = np.maximum(self.energies - np.einsum("ij,ij->j", shares, cross), 0.0)
        room += 100 * self.ridge
        beside = np.abs(np.arange(self.size) - np.array(rows, dtype=int)[:, None]) < SHORTEST_LEVEL
        crowding = closed + beside.sum(axis=0)

        shares, steps, variances = shares[own], steps[own, None], inverse.diagonal()[own, None]
        losses = steps**2 / variances
        regained = (pull + shares * (steps / variances)) ** 2 / (room + shares**2 / variances)
        return _Options(
            np.where(crowding, 0.0, pull**2 / room),
            losses[:, 0],
            np.where(crowding > beside[own], 0.0, regained) - losses * (1 + 1e-7),
            np.abs(steps[:, 0]),
        )
