"""What format 2 stores. A change to a released record is a new format, and needs a migration."""

from array import array
from typing import Literal

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from ..linalg import Floats, Ints


class Options(Struct):
    n: int
    method: Literal["auto", "paper"]
    at_rest: bool
    detect: bool
    min_step: float


class Memory(Struct):
    y: Floats
    marks: NDArray[np.int8]
    adjoins: bool


class Window(Struct):
    size: int
    n: int
    first: int
    origin: int
    values: array  # type: ignore[type-arg]
    switches: list[int]
    departed_switch: int | None
    last_present: int
    reach: int
    memory: Memory


class Schedule(Struct):
    last: int
    known: int
    sure: bool
    calm: bool
    outdated: bool
    challenges: int
    challenge_gap: int
    until_challenge: int
    challenged_time: float = 0.0  # format 1 has none


class Event(Struct):
    index: int
    step: float
    step_std: float
    detected: bool


class Theta(Struct):
    x: Floats
    sigma2: float
    beta: float
    kernel_scale: float
    a: Floats


class Estimate(Struct):
    status: Literal["ok", "uncertain", "poor_fit"]
    reason: str
    normalization: Literal["gain", "norm"]
    offset: float
    g: Floats
    g_std: Floats
    step_response_std: Floats
    truncated: bool
    delay: int
    settling_time: int
    g_rise: Floats | None
    g_fall: Floats | None
    start: int
    u: Floats
    u_std: Floats
    switches: tuple[int, ...]
    events: tuple[Event, ...]
    y: Floats
    y_fit: Floats
    outliers: tuple[int, ...]
    theta: Theta
    x_std: Floats
    log_likelihood: float
    n_iter: int
    converged: bool


def _none() -> Ints:
    return np.zeros(0, np.int64)


class Precedent(Struct):
    places: Ints = field(default_factory=_none)
    moves: Ints = field(default_factory=_none)
    marks: Ints = field(default_factory=_none)
    open: int = 0


class Events(Struct):
    pending: list[int]
    final: bytearray
    dropped: int
    precedent: Precedent = field(default_factory=Precedent)  # format 1 has none
    sized_until: int = 0


class Calibration(Struct):
    starts: Ints
    levels: Floats
    end: int
    indices: Ints
    truths: Floats
    seen: Floats
    line: tuple[float, float, float] | None
    resolution: float


class Texture(Struct):
    medians: Floats
    roughness: Floats
    ranges: Floats
    jumps: Floats
    keen: bool = False  # format 1 has none


class Units(Struct):
    centre: float
    scale: float


class Structure(Struct):
    n: int
    constant: bool
    integrate_levels: bool


class DecayPrior(Struct):
    size: int
    log_scale: float
    log_decay: float


class LevelPrior(Struct):
    mean: float
    variance: float
    correlation: float


class TapHyperparameters(Struct):
    sigma2: float
    kernel: DecayPrior
    level_prior: LevelPrior


class TapStart(Struct, tag="taps"):
    structure: Structure
    coefficients: Floats
    hyper: TapHyperparameters


class Taps(Struct):
    values: Floats
    log_scale: float
    log_decay: float
    cost: float
    root: Floats


class PoleHyperparameters(Struct):
    values: Floats
    classes: int
    taps: Taps


class Chain(Struct):
    transitions: Floats
    novelty: float
    switch_cost: float
    watchful: bool
    refractory: float


class PoleStart(Struct, tag="poles"):
    hyper: PoleHyperparameters
    chain: Chain
    precedent: Precedent


class WarmStart(Struct):
    start: TapStart | PoleStart
    units: Units
    sigma2: float
    clean: bool


class Poles(Struct):
    inertia: float
    stiffness: float
    lag_rate: float
    direct: float
    lag_share: float


class Noise(Struct):
    sensor: float
    rounding: float
    input: float
    transient: float
    disturbance: float
    persistence: float
    smoothing: float
    agility: float
    jolt: float
    unrest: float


class LevelProcess(Struct):
    variance: float
    creep: float
    correlation: float
    anchor_variance: float
    spreads: Floats


class Model(Struct):
    steps: Floats
    poles: Poles
    noise: Noise
    levels: LevelProcess


class SystemVariance(Struct):
    floor: float
    gain: float
    pivot: float
    step: float


class System(Struct):
    model: Model
    chain: Chain
    output: Units
    input: Units
    variance: SystemVariance
    baseline: bool


class Hypotheses(Struct):
    """Those that are alive, and their places in the pool, which settle ties."""

    places: Ints
    beliefs: Floats
    starts: Ints
    tags: Ints
    weights: Floats
    summary: Floats


class Tracker(Struct):
    system: System
    hypotheses: Hypotheses
    position: int
    column_scale: Floats
    missing_run: int
    adrift: bool


class Response(Struct):
    poles: Poles
    steps: Floats
    time: float


class Detector(Struct):
    found: list[int]
    texture: Texture
    textured_until: int
    response: Response | None
    rival: Response | None
    chosen_at: int
    choice_gap: int
    until_choice: int
    review_at: int
    choices: int


class Change(Struct):
    index: int
    kind: Literal["dynamics", "noise", "stuck", "recovered"]
    reason: str


class NoiseWatch(Struct):
    history: Floats
    floor: float
    quantum: float
    votes: int
    since: int


class SpeedWatch(Struct):
    steps: Floats
    dead_time: float
    time_constant: float
    switches: int
    position: int
    history: Floats
    sums: Floats
    since: Floats
    suspects: int


class Monitor(Struct):
    noise: NoiseWatch
    speed: SpeedWatch | None
    relearning: str
    frozen_at: int | None
    frozen_value: float
    review_at: int
    changes: list[Change]


class Common(Struct):
    """What every format has in this shape."""

    options: Options
    window: Window
    basis_width: int
    frequencies: tuple[float, ...] | None  # of a basis that is `Sinusoids`
    sines_only: bool
    last_sample: float | None
    schedule: Schedule
    estimate: Estimate | None
    events: Events
    calibration: Calibration
    refits: int
    failed_refits: int


class Snapshot(Common):
    warm: WarmStart | None
    tracker: Tracker | None
    detector: Detector
    monitor: Monitor
