"""Sizes the loads whose on and off states are given, from the meter's steps at their switches.

Each step is the sum of the sizes of the loads that switched, with their signs. Other loads may
have switched at the same time, so the regression is robust.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..linalg import Floats
from .edges import Edge
from .signature import MAD_TO_STD

# The step at a switch
LAG = 5  # samples, by which a state may lead or lag the power
SIDE = 3 * LAG  # samples on each side of a switch; the nearest third is left out, for the lag
_NEAR_SIDE = 4  # samples. On a slow meter, other loads switch within the longer side.
_MAD_TO_MEDIAN_STD = 1.9  # A median of n samples has a standard error of 1.9 MAD / √n.
_UNMEASURED = (math.nan, math.nan)

# The regression
_ROUNDS = 12  # of reweighting, from a start at the medians
_CAUCHY_WIDTH_SQUARED = 6.0  # in variances; the usual 2.4², which is 95% efficient for a Gaussian
_LEAST_SCALE = 1e-5  # of the largest step; it keeps the weights finite on a meter with no noise
_PRIOR_PRECISION = 1e-2  # Loads that only ever switch together share their step, with a wide band.
_LONG_RUN = 10.0 * SIDE  # samples; a run this long is well past its start-up, and has full weight
_CLEAR_SIZE = 3.0  # scatters; below it, a difference between rises and falls is only noise

# What is published
_SHOWS = 2.5  # standard deviations; a load that draws nothing rarely gets so far from 0
_ROUGH = 0.1  # of a size. The near sides may hold a start-up, so they serve only past this error,
_NEAR_ADVANTAGE = 3.0  # and only if their own error is this many times smaller.

# The edge of a named load
EDGE_REACH = LAG + 1  # samples from its switch, since a reading may hold only part of the step
_LEAST_REMAINDER = 0.4  # of its step; a smaller remainder is the load's own variation


class Toggle(NamedTuple):
    """A switch of one named load, or of several together, from the index `first` to `last`."""

    first: int
    last: int
    changes: dict[str, int]  # +1 for on, and −1 for off
    # Each is the meter's step, and its standard deviation if nothing else switched.
    far: tuple[float, float] = _UNMEASURED  # over `SIDE` samples
    near: tuple[float, float] = _UNMEASURED  # over `_NEAR_SIDE`


class Size(NamedTuple):
    """The power that a load draws while it is on."""

    value: float
    std: float
    scatter: float = 0.0  # of the steps at its switches

    @property
    def shows(self) -> bool:
        """True if the size can be told from zero."""
        return self.value > _SHOWS * self.std

    @property
    def shown(self) -> float:
        """The size to publish, which is 0 unless it shows."""
        return self.value if self.shows else 0.0


UNKNOWN = Size(0.0, math.inf)


def add_switch(toggles: list[Toggle], at: int, name: str, on: bool) -> None:
    """Adds a switch, to the last toggle if that began within `LAG`. They must come in order."""
    last, change = toggles[-1] if toggles else None, {name: 1 if on else -1}
    if last and at - last.first <= LAG and name not in last.changes:
        toggles[-1] = Toggle(last.first, at, last.changes | change)
    else:
        toggles.append(Toggle(at, at, change))


def with_steps(toggles: Sequence[Toggle], place: int, y: Floats, first: int) -> Toggle:
    """Returns the toggle at `place` with its steps measured. `y[0]` has the index `first`."""
    far, near = (_step(toggles, place, y, first, reach) for reach in (SIDE, _NEAR_SIDE))
    return toggles[place]._replace(far=far, near=near)


def _step(
    toggles: Sequence[Toggle], place: int, y: Floats, first: int, reach: int
) -> tuple[float, float]:
    """Returns the step between the medians of a toggle's two sides, and its standard deviation.

    A side ends at the next toggle, and its nearest third is left out.
    """
    toggle = toggles[place]
    before = max(toggle.first - reach, first, toggles[place - 1].last if place else first)
    after = min([toggle.last + reach, *(each.first for each in toggles[place + 1 : place + 2])])
    sides = []
    for side in (
        y[before - first : max(toggle.first - first, 0)][::-1],
        y[max(toggle.last - first, 0) : max(after - first, 0)],
    ):
        side = side[len(side) // 3 :]
        if not len(side := side[~np.isnan(side)]):
            return _UNMEASURED
        middle = float(np.median(side))
        deviation = float(np.median(np.abs(side - middle)))
        sides.append((middle, _MAD_TO_MEDIAN_STD * deviation / math.sqrt(len(side))))
    (old, old_noise), (new, new_noise) = sides
    return new - old, math.hypot(old_noise, new_noise)


def sizes_of(toggles: Sequence[Toggle]) -> dict[str, Size]:
    """Returns the sizes from the far steps, or from the near ones where those are far better."""
    sizes = _fitted(toggles, [toggle.far for toggle in toggles])
    for name, near in _fitted(toggles, [toggle.near for toggle in toggles]).items():
        far = sizes.get(name, UNKNOWN)
        if near.shows and far.std > max(_NEAR_ADVANTAGE * near.std, _ROUGH * near.value):
            sizes[name] = near
    return sizes


def _fitted(toggles: Sequence[Toggle], measures: list[tuple[float, float]]) -> dict[str, Size]:
    """Regresses the steps on the toggles, by iteratively reweighted least squares (Cauchy)."""
    kept = [place for place, (step, _) in enumerate(measures) if math.isfinite(step)]
    toggles = [toggles[place] for place in kept]
    names = sorted({name for toggle in toggles for name in toggle.changes})
    if not names:
        return {}
    design = np.array(
        [[toggle.changes.get(name, 0) for name in names] for toggle in toggles], float
    )
    steps, noise = np.array(measures)[kept].T
    unit, involved = float(np.abs(steps).max()) or 1.0, design != 0
    steps, noise = steps / unit, noise / unit
    run_weights = _run_weights(toggles)

    def medians(values: Floats) -> Floats:
        """Returns each load's weighted median of `values`, over its own toggles."""
        values = np.broadcast_to(values, design.shape)
        order = values.argsort(axis=0)
        weights = np.take_along_axis(involved * run_weights[:, None], order, 0).cumsum(axis=0)
        middle = np.take_along_axis(order, (weights >= weights[-1] / 2).argmax(axis=0)[None], 0)
        return np.asarray(np.take_along_axis(values, middle, 0)[0])

    sizes = medians(design * (steps / involved.sum(axis=1))[:, None])
    least_scatter = medians(noise[:, None]) + _LEAST_SCALE  # A few steps may agree by chance.
    prior = _PRIOR_PRECISION * np.eye(len(names))
    for _ in range(_ROUNDS):
        errors = steps - design @ sizes
        scatter = MAD_TO_STD * medians(np.abs(errors)[:, None])
        scales = (np.maximum(scatter, least_scatter) * involved).max(axis=1)
        weights = run_weights / (scales**2 + errors**2 / _CAUCHY_WIDTH_SQUARED)
        covariance = np.linalg.inv(design.T * weights @ design + prior)
        sizes = covariance @ (design.T @ (weights * steps))
    # A load that eases off has a mean power somewhere between its rise and its fall.
    easing = (weights * errors) @ involved / (weights @ involved)
    easing[sizes <= _CLEAR_SIZE * scatter] = 0.0
    stds = np.sqrt(covariance.diagonal() + (easing / 2) ** 2)
    fitted = unit * np.column_stack((sizes, stds, scatter))
    return {name: Size(*row) for name, row in zip(names, fitted.tolist(), strict=True)}


def _run_weights(toggles: Sequence[Toggle]) -> Floats:
    """Returns a weight of up to 1 for each toggle, in proportion to the length of its run.

    The long runs hold the energy. Those from a load's upper quartile on have full weight.
    """
    lengths, weights = np.zeros(len(toggles)), np.zeros(len(toggles))
    for name in {name for toggle in toggles for name in toggle.changes}:
        own = [place for place, toggle in enumerate(toggles) if name in toggle.changes]
        lengths[own] = np.inf
        for start, stop in pairwise(own):
            if toggles[start].changes[name] > 0 > toggles[stop].changes[name]:
                lengths[[start, stop]] = max(toggles[stop].first - toggles[start].first, 1)
        long_run = min(np.sort(lengths[own])[len(own) * 3 // 4], _LONG_RUN)
        weights[own] = np.maximum(weights[own], np.minimum(lengths[own] / long_run, 1.0))
    return weights


def unexplained(
    edges: list[Edge], toggles: Sequence[Toggle], steps: Mapping[str, float]
) -> list[Edge]:
    """Returns the edges that are left once each has lost the named step that best explains it."""
    left = []
    for edge in edges:
        remainder, explained = edge.step, 0.0
        first = bisect_left(toggles, edge.time - EDGE_REACH, key=lambda toggle: toggle.last)
        for place in range(first, len(toggles)):
            if toggles[place].first > edge.time + EDGE_REACH:
                break
            step = sum(sign * steps[name] for name, sign in toggles[place].changes.items())
            if abs(edge.step - step) < abs(remainder):
                remainder, explained = edge.step - step, step
        if abs(remainder) > _LEAST_REMAINDER * abs(explained):
            left.append(edge._replace(step=remainder))
    return left
