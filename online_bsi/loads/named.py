"""The sizes of loads whose on and off states are given, amid the switches of everything else."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..linalg import Floats
from .edges import STEP, TIME
from .results import OTHER

MOST_NAMED, LONGEST_NAME = 64, 256
LAG = 5  # samples, by which a state may lead or lag the power
SIDE = 15  # samples on each side of a switch, of which the first `LAG` are left out
_NEAR_SIDE = 4  # samples. On a slow meter, other loads switch within the longer side
_SURER = 3.0  # times; the near sides may hold a start-up, so they must be clearly better
_ROUGH = 0.1  # of a size
_SHOWS = 2.5  # standard deviations
_ROUNDS = 12
_UNMEASURED = (math.nan, math.nan)


class Toggle(NamedTuple):
    """Named loads that switched together, from the index `first` to `last`."""

    first: int
    last: int
    changes: dict[str, int]  # +1 for on, and −1 for off
    # A step, and its standard deviation if nothing else switched.
    far: tuple[float, float] = _UNMEASURED
    near: tuple[float, float] = _UNMEASURED


class Size(NamedTuple):
    value: float
    std: float

    @property
    def shows(self) -> bool:
        return self.value > _SHOWS * self.std

    @property
    def shown(self) -> float:
        return self.value if self.shows else 0.0


UNKNOWN = Size(0.0, math.inf)


def checked_name(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"a load's name must be text, got {name!r:.40}")
    if not 0 < len(name) <= LONGEST_NAME or name == OTHER:
        raise ValueError(f'a load\'s name has 1 to {LONGEST_NAME} characters, and is not "{OTHER}"')
    return name


def checked_states(states: Any, length: int | None) -> dict[str, Floats]:
    """Series of 1, 0 and NaN for not given. With no `length`, each load has one state."""
    if states is None:
        return {}
    if not hasattr(states, "items"):
        raise TypeError(f'states must be a dict such as {{"lamp": ...}}, got {states!r:.40}')
    found = {}
    for name, given in states.items():
        what = f"the state of {checked_name(name)!r}"
        series = np.array([checks.sample(given, what)]) if length is None else None
        series = checks.samples(given, what) if series is None else series
        if len(series) != (1 if length is None else length):
            raise ValueError(f"{what} has {len(series)} values, for {length} samples")
        found[name] = np.sign(np.abs(series))
    if len(found) > MOST_NAMED:
        raise ValueError(f"at most {MOST_NAMED} loads may be named")
    return found


def changes_of(series: Floats) -> list[tuple[int, bool]]:
    """The first state that is given, and each that differs from the one before it."""
    given = np.flatnonzero(~np.isnan(series))
    new = given[np.diff(series[given], prepend=-1.0) != 0]
    return [(at, bool(series[at])) for at in new.tolist()]


def add_switch(toggles: list[Toggle], at: int, name: str, on: bool) -> None:
    """Switches must come in order."""
    last = toggles[-1] if toggles else None
    if last and at - last.first <= LAG and name not in last.changes:
        toggles[-1] = Toggle(last.first, at, last.changes | {name: 2 * on - 1})
    else:
        toggles.append(Toggle(at, at, {name: 2 * on - 1}))


def measured(toggles: Sequence[Toggle], place: int, y: Floats, first: int) -> Toggle:
    """With its steps. `y[0]` has the index `first`."""
    far, near = (_step(toggles, place, y, first, reach) for reach in (SIDE, _NEAR_SIDE))
    return toggles[place]._replace(far=far, near=near)


def _step(
    toggles: Sequence[Toggle], place: int, y: Floats, first: int, reach: int
) -> tuple[float, float]:
    """Between the medians of the two sides, without the nearest third of each."""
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
        sides.append((middle, 1.9 * float(np.median(np.abs(side - middle))) / len(side) ** 0.5))
    (old, old_noise), (new, new_noise) = sides
    return new - old, math.hypot(old_noise, new_noise)


def sizes_of(toggles: Sequence[Toggle]) -> dict[str, Size]:
    sizes = _fitted(toggles, [toggle.far for toggle in toggles])
    for name, near in _fitted(toggles, [toggle.near for toggle in toggles]).items():
        far = sizes.get(name, UNKNOWN)
        if near.shows and far.std > max(_SURER * near.std, _ROUGH * near.value):
            sizes[name] = near
    return sizes


def _fitted(toggles: Sequence[Toggle], measures: list[tuple[float, float]]) -> dict[str, Size]:
    """Least squares on the steps, with Cauchy weights: another load may have switched too."""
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
    steps, noise, counts = steps / unit, noise / unit, involved.sum(axis=0)

    relevance = _relevance(toggles)

    def medians(values: Floats) -> Floats:
        """By load, over its own toggles."""
        values = np.broadcast_to(values, design.shape)
        order = values.argsort(axis=0)
        weights = np.take_along_axis(involved * relevance[:, None], order, 0).cumsum(axis=0)
        middle = np.take_along_axis(order, (weights >= weights[-1] / 2).argmax(axis=0)[None], 0)
        return np.asarray(np.take_along_axis(values, middle, 0)[0])

    sizes, least = (
        medians(design * (steps / involved.sum(axis=1))[:, None]),
        medians(noise[:, None]),
    )
    for _ in range(_ROUNDS):
        errors = steps - design @ sizes
        scatter = 1.5 * medians(np.abs(errors)[:, None]) * (1 + 2 / counts)
        scales = (np.maximum(scatter, least + 1e-5) * involved).max(axis=1)
        weights = relevance / (scales**2 + errors**2 / 6)
        # The prior lets loads that only ever switch together share their step, with a wide band.
        covariance = np.linalg.inv(design.T * weights @ design + np.eye(len(names)) * 1e-2)
        sizes = covariance @ (design.T @ (weights * steps))
    # A load that eases off has a mean power somewhere between its rise and its fall.
    easing = (weights * errors) @ involved / (weights @ involved)
    stds = np.sqrt(covariance.diagonal() + (0.5 * easing) ** 2 * (sizes > 3 * scatter))
    return {name: Size(unit * sizes.item(k), unit * stds.item(k)) for k, name in enumerate(names)}


def _relevance(toggles: Sequence[Toggle]) -> Floats:
    """Energy is in the long runs, so a toggle counts by its own length, up to a usual one."""
    lengths, relevance = np.zeros(len(toggles)), np.zeros(len(toggles))
    for name in {name for toggle in toggles for name in toggle.changes}:
        own = [place for place, toggle in enumerate(toggles) if name in toggle.changes]
        lengths[own] = np.inf
        for start, stop in pairwise(own):
            if toggles[start].changes[name] > 0 > toggles[stop].changes[name]:
                lengths[[start, stop]] = max(toggles[stop].first - toggles[start].first, 1)
        usual = min(np.sort(lengths[own])[len(own) * 3 // 4], 10.0 * SIDE)
        relevance[own] = np.maximum(relevance[own], np.minimum(lengths[own] / usual, 1.0))
    return relevance


def without_named(edges: Floats, toggles: Sequence[Toggle], sizes: Mapping[str, Size]) -> Floats:
    """The edges, less what the named loads explain of them."""
    edges = edges.copy()
    for toggle in toggles if len(edges) else ():
        step = sum(sign * sizes.get(name, UNKNOWN).shown for name, sign in toggle.changes.items())
        low, high = np.searchsorted(edges[:, TIME], [toggle.first - 2 * LAG, toggle.last + 2 * LAG])
        if step and high > low:
            nearest = low + np.abs(edges[low:high, STEP] - step).argmin()
            rest = edges[nearest, STEP] - step
            edges[nearest, STEP] = rest * (abs(rest) > 0.4 * abs(step))
    return np.asarray(edges[edges[:, STEP] != 0])
