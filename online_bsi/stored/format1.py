"""Format 1, and its migration. Its system is `A(q) y = taps ∗ u + constant + e`.

With no lags `A`, that is the tap form, and it carries over exactly. With lags, the slowest pole
becomes the model's lag and the rest of the response its taps, until the next refit.
"""

from dataclasses import replace

import numpy as np
from msgspec import Struct

from ..changes.monitor import Monitor
from ..detection.lookout import PROMPT, Audition, Response
from ..detection.texture import Texture
from ..inference.levels import LevelPrior
from ..inference.record import Units
from ..inference.starts import Start
from ..learning import WarmStart
from ..linalg import Floats, all_pole_filter, one_thread
from ..online.detector import Detector
from ..online.state import State
from ..online.tracker import Tracker
from ..online.window import Window
from ..reporting.response import LONGEST_RESPONSE
from ..reporting.system import Belief, System, SystemVariance
from ..reporting.tap_report import tap_chain, tap_model
from ..statespace.model import Model, Noise, Poles
from ..statespace.pool import LEVEL, VARIANCE
from . import records
from .mapping import mapped

_SETTLED = 1e-3  # of a step


class LaggedStructure(records.Structure):
    lags: int


class LaggedStart(Struct):
    structure: LaggedStructure
    coefficients: Floats
    hyper: records.TapHyperparameters


class Warm(Struct):
    start: LaggedStart
    units: records.Units
    wanted_lags: bool
    void: bool


class LaggedSystem(Struct):
    units: records.Units
    base: float  # the input is `base + units.scale * H x`
    taps: Floats
    a: Floats
    constant: float
    sigma2: float
    prior: records.LevelPrior
    level_doubt: float
    step_doubt: float


class LevelFilter(Struct):
    system: LaggedSystem
    state: Floats  # [[P, x], [xᵀ, unused]]
    column_scale: Floats


class TwoDetectors(Struct):
    found: list[int]
    texture: records.Texture
    textured_until: int
    abrupt: bool


class Snapshot(records.Common):
    warm: Warm | None
    tracker: LevelFilter | None
    detector: TwoDetectors


def migrated(record: Snapshot, window: Window) -> State:
    old = record.detector
    detector = Detector(old.found, mapped(Texture, old.texture), old.textured_until)
    with one_thread(), np.errstate(all="ignore"):
        tracker = _tracker(record.tracker, window, record.options) if record.tracker else None
        if tracker and record.options.detect:
            tracker = _watching(tracker, detector, old.abrupt, window)
    warm = _warm(record.warm)
    new = {"warm": warm, "tracker": tracker, "detector": detector, "monitor": Monitor()}
    return mapped(State, record, window=window, **new)


def _watching(tracker: Tracker, detector: Detector, abrupt: bool, window: Window) -> Tracker:
    """Its response becomes the lookout's. With no sample to go by, the next refit chooses one."""
    y, marked = window.between(window.first, window.end), bool(detector.given(window))
    if np.isnan(y).all():
        return tracker
    detector.response = (not abrupt and Response.of_fit(tracker.system.model, marked)) or PROMPT
    system = Audition(y, np.zeros(len(y), np.int64), len(y)).system(detector.response)
    watching, (centre, scale) = (
        Tracker.watching(system, window, detector.given(window)),
        system.input,
    )
    kept = (tracker.level() - centre) / scale, (tracker.level_std() / scale) ** 2
    watching.beam.summary[[LEVEL, VARIANCE]] = kept
    return watching


def _warm(warm: Warm | None) -> WarmStart | None:
    if warm is None or warm.void or warm.start.structure.lags:
        return None
    start = mapped(Start, warm.start)
    return WarmStart(start, mapped(Units, warm.units), start.hyper.sigma2, not warm.wanted_lags)


def _tracker(old: LevelFilter, window: Window, options: records.Options) -> Tracker:
    system = _system(old.system, window.basis is None, options.method == "auto")
    belief = Belief(old.state[:-1, -1] - old.system.prior.mean, old.state[:-1, :-1])
    active = np.ones(window.width, bool)
    tracker = Tracker.from_belief(system, belief, window, active, old.column_scale)
    if not len(window.values):
        return replace(tracker, adrift=True).located(window)
    if not len(old.system.a):
        return tracker
    # The lag's state was never stored, so the window is followed again.
    followed = Tracker.fresh(system, window.first, old.column_scale)
    followed.follow(window)
    followed.beam.summary[[LEVEL, VARIANCE]] = tracker.beam.summary[[LEVEL, VARIANCE]]
    return followed


def _system(old: LaggedSystem, stepwise: bool, auto: bool) -> System:
    prior, (centre, scale) = mapped(LevelPrior, old.prior), mapped(Units, old.units)
    model, leak = tap_model(old.taps, old.sigma2, prior, stepwise), 1 - float(old.a.sum())
    if len(old.a):
        model = _with_lags(model, old, leak)
    centre += scale * (old.constant + prior.mean * float(old.taps.sum())) / leak
    input = Units(old.base + scale * prior.mean, scale)
    variance = SystemVariance(old.level_doubt, step=old.step_doubt)
    return System(model, tap_chain(auto), Units(centre, scale), input, variance)


def _with_lags(model: Model, old: LaggedSystem, leak: float) -> Model:
    roots = np.roots(np.append(1.0, -old.a))
    pole = min(float(roots.real[roots.imag == 0].max(initial=0.0)), 1 - 1e-6)
    g = all_pole_filter(old.a, np.pad(old.taps, (0, LONGEST_RESPONSE)))
    steps = (g - pole * np.append(0.0, g[:-1])).cumsum() / (1 - pole)
    gain = float(old.taps.sum()) / leak
    length = np.flatnonzero(np.abs(steps - gain) > _SETTLED).max(initial=0) + 1
    # This disturbance has the power of `e / A` at low frequencies.
    drift = old.sigma2 * (1 - pole) / ((1 + pole) * leak**2)
    return Model(
        np.append(steps[:length], gain),
        Poles(lag_rate=1 - pole, direct=0.0, lag_share=1.0),
        Noise(old.sigma2, disturbance=drift, persistence=pole),
        model.levels,
    )
